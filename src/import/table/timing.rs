//! How a file's values lie in time.

use super::Table;
use super::scan::{ScanMode, TimedSample};
use crate::meter::channel::Sample;
use anyhow::{Result, bail, ensure};
use std::collections::HashMap;
use std::time::Duration;

/// A file that is not in time order is sorted in memory, at 32 bytes a value.
const MOST_SORTED_VALUES: u64 = 20_000_000;
const LEAST_DEFAULT_GAP: Duration = Duration::from_secs(600);
/// Values that share a time are looked for among this many times.
const MOST_REMEMBERED: usize = 200_000;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timing {
    pub in_order: bool,
    pub newest_first: bool,
    pub values: u64,
    /// How long a value stands.
    pub max_gap: Duration,
    /// The median time between a series' values.
    pub usual_step: Duration,
    /// No DP goes longer without a new value.
    pub longest_unchanged: Duration,
    /// Microseconds since 1970.
    pub(super) earliest: i64,
    pub(super) latest: i64,
    /// Some series stands still in time, or goes both ways.
    pub(super) may_repeat: bool,
}

/// Of one series.
#[derive(Clone, Copy, Default)]
struct Conflicts {
    values: u64,
    conflicts: u64,
    /// The lines of the first two.
    example: [u64; 2],
}

/// When a DP last had a new value. One that only goes to and fro between two may be stuck, with a fault marker between.
#[derive(Clone, Copy, Default)]
struct LastChange {
    values: [f64; 2],
    time: Option<i64>,
}

impl LastChange {
    /// Returns how many microseconds it had been still.
    fn add(&mut self, value: &TimedSample) -> i64 {
        let still = value.time - *self.time.get_or_insert(value.time);
        if let Sample::Good(dp) = value.sample
            && dp.is_finite()
            && !self.values.contains(&dp)
        {
            self.values = [dp, self.values[0]];
            self.time = Some(value.time);
        }
        still
    }
}

impl Table {
    pub(super) fn measure_timing(&self) -> Result<Timing> {
        let mut timing = Timing {
            in_order: true,
            earliest: i64::MAX,
            latest: i64::MIN,
            ..Timing::default()
        };
        let mut last = vec![None; self.layout.series.len()];
        let (mut forward, mut back, mut steps) = (0_u64, 0_u64, Vec::new());
        let (mut last_changes, mut longest_unchanged) =
            (vec![LastChange::default(); last.len()], 0);
        let remarks = self.scan(ScanMode::Times, |value, _| {
            if self.is_dp[value.series as usize] {
                longest_unchanged = last_changes[value.series as usize].add(&value).max(longest_unchanged);
            }
            timing.in_order &= value.time >= timing.latest;
            timing.earliest = timing.earliest.min(value.time);
            timing.latest = timing.latest.max(value.time);
            timing.values += 1;
            ensure!(
                timing.in_order || timing.values <= MOST_SORTED_VALUES,
                "a file that is not oldest first may have {MOST_SORTED_VALUES} values at most. Sort it, or split it"
            );
            match last[value.series as usize].replace(value.time).map(|last| value.time - last) {
                None => {}
                Some(0) => timing.may_repeat = true,
                Some(step) => {
                    *(if step > 0 { &mut forward } else { &mut back }) += 1;
                    steps.extend((steps.len() < 10_000).then_some(step.unsigned_abs()));
                }
            }
            Ok(())
        })?;
        let filtered = if self.options.filters.is_empty() {
            ""
        } else {
            " that match --where"
        };
        ensure!(
            timing.values > 0,
            "it has a header, but no rows of data{filtered}"
        );
        let is_shuffled = 10 * forward.min(back) > forward.max(back) + 30 * last.len() as u64;
        ensure!(
            !is_shuffled || remarks.repeated_hour == [0, 0],
            "its rows are in no order and some lie in the hour that autumn repeats. Sort it, or give a zone without summer time with --timezone"
        );
        steps.sort_unstable();
        let median = steps.get(steps.len().saturating_sub(1) / 2);
        timing.usual_step = Duration::from_micros(median.copied().unwrap_or(0));
        timing.max_gap = self
            .options
            .max_gap
            .unwrap_or(LEAST_DEFAULT_GAP.max(3 * timing.usual_step));
        timing.longest_unchanged = match timing.in_order {
            true => Duration::from_micros(longest_unchanged.unsigned_abs()) + timing.max_gap,
            false => Duration::MAX,
        };
        timing.newest_first = back > forward;
        timing.may_repeat |= forward.min(back) > 0;
        Ok(timing)
    }

    /// A few values may be corrected by later ones. If many are, part of the time is missing, or the rows are of several wells.
    pub(super) fn refuse_shared_times(&self) -> Result<()> {
        if !self.timing.may_repeat || self.options.same_time.is_some() {
            return Ok(());
        }
        let mut seen = HashMap::new();
        let mut all = vec![Conflicts::default(); self.layout.series.len()];
        self.scan(ScanMode::Values, |value, place| {
            if seen.len() >= MOST_REMEMBERED {
                seen.clear();
            }
            let of_series = &mut all[value.series as usize];
            of_series.values += 1;
            if let Some((earlier, line)) =
                seen.insert((value.series, value.time), (value.sample, place.line))
                && earlier != value.sample
            {
                if of_series.conflicts == 0 {
                    of_series.example = [line, place.line];
                }
                of_series.conflicts += 1;
            }
            Ok(())
        })?;
        let is_many = |found: &&Conflicts| match found.conflicts {
            0 => false,
            1 => found.values <= 2,
            conflicts => 20 * conflicts >= found.values,
        };
        if let Some(Conflicts {
            values,
            conflicts,
            example: [first, second],
        }) = all.iter().find(is_many)
        {
            bail!(
                "{conflicts} of a tag's {values} values share their time with a different one, as in lines {first} and {second}. \
                 Name all the columns of the time with --time-column, choose one well's rows with --where, or say which value \
                 to keep with --same-time first or --same-time last"
            );
        }
        Ok(())
    }
}
