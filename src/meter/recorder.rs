//! Sums up a meter's inputs by clock minute.

use super::summary::{MINUTE, Minute, Part, State, Summary, Sums};
use crate::physics::flags::Flags;
use std::ops::Range;

/// Beyond this many parts, a scan joins the nearest of its state however unlike it is.
const MOST_PARTS: usize = 8;
/// Milliseconds by which one step may miss the last, with no time lost.
const SLACK: u16 = 20;

#[derive(Clone, Debug)]
struct OpenPart {
    state: State,
    was_bad: bool,
    from: u16,
    to: u16,
    sums: Sums,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Recorder {
    /// The inputs of the latest step, which stand until the next. `None` if it lacked one.
    pub(super) standing: Option<Summary>,
    minute: i64,
    parts: Vec<OpenPart>,
    /// How many of the parts came before a hole, and take no more.
    sealed: usize,
}

impl Recorder {
    pub(crate) fn standing(&self) -> Option<&Summary> {
        self.standing.as_ref()
    }

    /// From now on the standing inputs are those of a meter that is shut in.
    pub(crate) fn rest(&mut self) {
        if let Some(scan) = &mut self.standing {
            scan.state = State::Idle;
            scan.root_dp = 0.0;
            scan.used_plr = None;
            scan.means.retain(|mean| !mean.key.is_share_of_dp());
        }
    }

    /// Counts the standing inputs over some milliseconds, and passes on each minute that ends.
    pub(crate) fn count(&mut self, time: Range<i64>, mut ended: impl FnMut(Minute)) {
        let (mut from, to) = (time.start, time.end);
        while from < to {
            let minute = from.div_euclid(MINUTE);
            if minute != self.minute {
                if let Some(left) = self.cut() {
                    ended(left);
                }
                self.minute = minute;
            }
            let start = minute * MINUTE;
            let until = to.min(start + MINUTE);
            self.add((from - start) as u16, (until - start) as u16);
            if until == start + MINUTE
                && let Some(whole) = self.cut()
            {
                ended(whole);
            }
            from = until;
        }
    }

    /// The open part that a scan belongs to.
    fn place_for(&self, scan: &Summary) -> Option<usize> {
        let open = self.sealed..self.parts.len();
        let distance = |place: &usize| self.parts[*place].sums.distance(scan);
        let is_alike = |place: &usize| {
            let part = &self.parts[*place];
            part.state == scan.state && part.was_bad == scan.was_bad
        };
        let alike = open.clone().filter(is_alike);
        let nearest = alike.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        (distance(&nearest) <= 1.0 || open.len() >= MOST_PARTS).then_some(nearest)
    }

    fn add(&mut self, from: u16, to: u16) {
        let Some(scan) = &self.standing else { return };
        let covered = self.parts.iter().map(|part| part.to).max();
        if covered.is_some_and(|until| from > until + SLACK) {
            self.sealed = self.parts.len();
        }
        let place = self.place_for(scan).unwrap_or(self.parts.len());
        if place == self.parts.len() {
            self.parts.reserve_exact(1);
            self.parts.push(OpenPart {
                state: scan.state,
                was_bad: scan.was_bad,
                from,
                to,
                sums: Sums::default(),
            });
        }
        let part = &mut self.parts[place];
        part.from = part.from.min(from);
        part.to = part.to.max(to);
        part.sums.add(scan, f64::from(to - from) / 1e3);
    }

    /// Takes what there is of the open minute. The rest of it will come as more parts.
    pub(crate) fn cut(&mut self) -> Option<Minute> {
        let close = |part: OpenPart| {
            let mut summary = part.sums.mean(part.state)?.rounded();
            summary.was_bad = part.was_bad;
            Some(Part {
                from: part.from,
                to: part.to,
                summary,
                is_filled: false,
            })
        };
        self.sealed = 0;
        let parts: Vec<Part> = self.parts.drain(..).filter_map(close).collect();
        (!parts.is_empty()).then_some(Minute {
            index: self.minute,
            parts,
            faults: Flags::default(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::meter::summary::Mean;
    use crate::physics::input::Input;

    fn scan(dp: f64, plr: f64, pressure: f64) -> Summary {
        let mean = |input: Input, value| Mean {
            key: input.into(),
            value,
        };
        Summary {
            state: State::Tapped,
            root_dp: dp.sqrt(),
            means: vec![mean(Input::Ppl, plr), mean(Input::Pressure, pressure)],
            ..Summary::default()
        }
    }

    fn record(scans: Vec<(Option<Summary>, Range<i64>)>) -> Vec<Minute> {
        let (mut recorder, mut minutes) = (Recorder::default(), Vec::new());
        for (scan, time) in scans {
            recorder.standing = scan;
            recorder.count(time, |minute| minutes.push(minute));
        }
        minutes.extend(recorder.cut());
        minutes
    }

    #[test]
    fn a_minute_holds_the_mean_root_the_ratio_of_sums_and_the_pressure_by_flow() {
        let minutes = record(vec![
            (Some(scan(361.0, 0.5, 10.0)), 0..20_000),
            (Some(Summary::default()), 20_000..40_000),
            (Some(scan(441.0, 0.75, 30.0)), 40_000..70_000),
        ]);
        let [flowing, idle] = &minutes[0].parts[..] else {
            panic!("{minutes:?}")
        };
        let mean = &flowing.summary;
        assert_eq!(
            [mean.seconds, mean.root_dp, mean.scatter],
            [40.0, 20.0, 0.05]
        );
        let ratio = (361.0 * 0.5 + 441.0 * 0.75) / 802.0;
        assert!((mean.get(Input::Ppl).unwrap() - ratio).abs() < 1e-7);
        assert_eq!(mean.get(Input::Pressure), Some(20.5));
        assert_eq!([idle.from, idle.to], [20_000, 40_000]);
        assert_eq!(minutes[1].parts[0].summary.seconds, 10.0);
    }

    #[test]
    fn unlike_scans_are_kept_apart_and_no_part_spans_a_hole() {
        let (calm, slug) = (scan(100.0, 0.5, 10.0), scan(200.0, 0.6, 10.0));
        let minutes = record(vec![
            (Some(calm.clone()), 0..10_000),
            (Some(slug), 10_000..12_000),
            (Some(calm.clone()), 12_000..30_000),
            (None, 30_000..40_000),
            (Some(calm), 40_000..60_000),
        ]);
        let spans: Vec<_> = minutes[0]
            .parts
            .iter()
            .map(|part| part.from..part.to)
            .collect();
        assert_eq!(spans, [0..30_000, 10_000..12_000, 40_000..60_000]);
    }
}
