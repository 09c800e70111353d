//! One variable of one meter: its rows in the database, and its values on the wire.

use super::series::Sample;
use crate::live::record::Published;
use crate::live::status;
use crate::meter::ledger::PeriodKind;
use crate::meter::outputs::{Kind, OUTPUTS, Output};
use crate::meter::reading::Quality;
use crate::server::meters::Meters;
use crate::server::model::Member;
use crate::server::records::Field;
use crate::server::values;
use crate::store::breaks::Breaks;
use crate::store::outbox::FullSample;
use crate::store::read::Search;
use crate::store::{self, StoreError, history, revisions, rows};
use crate::units::{Unit, UnitSystem};
use opcua::types::{DataValue, DateTime, NodeId, StatusCode, Variant};
use rusqlite::Connection;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// Milliseconds that are later than any sample.
pub(super) const OPEN_END: i64 = i64::MAX / 2;

/// A sample, with the time that the database knows it by.
#[derive(Clone, Copy)]
pub(super) struct Row {
    pub millis: i64,
    pub sample: Sample,
}

#[derive(Clone, Copy)]
enum Variable {
    Output(&'static Output),
    Record(PeriodKind, Field),
}

pub(super) struct Source {
    state_dir: PathBuf,
    meter: Arc<str>,
    /// How often the meter is calculated.
    pub cycle: Duration,
    variable: Variable,
    units: UnitSystem,
}

/// A quality is its place in [`Quality::ALL`].
fn sample_of(output: &Output, unit: Unit, row: &FullSample) -> Sample {
    let time = values::ticks(row.main.time);
    let of_reading = StatusCode::from(row.main.status);
    if matches!(output.kind, Kind::Quality) {
        let value = Some(f64::from(status::quality(of_reading) as u8));
        return Sample {
            time,
            value,
            status: StatusCode::Good,
        };
    }
    let status = if output.is_total() {
        StatusCode::Good
    } else {
        of_reading
    };
    match row.value(output) {
        _ if status.is_bad() => Sample {
            time,
            value: None,
            status,
        },
        Some(si) => Sample {
            time,
            value: Some(unit.express(si, 0.0)),
            status,
        },
        None => Sample::no_data(time),
    }
}

impl Source {
    pub(super) fn of(space: &Meters, node: &NodeId) -> Result<Source, StatusCode> {
        let (meter, member) = space.instance(node).ok_or(StatusCode::BadNodeIdUnknown)?;
        let variable = match member {
            Member::Output(index) if OUTPUTS[index].has_history() => {
                Variable::Output(&OUTPUTS[index])
            }
            Member::Field(kind, field) => Variable::Record(kind, field),
            _ => return Err(StatusCode::BadHistoryOperationUnsupported),
        };
        Ok(Source {
            state_dir: space.board.state_dir.clone(),
            meter: meter.name.clone(),
            cycle: meter.snapshot().spec.interval,
            variable,
            units: space.board.units,
        })
    }

    pub(super) fn is_text(&self) -> bool {
        matches!(self.variable, Variable::Output(output) if matches!(output.kind, Kind::Quality))
    }

    pub(super) fn is_total(&self) -> bool {
        matches!(self.variable, Variable::Output(output) if output.is_total())
    }

    pub(super) fn open(&self) -> Result<Reader<'_>, StatusCode> {
        let mut reader = Reader {
            source: self,
            connection: None,
            records: Vec::new(),
            records_end: None,
        };
        let connection = match store::open_for_reading(&self.state_dir) {
            Err(StoreError::Absent(_)) => return Ok(reader),
            connection => connection.map_err(unavailable)?,
        };
        // So that the samples and the breaks between them are of the same commit.
        connection.execute_batch("BEGIN").map_err(unavailable)?;
        if let Variable::Record(kind, field) = self.variable {
            reader
                .load_records(&connection, kind, field)
                .map_err(unavailable)?;
        }
        reader.connection = Some(connection);
        Ok(reader)
    }

    pub(super) fn data_value(&self, sample: Sample) -> DataValue {
        let is_revision = matches!(self.variable, Variable::Record(_, Field::Revision));
        let value = match sample.value {
            Some(place) if self.is_text() => Quality::ALL
                .get(place as usize)
                .map(|quality| quality.name().into()),
            Some(number) if is_revision && number.fract() == 0.0 && number >= 0.0 => {
                Some(Variant::UInt32(number as u32))
            }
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
    /// For a record's field: all of its rows, oldest first.
    records: Vec<Row>,
    /// And when the last of them ends.
    pub records_end: Option<i64>,
}

impl Reader<'_> {
    fn load_records(
        &mut self,
        connection: &Connection,
        kind: PeriodKind,
        field: Field,
    ) -> rusqlite::Result<()> {
        let meter = rows::find_meter(connection, &self.source.meter)?.unwrap_or_default();
        for revised in revisions::of_meter(
            connection,
            meter,
            kind,
            &(-OPEN_END..OPEN_END),
            Search::Whole,
        )? {
            let record = Published::new(&revised);
            let value = field.value(&record, self.source.units);
            let sample = Sample {
                time: values::ticks(record.start),
                value: value.value.as_ref().and_then(Variant::as_f64),
                status: value.status(),
            };
            self.records.push(Row {
                millis: record.start,
                sample,
            });
            self.records_end = Some(revised.original.period.end);
        }
        Ok(())
    }

    /// Up to `limit` rows from `near` to `far`, both included, in milliseconds.
    pub(super) fn rows(
        &self,
        near: i64,
        far: i64,
        backward: bool,
        limit: usize,
    ) -> Result<Vec<Row>, StatusCode> {
        let (first, last) = if backward { (far, near) } else { (near, far) };
        let (Variable::Output(output), Some(connection)) = (self.source.variable, &self.connection)
        else {
            let later = &self.records[self.records.partition_point(|row| row.millis < first)..];
            let within = later[..later.partition_point(|row| row.millis <= last)]
                .iter()
                .copied();
            return Ok(if backward {
                within.rev().take(limit).collect()
            } else {
                within.take(limit).collect()
            });
        };
        let samples = history::full_samples(
            connection,
            &self.source.meter,
            (first, last),
            backward,
            limit,
        );
        let unit = output.unit(self.source.units);
        let row = |stored: &FullSample| Row {
            millis: stored.main.time,
            sample: sample_of(output, unit, stored),
        };
        Ok(samples.map_err(unavailable)?.iter().map(row).collect())
    }

    /// Up to `limit` rows from `near` on.
    pub(super) fn rows_from(
        &self,
        near: i64,
        backward: bool,
        limit: usize,
    ) -> Result<Vec<Row>, StatusCode> {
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
