//! A database that went back under a running gateway lacks the records that closed meanwhile.

use super::outbox::Outbox;
use super::{MeterId, records};
use crate::accounting::{MeterState, PeriodKind, Record};
use crate::physics::flags::Finding;
use rusqlite::{Connection, OptionalExtension, Result};

/// The stored open records that the gateway is past, each stretched to meet the first that it still has.
pub(super) fn gap_records(
    connection: &Connection,
    meter: MeterId,
    name: &str,
    state: &MeterState,
    outbox: &Outbox,
) -> Result<Vec<Record>> {
    let stored = |kind| records::open_record(connection, kind, meter).optional();
    let (Some(hour), Some(mut day)) = (stored(PeriodKind::Hourly)?, stored(PeriodKind::Daily)?)
    else {
        return Ok(Vec::new());
    };
    let ledger = &state.ledger;
    if hour.sequence >= ledger.hour.sequence {
        return Ok(Vec::new());
    }
    day.sums.add(&hour.sums, 1.0);
    day.note_configs(&hour.configs);

    let mut gap_records = Vec::new();
    for (mut record, open) in [(hour, &ledger.hour), (day, &ledger.day)] {
        let waiting = outbox
            .records
            .iter()
            .find(|(meter, waiting)| **meter == *name && waiting.kind == open.kind);
        let next = waiting.map_or(open, |(_, waiting)| waiting);
        if record.sequence < next.sequence && record.start < next.start {
            record.extend_to(next.start);
            record.flag(Finding::TotalsRecovered);
            gap_records.push(record);
        }
    }
    Ok(gap_records)
}
