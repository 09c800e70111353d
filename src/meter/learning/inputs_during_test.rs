//! What the meter saw during a test: its stored minutes, brought down to a few summaries.

use super::SeparatorTest;
use crate::meter::summary::{Averager, FlowState, InputSummary, Minute};
use crate::time::overlap;
use crate::time::{MINUTE, Time};
use serde::{Deserialize, Serialize};

/// The relation is not a straight line, so times with different loss ratios are kept apart.
const MOST_TAP_POINTS: usize = 8;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct InputsDuringTest {
    /// The element and the tap at the time.
    pub hardware: String,
    /// The seconds that were looked at.
    pub seconds: f64,
    /// Of those seconds, the ones with sound inputs.
    pub summaries: Vec<InputSummary>,
    /// With no summary: inputs from another time, for the densities.
    pub nearby: Option<InputSummary>,
    /// Names the settings that the summaries were corrected with. It is empty where they needed no correction.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub corrections: String,
}

/// A summary, and how many of its seconds fall in the test.
struct Share<'a> {
    summary: &'a InputSummary,
    seconds: f64,
}

impl Share<'_> {
    fn plr(&self) -> f64 {
        self.summary.plain_plr().unwrap_or(1.0)
    }
}

fn merge(shares: &[Share], state: FlowState) -> Option<InputSummary> {
    let mut averager = Averager::default();
    for share in shares {
        averager.add(share.summary, share.seconds);
    }
    averager.mean(state)
}

/// The time to look at. A minute that a test only touches may hold the flow from before it or
/// after it, so such minutes are left out unless they are most of the test.
fn window(test: &SeparatorTest) -> std::ops::Range<Time> {
    let whole = test.start.ceil(MINUTE)..test.end.floor(MINUTE);
    if (whole.end - whole.start).times(2) >= test.end - test.start {
        whole
    } else {
        test.span()
    }
}

impl InputsDuringTest {
    pub(crate) fn during<'a>(
        test: &SeparatorTest,
        minutes: impl IntoIterator<Item = &'a Minute>,
        hardware: String,
    ) -> InputsDuringTest {
        let window = window(test);
        let (mut idle, mut untapped, mut tapped) = (Vec::new(), Vec::new(), Vec::new());
        for minute in minutes {
            for part in &minute.parts {
                let (span, summary) = (part.span(minute.start), &part.summary);
                let shared = overlap(&span, &window);
                if shared.is_empty() {
                    continue;
                }
                let share = Share {
                    summary,
                    seconds: summary.seconds
                        * ((shared.end - shared.start) / (span.end - span.start)),
                };
                match summary.state {
                    FlowState::Idle => idle.push(share),
                    FlowState::Tapped => tapped.push(share),
                    FlowState::InDoubt | FlowState::Incomplete => {}
                    _ => untapped.push(share),
                }
            }
        }
        tapped.sort_by(|a, b| a.plr().total_cmp(&b.plr()));
        let groups = tapped.chunks(tapped.len().div_ceil(MOST_TAP_POINTS).max(1));
        let mut summaries: Vec<InputSummary> = groups
            .filter_map(|group| merge(group, FlowState::Tapped))
            .collect();
        summaries.extend(merge(&untapped, FlowState::Untapped));
        summaries.extend(merge(&idle, FlowState::Idle));
        InputsDuringTest {
            hardware,
            seconds: (window.end - window.start).seconds(),
            summaries,
            nearby: None,
            corrections: String::new(),
        }
    }

    /// The share of the time that the meter spent in these states.
    pub(crate) fn share(&self, states: &[FlowState]) -> f64 {
        let own = self
            .summaries
            .iter()
            .filter(|summary| states.contains(&summary.state));
        (own.map(|summary| summary.seconds).sum::<f64>() / self.seconds).clamp(0.0, 1.0)
    }

    /// The inputs that stand for the whole test.
    pub(super) fn typical(&self) -> InputSummary {
        let flowing = self
            .summaries
            .iter()
            .filter(|summary| summary.state != FlowState::Idle);
        let shares: Vec<Share> = flowing
            .map(|summary| Share {
                summary,
                seconds: summary.seconds,
            })
            .collect();
        let other = || self.summaries.first().or(self.nearby.as_ref()).cloned();
        merge(&shares, FlowState::Untapped)
            .or_else(other)
            .unwrap_or_default()
    }
}
