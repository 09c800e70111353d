//! A closed record's latest revision, as historians are given it.

use crate::meter::supplement::Extra;
use crate::meter::totals::Sum;
use crate::records::columns::Column;
use crate::store::revisions::Revised;
use opcua::types::StatusCode;
use std::sync::LazyLock;

/// New ones go at the end: the order is that of the type's node ids.
const NAMES: [&str; 14] = [
    "gas_mass",
    "gas_standard_volume",
    "gas_energy",
    "liquid_mass",
    "condensate_mass",
    "water_mass",
    "apparent_gas_mass",
    "apparent_gas_standard_volume",
    "gas_uncertainty",
    "liquid_uncertainty",
    "flow_time",
    "gap_time",
    "filled_time",
    "estimated_time",
];

pub(crate) static PUBLISHED: LazyLock<Vec<&Column>> =
    LazyLock::new(|| NAMES.into_iter().filter_map(Column::named).collect());

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Published {
    /// Milliseconds since 1970.
    pub start: i64,
    pub revision: u32,
    /// Of its quantities.
    pub status: StatusCode,
    /// In SI, for each of [`PUBLISHED`].
    values: [Option<f64>; NAMES.len()],
}

impl Published {
    pub(crate) fn new(revised: &Revised) -> Published {
        let record = revised.latest();
        let tally = &record.period.tally;
        let status = if tally[Sum::MeasuredTime] == 0.0 {
            StatusCode::BadNoData
        } else if record.supplement.amount(Extra::EstimatedTime) > 0.0 {
            StatusCode::UncertainSubstituteValue
        } else if tally[Sum::GapTime] > 0.0 {
            StatusCode::UncertainDataSubNormal
        } else if tally[Sum::UncertainTime] > 0.0 {
            StatusCode::UncertainSubNormal
        } else {
            StatusCode::Good
        };
        Published {
            start: record.period.start,
            revision: revised.revisions.len() as u32,
            status,
            values: std::array::from_fn(|place| (PUBLISHED[place].value)(record)),
        }
    }

    pub(crate) fn value(&self, place: usize) -> Option<f64> {
        self.values[place]
    }
}
