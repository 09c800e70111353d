//! A closed record's latest revision, as historians are given it.

use crate::accounting::Column;
use crate::accounting::Sum;
use crate::store::revisions::Revised;
use crate::time::Time;
use async_opcua::types::StatusCode;

/// New ones go at the end: the order is that of the type's node ids.
pub(crate) const PUBLISHED: [Column; 14] = [
    Column::GasMass,
    Column::GasStandardVolume,
    Column::GasEnergy,
    Column::LiquidMass,
    Column::CondensateMass,
    Column::WaterMass,
    Column::ApparentGasMass,
    Column::ApparentGasStandardVolume,
    Column::GasUncertainty,
    Column::LiquidUncertainty,
    Column::FlowTime,
    Column::GapTime,
    Column::FilledTime,
    Column::EstimatedTime,
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PublishedRecord {
    pub start: Time,
    pub revision: u32,
    /// Of its quantities.
    pub status: StatusCode,
    /// In SI, for each of [`PUBLISHED`].
    values: [Option<f64>; PUBLISHED.len()],
}

impl PublishedRecord {
    pub(crate) fn new(revised: &Revised) -> PublishedRecord {
        let record = revised.latest();

        let status = if record[Sum::MeasuredTime] == 0.0 {
            StatusCode::BadNoData
        } else if record.is_estimated() {
            StatusCode::UncertainSubstituteValue
        } else if record[Sum::GapTime] > 0.0 {
            StatusCode::UncertainDataSubNormal
        } else if record[Sum::UncertainTime] > 0.0 {
            StatusCode::UncertainSubNormal
        } else {
            StatusCode::Good
        };
        PublishedRecord {
            start: record.start,
            revision: revised.revisions.len() as u32,
            status,
            values: PUBLISHED.map(|column| column.value(record)),
        }
    }

    pub(crate) fn value(&self, place: usize) -> Option<f64> {
        self.values[place]
    }
}
