//! One meter's totals and records in a replay, and its summary.

use super::output::{aligned, row};
use super::player::{Played, monotonic};
use super::table::Table;
use crate::meter::calendar::Calendar;
use crate::meter::ledger::{Books, Ledger};
use crate::meter::reading::Reading;
use crate::meter::spec::MeterSpec;
use crate::meter::supplement::{AllTotals, Counter, Extra, FullLedger, Record};
use crate::meter::totals::{Sum, Tally};
use crate::physics::range::significant;
use crate::store::config_id;
use crate::units::{Dimension, UnitSystem};
use jiff::Timestamp;
use std::time::Duration;

/// What follows a row's flow time.
struct Rest {
    row_time: Timestamp,
    from: Timestamp,
    reading: Box<Reading>,
}

/// Closes hours and days as the gateway would.
struct Bookkeeper {
    calendar: Calendar,
    config: String,
    /// `None` before the first row.
    ledger: Option<FullLedger>,
    records: Vec<Record>,
}

pub(super) struct Account {
    counter: Counter,
    tally: Tally,
    /// By quality.
    rows: [u64; 3],
    rest: Option<Rest>,
    max_gap: Duration,
    books: Option<Box<Bookkeeper>>,
}

impl Bookkeeper {
    fn keep(&mut self, act: impl FnOnce(&mut FullLedger, &mut Books) -> Vec<Record>) {
        let mut books = Books {
            calendar: &self.calendar,
            config: &self.config,
            closed: &mut Vec::new(),
        };
        if let Some(ledger) = &mut self.ledger {
            self.records.extend(act(ledger, &mut books));
        }
    }
}

impl Account {
    /// With a calendar, it keeps records too.
    pub(super) fn new(spec: &MeterSpec, max_gap: Duration, calendar: Option<&Calendar>) -> Account {
        let books = |calendar: &Calendar| Bookkeeper {
            calendar: calendar.clone(),
            config: config_id(spec),
            ledger: None,
            records: Vec::new(),
        };
        Account {
            counter: Counter::resume(AllTotals::default(), spec.has_standard_flow()),
            tally: Tally::default(),
            rows: [0; 3],
            rest: None,
            max_gap,
            books: calendar.map(books).map(Box::new),
        }
    }

    /// Returns the totals, if rows have times.
    pub(super) fn book(&mut self, played: &Played, time: Option<Timestamp>) -> Option<AllTotals> {
        let reading = &played.reading;
        self.rows[reading.quality as usize] += 1;
        self.tally.flags.merge(reading.flags);
        let now = time?;
        if let Some(rest) = self.rest.take()
            && rest.from < now
            && now.duration_since(rest.row_time).unsigned_abs() <= self.max_gap
        {
            self.count(rest.from, &rest.reading);
        }
        self.count(now, reading);
        self.rest = played.flow_time.map(|time| Rest {
            row_time: now,
            from: now.checked_add(time).unwrap_or(Timestamp::MAX),
            reading: Box::new(reading.at_rest()),
        });
        Some(self.counter.totals())
    }

    fn count(&mut self, now: Timestamp, reading: &Reading) {
        let slice = self.counter.advance(monotonic(now), reading, self.max_gap);
        if let Some(slice) = &slice {
            self.tally
                .add(&slice.main.each_second, slice.main.length.as_secs_f64());
        }
        if let Some(books) = &mut self.books {
            let wall = now.as_millisecond();
            books
                .ledger
                .get_or_insert_with(|| Ledger::open(wall, &books.calendar).into());
            books.keep(|ledger, books| ledger.account(slice.as_ref(), wall, books));
        }
    }

    /// The last hour and day end at the last row.
    pub(super) fn take_records(&mut self) -> Vec<Record> {
        let Some(mut books) = self.books.take() else {
            return Vec::new();
        };
        books.keep(FullLedger::close_early);
        books
            .records
            .retain(|record| record.period.end - record.period.start > 1);
        books.records
    }

    fn times_and_amounts(&self, units: UnitSystem) -> Vec<Vec<String>> {
        let (tally, totals) = (&self.tally, self.counter.totals());
        let shown = |si, dimension| {
            let unit = units.unit(dimension);
            format!("{} {}", significant(unit.express(si, 0.0), 7), unit.symbol)
        };
        let both = |corrected: Sum, apparent: Sum, dimension| {
            let [corrected, apparent] =
                [corrected, apparent].map(|sum| shown(tally[sum], dimension));
            format!("{corrected} corrected, {apparent} uncorrected")
        };
        let span = |seconds: f64| {
            format!(
                "{:#}",
                jiff::SignedDuration::from_millis((seconds * 1e3).round() as i64)
            )
        };
        let good = span(tally[Sum::MeasuredTime] - tally[Sum::UncertainTime]);
        let [uncertain, gap] = [Sum::UncertainTime, Sum::GapTime].map(|sum| span(tally[sum]));
        let mut lines = vec![
            row![
                "  time",
                format!("{good} good, {uncertain} uncertain, {gap} bad or without data")
            ],
            row![
                "  gas mass",
                both(Sum::GasMass, Sum::ApparentMass, Dimension::Mass)
            ],
        ];
        if totals.main.gas_standard.is_some() {
            let volumes = both(
                Sum::GasStandard,
                Sum::ApparentStandard,
                Dimension::StandardVolume,
            );
            lines.push(row!["  gas volume", volumes]);
        }
        lines.push(row![
            "  liquid mass",
            shown(tally[Sum::LiquidMass], Dimension::Mass)
        ]);
        for (name, part, dimension) in [
            ("  condensate mass", Extra::CondensateMass, Dimension::Mass),
            ("  water mass", Extra::WaterMass, Dimension::Mass),
            ("  gas energy", Extra::GasEnergy, Dimension::Energy),
        ] {
            if let Some(amount) = totals.parts.get(part) {
                lines.push(row![name, shown(amount, dimension)]);
            }
        }
        if tally[Sum::GasMass] > 0.0 {
            let percent = (tally[Sum::ApparentMass] / tally[Sum::GasMass] - 1.0) * 100.0;
            lines.push(row!["  over-reading", format!("{percent:+.2} %")]);
        }
        if tally[Sum::GapTime] > 0.0 {
            let longest = span(self.max_gap.as_secs_f64());
            lines.push(row![
                "  gaps",
                format!("a value stands for {longest} at most; --max-gap sets that")
            ]);
        }
        lines
    }

    pub(super) fn summary(&self, name: &str, table: &Table, units: UnitSystem) -> String {
        let [good, uncertain, bad] = self.rows;
        let mut lines = vec![row![
            "  rows",
            format!("{good} good, {uncertain} uncertain, {bad} bad")
        ]];
        if table.has_times() {
            lines.extend(self.times_and_amounts(units));
        }
        if !self.tally.flags.is_empty() {
            lines.push(row!["  flags", self.tally.flags.listed()]);
        }
        format!("{name}\n{}", aligned(&lines))
    }
}
