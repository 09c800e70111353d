//! Estimates held against simulated wells, whose flow is known for every minute.

use super::*;
use crate::accounting::PeriodKind;
use crate::config::meter_settings::MeterSettings;
use crate::revise::tests::well::{START, config};
use crate::time::MINUTE;
use crate::timeline::{Change, Version, typed_settings};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, StandardNormal};
use std::f64::consts::TAU;
use std::path::Path;

const MINUTES_A_DAY: usize = 1440;
/// Minutes of gap, and how often each is tried.
const GAPS: [(usize, usize); 5] = [(20, 100), (300, 100), (1440, 50), (4320, 10), (20_160, 5)];
/// Of the simulated meter itself.
const METER_UNCERTAINTY: f64 = 0.008;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Well {
    Steady,
    DailyCycle,
    /// Open for 100 minutes in every six hours.
    PlungerInStep,
    /// Open for about 100 minutes in about 310.
    PlungerOutOfStep,
}

impl Well {
    /// In kg a minute. Each well declines, and has a level that wanders from day to day and from hour to hour.
    fn flows(self, days: usize, random: &mut StdRng) -> Vec<f64> {
        let (mut wander, mut since_opening, mut cycle) = (0.0, 0.0, 360.0);
        let flow = |minute: usize| {
            let noise: [f64; 2] = [(); 2].map(|()| StandardNormal.sample(random));
            wander = 0.999 * wander + 0.001 * noise[0];
            since_opening += 1.0;
            if since_opening >= cycle {
                since_opening = 0.0;
                if self == Well::PlungerOutOfStep {
                    cycle = random.random_range(280.0..340.0);
                }
            }
            let day = minute as f64 / MINUTES_A_DAY as f64;
            let shape = match self {
                Well::Steady => 1.0,
                Well::DailyCycle => 1.0 + 0.3 * (TAU * day).sin(),
                _ if since_opening < 100.0 => 1.0 + 3.0 * f64::exp(-since_opening / 20.0),
                _ => 0.0,
            };
            100.0 * shape * (1.0 - 0.002 * day + wander + 0.01 * noise[1])
        };
        (0..days * MINUTES_A_DAY).map(flow).collect()
    }
}

fn hours_of(flows: &[f64], gap: &Range<usize>) -> Vec<Record> {
    let hour = |(place, flows): (usize, &[f64])| {
        let start = START + HOUR.times(place as i64);
        let mut sums = Sums::default();
        for (minute, flow) in (60 * place..).zip(flows) {
            if gap.contains(&minute) {
                sums[Sum::GapTime] += 60.0;
                continue;
            }
            sums[Sum::MeasuredTime] += 60.0;
            if *flow > 0.0 {
                sums[Sum::FlowTime] += 60.0;
                sums[Sum::Pressure] += 60.0;
                sums[Sum::Dp] += flow * flow / 60.0;
            }
            sums[Sum::GasUncertainty] += METER_UNCERTAINTY * flow;
            for sum in [Sum::GasMass, Sum::GasStandard, Sum::IntegralValue] {
                sums[sum] += flow;
            }
        }
        Record {
            kind: PeriodKind::Hourly,
            sequence: place as i64,
            start,
            end: start + HOUR,
            sums,
            configs: String::new(),
        }
    };
    flows.chunks(60).enumerate().map(hour).collect()
}

fn timeline() -> Timeline {
    Timeline::of_file(config(60.0, "", 1).meters[0].clone())
}

/// What the estimates add to the hours of a gap.
fn estimated(timeline: &Timeline, flows: &[f64], gap: &Range<usize>) -> Sums {
    let hours = hours_of(flows, gap);
    let estimator = Estimator::new(timeline, hours.clone());
    let mut added = Sums::default();
    for hour in hours.iter().filter(|hour| hour.has_gap()) {
        if let Ok(record) = estimator.estimate(hour, &Calendar::UTC) {
            added.add(&record.sums, 1.0);
            added.add(&hour.sums, -1.0);
        }
    }
    added
}

/// It prints the table of docs/revisions.md.
#[test]
fn estimates_of_simulated_wells_are_unbiased_and_within_their_uncertainty() {
    let timeline = timeline();
    let wells = [
        Well::Steady,
        Well::DailyCycle,
        Well::PlungerInStep,
        Well::PlungerOutOfStep,
    ];
    let mut failures = Vec::new();
    for well in wells {
        let mut random = StdRng::seed_from_u64(1);
        let flows: Vec<_> = (0..10).map(|_| well.flows(30, &mut random)).collect();
        for (minutes, trials) in GAPS {
            let (mut truths, mut errors, mut squares, mut stated) = (0.0, 0.0, 0.0, 0.0);
            let mut within = 0;
            for flows in flows.iter().cycle().take(trials) {
                let start = random.random_range(7 * MINUTES_A_DAY..23 * MINUTES_A_DAY - minutes);
                let gap = start..start + minutes;
                let guess = estimated(&timeline, flows, &gap);
                assert!((guess[Sum::EstimatedTime] - 60.0 * minutes as f64).abs() < 0.01);
                let truth: f64 = flows[gap].iter().sum();
                let error = guess[Sum::GasMass] - truth;
                truths += truth;
                errors += error;
                squares += error * error;
                stated += guess[Sum::GasUncertainty];
                within += usize::from(error.abs() <= guess[Sum::GasUncertainty] + 1e-6);
            }
            let rms = (squares * trials as f64).sqrt() / truths;
            let (bias, stated) = (errors / truths, stated / truths);
            println!(
                "{well:?}, {minutes} min: bias {:+.1} %, rms {:.1} %, stated {:.0} %, within {within} of {trials}",
                100.0 * bias,
                100.0 * rms,
                100.0 * stated
            );
            let is_honest = 10 * within >= 9 * trials;
            let is_unbiased = bias.abs() < (3.0 * rms / (trials as f64).sqrt()).max(0.01);
            // The hours do not say when within them a plunger well flowed.
            let is_predictable = match well {
                Well::Steady | Well::DailyCycle => true,
                Well::PlungerInStep => minutes >= MINUTES_A_DAY,
                Well::PlungerOutOfStep => false,
            };
            let is_close = rms < 0.05 && stated < 0.15;
            let is_too_wide = minutes > MINUTES_A_DAY && stated > 0.4;
            if !is_honest || !is_unbiased || (is_predictable && !is_close) || is_too_wide {
                failures.push(format!("{well:?}, {minutes} min"));
            }
        }
    }
    assert!(failures.is_empty(), "{failures:?}");
}

#[test]
fn each_whole_day_of_a_long_gap_is_within_its_own_uncertainty() {
    let (timeline, mut random) = (timeline(), StdRng::seed_from_u64(2));
    let gap = 7 * MINUTES_A_DAY..11 * MINUTES_A_DAY;
    let (mut within, mut stated) = (0, 0.0);
    for _ in 0..25 {
        let flows = Well::PlungerOutOfStep.flows(18, &mut random);
        let (hours, truths) = (
            hours_of(&flows, &gap),
            flows[gap.clone()].chunks(MINUTES_A_DAY),
        );
        let estimator = Estimator::new(&timeline, hours.clone());
        for (day, truth) in hours[7 * 24..].chunks(24).zip(truths) {
            let mut guess = Sums::default();
            for hour in day {
                guess.add(&estimator.estimate(hour, &Calendar::UTC).unwrap().sums, 1.0);
            }
            let truth: f64 = truth.iter().sum();
            within +=
                usize::from((guess[Sum::GasMass] - truth).abs() <= guess[Sum::GasUncertainty]);
            stated += guess[Sum::GasUncertainty] / truth / 100.0;
        }
    }
    println!("stated {stated:.2}, within {within} of 100");
    assert!(within >= 90 && stated < 0.4);
}

fn hours(range: Range<usize>) -> Range<usize> {
    60 * range.start..60 * range.end
}

#[test]
fn a_well_that_is_shut_in_on_both_sides_gets_no_gas_but_an_uncertainty() {
    for (shut_in, gap) in [(170..176, 172..174), (120..260, 150..230)] {
        let mut flows = vec![100.0; 18 * MINUTES_A_DAY];
        flows[hours(shut_in)].fill(0.0);
        let gap = hours(gap);
        let guess = estimated(&timeline(), &flows, &gap);
        assert_eq!(guess[Sum::GasMass], 0.0);
        assert!(guess[Sum::GasUncertainty] >= 99.0 * gap.len() as f64);
    }
}

#[test]
fn a_shut_in_on_nearby_days_does_not_lower_a_flowing_wells_estimate() {
    let mut flows = vec![100.0; 16 * MINUTES_A_DAY];
    flows[hours(100..150)].fill(0.0);
    let guess = estimated(&timeline(), &flows, &hours(190..192));
    assert!((guess[Sum::GasMass] - 12_000.0).abs() < 1e-6);
}

#[test]
fn a_few_hours_give_the_mean_of_the_sides_and_no_claim_to_accuracy() {
    let mut flows = vec![100.0; 300];
    flows[hours(3..5)].fill(110.0);
    let guess = estimated(&timeline(), &flows, &hours(2..3));
    assert!((guess[Sum::GasMass] - 6300.0).abs() < 1e-6);
    assert!(guess[Sum::GasUncertainty] >= 6300.0);
}

#[test]
fn time_out_of_the_config_is_not_estimated() {
    let file = timeline().file().clone();
    let version = |minute, is_in: bool| Version {
        since: START + MINUTE.times(minute),
        settings: is_in.then(|| MeterSettings::of(&file.settings)),
    };
    let versions = vec![version(0, true), version(130, false), version(270, true)];
    let timeline = Timeline::new(file.clone(), versions, Vec::new(), START + DAY);
    let guess = estimated(&timeline, &[100.0; 600], &(120..300));
    assert_eq!(guess[Sum::EstimatedTime], 2400.0);
    assert!((guess[Sum::GasMass] - 4000.0).abs() < 1e-6);
}

#[test]
fn days_with_another_plate_are_passed_over() {
    let mut timeline = timeline();
    timeline.add([Change {
        span: START + DAY.times(7)..Time::MAX,
        settings: typed_settings([("element.bore", "40 mm")], Path::new("")).unwrap(),
        is_backdated: false,
    }]);
    let mut flows = vec![100.0; 16 * MINUTES_A_DAY];
    flows[7 * MINUTES_A_DAY..].fill(40.0);
    let guess = estimated(&timeline, &flows, &hours(175..185));
    assert!((guess[Sum::GasMass] - 24_000.0).abs() < 1e-6);
}
