//! A meter's days, its revisions and its time by quality.

use super::Report;
use super::block::{Block, Style, Table, paragraph};
use super::chart::{BarChart, DailyValue};
use crate::accounting::Column;
use crate::accounting::{Record, Sum};
use crate::physics::range::significant;
use crate::report::output::row;
use crate::store::configs::Bases;
use crate::store::revisions::{Revised, Revision};
use crate::units::{Dimension, Unit};
use std::collections::{BTreeMap, BTreeSet};

/// Each is shown if any day has it.
const DAILY: [(Column, &str); 10] = [
    (Column::GasMass, "Gas"),
    (Column::GasStandardVolume, "Gas"),
    (Column::GasEnergy, "Energy"),
    (Column::GasUncertainty, "Gas ±"),
    (Column::ApparentGasMass, "Uncorrected"),
    (Column::ApparentGasStandardVolume, "Uncorrected"),
    (Column::LiquidMass, "Liquid"),
    (Column::LiquidUncertainty, "Liquid ±"),
    (Column::CondensateMass, "Condensate"),
    (Column::WaterMass, "Water"),
];

/// A day, or the part of one that lies in the period or has closed so far.
struct Day {
    original: Record,
    latest: Record,
    revision: usize,
    is_whole: bool,
}

/// What one run of revisions did to one hour.
struct RevisedHour<'a> {
    before: &'a Record,
    after: &'a Revision,
}

pub(super) struct Quantities<'a> {
    report: &'a Report<'a>,
    hours: &'a [Revised],
    days: Vec<Day>,
}

/// The sum of the records, from the start of the first to the end of the last.
fn total<'a>(records: impl IntoIterator<Item = &'a Record>) -> Option<Record> {
    let mut records = records.into_iter().peekable();
    let mut sum = records.peek()?.blank();
    for record in records {
        sum.end = record.end;
        sum.add(&record.sums.with_format_2_sums(), 1.0, &record.configs);
    }
    Some(sum)
}

/// Empty where there was next to nothing before, as in a filled outage.
fn change(before: f64, after: f64) -> String {
    if before > after / 100.0 {
        format!("{:+.2} %", (after / before - 1.0) * 100.0)
    } else {
        String::new()
    }
}

fn hours_minutes_seconds(seconds: f64) -> String {
    let whole = (seconds - 0.05).ceil().max(0.0) as u64;
    format!("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60)
}

impl<'a> Quantities<'a> {
    pub(super) fn new(
        report: &'a Report,
        hours: &'a [Revised],
        closed: Vec<Revised>,
    ) -> Quantities<'a> {
        // A closed day keeps its own bounds, whatever the contract hour is now.
        let closed_day = |hour: &Revised| {
            let begun = closed.partition_point(|day| day.original.start <= hour.original.start);
            closed[..begun]
                .last()
                .filter(|day| hour.original.start < day.original.end)
        };
        let calendar = &report.config.site.calendar;
        let day_start = |hour: &Revised| match closed_day(hour) {
            Some(day) => day.original.start,
            None => calendar.day_at(hour.original.start).start,
        };
        let day = |own: &[Revised]| {
            let end = own.last()?.original.end;
            if let Some(day) = closed_day(&own[0]).filter(|day| day.original.end <= end) {
                let (original, latest) = (day.original.clone(), day.latest().clone());
                return Some(Day {
                    original,
                    latest,
                    revision: day.revisions.len(),
                    is_whole: true,
                });
            }
            let revisions = own.iter().flat_map(|hour| &hour.revisions);
            let runs: BTreeSet<i64> = revisions.map(|revision| revision.run.id).collect();
            Some(Day {
                original: total(own.iter().map(|hour| &hour.original))?,
                latest: total(own.iter().map(Revised::latest))?,
                revision: runs.len(),
                is_whole: false,
            })
        };
        let days = hours
            .chunk_by(|a, b| day_start(a) == day_start(b))
            .filter_map(day)
            .collect();
        Quantities {
            report,
            hours,
            days,
        }
    }

    /// A part of a contract day has the date on which that day began.
    fn date(&self, day: &Day) -> String {
        let calendar = &self.report.config.site.calendar;
        let start = calendar.day_at(day.latest.start).start;
        self.report.local(start)[..10].to_owned()
    }

    fn label(&self, day: &Day) -> String {
        let [start, end] = [day.latest.start, day.latest.end].map(|time| self.report.local(time));
        if day.is_whole {
            self.date(day)
        } else {
            format!("{start} to {}", &end[11..])
        }
    }

    fn mass_unit(&self) -> Unit {
        self.report.config.site.units.unit(Dimension::Mass)
    }

    fn mass(&self, record: &Record, sum: Sum) -> f64 {
        self.mass_unit().express(record[sum], 0.0)
    }

    fn has_revisions(&self) -> bool {
        self.days.iter().any(|day| day.revision > 0)
    }

    fn daily(&self, whole: &Record) -> Block {
        let units = self.report.config.site.units;
        let (mut columns, mut headings) = (Vec::new(), Vec::new());
        for (column, title) in DAILY {
            let has_some = |day: &Day| column.shown(&day.latest, units) > Some(0.0);
            if column == Column::GasMass || self.days.iter().any(has_some) {
                headings.push(format!("{title}, {}", column.unit(units).symbol));
                columns.push(column);
            }
        }
        let mut table = Table::new("Daily quantities, in their latest revision")
            .columns(Style::NoWrap, ["Day"])
            .columns(Style::Number, headings)
            .columns(Style::Number, ["Revision"]);
        let cells = |label: &str, record: &Record, revision: &str| {
            let number = |column: &Column| {
                let is_large = column.shown(whole, units) > Some(1e4);
                let is_coarse = is_large || column.dimension() == Dimension::Ratio;
                let digits = if is_coarse { 1 } else { 3 };
                let value = column.shown(record, units);
                value.map_or("–".to_owned(), |value| format!("{value:.digits$}"))
            };
            let numbers = columns.iter().map(number).collect();
            [row![label], numbers, row![revision]].concat()
        };
        for day in &self.days {
            let revision = day.revision.to_string();
            table.row(cells(&self.label(day), &day.latest, &revision));
        }
        table.total_row(cells("Total", whole, ""));
        Block::Table(table)
    }

    fn base_conditions(&self, whole: &Record) -> Block {
        let Some(base) = Bases::new(self.report.connection).of_record(&mut whole.clone()) else {
            return paragraph(
                "The base conditions changed in this period, so standard volumes must not be added up. See the settings.",
            );
        };
        let shown = |dimension, si| {
            let unit = self.report.config.site.units.unit(dimension);
            format!("{} {}", significant(unit.express(si, 0.0), 6), unit.label())
        };
        paragraph(format!(
            "Standard volumes are at {} and {}.",
            shown(Dimension::Pressure, base.pressure),
            shown(Dimension::Temperature, base.temperature)
        ))
    }

    fn chart(&self, name: &str, sum: Sum) -> Option<Block> {
        let mut title = format!("{name} each day, {}", self.mass_unit().symbol);
        if self.has_revisions() {
            title += ". A black line is the original of a revised day";
        }
        if self.days.iter().any(|day| !day.is_whole) {
            title += ". A pale bar is a part of a day";
        }
        let value = |day: &Day| DailyValue {
            label: self.date(day),
            is_whole: day.is_whole,
            latest: self.mass(&day.latest, sum),
            original: (day.revision > 0).then(|| self.mass(&day.original, sum)),
        };
        let values: Vec<DailyValue> = self.days.iter().map(value).collect();
        BarChart::new(title, &values).map(Block::Chart)
    }

    fn with_comparison_columns(&self, table: Table, before: &str, after: &str) -> Table {
        let unit = self.mass_unit().symbol;
        let headings = |name| {
            let before = format!("{name} {before}, {unit}");
            row![before, format!("{after}, {unit}"), "change"]
        };
        table
            .columns(Style::Number, headings("Gas"))
            .columns(Style::Number, headings("Liquid"))
    }

    /// A row's first cells, and then those of the comparison columns.
    fn comparison(&self, mut cells: Vec<String>, before: &Record, after: &Record) -> Vec<String> {
        for sum in [Sum::GasMass, Sum::LiquidMass] {
            let [before, after] = [before, after].map(|record| self.mass(record, sum));
            cells.extend([format!("{before:.1}"), format!("{after:.1}")]);
            cells.push(change(before, after));
        }
        cells
    }

    fn original_against_revised(&self, whole: &Record) -> Block {
        let table = Table::new("Original against revised")
            .if_empty("Nothing in this period has been revised.")
            .columns(Style::NoWrap, ["Day"]);
        let mut table = self.with_comparison_columns(table, "original", "revised");
        for day in self.days.iter().filter(|day| day.revision > 0) {
            table.row(self.comparison(row![self.label(day)], &day.original, &day.latest));
        }
        let originals = total(self.days.iter().map(|day| &day.original));
        if let Some(original) = originals.filter(|_| self.has_revisions()) {
            table.total_row(self.comparison(row!["The whole period"], &original, whole));
        }
        Block::Table(table)
    }

    fn revision_runs(&self) -> Option<Block> {
        let mut runs = BTreeMap::<i64, Vec<RevisedHour>>::new();
        for hour in self.hours {
            let mut before = &hour.original;
            for after in &hour.revisions {
                let of_run = runs.entry(after.run.id).or_default();
                of_run.push(RevisedHour { before, after });
                before = &after.record;
            }
        }
        let table = Table::new("Each revision, and its reason")
            .columns(Style::NoWrap, ["Made", "By"])
            .columns(Style::Text, ["Reason", "Hours"]);
        let mut table = self.with_comparison_columns(table, "before", "after");
        for hours in runs.values() {
            let before = total(hours.iter().map(|hour| hour.before))?;
            let after = total(hours.iter().map(|hour| &hour.after.record))?;
            let run = &hours[0].after.run;
            let [made, from, to] =
                [run.time, after.start, after.end].map(|time| self.report.local(time));
            let user = match run.user.as_str() {
                "" => "the gateway",
                user => user,
            };
            let extent = format!("{}, from {from} to {to}", hours.len());
            table.row(self.comparison(row![made, user, run.reason, extent], &before, &after));
        }
        (!runs.is_empty()).then_some(Block::Table(table))
    }

    fn time_by_quality(&self, whole: &Record) -> Block {
        let headings = ["Good", "Uncertain", "Estimated", "Gap", "Filled", "Flowing"];
        let mut table = Table::new("Time by quality, h:mm:ss")
            .columns(Style::NoWrap, ["Day"])
            .columns(Style::Number, headings)
            .columns(Style::Text, ["Flags"]);
        let cells = |label: &str, record: &Record, flags: &str| {
            let sums = &record.sums;
            let estimated = record[Sum::EstimatedTime];
            let times = [
                sums[Sum::MeasuredTime] - sums[Sum::UncertainTime],
                sums[Sum::UncertainTime] - estimated,
                estimated,
                sums[Sum::GapTime],
                record[Sum::FilledTime],
                sums[Sum::FlowTime],
            ];
            let times = times.map(hours_minutes_seconds).into();
            [row![label], times, row![flags]].concat()
        };
        for day in &self.days {
            let flags = day.latest.sums.flags.listed();
            table.row(cells(&self.label(day), &day.latest, &flags));
        }
        table.total_row(cells("Total", whole, ""));
        Block::Table(table)
    }

    pub(super) fn blocks(&self) -> Vec<Block> {
        let Some(whole) = total(self.days.iter().map(|day| &day.latest)) else {
            return vec![paragraph("No closed hour starts in this period.")];
        };
        let mut blocks = vec![self.daily(&whole), self.base_conditions(&whole)];
        blocks.extend(self.chart("Gas", Sum::GasMass));
        blocks.extend(self.chart("Liquid", Sum::LiquidMass));
        blocks.push(self.original_against_revised(&whole));
        blocks.extend(self.revision_runs());
        blocks.push(self.time_by_quality(&whole));
        blocks.push(paragraph(
            "The first four add up to the day. Filled and flowing time are parts of them.",
        ));
        blocks
    }
}
