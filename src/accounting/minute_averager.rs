//! Averages a meter's inputs by clock minute, so that its flow can be calculated again later.

use crate::meter::Meter;
use crate::meter::reading::Reading;
use crate::meter::summary::{
    Averager, FileId, FlowState, InputSummary, Mean, Minute, Origin, Part,
};
use crate::physics::flags::Flags;
use crate::time::{MINUTE, Time, overlap};
use std::collections::VecDeque;
use std::ops::Range;

/// Beyond this many parts, a scan joins the nearest of its state however unlike it is.
const MOST_PARTS: usize = 8;
/// Milliseconds by which one step may miss the last, with no time lost.
const SLACK: u16 = 20;

#[derive(Clone, Debug)]
struct OpenPart {
    state: FlowState,
    state_of_tags: Option<FlowState>,
    was_bad: bool,
    inputs_present: u64,
    stack_places: Vec<Mean>,
    from: u16,
    to: u16,
    averager: Averager,
    file: Option<FileId>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct MinuteAverager {
    /// The times to record that are not past yet, oldest first.
    windows: VecDeque<Range<Time>>,
    /// Of the latest step. `None` if it lacked an input.
    pub inputs: Option<InputSummary>,
    input_flags: Flags,
    /// The start of the record that gets the gas. It is after the inputs' own time only when the clock was set back.
    record_start: Time,
    /// For the parts that are counted from now on.
    pub file: Option<FileId>,
    /// The start of the open minute.
    minute: Time,
    parts: Vec<OpenPart>,
    /// How many of the parts came before a time with no inputs, and take no more.
    finished_parts: usize,
    minute_flags: Flags,
    pub closed: Vec<Minute>,
}

impl MinuteAverager {
    /// They come oldest first, and do not overlap.
    pub(super) fn set_windows(&mut self, windows: impl IntoIterator<Item = Range<Time>>) {
        self.windows = windows.into_iter().collect();
    }

    pub(super) fn next_window(&self) -> Option<&Range<Time>> {
        self.windows.front()
    }

    /// Takes the inputs of the step that gave `reading`.
    pub(super) fn set_inputs(&mut self, meter: &Meter, reading: &Reading) {
        meter.summarise_step(reading, &mut self.inputs);
        self.input_flags = reading.flags;
    }

    /// From now on the inputs are those of a meter that is shut in.
    pub(super) fn shut_in(&mut self) {
        if let Some(inputs) = &mut self.inputs {
            inputs.shut_in();
        }
    }

    /// Call it before each `count`, with the start of the open hour.
    pub(super) fn set_record_start(&mut self, start: Time) {
        if start != self.record_start && self.minute < start.max(self.record_start).floor(MINUTE) {
            self.close_minute();
        }
        self.record_start = start;
    }

    /// The latest inputs held for this time.
    pub(super) fn count(&mut self, span: Range<Time>) {
        while let Some(window) = self.windows.front().cloned() {
            self.count_by_minute(overlap(&span, &window));
            if span.end < window.end {
                break;
            }
            self.windows.pop_front();
            self.close_minute();
        }
    }

    fn count_by_minute(&mut self, mut span: Range<Time>) {
        while !span.is_empty() {
            let minute = span.start.floor(MINUTE);
            if minute != self.minute {
                self.close_minute();
                self.minute = minute;
            }
            let until = span.end.min(minute + MINUTE);
            self.add((span.start - minute).0 as u16, (until - minute).0 as u16);
            if until == minute + MINUTE {
                self.close_minute();
            }
            span.start = until;
        }
    }

    /// The open part that a scan belongs to.
    fn place_for(&self, scan: &InputSummary) -> Option<usize> {
        let open = self.finished_parts..self.parts.len();
        let distance = |place: &usize| self.parts[*place].averager.distance(scan);
        let is_alike = |place: &usize| {
            let part = &self.parts[*place];
            let may_lack_any = matches!(scan.state, FlowState::InDoubt | FlowState::Incomplete);
            part.state == scan.state
                && part.state_of_tags == scan.state_of_tags()
                && part.was_bad == scan.was_bad
                && scan.stack_places().eq(part.stack_places.iter().copied())
                && (!may_lack_any || part.inputs_present == scan.inputs_present())
        };
        let alike = open.clone().filter(is_alike);
        let nearest = alike.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        (distance(&nearest) <= 1.0 || open.len() >= MOST_PARTS).then_some(nearest)
    }

    /// The times are milliseconds of the open minute.
    fn add(&mut self, from: u16, to: u16) {
        let Some(scan) = &self.inputs else { return };
        let covered = self.parts.iter().map(|part| part.to).max();
        if covered.is_some_and(|until| from > until + SLACK) {
            self.finished_parts = self.parts.len();
        }
        let place = self.place_for(scan).unwrap_or(self.parts.len());
        if place == self.parts.len() {
            self.parts.reserve_exact(1);
            self.parts.push(OpenPart {
                state: scan.state,
                state_of_tags: scan.state_of_tags(),
                was_bad: scan.was_bad,
                inputs_present: scan.inputs_present(),
                stack_places: scan.stack_places().collect(),
                from,
                to,
                averager: Averager::default(),
                file: None,
            });
        }
        let part = &mut self.parts[place];
        part.from = part.from.min(from);
        part.to = part.to.max(to);
        part.file = self.file.or(part.file);
        part.averager.add(scan, f64::from(to - from) / 1e3);
        // A fill keeps no incomplete part, so it must not keep the flags of one.
        if scan.state != FlowState::Incomplete {
            self.minute_flags.merge(self.input_flags);
        }
    }

    /// Closes what there is of the open minute. The rest of it will come as more parts.
    pub(super) fn close_minute(&mut self) {
        let record_minutes_later =
            ((self.record_start.floor(MINUTE) - self.minute) / MINUTE) as u16;
        let close = |part: OpenPart| {
            let mut summary = part.averager.mean(part.state)?.rounded();
            summary.was_bad = part.was_bad;
            Some(Part {
                from: part.from,
                to: part.to,
                summary,
                origin: Origin::Live,
                record_minutes_later,
                file: part.file,
            })
        };
        self.finished_parts = 0;
        let minute = Minute {
            start: self.minute,
            parts: self.parts.drain(..).filter_map(close).collect(),
            flags: std::mem::take(&mut self.minute_flags),
        };
        if !minute.parts.is_empty() {
            self.closed.push(minute);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::physics::input::Input;

    fn scan(dp: f64, plr: f64, pressure: f64) -> InputSummary {
        let mean = |input: Input, value| Mean {
            key: input.into(),
            value,
        };
        InputSummary {
            state: FlowState::Tapped,
            root_dp: dp.sqrt(),
            means: vec![mean(Input::Ppl, plr), mean(Input::Pressure, pressure)],
            ..InputSummary::default()
        }
    }

    fn record(scans: Vec<(Option<InputSummary>, Range<i64>)>) -> Vec<Minute> {
        let mut averager = MinuteAverager::default();
        averager.set_windows([Time::ALWAYS]);
        for (scan, millis) in scans {
            averager.inputs = scan;
            averager.count(Time(millis.start)..Time(millis.end));
        }
        averager.close_minute();
        averager.closed
    }

    #[test]
    fn a_minute_holds_the_mean_root_the_ratio_of_sums_and_the_pressure_by_flow() {
        let minutes = record(vec![
            (Some(scan(361.0, 0.5, 10.0)), 0..20_000),
            (Some(InputSummary::default()), 20_000..40_000),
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
