//! Runs meters over a table's rows, and writes every output, or their records, as CSV.
//!
//! One thread reads, one calculates and one writes. Rows that do not depend on each other are calculated on every core.

pub(crate) mod columns;
pub(crate) mod flow_time;
pub(crate) mod meter;
mod printer;
pub(crate) mod separator_tests;
pub(crate) mod settings;
mod summary;

use crate::accounting::{PeriodKind, Totals};
use crate::config::settings::Site;
use crate::import::table::Table;
use crate::meter::Meter;
use crate::meter::channel::Sample;
use crate::meter::reading::Reading;
use crate::report::export::Export;
use crate::report::records;
use crate::store::configs::Base;
use anyhow::{Context, Result, anyhow, ensure};
use columns::MeterColumns;
use jiff::Timestamp;
use meter::{MeterRow, ReplayPlan, ReplayedMeter};
use printer::Printer;
use rayon::prelude::*;
use std::io::Write;
use std::ops::Range;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

/// Rows pass between threads in batches of this many, and this many batches may wait.
const BATCH: usize = 1024;
const QUEUE: usize = 3;

/// What to write.
pub(crate) struct Format<'a> {
    pub site: &'a Site,
    pub meter_column: bool,
    /// Records of this kind, in place of the rows.
    pub records: Option<PeriodKind>,
}

/// A row of one meter.
struct BatchRow {
    time: Option<Timestamp>,
    meter: usize,
    /// Among the batch's.
    samples: Range<usize>,
    flow_time: Option<Duration>,
}

#[derive(Default)]
struct Batch {
    rows: Vec<BatchRow>,
    samples: Vec<Sample>,
}

impl Batch {
    fn of_meter(&self, row: &BatchRow) -> MeterRow<'_> {
        MeterRow {
            time: row.time,
            samples: &self.samples[row.samples.clone()],
            flow_time: row.flow_time,
        }
    }
}

/// A batch's rows, with a reading and the totals for each.
struct Lines {
    rows: Vec<BatchRow>,
    readings: Vec<Reading>,
    totals: Vec<Totals>,
}

/// Sends each meter's samples at the rows that give it a new value. Returns the notes on the file.
fn read(table: &Table, meters: &[MeterColumns], batches: SyncSender<Batch>) -> Result<Vec<String>> {
    let send = |batch| batches.send(batch).ok().context("the output was closed");
    let mut batch = Batch::default();
    let notes = table.each_row(|row| {
        for (meter, columns) in meters.iter().enumerate() {
            if columns.is_fresh(row) {
                let first = batch.samples.len();
                let flow_time = columns.read(row, &mut batch.samples);
                batch.rows.push(BatchRow {
                    time: row.time(),
                    meter,
                    samples: first..batch.samples.len(),
                    flow_time,
                });
            }
        }
        if batch.rows.len() >= BATCH {
            send(std::mem::take(&mut batch))?;
        }
        Ok(())
    })?;
    send(batch)?;
    Ok(notes)
}

/// `copies` has one copy of every meter for each thread.
fn calculate_in_parallel(
    batch: &Batch,
    meters: &[ReplayedMeter],
    copies: &mut [Vec<Meter>],
) -> Vec<Vec<Reading>> {
    let share = batch.rows.len().div_ceil(copies.len()).max(1);
    let calculate = |(rows, copies): (&[BatchRow], &mut Vec<Meter>)| {
        let reading = |row: &BatchRow| {
            meters[row.meter].calculate_with(&mut copies[row.meter], batch.of_meter(row))
        };
        rows.iter().map(reading).collect()
    };
    batch
        .rows
        .par_chunks(share)
        .zip(copies)
        .map(calculate)
        .collect()
}

fn calculate(
    table: &Table,
    meters: &mut [ReplayedMeter],
    batches: Receiver<Batch>,
    done: SyncSender<Lines>,
) -> Result<()> {
    let pool = crate::threads::pool()?;
    let copies = meters.iter().map(|meter| meter.independent_copy(table));
    let copies: Option<Vec<Meter>> = copies.collect();
    let mut copies = copies.map(|copies| vec![copies; pool.current_num_threads()]);
    for batch in batches {
        let mut readings = match &mut copies {
            Some(copies) => pool
                .install(|| calculate_in_parallel(&batch, meters, copies))
                .concat(),
            None => Vec::with_capacity(batch.rows.len()),
        };
        let mut totals = Vec::with_capacity(batch.rows.len());
        for (place, row) in batch.rows.iter().enumerate() {
            let meter = &mut meters[row.meter];
            match readings.get(place) {
                Some(reading) => meter.step_with(batch.of_meter(row), reading),
                None => readings.push(meter.step(batch.of_meter(row))),
            }
            totals.push(meter.runner.totals());
        }
        let rows = batch.rows;
        done.send(Lines {
            rows,
            readings,
            totals,
        })
        .ok()
        .context("the output was closed")?;
    }
    Ok(())
}

fn write_records(
    kind: PeriodKind,
    meters: &mut [ReplayedMeter],
    site: &Site,
    out: &mut dyn Write,
) -> Result<()> {
    let base = Base {
        pressure: site.basis.base_pressure,
        temperature: site.basis.base_temperature,
    };
    let mut export = Export::open(out, records::headings(site.units), false)?;
    for meter in meters {
        for record in meter.take_records().iter().filter(|it| it.kind == kind) {
            export.row(records::cells(
                &meter.runner.spec().name,
                record,
                Some(base),
                site,
            ))?;
        }
    }
    export.close()
}

/// Writes the CSV, and returns the summary. There is a plan for each meter's `columns`.
pub(crate) fn replay(
    table: &Table,
    columns: &[MeterColumns],
    plans: Vec<ReplayPlan>,
    format: &Format,
    out: &mut dyn Write,
) -> Result<String> {
    ensure!(
        table.has_times() || format.records.is_none(),
        "the file has no times, so it gives no records"
    );
    let site = format.site;
    let calendar = format.records.map(|_| &site.calendar);
    let start = |plan| ReplayedMeter::new(plan, table, calendar);
    let mut meters: Vec<ReplayedMeter> = plans.into_iter().map(start).collect();
    let mut printer = Printer::new(table, columns, format);
    let notes = std::thread::scope(|scope| {
        let (read_batches, batches) = sync_channel(QUEUE);
        let (calculated, all_lines) = sync_channel(QUEUE);
        let reader = scope.spawn(|| read(table, columns, read_batches));
        let calculator = scope.spawn(|| calculate(table, &mut meters, batches, calculated));
        for lines in all_lines.into_iter().filter(|_| format.records.is_none()) {
            printer.write(&lines, out)?;
        }
        calculator
            .join()
            .map_err(|_| anyhow!("calculating failed"))??;
        reader.join().map_err(|_| anyhow!("reading failed"))?
    })?;
    if let Some(kind) = format.records {
        write_records(kind, &mut meters, site, out)?;
    }

    let of_meter = |meter| summary::summary(meter, table.has_times(), site.units);
    let mut summary: String = meters.iter().map(of_meter).collect();
    let flow_time = columns.iter().find_map(|meter| meter.flow_time.as_ref());
    for note in notes.into_iter().chain(flow_time::note(flow_time, table)) {
        summary += &(note + "\n");
    }
    Ok(summary)
}
