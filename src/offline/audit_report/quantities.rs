//! A meter's days, its revisions and its time by quality.

use super::Report;
use super::plot::{Bar, bars};
use super::table::{Style, Table, paragraph};
use crate::meter::supplement::{Extra, Record};
use crate::meter::totals::Sum;
use crate::physics::range::significant;
use crate::records::columns::Column;
use crate::store::read::Bases;
use crate::store::revisions::{Revised, Revision};
use crate::units::Dimension;
use std::collections::{BTreeMap, BTreeSet};

/// Each is shown if any day has it.
const DAILY: [(&str, &str); 10] = [
    ("gas_mass", "Gas"),
    ("gas_standard_volume", "Gas"),
    ("gas_energy", "Energy"),
    ("gas_uncertainty", "Gas ±"),
    ("apparent_gas_mass", "Uncorrected"),
    ("apparent_gas_standard_volume", "Uncorrected"),
    ("liquid_mass", "Liquid"),
    ("liquid_uncertainty", "Liquid ±"),
    ("condensate_mass", "Condensate"),
    ("water_mass", "Water"),
];

/// A day, or the part of one that lies in the period or has closed so far.
struct Day {
    original: Record,
    latest: Record,
    revision: usize,
    is_whole: bool,
}

pub(super) struct Quantities<'a> {
    report: &'a Report<'a>,
    hours: &'a [Revised],
    days: Vec<Day>,
}

/// From the first's start to the last's end.
fn total<'a>(records: impl IntoIterator<Item = &'a Record>) -> Option<Record> {
    let mut records = records.into_iter().peekable();
    let mut sum = records.peek()?.blank();
    for record in records {
        let record = record.clone().with_later_sums();
        sum.period.end = record.period.end;
        sum.period
            .add(&record.period.tally, 1.0, &record.period.configs);
        sum.supplement.add(&record.supplement, 1.0);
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

fn clock(seconds: f64) -> String {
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
            let begun = closed
                .partition_point(|day| day.original.period.start <= hour.original.period.start);
            closed[..begun]
                .last()
                .filter(|day| hour.original.period.start < day.original.period.end)
        };
        let day_start = |hour: &Revised| match closed_day(hour) {
            Some(day) => day.original.period.start,
            None => {
                report
                    .config
                    .site
                    .calendar
                    .day(hour.original.period.start)
                    .0
            }
        };
        let day = |own: &[Revised]| {
            let end = own.last()?.original.period.end;
            if let Some(day) = closed_day(&own[0]).filter(|day| day.original.period.end <= end) {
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
        let (start, _) = calendar.day(day.latest.period.start);
        self.report.local(start)[..10].to_owned()
    }

    fn label(&self, day: &Day) -> String {
        let [start, end] =
            [day.latest.period.start, day.latest.period.end].map(|time| self.report.local(time));
        if day.is_whole {
            self.date(day)
        } else {
            format!("{start} to {}", &end[11..])
        }
    }

    fn mass(&self, record: &Record, sum: Sum) -> f64 {
        self.report
            .config
            .site
            .units
            .unit(Dimension::Mass)
            .express(record.period.tally[sum], 0.0)
    }

    fn daily(&self, whole: &Record) -> String {
        let units = self.report.config.site.units;
        let (mut columns, mut headings) = (Vec::new(), Vec::new());
        for (name, title) in DAILY {
            let has = |column: &&Column| {
                self.days.iter().any(|day| {
                    column
                        .shown(&day.latest, units)
                        .is_some_and(|value| value > 0.0)
                })
            };
            if let Some(column) =
                Column::named(name).filter(|column| name == "gas_mass" || has(column))
            {
                headings.push(format!("{title}, {}", column.unit(units).symbol));
                columns.push(column);
            }
        }
        let mut table = Table::default()
            .columns(Style::Whole, ["Day"])
            .columns(Style::Number, headings)
            .columns(Style::Number, ["Revision"]);
        let cells = |label: String, record: &Record, revision: String| {
            let number = |column: &&Column| {
                let digits = if column.dimension == Dimension::Ratio
                    || column.shown(whole, units) > Some(1e4)
                {
                    1
                } else {
                    3
                };
                column
                    .shown(record, units)
                    .map_or("–".to_owned(), |value| format!("{value:.digits$}"))
            };
            [
                vec![label],
                columns.iter().map(number).collect(),
                vec![revision],
            ]
            .concat()
        };
        for day in &self.days {
            table.row(&cells(
                self.label(day),
                &day.latest,
                day.revision.to_string(),
            ));
        }
        table.sum(&cells("Total".to_owned(), whole, String::new()));
        let mut period = whole.period.clone();
        let base = match Bases::new(self.report.connection).settle(&mut period) {
            Some(base) => {
                let shown = |dimension, si| {
                    let unit = units.unit(dimension);
                    format!("{} {}", significant(unit.express(si, 0.0), 6), unit.label())
                };
                format!("Standard volumes are at {} and {}.", shown(Dimension::Pressure, base.pressure), shown(Dimension::Temperature, base.temperature))
            }
            None => "The base conditions changed in this period, so standard volumes must not be added up. See the settings.".to_owned(),
        };
        table.html("Daily quantities, in their latest revision", "") + &paragraph(&base)
    }

    fn plots(&self) -> String {
        let unit = self.report.config.site.units.unit(Dimension::Mass).symbol;
        let mut key = String::new();
        if self.days.iter().any(|day| day.revision > 0) {
            key += ". A black line is the original of a revised day";
        }
        if self.days.iter().any(|day| !day.is_whole) {
            key += ". A pale bar is a part of a day";
        }
        let plot = |(name, sum): (&str, Sum)| {
            let bar = |day: &Day| Bar {
                label: self.date(day),
                is_whole: day.is_whole,
                latest: self.mass(&day.latest, sum),
                original: (day.revision > 0).then(|| self.mass(&day.original, sum)),
            };
            bars(
                &format!("{name} each day, {unit}{key}"),
                &self.days.iter().map(bar).collect::<Vec<_>>(),
            )
        };
        [("Gas", Sum::GasMass), ("Liquid", Sum::LiquidMass)]
            .map(plot)
            .concat()
    }

    fn comparison_table(&self, first: Table, before: &str, after: &str) -> Table {
        let unit = self.report.config.site.units.unit(Dimension::Mass).symbol;
        let headings = |name| {
            [
                format!("{name} {before}, {unit}"),
                format!("{after}, {unit}"),
                "change".to_owned(),
            ]
        };
        first
            .columns(Style::Number, headings("Gas"))
            .columns(Style::Number, headings("Liquid"))
    }

    fn comparison(&self, before: &Record, after: &Record) -> Vec<String> {
        let cells = |sum| {
            let [before, after] = [before, after].map(|record| self.mass(record, sum));
            [
                format!("{before:.1}"),
                format!("{after:.1}"),
                change(before, after),
            ]
        };
        [Sum::GasMass, Sum::LiquidMass].map(cells).concat()
    }

    fn original_against_revised(&self, whole: &Record) -> String {
        let mut table = self.comparison_table(
            Table::default().columns(Style::Whole, ["Day"]),
            "original",
            "revised",
        );
        for day in self.days.iter().filter(|day| day.revision > 0) {
            table.row(
                &[
                    vec![self.label(day)],
                    self.comparison(&day.original, &day.latest),
                ]
                .concat(),
            );
        }
        let originals = total(self.days.iter().map(|day| &day.original));
        if let Some(original) = originals.filter(|_| self.days.iter().any(|day| day.revision > 0)) {
            table.sum(
                &[
                    vec!["The whole period".to_owned()],
                    self.comparison(&original, whole),
                ]
                .concat(),
            );
        }
        table.html(
            "Original against revised",
            "Nothing in this period has been revised.",
        )
    }

    fn reasons(&self) -> String {
        let mut runs = BTreeMap::<i64, Vec<(&Record, &Revision)>>::new();
        for hour in self.hours {
            let mut before = &hour.original;
            for revision in &hour.revisions {
                runs.entry(revision.run.id)
                    .or_default()
                    .push((before, revision));
                before = &revision.record;
            }
        }
        let first = Table::default()
            .columns(Style::Whole, ["Made", "By"])
            .columns(Style::Text, ["Reason", "Hours"]);
        let mut table = self.comparison_table(first, "before", "after");
        for hours in runs.values() {
            let before = total(hours.iter().map(|(before, _)| *before));
            let after = total(hours.iter().map(|(_, revision)| &revision.record));
            let (Some(before), Some(after), run) = (before, after, &hours[0].1.run) else {
                continue;
            };
            let [made, from, to] = [run.time, after.period.start, after.period.end]
                .map(|time| self.report.local(time));
            let user = if run.user.is_empty() {
                "the gateway"
            } else {
                &run.user
            };
            let first = vec![
                made,
                user.to_owned(),
                run.reason.clone(),
                format!("{}, from {from} to {to}", hours.len()),
            ];
            table.row(&[first, self.comparison(&before, &after)].concat());
        }
        if runs.is_empty() {
            String::new()
        } else {
            table.html("Each revision, and its reason", "")
        }
    }

    fn time_by_quality(&self, whole: &Record) -> String {
        let headings = ["Good", "Uncertain", "Estimated", "Gap", "Filled", "Flowing"];
        let mut table = Table::default()
            .columns(Style::Whole, ["Day"])
            .columns(Style::Number, headings)
            .columns(Style::Text, ["Flags"]);
        let cells = |label: String, record: &Record, flags: String| {
            let (tally, estimated) = (
                &record.period.tally,
                record.supplement.amount(Extra::EstimatedTime),
            );
            let times = [
                tally[Sum::MeasuredTime] - tally[Sum::UncertainTime],
                tally[Sum::UncertainTime] - estimated,
                estimated,
                tally[Sum::GapTime],
                record.supplement.amount(Extra::FilledTime),
                tally[Sum::FlowTime],
            ];
            [vec![label], times.map(clock).into(), vec![flags]].concat()
        };
        for day in &self.days {
            let flags = day.latest.period.tally.flags.listed();
            table.row(&cells(self.label(day), &day.latest, flags));
        }
        table.sum(&cells("Total".to_owned(), whole, String::new()));
        table.html("Time by quality, h:mm:ss", "")
            + &paragraph(
                "The first four add up to the day. Filled and flowing time are parts of them.",
            )
    }

    pub(super) fn html(&self) -> String {
        let Some(whole) = total(self.days.iter().map(|day| &day.latest)) else {
            return paragraph("No closed hour starts in this period.");
        };
        [
            self.daily(&whole),
            self.plots(),
            self.original_against_revised(&whole),
            self.reasons(),
            self.time_by_quality(&whole),
        ]
        .concat()
    }
}
