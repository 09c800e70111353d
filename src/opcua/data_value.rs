//! Making and trimming DataValues.

use async_opcua::types::{DataValue, DateTime, StatusCode, TimestampsToReturn, Variant};

pub(crate) fn stamped(value: Option<Variant>, status: StatusCode, time: DateTime) -> DataValue {
    DataValue {
        value,
        status: Some(status),
        source_timestamp: Some(time),
        server_timestamp: Some(time),
        ..DataValue::null()
    }
}

pub(crate) fn with_timestamps(mut value: DataValue, wanted: TimestampsToReturn) -> DataValue {
    use TimestampsToReturn::{Both, Server, Source};
    if !matches!(wanted, Source | Both) {
        value.source_timestamp = None;
    }
    if !matches!(wanted, Server | Both) {
        value.server_timestamp = None;
    }
    value
}
