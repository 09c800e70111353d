//! What the meter saw during a test: its stored minutes, brought down to a few summaries.

use super::SeparatorTest;
use crate::meter::summary::{MINUTE, Minute, Part, State, Summary, Sums};
use serde::{Deserialize, Serialize};

/// The relation is not a straight line, so times with different loss ratios are kept apart.
const MOST_TAP_POINTS: usize = 8;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Seen {
    /// The element and the tap at the time.
    pub hardware: String,
    /// The seconds that were looked at.
    pub seconds: f64,
    /// Of those seconds, the ones with sound inputs.
    pub summaries: Vec<Summary>,
    /// With no summary: inputs from another time, for the densities.
    pub nearby: Option<Summary>,
}

/// A summary, and how many of its seconds fall in the test.
struct Share<'a> {
    summary: &'a Summary,
    seconds: f64,
}

impl Share<'_> {
    fn plr(&self) -> f64 {
        self.summary.plain_plr().unwrap_or(1.0)
    }
}

fn merge(shares: &[Share], state: State) -> Option<Summary> {
    let mut sums = Sums::default();
    for share in shares {
        sums.add(share.summary, share.seconds);
    }
    sums.mean(state)
}

/// The time to look at. A minute that a test only touches may hold the flow from before it or
/// after it, so such minutes are left out unless they are most of the test.
fn window(test: &SeparatorTest) -> std::ops::Range<i64> {
    let first = (test.start + MINUTE - 1).div_euclid(MINUTE) * MINUTE;
    let last = test.end.div_euclid(MINUTE) * MINUTE;
    if 2 * (last - first) >= test.end - test.start {
        first..last
    } else {
        test.start..test.end
    }
}

impl Seen {
    /// The minutes that [`Seen::during`] can use.
    pub(crate) fn minutes_of(test: &SeparatorTest) -> std::ops::RangeInclusive<i64> {
        test.start.div_euclid(MINUTE)..=(test.end - 1).div_euclid(MINUTE)
    }

    pub(crate) fn during<'a>(
        test: &SeparatorTest,
        minutes: impl IntoIterator<Item = &'a Minute>,
        hardware: String,
    ) -> Seen {
        let window = window(test);
        let (mut idle, mut untapped, mut tapped) = (Vec::new(), Vec::new(), Vec::new());
        for minute in minutes {
            for Part {
                from, to, summary, ..
            } in &minute.parts
            {
                let [from, to] =
                    [from, to].map(|offset| minute.index * MINUTE + i64::from(*offset));
                let overlap = to.min(window.end) - from.max(window.start);
                if overlap <= 0 {
                    continue;
                }
                let share = Share {
                    summary,
                    seconds: summary.seconds * overlap as f64 / (to - from) as f64,
                };
                match summary.state {
                    State::Idle => idle.push(share),
                    State::Tapped => tapped.push(share),
                    State::InDoubt => {}
                    _ => untapped.push(share),
                }
            }
        }
        tapped.sort_by(|a, b| a.plr().total_cmp(&b.plr()));
        let groups = tapped.chunks(tapped.len().div_ceil(MOST_TAP_POINTS).max(1));
        let mut summaries: Vec<Summary> = groups
            .filter_map(|group| merge(group, State::Tapped))
            .collect();
        summaries.extend(merge(&untapped, State::Untapped));
        summaries.extend(merge(&idle, State::Idle));
        Seen {
            hardware,
            seconds: (window.end - window.start) as f64 / 1e3,
            summaries,
            nearby: None,
        }
    }

    /// The share of the time that the meter spent in these states.
    pub(crate) fn share(&self, states: &[State]) -> f64 {
        let own = self
            .summaries
            .iter()
            .filter(|summary| states.contains(&summary.state));
        (own.map(|summary| summary.seconds).sum::<f64>() / self.seconds).clamp(0.0, 1.0)
    }

    /// The inputs that stand for the whole test.
    pub(super) fn typical(&self) -> Summary {
        let flowing = self
            .summaries
            .iter()
            .filter(|summary| summary.state != State::Idle);
        let shares: Vec<Share> = flowing
            .map(|summary| Share {
                summary,
                seconds: summary.seconds,
            })
            .collect();
        let other = || self.summaries.first().or(self.nearby.as_ref()).cloned();
        merge(&shares, State::Untapped)
            .or_else(other)
            .unwrap_or_default()
    }
}
