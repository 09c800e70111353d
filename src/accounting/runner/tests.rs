use super::*;
use crate::accounting::{Column, PeriodKind};
use crate::config::Config;
use crate::import::table::ReadOptions;
use crate::meter::summary::{FlowState, Origin};
use crate::physics::flags::{Fault, Finding};
use crate::replay::columns::MeterColumns;
use crate::replay::flow_time::Means;
use crate::replay::meter::ReplayPlan;
use crate::replay::{Format, replay};
use crate::revise::file_fill::fill_from;
use crate::revise::fill::FillRequest;
use crate::revise::history_fill::{self, ChannelHistory, TimedSample};
use crate::revise::tests::well::{START, Well, config, samples};
use crate::time::{HOUR, MINUTE, SECOND};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::SeedableRng;
use rand::rngs::StdRng;
use std::io::Write;

/// Seconds between two scans.
const STEP: i64 = 5;
const SETTINGS: &str = r#"interval = "5 s"
    third_tap = { averaging = "30 s", hold = "15 s" }"#;

fn at(second: i64) -> Moment {
    Moment {
        monotonic: SECOND.times(second).duration(),
        wall: START + SECOND.times(second),
        is_dated: true,
    }
}

/// As the gateway sets one up.
fn live_runner(spec: &Arc<MeterSpec>) -> Runner {
    let mut runner = Runner::new(spec.clone(), spec.longest_step());
    runner.set_state(MeterState::new(START, &Calendar::UTC));
    runner.calendar = Some(Calendar::UTC);
    runner.record_inputs([Time::ALWAYS]);
    runner
}

fn steady_samples(spec: &MeterSpec) -> Vec<Sample> {
    samples(spec, Some(Well::Steady), 0, &mut StdRng::seed_from_u64(1))
}

fn recorded_seconds(runner: &mut Runner) -> f64 {
    runner.close_minute();
    let parts = runner.take_minutes().into_iter().flat_map(|it| it.parts);
    parts.map(|part| part.summary.seconds).sum()
}

#[test]
fn a_pause_beyond_the_limit_is_a_gap_from_its_start_in_totals_records_and_inputs() {
    let spec = &config(60.0, SETTINGS, 1).meters[0];
    let (mut runner, samples) = (live_runner(spec), steady_samples(spec));
    let readings = [0, 25, 51, 56].map(|second| runner.step(&Scan::new(at(second), &samples)));
    let hour = runner.state().ledger.hour;
    assert_eq!([hour[Sum::MeasuredTime], hour[Sum::GapTime]], [30.0, 26.0]);
    let rate = readings[0].solution.unwrap().gas_mass_flow;
    assert!((runner.totals().amount(Sum::GasMass) / (30.0 * rate) - 1.0).abs() < 1e-12);
    assert_eq!(recorded_seconds(&mut runner), 30.0);
}

#[test]
fn a_scan_flows_for_its_flow_time_and_is_then_shut_in() {
    let spec = &config(60.0, SETTINGS, 1).meters[0];
    let (mut runner, samples) = (live_runner(spec), steady_samples(spec));
    for second in [0, 20, 100] {
        let flow_time = Some(Duration::from_secs(8));
        runner.step(&Scan {
            flow_time,
            ..Scan::new(at(second), &samples)
        });
    }
    let times = [Sum::FlowTime, Sum::MeasuredTime, Sum::GapTime];
    assert_eq!(times.map(|sum| runner.sums()[sum]), [8.0, 20.0, 80.0]);
    assert_eq!(recorded_seconds(&mut runner), 20.0);
}

#[test]
fn gas_without_a_date_is_totalled_at_once_and_recorded_when_the_date_is_known() {
    let spec = &config(60.0, SETTINGS, 1).meters[0];
    let (mut runner, samples) = (live_runner(spec), steady_samples(spec));
    for second in [0, 10, 20] {
        let moment = Moment {
            is_dated: false,
            ..at(second)
        };
        runner.step(&Scan::new(moment, &samples));
    }
    assert!(runner.totals().amount(Sum::GasMass) > 0.0);
    assert_eq!(runner.state().ledger.hour[Sum::GasMass], 0.0);

    let wall = START + MINUTE.times(30);
    runner.step(&Scan::new(Moment { wall, ..at(30) }, &samples));
    let hour = runner.state().ledger.hour;
    assert!((hour[Sum::GasMass] / runner.totals().amount(Sum::GasMass) - 1.0).abs() < 1e-12);
    assert_eq!(hour[Sum::GapTime], 1770.0);
    assert!(hour.sums.flags.contains(Finding::ClockUntrusted));
}

struct SimulatedScan {
    second: i64,
    samples: Vec<Sample>,
}

/// Two hours of a well. There are no scans during a pause, and only Bad values during a failure.
fn simulate(
    spec: &MeterSpec,
    well: Well,
    seed: u64,
    pause: &Range<i64>,
    failure: &Range<i64>,
) -> Vec<SimulatedScan> {
    let mut random = StdRng::seed_from_u64(seed);
    let scan = |second| {
        let well = (!failure.contains(&second)).then_some(well);
        let mut samples = samples(spec, well, second, &mut random);
        for sample in &mut samples {
            if let Sample::Failed(fault) = sample {
                *fault = Fault::Bad;
            }
        }
        SimulatedScan { second, samples }
    };
    let seconds = (0..=7200).step_by(STEP as usize);
    seconds
        .filter(|second| !pause.contains(second))
        .map(scan)
        .collect()
}

fn export(spec: &MeterSpec, scans: &[SimulatedScan]) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::with_suffix(".csv").unwrap();
    let names: Vec<String> = spec.channels.iter().map(Channel::name).collect();
    writeln!(file, "time,{}", names.join(",")).unwrap();
    let cell = |sample: &Sample| match sample {
        Sample::Good(value) => value.to_string(),
        _ => "Bad".to_owned(),
    };
    for scan in scans {
        let cells: Vec<String> = scan.samples.iter().map(cell).collect();
        writeln!(file, "{},{}", at(scan.second).wall, cells.join(",")).unwrap();
    }
    file
}

fn histories(spec: &MeterSpec, scans: &[SimulatedScan]) -> Vec<ChannelHistory> {
    let history = |channel| {
        let value = |scan: &SimulatedScan| TimedSample {
            time: at(scan.second).wall,
            sample: scan.samples[channel],
        };
        ChannelHistory {
            values: scans.iter().map(value).collect(),
            statuses: Vec::new(),
        }
    };
    (0..spec.channels.len()).map(history).collect()
}

fn assert_replay_gives(
    records: &[Record],
    config: &Config,
    file: &std::path::Path,
    options: &ReadOptions,
) {
    let mut wanted = Vec::new();
    let mut columns = MeterColumns::new(&config.meters[0], &mut wanted);
    let table = config.open_export(file, &wanted, options).unwrap();
    columns.fit_to(&table, Means::Flowing).unwrap();
    let format = Format {
        site: &config.site,
        meter_column: false,
        records: Some(PeriodKind::Hourly),
    };
    let mut csv = Vec::new();
    let plans = vec![ReplayPlan::of_file(&config.meters[0])];
    replay(&table, &[columns], plans, &format, &mut csv).unwrap();
    let mut reader = csv::Reader::from_reader(&csv[..]);
    let rows = reader.deserialize::<std::collections::HashMap<String, String>>();
    let rows: Vec<_> = rows.map(Result::unwrap).collect();
    assert_eq!(rows.len(), records.len());
    for (row, record) in rows.iter().zip(records) {
        assert_eq!(row["flags"], record.sums.flags.to_string());
        for column in Column::ALL {
            let units = config.site.units;
            let replayed = row[&column.header(units)].parse().unwrap_or(0.0);
            let live = column.shown(record, units).unwrap_or(0.0);
            assert!(
                (replayed - live).abs() <= 1e-9 * live,
                "{column:?}: {replayed} {live}"
            );
        }
    }
}

fn assert_fill_gives(record: &Record, spec: &Arc<MeterSpec>, filled: &[Minute], live: &[Minute]) {
    let parts = |minutes: &[Minute]| {
        let mut all = Vec::new();
        for minute in minutes {
            let parts = minute
                .parts
                .iter()
                .filter(|it| it.summary.state != FlowState::Incomplete);
            all.extend(parts.map(|it| (it.span(minute.start), it.summary.clone())));
        }
        all
    };
    assert_eq!(parts(filled), parts(live));
    let (mut meter, mut sums) = (Meter::new(spec.clone()), Sums::default());
    for (span, summary) in parts(filled) {
        if let Ok(readings) = meter.recalculate(&summary, span.start.timestamp()) {
            sums.add(&Sums::mean_of(&readings), summary.seconds);
        }
    }
    // Averaging the inputs may cost this much.
    for (sum, tolerance) in [
        (Sum::MeasuredTime, 1e-9),
        (Sum::GasMass, 5e-4),
        (Sum::LiquidMass, 1e-2),
    ] {
        assert!(
            (sums[sum] / record[sum] - 1.0).abs() < tolerance,
            "{sum:?}: {} {}",
            sums[sum],
            record[sum]
        );
    }
}

fn seconds_around_the_hour() -> impl Strategy<Value = Range<i64>> {
    (3300..4500_i64, prop_oneof![0..40_i64, 0..900_i64])
        .prop_map(|(start, length)| start..start + length)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, max_shrink_iters: 0, rng_seed: RngSeed::Fixed(20), failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_same_samples_give_the_same_records_live_replayed_and_filled(
        well in prop::sample::select(vec![Well::Steady, Well::Plunger, Well::Slugging, Well::Faulty]),
        seed: u64,
        pause in seconds_around_the_hour(),
        failure in seconds_around_the_hour(),
    ) {
        let config = config(60.0, SETTINGS, 1);
        let spec = &config.meters[0];
        let scans = simulate(spec, well, seed, &pause, &failure);
        let mut live = live_runner(spec);
        for scan in &scans {
            live.step(&Scan::new(at(scan.second), &scan.samples));
        }
        let (records, mut minutes) = (live.take_records(), live.take_minutes());

        let file = export(spec, &scans);
        let mut options = ReadOptions::default();
        options.max_gap = Some(spec.longest_step());
        assert_replay_gives(&records, &config, file.path(), &options);

        let hole = START + HOUR..START + HOUR.times(2);
        minutes.retain(|minute| hole.contains(&minute.start));
        let request = FillRequest { spec: spec.clone(), holes: vec![hole.clone()] };
        let from_file = fill_from(file.path(), vec![request], &config, &options, Means::Flowing, Origin::Filled).unwrap();
        assert_fill_gives(&records[1], spec, &from_file.minutes[0], &minutes);
        let from_history = history_fill::fill(spec.clone(), &histories(spec, &scans), vec![hole.clone()], hole.end);
        assert_fill_gives(&records[1], spec, &from_history, &minutes);
    }
}
