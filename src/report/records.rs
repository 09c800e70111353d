//! A record as a row of an export.

use crate::accounting::Column;
use crate::accounting::Record;
use crate::config::settings::Site;
use crate::store::configs::Base;
use crate::units::{Dimension, UnitSystem};
use serde_json::Value;

/// `flags` and `config` come before this column.
const AFTER_CONFIG: usize = Column::CondensateMass as usize;

pub(crate) fn headings(units: UnitSystem) -> Vec<String> {
    let numbers = Column::ALL.map(|column| column.header(units));
    let mut headings = ["meter", "start", "end"].map(String::from).to_vec();
    headings.extend_from_slice(&numbers[..AFTER_CONFIG]);
    headings.extend(["flags", "config"].map(String::from));
    headings.extend_from_slice(&numbers[AFTER_CONFIG..]);
    headings.push(units.unit(Dimension::Pressure).heading("base_pressure"));
    headings.push(
        units
            .unit(Dimension::Temperature)
            .heading("base_temperature"),
    );
    headings
}

/// One for each of the headings.
pub(crate) fn cells(meter: &str, record: &Record, base: Option<Base>, site: &Site) -> Vec<Value> {
    let numbers = Column::ALL.map(|column| Value::from(column.shown(record, site.units)));
    let shown = |si, dimension| site.units.unit(dimension).express(si, 0.0);
    let mut cells = vec![meter.into()];
    cells.extend([record.start, record.end].map(|time| site.calendar.local(time).into()));
    cells.extend_from_slice(&numbers[..AFTER_CONFIG]);
    cells.push(record.sums.flags.to_string().into());
    cells.push(record.configs.as_str().into());
    cells.extend_from_slice(&numbers[AFTER_CONFIG..]);
    cells.push(
        base.map(|it| shown(it.pressure, Dimension::Pressure))
            .into(),
    );
    cells.push(
        base.map(|it| shown(it.temperature, Dimension::Temperature))
            .into(),
    );
    cells
}
