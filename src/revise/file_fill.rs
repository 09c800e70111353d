//! Inputs for the meters' gaps, from a historian's export.

use super::fill::{FillRequest, filled_minutes, runner_for};
use crate::accounting::{Moment, Runner, Scan, WarmUp};
use crate::config::Config;
use crate::import::table::Row;
use crate::import::table::{ReadOptions, RequestedValue, Table};
use crate::meter::channel::Sample;
use crate::meter::summary::{Minute, Origin};
use crate::physics::input::Input;
use crate::replay::columns::MeterColumns;
use crate::replay::flow_time::Means;
use anyhow::{Result, ensure};
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

pub(crate) struct FileFill {
    /// For each request.
    pub minutes: Vec<Vec<Minute>>,
    /// What the user should know about the file.
    pub notes: Vec<String>,
}

/// A meter that the file has inputs for.
struct FilledMeter {
    /// Among the requests.
    place: usize,
    columns: MeterColumns,
    runner: Runner,
    /// How long before a hole it must begin to run.
    warm_up: std::time::Duration,
}

impl FilledMeter {
    fn take_row(&mut self, row: &Row, samples: &mut Vec<Sample>) {
        let moment = Moment::of_stored(row.time().unwrap_or_default());
        let next_hole = self.runner.next_recording();
        if next_hole.is_some_and(|hole| moment.wall >= hole.start - self.warm_up) {
            samples.clear();
            let flow_time = self.columns.read(row, samples);
            self.runner.step(&Scan {
                flow_time,
                ..Scan::new(moment, samples)
            });
        } else {
            self.runner.advance(moment);
        }
    }
}

/// A column that is called just `dp` fits every meter, but it is one well's.
fn refuse_shared_dps(
    table: &Table,
    wanted: &[RequestedValue],
    present: &[FilledMeter],
) -> Result<()> {
    let mut owners = HashMap::new();
    let places = present.iter().flat_map(|meter| meter.columns.places());
    for place in places.filter(|place| wanted[*place].input == Some(Input::Dp)) {
        let (Some(series), own) = (table.series_of(place), &wanted[place]) else {
            continue;
        };
        let other: &RequestedValue = owners.entry(series).or_insert(own);
        let is_named_for_both =
            own.names == other.names && table.name_of(place) != Some(&own.title);
        ensure!(
            own.meter == other.meter || is_named_for_both,
            "the file's DP would fill both {} and {}. Say whose it is with --meter",
            other.meter,
            own.meter
        );
    }
    Ok(())
}

pub(crate) fn fill_from(
    path: &Path,
    requests: Vec<FillRequest>,
    config: &Config,
    options: &ReadOptions,
    means: Means,
    origin: Origin,
) -> Result<FileFill> {
    let mut wanted = Vec::new();
    let mut columns: Vec<MeterColumns> = Vec::new();
    for request in &requests {
        let same = columns
            .last()
            .filter(|last| Arc::ptr_eq(&last.spec, &request.spec));
        let own = same
            .cloned()
            .unwrap_or_else(|| MeterColumns::new(&request.spec, &mut wanted));
        columns.push(own);
    }
    let table = config.open_export(path, &wanted, options)?;
    ensure!(
        table.has_times(),
        "{} has no times, so it cannot fill a gap",
        path.display()
    );
    let mut minutes = vec![Vec::new(); requests.len()];
    let (mut present, mut absent) = (Vec::new(), Vec::new());
    let max_gap = table.timing.max_gap;
    for (place, (request, mut columns)) in requests.into_iter().zip(columns).enumerate() {
        if columns.are_in(&table, &wanted) {
            columns.fit_to(&table, means)?;
            let warm_up = WarmUp::of(&request.spec).total().saturating_add(max_gap);
            let runner = runner_for(request.spec, request.holes, max_gap);
            present.push(FilledMeter {
                place,
                columns,
                runner,
                warm_up,
            });
        } else if !request.holes.is_empty() {
            absent.push(request.spec.name.clone());
        }
    }
    refuse_shared_dps(&table, &wanted, &present)?;
    let mut notes = vec![table.description.clone()];
    let mut samples = Vec::new();
    notes.extend(table.each_row(|row| {
        for meter in present.iter_mut().filter(|it| it.columns.is_fresh(row)) {
            meter.take_row(row, &mut samples);
        }
        Ok(())
    })?);
    if !absent.is_empty() {
        absent.dedup();
        let count = absent.len();
        absent.truncate(20);
        notes.push(format!(
            "{count} meters with gaps lack inputs in the file: {}",
            absent.join(", ")
        ));
    }
    for meter in present {
        minutes[meter.place] = filled_minutes(meter.runner, origin);
    }
    Ok(FileFill { minutes, notes })
}
