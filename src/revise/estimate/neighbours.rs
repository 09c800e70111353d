//! Finds the hours that a recalculation's gaps are estimated from.
//!
//! Each is worked out from its inputs, whether it lies in the period or not, and none has an estimate in it.
//! So an estimate is the same whichever periods were recalculated before, and in whatever order.

use super::{Estimator, LEAST_MEASURED, NEARBY, REACH};
use crate::accounting::{PeriodKind, Record, Sum};
use crate::revise::recalc::Recalculation;
use crate::store::records::Search;
use crate::store::revisions::{MeterRecords, Revised};
use crate::time::{DAY, Millis, Time};
use rusqlite::{Connection, Result};
use std::collections::BTreeMap;
use std::ops::Range;

/// Beyond the nearby days, enough to tell whether their first and last hours are part of a long shut-in.
const MARGIN: Millis = Millis(NEARBY.0 + 2 * DAY.0);

/// The latest version of an hour that has no estimate in it.
fn without_estimate(hour: &Revised) -> &Record {
    let mut revised = hour.revisions.iter().map(|revision| &revision.record);
    let latest = revised.rfind(|record| !record.is_estimated());
    latest.unwrap_or(&hour.original)
}

impl<'a> Recalculation<'a> {
    /// For the gaps within a span. `recalculated` has the hours that were just worked out, by their starts.
    pub(in crate::revise) fn estimator(
        &self,
        connection: &Connection,
        gaps: Range<Time>,
        recalculated: &BTreeMap<Time, Record>,
    ) -> Result<Estimator<'a>> {
        let reach = gaps.start - REACH - MARGIN..gaps.end + REACH + MARGIN;
        let stored = MeterRecords::read(
            connection,
            self.meter,
            PeriodKind::Hourly,
            &reach,
            Search::Whole,
        )?;
        let is_measured =
            |hour: &Revised| without_estimate(hour)[Sum::MeasuredTime] >= LEAST_MEASURED;
        let before = stored
            .newest_first(reach.start..gaps.start)
            .find(is_measured);
        let after = stored.within(gaps.end..reach.end).find(is_measured);
        let first = before.map_or(self.starts.start.min(gaps.start), |hour| {
            hour.original.start
        });
        let last = after.map_or(self.starts.end.max(gaps.end), |hour| hour.original.start);

        let mut meters = self.past_meters(connection)?;
        let mut hours = Vec::new();
        for hour in stored.within(first - MARGIN..last + MARGIN) {
            if let Some(record) = recalculated.get(&hour.original.start) {
                hours.push(record.clone());
                continue;
            }
            let recomputed = self.recompute(connection, &mut meters, &hour.original)?;
            let record = self.recalculated(&recomputed, &hour);
            hours.push(record.unwrap_or_else(|_| without_estimate(&hour).clone()));
        }
        Ok(Estimator::new(self.timeline, hours))
    }
}
