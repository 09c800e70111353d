//! The threads of a replay. One reads, one calculates and one writes.
//!
//! Where no row depends on those before it, every core calculates, and the writing thread adds up the totals.

use super::columns::MeterColumns;
use super::meter::{IndependentMeter, MeterRow, ReplayedMeter};
use crate::accounting::Totals;
use crate::import::table::Table;
use crate::meter::channel::Sample;
use crate::meter::reading::Reading;
use anyhow::{Context, Result, anyhow};
use jiff::Timestamp;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

/// Rows pass between threads in batches of this many, and this many batches may wait.
const BATCH: usize = 256;
const QUEUE: usize = 16;

/// A row of one meter.
pub(super) struct BatchRow {
    pub time: Option<Timestamp>,
    pub meter: usize,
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
pub(super) struct Lines {
    pub rows: Vec<BatchRow>,
    pub readings: Vec<Reading>,
    pub totals: Vec<Totals>,
}

/// A batch with a reading for each row, which the meters have not counted yet.
struct Calculated {
    batch: Batch,
    readings: Vec<Reading>,
}

/// A batch for any thread of the pool, and where its readings go.
struct Task {
    batch: Batch,
    result: SyncSender<Calculated>,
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

fn calculate_in_sequence(
    meters: &mut [ReplayedMeter],
    batches: Receiver<Batch>,
    mut write: impl FnMut(&Lines) -> Result<()>,
) -> Result<()> {
    let mut calculate = |batch: Batch| {
        let mut readings = Vec::with_capacity(batch.rows.len());
        let mut totals = Vec::with_capacity(batch.rows.len());
        for row in &batch.rows {
            let meter = &mut meters[row.meter];
            readings.push(meter.step(batch.of_meter(row)));
            totals.push(meter.runner.totals());
        }
        Lines {
            rows: batch.rows,
            readings,
            totals,
        }
    };
    std::thread::scope(|scope| {
        let (done, all_lines) = sync_channel(QUEUE);
        // Sending fails only after writing has, and that error is the one to report.
        scope.spawn(move || {
            batches
                .iter()
                .all(|batch| done.send(calculate(batch)).is_ok())
        });
        all_lines.into_iter().try_for_each(|lines| write(&lines))
    })
}

fn calculate_in_parallel(
    meters: &mut [ReplayedMeter],
    copies: Vec<IndependentMeter>,
    batches: Receiver<Batch>,
    mut write: impl FnMut(&Lines) -> Result<()>,
) -> Result<()> {
    // Tasks end in any order, so each has a channel for its result, and those are queued in the file's order.
    let (queue, results) = sync_channel(QUEUE);
    let tasks = batches.into_iter().map_while(move |batch| {
        let (result, receiver) = sync_channel(1);
        queue.send(receiver).ok()?;
        Some(Task { batch, result })
    });
    let calculate = |copies: &mut Vec<IndependentMeter>, Task { batch, result }| {
        let reading = |row: &BatchRow| copies[row.meter].calculate(batch.of_meter(row));
        let readings = batch.rows.iter().map(reading).collect();
        result.send(Calculated { batch, readings }).ok()
    };
    let pool = crate::threads::pool()?;
    std::thread::scope(|scope| {
        scope.spawn(|| pool.install(|| tasks.par_bridge().try_for_each_with(copies, calculate)));
        for result in results {
            let calculated = result.recv().context("calculating failed")?;
            write(&add_up(meters, calculated))?;
        }
        Ok(())
    })
}

fn add_up(meters: &mut [ReplayedMeter], Calculated { batch, readings }: Calculated) -> Lines {
    let count = |(row, reading): (&BatchRow, &Reading)| {
        let meter = &mut meters[row.meter];
        meter.step_with(batch.of_meter(row), reading);
        meter.runner.totals()
    };
    let totals = batch.rows.iter().zip(&readings).map(count).collect();
    Lines {
        rows: batch.rows,
        readings,
        totals,
    }
}

/// Runs the meters over the table, and gives `write` their lines in the table's order. Returns the notes on the file.
pub(super) fn run(
    table: &Table,
    columns: &[MeterColumns],
    meters: &mut [ReplayedMeter],
    write: impl FnMut(&Lines) -> Result<()>,
) -> Result<Vec<String>> {
    let copies = meters
        .iter()
        .map(|meter| meter.independent_copy(table))
        .collect();
    std::thread::scope(|scope| {
        let (read_batches, batches) = sync_channel(QUEUE);
        let reader = scope.spawn(|| read(table, columns, read_batches));
        match copies {
            Some(copies) => calculate_in_parallel(meters, copies, batches, write)?,
            None => calculate_in_sequence(meters, batches, write)?,
        }
        reader.join().map_err(|_| anyhow!("reading failed"))?
    })
}
