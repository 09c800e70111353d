//! One output of one meter: its rows in the database, and its values on the wire.

use super::series::Sample;
use crate::live::status;
use crate::meter::outputs::{Kind, OUTPUTS, Output};
use crate::meter::reading::Quality;
use crate::server::meters::Meters;
use crate::server::model::Member;
use crate::server::values;
use crate::store::history::{self, Breaks};
use crate::store::outbox::FullSample;
use crate::store::{self, StoreError};
use crate::units::Unit;
use opcua::types::{DataValue, DateTime, NodeId, StatusCode, Variant};
use rusqlite::Connection;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// Milliseconds that are later than any sample.
pub(super) const OPEN_END: i64 = i64::MAX / 2;

pub(super) struct Source {
    state_dir: PathBuf,
    meter: Arc<str>,
    /// How often the meter is calculated.
    pub cycle: Duration,
    pub output: &'static Output,
    unit: Unit,
}

impl Source {
    pub(super) fn of(space: &Meters, node: &NodeId) -> Result<Source, StatusCode> {
        let (meter, member) = space.instance(node).ok_or(StatusCode::BadNodeIdUnknown)?;
        match member {
            Member::Output(index) if OUTPUTS[index].has_history() => Ok(Source {
                state_dir: space.board.state_dir.clone(),
                meter: meter.name.clone(),
                cycle: meter.snapshot().spec.interval,
                output: &OUTPUTS[index],
                unit: space.units[index],
            }),
            _ => Err(StatusCode::BadHistoryOperationUnsupported),
        }
    }

    pub(super) fn is_text(&self) -> bool {
        matches!(self.output.kind, Kind::Quality)
    }

    pub(super) fn open(&self) -> Result<Reader<'_>, StatusCode> {
        let connection = match store::open_for_reading(&self.state_dir) {
            Err(StoreError::Absent(_)) => None,
            connection => Some(connection.map_err(unavailable)?),
        };
        if let Some(connection) = &connection {
            // So that the samples and the breaks between them are of the same commit.
            connection.execute_batch("BEGIN").map_err(unavailable)?;
        }
        Ok(Reader {
            source: self,
            connection,
        })
    }

    /// In the published unit. A quality is its place in [`Quality::ALL`].
    pub(super) fn sample(&self, row: &FullSample) -> Sample {
        let time = values::ticks(row.main.time);
        let of_reading = StatusCode::from(row.main.status);
        if self.is_text() {
            let quality = status::quality(of_reading);
            let place = Quality::ALL.iter().position(|other| *other == quality);
            return Sample {
                time,
                value: place.map(|place| place as f64),
                status: StatusCode::Good,
            };
        }
        let status = if self.output.is_total() {
            StatusCode::Good
        } else {
            of_reading
        };
        match row.value(self.output) {
            _ if status.is_bad() => Sample {
                time,
                value: None,
                status,
            },
            Some(si) => Sample {
                time,
                value: Some(self.unit.express(si, 0.0)),
                status,
            },
            None => Sample::no_data(time),
        }
    }

    pub(super) fn data_value(&self, sample: Sample) -> DataValue {
        let value = match sample.value {
            Some(place) if self.is_text() => Quality::ALL
                .get(place as usize)
                .map(|quality| quality.name().into()),
            number => number.map(Variant::Double),
        };
        values::stamped(value, sample.status, DateTime::from(sample.time))
    }
}

pub(super) fn count_value(count: Sample) -> DataValue {
    let value = count.value.map(|count| Variant::Int32(count as i32));
    values::stamped(value, count.status, DateTime::from(count.time))
}

fn unavailable(error: impl std::fmt::Display) -> StatusCode {
    tracing::debug!("the history cannot be read: {error}");
    StatusCode::BadResourceUnavailable
}

pub(super) struct Reader<'a> {
    pub source: &'a Source,
    /// `None` while there is no database.
    connection: Option<Connection>,
}

impl Reader<'_> {
    /// Up to `limit` rows from `near` to `far`, both included, in milliseconds.
    pub(super) fn rows(
        &self,
        near: i64,
        far: i64,
        backward: bool,
        limit: usize,
    ) -> Result<Vec<FullSample>, StatusCode> {
        let Some(connection) = &self.connection else {
            return Ok(Vec::new());
        };
        let span = if backward { (far, near) } else { (near, far) };
        history::full_samples(connection, &self.source.meter, span, backward, limit)
            .map_err(unavailable)
    }

    /// Up to `limit` rows from `near` on.
    pub(super) fn rows_from(
        &self,
        near: i64,
        backward: bool,
        limit: usize,
    ) -> Result<Vec<FullSample>, StatusCode> {
        let far = if backward { -OPEN_END } else { OPEN_END };
        self.rows(near, far, backward, limit)
    }

    pub(super) fn breaks(&self) -> Result<Breaks, StatusCode> {
        match &self.connection {
            Some(connection) => Breaks::read(connection, &self.source.meter).map_err(unavailable),
            None => Ok(Breaks::default()),
        }
    }
}
