//! Outputs as OPC UA values.

use crate::live::Snapshot;
pub(super) use crate::opcua::data_value::stamped;
pub(super) use crate::opcua::time::date_time;
use crate::outputs::{Kind, Output};
use crate::physics::flags::Finding;
use crate::units::Unit;
use async_opcua::types::{DataValue, DateTime, StatusCode, Variant};

/// A number with the reading's status. One that cannot be computed is null and Bad.
pub(crate) fn number(si: Option<f64>, unit: Unit, status: StatusCode, time: DateTime) -> DataValue {
    match si {
        _ if status.is_bad() => stamped(None, status, time),
        Some(si) => stamped(Some(unit.express(si, 0.0).into()), status, time),
        None => stamped(None, StatusCode::BadNoData, time),
    }
}

pub(crate) fn current(output: &Output, unit: Unit, snapshot: &Snapshot) -> DataValue {
    let reading = &snapshot.reading;
    let si = output.value(reading, Some(&snapshot.totals));
    let good = |value: Variant| stamped(Some(value), StatusCode::Good, date_time(snapshot.time));
    match output.kind {
        Kind::Measured(_) => number(si, unit, snapshot.status, date_time(snapshot.time)),
        Kind::Total(_) | Kind::PartTotal => {
            let status = if reading.flags.contains(Finding::StorageFault) {
                StatusCode::UncertainLastUsableValue
            } else {
                StatusCode::Good
            };
            number(si, unit, status, date_time(snapshot.totals_time))
        }
        Kind::Quality => good(reading.quality.name().into()),
        Kind::Flags => good(reading.flags.to_string().into()),
        Kind::Health => good((reading.health() as i32).into()),
    }
}
