//! Which pass of the hour that autumn repeats a local time belongs to, by the order of the rows.

use crate::import::time::ZoneSuffix;
use crate::import::time::local::Offsets;
use anyhow::Result;
use jiff::civil::DateTime;
use jiff::tz::Offset;

const HALF_HOUR: i64 = 1_800_000_000;

/// A series' last time, and the step to it, in microseconds.
#[derive(Clone, Copy)]
struct Last {
    time: i64,
    step: i64,
}

pub(super) struct RepeatedHour {
    newest_first: bool,
    /// For each series.
    last: Vec<Option<Last>>,
    /// How many times were taken as its first pass, and as its second.
    pub counts: [u64; 2],
}

impl RepeatedHour {
    pub(super) fn new(series: usize, newest_first: bool) -> RepeatedHour {
        RepeatedHour {
            newest_first,
            last: vec![None; series],
            counts: [0; 2],
        }
    }

    /// A series' next time, in microseconds since 1970.
    pub(super) fn resolve(
        &mut self,
        local: DateTime,
        suffix: &ZoneSuffix,
        offsets: Offsets,
        series: usize,
    ) -> Result<i64> {
        let at = |offset: Offset| offset.to_timestamp(local).map(|time| time.as_microsecond());
        let last = self.last[series];
        let time = match offsets {
            Offsets::One(offset) => at(offset)?,
            Offsets::Two { before, after } => self.choose([at(before)?, at(after)?], last),
        };
        if matches!(suffix, ZoneSuffix::None | ZoneSuffix::Zone(_)) {
            let step = last.map_or(i64::MAX, |last| time - last.time);
            self.last[series] = Some(Last { time, step });
        }
        Ok(time)
    }

    /// A time belongs to the first pass until the clock runs back.
    fn choose(&mut self, mut passes: [i64; 2], last: Option<Last>) -> i64 {
        let direction = if self.newest_first { -1 } else { 1 };
        if self.newest_first {
            passes.reverse();
        }
        let ran_back = last.is_some_and(|last| {
            (passes[0] - last.time) * direction < 0
                || (passes[0] == last.time && last.step.abs() >= HALF_HOUR)
        });
        self.counts[usize::from(ran_back)] += 1;
        passes[usize::from(ran_back)]
    }
}
