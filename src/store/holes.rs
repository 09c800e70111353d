//! A database that went back under a running gateway lacks the records that closed meanwhile.

use super::outbox::{FullState, Outbox};
use super::read;
use crate::meter::ledger::{Period, PeriodKind};
use crate::meter::supplement::Record;
use crate::meter::totals::Sum;
use crate::physics::flags::Finding;
use rusqlite::{Connection, OptionalExtension, Result};

/// The stored open records that the gateway is past, each stretched to meet the first that it still has.
pub(super) fn patches(
    connection: &Connection,
    meter: i64,
    name: &str,
    state: &FullState,
    outbox: &Outbox,
) -> Result<Vec<Record>> {
    let stored = |kind| read::open_record(connection, kind, meter).optional();
    let (Some(hour), Some(mut day)) = (stored(PeriodKind::Hourly)?, stored(PeriodKind::Daily)?)
    else {
        return Ok(Vec::new());
    };
    let ledger = &state.ledger.main;
    if hour.period.sequence >= ledger.hour.sequence {
        return Ok(Vec::new());
    }
    day.period.tally.add(&hour.period.tally, 1.0);
    day.supplement.add(&hour.supplement, 1.0);
    day.period.note_configs(&hour.period.configs);

    let mut patches = Vec::new();
    for (mut record, open) in [(hour, &ledger.hour), (day, &ledger.day)] {
        let waiting = outbox
            .records
            .iter()
            .find(|(meter, waiting)| **meter == *name && waiting.period.kind == open.kind);
        let next = waiting.map_or(open, |(_, waiting)| &waiting.period);
        if record.period.sequence < next.sequence && record.period.start < next.start {
            stretch(&mut record.period, next.start);
            patches.push(record);
        }
    }
    Ok(patches)
}

fn stretch(period: &mut Period, end: i64) {
    period.end = end;
    period.tally[Sum::GapTime] = period.unmeasured_time();
    period.tally.flags.raise(Finding::TotalsRecovered);
}
