//! One variable of one meter: its rows in the database, and its values on the wire.

use super::series::Sample;
use crate::accounting::PeriodKind;
use crate::live::record::PublishedRecord;
use crate::live::status;
use crate::meter::reading::Quality;
use crate::outputs::{Kind, OUTPUTS, Output};
use crate::publish::meters::MeterSpace;
use crate::publish::model::Member;
use crate::publish::records::Field;
use crate::publish::values;
use crate::store::breaks::Breaks;
use crate::store::records::Search;
use crate::store::revisions::{MeterRecords, Revised};
use crate::store::samples::HistorySample;
use crate::store::{self, meters, samples};
use crate::time::{Millis, Time};
use crate::units::{Unit, UnitSystem};
use async_opcua::types::{DataValue, DateTime, NodeId, StatusCode, Variant};
use rusqlite::Connection;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Copy)]
enum Variable {
    Output(&'static Output),
    Record(PeriodKind, Field),
}

pub(super) struct HistoryVariable {
    state_dir: PathBuf,
    meter: Arc<str>,
    /// How often the meter is calculated.
    pub cycle: Duration,
    variable: Variable,
    units: UnitSystem,
}

/// A quality is its place in [`Quality::ALL`].
fn sample_of(output: &Output, unit: Unit, row: &HistorySample) -> Sample {
    let time = row.time.into();
    let of_reading = StatusCode::from(row.status);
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
        _ if status.is_bad() => Sample::bad(time, status),
        Some(si) => Sample {
            time,
            value: Some(unit.express(si, 0.0)),
            status,
        },
        None => Sample::no_data(time),
    }
}

impl HistoryVariable {
    pub(super) fn of(space: &MeterSpace, node: &NodeId) -> Result<HistoryVariable, StatusCode> {
        let (meter, member) = space.instance(node).ok_or(StatusCode::BadNodeIdUnknown)?;
        let variable = match member {
            Member::Output(index) if OUTPUTS[index].has_history() => {
                Variable::Output(&OUTPUTS[index])
            }
            Member::Field(kind, field) => Variable::Record(kind, field),
            _ => return Err(StatusCode::BadHistoryOperationUnsupported),
        };
        Ok(HistoryVariable {
            state_dir: space.shared.state_dir.clone(),
            meter: meter.name.clone(),
            cycle: meter.snapshot().spec.interval,
            variable,
            units: space.shared.units,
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
            records: None,
            records_end: None,
        };
        let Some(connection) = store::open_if_present(&self.state_dir).map_err(unavailable)? else {
            return Ok(reader);
        };
        // So that the samples and the breaks between them are of the same commit.
        connection.execute_batch("BEGIN").map_err(unavailable)?;
        if let Variable::Record(kind, _) = self.variable {
            reader
                .load_records(&connection, kind)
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
    pub source: &'a HistoryVariable,
    /// `None` while there is no database.
    connection: Option<Connection>,
    /// For a record's field: the meter's records.
    records: Option<MeterRecords>,
    /// And when the last of them ends.
    pub records_end: Option<Time>,
}

impl Reader<'_> {
    fn load_records(&mut self, connection: &Connection, kind: PeriodKind) -> rusqlite::Result<()> {
        let Some(meter) = meters::find(connection, &self.source.meter)? else {
            return Ok(());
        };
        let records = MeterRecords::read(connection, meter, kind, &Time::ALWAYS, Search::Whole)?;
        self.records_end = records.span().map(|span| span.end);
        self.records = Some(records);
        Ok(())
    }

    fn record_rows(&self, starts: Range<Time>, backward: bool, limit: usize) -> Vec<Sample> {
        let (Variable::Record(_, field), Some(records)) = (self.source.variable, &self.records)
        else {
            return Vec::new();
        };
        let row = |revised: Revised| {
            let record = PublishedRecord::new(&revised);
            let value = field.value(&record, self.source.units);
            Sample {
                time: record.start.into(),
                value: value.value.as_ref().and_then(Variant::as_f64),
                status: value.status(),
            }
        };
        if backward {
            records.newest_first(starts).take(limit).map(row).collect()
        } else {
            records.within(starts).take(limit).map(row).collect()
        }
    }

    /// Up to `limit` rows from `near` to `far`, both included.
    pub(super) fn rows(
        &self,
        near: Time,
        far: Time,
        backward: bool,
        limit: usize,
    ) -> Result<Vec<Sample>, StatusCode> {
        let (first, last) = if backward { (far, near) } else { (near, far) };
        let (Variable::Output(output), Some(connection)) = (self.source.variable, &self.connection)
        else {
            return Ok(self.record_rows(first..last + Millis(1), backward, limit));
        };
        let meter = &self.source.meter;
        let samples = samples::read(connection, meter, first..=last, backward, limit);
        let unit = output.unit(self.source.units);
        let samples = samples.map_err(unavailable)?;
        let row = |stored| sample_of(output, unit, stored);
        Ok(samples.iter().map(row).collect())
    }

    /// Up to `limit` rows from `near` on.
    pub(super) fn rows_from(
        &self,
        near: Time,
        backward: bool,
        limit: usize,
    ) -> Result<Vec<Sample>, StatusCode> {
        let far = if backward { Time::MIN } else { Time::MAX };
        self.rows(near, far, backward, limit)
    }

    pub(super) fn breaks(&self) -> Result<Breaks, StatusCode> {
        match &self.connection {
            Some(connection) => Breaks::read(connection, &self.source.meter).map_err(unavailable),
            None => Ok(Breaks::default()),
        }
    }
}
