//! Reading states, records, the audit log and stored configs.

use super::batch::{AuditEntry, MeterState};
use super::ledger::{Period, PeriodKind};
use crate::store::records::{Originals, Search};
use crate::store::{self, configs, meters};
use crate::time::Time;
use rusqlite::{Connection, Error, Result};
use std::collections::HashMap;
use std::sync::Arc;

/// Which rows to read. Times are milliseconds since 1970; `to` is left out.
#[derive(Clone, Copy, Debug)]
pub struct Selection<'a> {
    /// `None` for every meter.
    pub meter: Option<&'a str>,
    /// The first time.
    pub from: i64,
    /// The time to stop before.
    pub to: i64,
}

/// The state of every meter that ever ran, removed ones too.
pub fn states(connection: &Connection) -> Result<HashMap<Arc<str>, MeterState>> {
    let stored = store::states::read_all(connection)?.into_iter();
    Ok(stored
        .map(|(name, stored)| (name, MeterState::of(&stored.state)))
        .collect())
}

/// Every meter that the database knows, removed ones too.
pub fn meter_names(connection: &Connection) -> Result<Vec<String>> {
    let all = meters::all(connection)?.into_iter();
    Ok(all.map(|meter| meter.name).collect())
}

/// Visits the closed records that start within the selection, meter by meter and oldest first.
/// The hours and the days of a long outage come one by one, and have the same sequence number.
pub fn records<E: From<Error>>(
    connection: &Connection,
    kind: PeriodKind,
    selection: Selection,
    mut visit: impl FnMut(&str, Period) -> Result<(), E>,
) -> Result<(), E> {
    let starts = Time(selection.from)..Time(selection.to);
    let mut meters = meters::all(connection)?;
    meters.retain(|meter| selection.meter.is_none_or(|name| name == meter.name));
    for meter in meters {
        let originals = Originals::read(connection, meter.id, kind, &starts, Search::Whole)?;
        for record in originals.within(starts.clone()) {
            visit(&meter.name, Period::of(&record))?;
        }
    }
    Ok(())
}

/// Visits the audit log in the order written. Entries about the whole gateway go with every meter.
pub fn audit<E: From<Error>>(
    connection: &Connection,
    selection: Selection,
    visit: impl FnMut(AuditEntry) -> Result<(), E>,
) -> Result<(), E> {
    let times = Time(selection.from)..Time(selection.to);
    store::audit::visit(connection, selection.meter, &times, visit)
}

/// The settings that a config id stands for.
pub fn settings(connection: &Connection, id: &str) -> Result<Vec<(String, String)>> {
    Ok(configs::settings(connection, id)?.into_iter().collect())
}
