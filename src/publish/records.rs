//! The variables of a meter's `Hourly` and `Daily` objects.

use super::values::{self, date_time};
use crate::accounting::Column;
use crate::accounting::PeriodKind;
use crate::live::LiveMeter;
use crate::live::record::{PUBLISHED, PublishedRecord};
use crate::opcua::server::space::Sampler;
use crate::outputs::pascal_case;
use crate::units::{Dimension, UnitSystem};
use async_opcua::types::{DataValue, DateTime, StatusCode};
use std::sync::Arc;

/// The number is a place in [`PUBLISHED`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Field {
    Revision,
    Quantity(usize),
}

impl Field {
    pub(super) fn all() -> impl Iterator<Item = Field> {
        [Field::Revision]
            .into_iter()
            .chain((0..PUBLISHED.len()).map(Field::Quantity))
    }

    pub(super) fn column(self) -> Option<Column> {
        match self {
            Field::Revision => None,
            Field::Quantity(place) => Some(PUBLISHED[place]),
        }
    }

    pub(super) fn name(self) -> String {
        pascal_case(self.column().map_or("revision", |column| column.name()))
    }

    /// Its place among [`Field::all`].
    pub(super) fn place(self) -> usize {
        match self {
            Field::Revision => 0,
            Field::Quantity(place) => 1 + place,
        }
    }

    /// It is dated at the record's start. Times and the revision are Good whatever the record holds.
    pub(super) fn value(self, record: &PublishedRecord, units: UnitSystem) -> DataValue {
        let time = date_time(record.start);
        let Field::Quantity(place) = self else {
            return values::stamped(Some(record.revision.into()), StatusCode::Good, time);
        };
        let column = PUBLISHED[place];
        let status = if column.dimension() == Dimension::Time {
            StatusCode::Good
        } else {
            record.status
        };
        values::number(record.value(place), column.unit(units), status, time)
    }
}

pub(super) struct RecordSampler {
    pub meter: Arc<LiveMeter>,
    pub kind: PeriodKind,
    pub field: Field,
    pub units: UnitSystem,
}

impl Sampler for RecordSampler {
    fn version(&self) -> u64 {
        let record = self.meter.record(self.kind);
        record.map_or(0, |record| {
            (record.start.0 as u64) << 16 ^ u64::from(record.revision)
        })
    }

    fn sample(&self) -> DataValue {
        match self.meter.record(self.kind) {
            Some(record) => self.field.value(&record, self.units),
            None => values::stamped(None, StatusCode::BadWaitingForInitialData, DateTime::now()),
        }
    }
}
