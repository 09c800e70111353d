//! How a file's values lie in time.

use super::Table;
use anyhow::{Result, ensure};
use std::time::Duration;

/// A file that is not in time order is sorted in memory, at 32 bytes a value.
const MOST_SORTED_VALUES: u64 = 20_000_000;
const LEAST_DEFAULT_GAP: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timing {
    pub in_order: bool,
    pub newest_first: bool,
    pub values: u64,
    /// How long a value stands.
    pub max_gap: Duration,
    /// The median time between a series' values.
    pub usual_step: Duration,
}

impl Table {
    pub(super) fn study_times(&self) -> Result<Timing> {
        let (mut latest, mut last, mut in_order, mut values) =
            (i64::MIN, vec![None; self.layout.series.len()], true, 0);
        let (mut directions, mut steps) = ([0_u64; 2], Vec::new());
        let remarks = self.scan(true, |event, _| {
            (in_order, latest, values) = (in_order && event.time >= latest, event.time, values + 1);
            ensure!(
                in_order || values <= MOST_SORTED_VALUES,
                "a file that is not oldest first may have {MOST_SORTED_VALUES} values at most. Sort it, or split it"
            );
            if let Some(step) =
                last[event.series as usize].replace(event.time).map(|last| event.time - last).filter(|step| *step != 0)
            {
                directions[usize::from(step < 0)] += 1;
                steps.extend((steps.len() < 10_000).then_some(step.unsigned_abs()));
            }
            Ok(())
        })?;
        ensure!(
            values > 0,
            "it has a header, but no rows of data{}",
            if self.options.filters.is_empty() {
                ""
            } else {
                " that match --where"
            }
        );
        let shuffled = 10 * directions[0].min(directions[1])
            > directions[0].max(directions[1]) + 30 * last.len() as u64;
        ensure!(
            !shuffled || remarks.repeated_hour == [0, 0],
            "its rows are in no order and some lie in the hour that autumn repeats. Sort it, or give a zone without summer time with --timezone"
        );
        steps.sort_unstable();
        let usual = Duration::from_micros(
            steps
                .get(steps.len().saturating_sub(1) / 2)
                .copied()
                .unwrap_or(0),
        );
        let max_gap = self
            .options
            .max_gap
            .unwrap_or(LEAST_DEFAULT_GAP.max(3 * usual));
        Ok(Timing {
            in_order,
            newest_first: directions[1] > directions[0],
            values,
            max_gap,
            usual_step: usual,
        })
    }
}
