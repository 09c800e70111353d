//! Runs meters over a table's rows, and writes every output, or their records, as CSV.

pub(crate) mod columns;
pub(crate) mod flow_time;
pub(crate) mod meter;
mod pipeline;
mod printer;
pub(crate) mod separator_tests;
pub(crate) mod settings;
mod summary;

use crate::accounting::PeriodKind;
use crate::config::settings::Site;
use crate::import::table::Table;
use crate::report::export::Export;
use crate::report::records;
use crate::store::configs::Base;
use anyhow::{Result, ensure};
use columns::MeterColumns;
use meter::{ReplayPlan, ReplayedMeter};
use printer::Printer;
use std::io::Write;

/// What to write.
pub(crate) struct Format<'a> {
    pub site: &'a Site,
    pub meter_column: bool,
    /// Records of this kind, in place of the rows.
    pub records: Option<PeriodKind>,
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
    let notes = pipeline::run(table, columns, &mut meters, |lines| match format.records {
        None => Ok(printer.write(lines, out)?),
        Some(_) => Ok(()),
    })?;
    if let Some(kind) = format.records {
        write_records(kind, &mut meters, site, out)?;
    }

    let of_meter = |meter| summary::summary(meter, table.has_times(), site.units);
    let mut summary: String = meters.iter().map(of_meter).collect();
    let flow_time = columns.iter().find_map(|meter| meter.flow_time.as_ref());
    for note in notes.into_iter().chain(flow_time::notes(flow_time, table)) {
        summary += &(note + "\n");
    }
    Ok(summary)
}
