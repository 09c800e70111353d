//! Totals and records on simulated time.

use crate::support::*;
use jiff::tz::TimeZone;
use std::time::Duration;
use wetgas::meter::calendar::{Calendar, HOUR};
use wetgas::meter::ledger::{Books, Ledger, Period, PeriodKind};
use wetgas::meter::reading::Reading;
use wetgas::meter::totals::{Sum, Totaliser};

struct Run {
    calendar: Calendar,
    ledger: Ledger,
    totaliser: Totaliser,
    closed: Vec<Period>,
    monotonic: Duration,
    wall: i64,
}

fn reading(dp: f64) -> Reading {
    step(
        &mut meter(&[ORIFICE, DP, WET, PLR]),
        0.0,
        &[("dp", dp), ("ppl", 0.64 * dp)],
    )
}

impl Run {
    fn new(zone: &str, contract_hour: i8, start: &str) -> Run {
        let (calendar, wall) = (
            Calendar {
                zone: TimeZone::get(zone).unwrap(),
                contract_hour,
            },
            start.parse::<jiff::Timestamp>().unwrap().as_millisecond(),
        );
        Run {
            ledger: Ledger::open(wall, &calendar),
            calendar,
            totaliser: Totaliser::default(),
            closed: Vec::new(),
            monotonic: Duration::ZERO,
            wall,
        }
    }

    /// A reading stands for this long. The steps of 700 ms straddle the hours.
    fn hold(&mut self, reading: &Reading, millis: i64) {
        let end = self.wall + millis;
        loop {
            let slice = self
                .totaliser
                .advance(self.monotonic, reading, Duration::from_secs(10));
            self.ledger.account(
                slice.as_ref(),
                self.wall,
                &mut Books {
                    calendar: &self.calendar,
                    config: "c1",
                    closed: &mut self.closed,
                },
            );
            let step = (end - self.wall).min(700);
            if step == 0 {
                return;
            }
            (self.wall, self.monotonic) = (
                self.wall + step,
                self.monotonic + Duration::from_millis(step as u64),
            );
        }
    }

    fn restart_after(&mut self, millis: i64) {
        (self.totaliser, self.wall) = (
            Totaliser::resume(self.totaliser.totals, false),
            self.wall + millis,
        );
    }

    fn records(&self, kind: PeriodKind) -> Vec<&Period> {
        self.closed
            .iter()
            .filter(|period| period.kind == kind)
            .collect()
    }

    fn assert_books_balance(&self) {
        let booked: f64 = self
            .records(PeriodKind::Hourly)
            .into_iter()
            .chain([&self.ledger.hour])
            .map(|hour| hour.tally[Sum::GasMass])
            .sum();
        assert_close(booked, self.totaliser.totals.gas_mass, 1e-9);
    }
}

#[test]
fn fixed_inputs_give_rate_times_time_on_ordinary_and_daylight_saving_days() {
    let days = [
        ("UTC", "2026-03-14T06:00:00Z", 24),
        ("Europe/Oslo", "2026-03-28T06:00:00+01:00", 23),
        ("Europe/Oslo", "2026-10-24T06:00:00+02:00", 25),
        ("Asia/Kathmandu", "2026-03-14T06:00:00+05:45", 24),
    ];
    let reading = reading(50.0);
    for (zone, start, hours) in days {
        let mut run = Run::new(zone, 6, start);
        run.hold(&reading, hours * HOUR + 5000);
        let (hourly, daily) = (
            run.records(PeriodKind::Hourly),
            run.records(PeriodKind::Daily),
        );
        assert_eq!((hourly.len() as i64, daily.len()), (hours, 1));
        for (record, seconds) in hourly
            .into_iter()
            .map(|hour| (hour, 3600.0))
            .chain([(daily[0], 3600.0 * hours as f64)])
        {
            assert_eq!((record.end - record.start) as f64, seconds * 1e3);
            for (sum, name) in [
                (Sum::GasMass, "gas_mass_flow"),
                (Sum::LiquidMass, "liquid_mass_flow"),
                (Sum::ApparentMass, "apparent_gas_mass_flow"),
            ] {
                assert_close(record.tally[sum], output(&reading, name) * seconds, 1e-9);
            }
            assert_close(record.tally[Sum::FlowTime], seconds, 1e-9);
            assert_eq!(record.tally[Sum::GapTime], 0.0);
        }
    }
}

#[test]
fn averages_cover_flowing_time_only_and_bad_time_is_a_gap() {
    let mut run = Run::new("UTC", 0, "2026-03-14T00:00:00Z");
    for dp in [40.0, 0.0, f64::NAN, 0.4] {
        run.hold(&reading(dp), HOUR / 4);
    }
    let tally = run.closed[0].tally;
    [
        (Sum::FlowTime, 1800.0),
        (Sum::GapTime, 900.0),
        (Sum::UncertainTime, 900.0),
    ]
    .into_iter()
    .for_each(|(sum, seconds)| assert_close(tally[sum], seconds, 1e-9));
    assert_close(
        tally.average(Sum::Dp, Sum::FlowTime).unwrap(),
        20_200.0,
        1e-9,
    );
    assert!(
        ["low_flow_cutoff", "dp_invalid", "dp_low"]
            .iter()
            .all(|flag| tally.flags.to_string().contains(flag))
    );
}

#[test]
fn time_down_is_a_gap_in_every_hour_that_it_touches() {
    let mut run = Run::new("UTC", 0, "2026-03-14T00:15:00Z");
    run.hold(&reading(50.0), HOUR / 4);
    run.restart_after(2 * HOUR);
    run.hold(&reading(50.0), HOUR);
    assert_eq!(
        run.closed
            .iter()
            .map(|hour| hour.tally[Sum::GapTime])
            .collect::<Vec<_>>(),
        [2700.0, 3600.0, 1800.0]
    );
    run.assert_books_balance();
}

#[test]
fn a_stepping_clock_moves_no_quantity_and_reopens_no_record() {
    for step in [-HOUR / 2, 3 * HOUR, -400 * 24 * HOUR, 20_000 * 24 * HOUR] {
        let (mut run, reading) = (
            Run::new("Europe/Oslo", 6, "2026-03-14T00:00:00Z"),
            reading(50.0),
        );
        run.hold(&reading, HOUR + 60_000);
        let first = run.closed[0].clone();
        run.wall += step;
        run.hold(&reading, 2 * HOUR);
        assert_close(
            run.totaliser.totals.gas_mass,
            output(&reading, "gas_mass_flow") * (3.0 * 3600.0 + 60.0),
            1e-9,
        );
        run.assert_books_balance();
        let hourly = run.records(PeriodKind::Hourly);
        assert!(
            *hourly[0] == first
                && hourly.len() < 60
                && hourly
                    .iter()
                    .map(|hour| hour.sequence)
                    .eq(1..=hourly.len() as i64)
        );
        assert!(hourly[1].tally.flags.to_string().contains("clock_step"));
        assert!((run.ledger.hour.start..run.ledger.hour.end).contains(&run.wall));
    }
}
