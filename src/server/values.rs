//! Outputs as OPC UA values.

use crate::live::Snapshot;
use crate::meter::outputs::{Kind, Output};
use crate::physics::flags::Finding;
use crate::ua::{TICKS_PER_MILLISECOND, millis_of};
pub(crate) use crate::ua::{date_time, ticks};
use crate::units::Unit;
use opcua::types::{DataValue, DateTime, StatusCode, TimestampsToReturn, Variant};

/// The whole milliseconds since 1970 at or before a time, and at or after it.
pub(crate) fn millis_around(time: DateTime) -> (i64, i64) {
    let floor = millis_of(time);
    (
        floor,
        floor + i64::from(time.ticks() % TICKS_PER_MILLISECOND != 0),
    )
}

pub(crate) fn stamped(value: Option<Variant>, status: StatusCode, time: DateTime) -> DataValue {
    DataValue {
        value,
        status: Some(status),
        source_timestamp: Some(time),
        server_timestamp: Some(time),
        ..DataValue::null()
    }
}

pub(super) fn with_timestamps(mut value: DataValue, wanted: TimestampsToReturn) -> DataValue {
    value.source_timestamp.take_if(|_| {
        !matches!(
            wanted,
            TimestampsToReturn::Source | TimestampsToReturn::Both
        )
    });
    value.server_timestamp.take_if(|_| {
        !matches!(
            wanted,
            TimestampsToReturn::Server | TimestampsToReturn::Both
        )
    });
    value
}

/// A number with the reading's status. One that cannot be computed is null and Bad.
pub(crate) fn number(si: Option<f64>, unit: Unit, status: StatusCode, time: DateTime) -> DataValue {
    match si.filter(|_| !status.is_bad()) {
        Some(si) => stamped(Some(unit.express(si, 0.0).into()), status, time),
        None => stamped(
            None,
            if status.is_bad() {
                status
            } else {
                StatusCode::BadNoData
            },
            time,
        ),
    }
}

pub(crate) fn current(output: &Output, unit: Unit, snapshot: &Snapshot) -> DataValue {
    let (reading, si) = (
        &snapshot.reading,
        output.value(&snapshot.reading, Some(&snapshot.totals)),
    );
    let good = |value: Variant| stamped(Some(value), StatusCode::Good, date_time(snapshot.time));
    match output.kind {
        Kind::Measured(_) => number(si, unit, snapshot.status, date_time(snapshot.time)),
        Kind::Total(_) | Kind::PartTotal => {
            let waiting = reading.flags.contains(Finding::StorageFault);
            number(
                si,
                unit,
                if waiting {
                    StatusCode::UncertainLastUsableValue
                } else {
                    StatusCode::Good
                },
                date_time(snapshot.totals_time),
            )
        }
        Kind::Quality => good(reading.quality.name().into()),
        Kind::Flags => good(reading.flags.to_string().into()),
        Kind::Health => good((reading.health() as i32).into()),
    }
}
