//! What a site of more than a few meters stores, and what it finds after a crash.

use super::well::{Running, START, Well, config, open_store};
use crate::accounting::Sum;
use crate::config::Config;
use crate::store::outbox::{MeterList, Outbox};
use crate::store::{self, Committer, samples};
use crate::time::{Calendar, SECOND, Time};
use std::ops::Range;
use std::time::Duration;
use tempfile::TempDir;

const METERS: usize = 16;

struct CrashedSite {
    folder: TempDir,
    running: Vec<Running>,
    /// All that went into the first meter's history.
    samples: Vec<String>,
}

/// It ends as a crash does, just after a commit.
fn run(seconds: i64) -> CrashedSite {
    run_with(seconds, config(60.0, "", METERS), 0..0)
}

/// The link is down for the seconds of `outage`.
fn run_with(seconds: i64, config: Config, outage: Range<i64>) -> CrashedSite {
    let folder = TempDir::new().unwrap();
    // With the pages of the largest site that the defaults must hold.
    store::open_or_create(folder.path(), 100).unwrap();
    let mut writer = open_store(&folder);
    let seeded = config.meters.iter().zip(1..);
    let mut running: Vec<_> = seeded
        .map(|(spec, seed)| Running::new(spec, seed))
        .collect();
    let (mut outbox, mut samples) = (Outbox::default(), Vec::new());
    outbox.meter_lists.push_back(MeterList {
        time: START,
        meters: config.meters.clone(),
    });
    for second in 0..=seconds {
        let well = (!outage.contains(&second)).then_some(Well::Steady);
        for meter in &mut running {
            meter.step(well, second, &mut outbox);
        }
        if second % 50 == 0 {
            let names = config.meters.iter().map(|spec| spec.name.as_str().into());
            outbox.states = names
                .zip(running.iter().map(|it| it.runner.state()))
                .collect();
            let own = outbox.history.iter().filter(|(name, _)| &**name == "W1");
            samples.extend(own.map(|(_, sample)| format!("{sample:?}")));
            writer
                .commit(
                    &std::mem::take(&mut outbox),
                    &config.history,
                    START + SECOND.times(second),
                )
                .unwrap();
        }
    }
    CrashedSite {
        folder,
        running,
        samples,
    }
}

#[test]
fn a_crash_loses_nothing_of_a_commit_though_the_rows_are_older() {
    let stored = run(250);
    let in_rows =
        store::read::states(&store::open_for_reading(stored.folder.path()).unwrap()).unwrap();
    let resumed = Committer::resume(stored.folder.path(), &Calendar::UTC, &[])
        .unwrap()
        .1;
    for (number, running) in (1..).zip(&stored.running) {
        let (found, truth) = (
            &resumed.states[&*format!("W{number}")],
            running.runner.state(),
        );
        assert_eq!(found.totals, truth.totals);
        assert_eq!(found.ledger.accounted_until, truth.ledger.accounted_until);
        for sum in Sum::ALL {
            let (found, truth) = (found.ledger.hour[sum], truth.ledger.hour[sum]);
            let tolerance = if sum.is_totalled() { 1e-12 } else { 1e-7 };
            assert!((found - truth).abs() <= tolerance * truth, "{sum:?}");
        }
    }
    assert!(
        in_rows
            .values()
            .any(|state| state.ledger.cursor < START.0 + 250_000)
    );
}

#[test]
fn history_keeps_every_digit_and_the_defaults_hold_100_meters_in_4_gb() {
    let stored = run(3600);
    let connection = store::open_for_reading(stored.folder.path()).unwrap();
    let mut found =
        samples::read(&connection, "W1", Time::MIN..=Time::MAX, true, usize::MAX).unwrap();
    found.reverse();
    assert_eq!(
        found
            .iter()
            .map(|sample| format!("{sample:?}"))
            .collect::<Vec<_>>(),
        stored.samples
    );

    // Less each table's last page, as far as it is empty.
    let bytes = |tables: &str| {
        let sql = format!(
            "SELECT sum(bytes) FROM (SELECT sum(pgsize) - max(unused) AS bytes FROM dbstat WHERE name IN ({tables}) AND pagetype != 'internal' GROUP BY name)"
        );
        connection
            .query_row(&sql, [], |row| row.get::<_, f64>(0))
            .unwrap()
            / METERS as f64
    };
    let [history, inputs] = ["'history', 'history_steps', 'history_times'", "'inputs'"].map(bytes);
    let records = bytes("'records', 'sqlite_autoindex_records_1'");
    println!(
        "{} B a sample, {} B a minute, {records} B a record",
        history / 360.0,
        inputs / 60.0
    );
    assert!(100.0 * 24.0 * 35.0 * history < 2e9);
    assert!(100.0 * 24.0 * (35.0 * history + 400.0 * (inputs + records)) < 4e9);
}

fn number(stored: &CrashedSite, sql: &str) -> i64 {
    let connection = store::open_for_reading(stored.folder.path()).unwrap();
    connection.query_row(sql, [], |row| row.get(0)).unwrap()
}

#[test]
fn samples_after_an_outage_are_as_small_as_any() {
    let sql = format!(
        "SELECT sum(step_bytes) FROM history_times WHERE time > {} + 50000",
        START.0
    );
    let steady = number(&run(250), &sql);
    let after_outage = number(&run_with(250, config(60.0, "", METERS), 0..15), &sql);
    assert!(after_outage < steady * 11 / 10, "{after_outage} {steady}");
}

#[test]
fn old_samples_and_inputs_go_together_every_five_minutes() {
    let oldest_seconds = |seconds| {
        let mut config = config(60.0, "", METERS);
        config.history.max_age = Duration::from_secs(120);
        config.history.inputs_max_age = Duration::from_secs(120);
        let stored = run_with(seconds, config, 0..0);
        let sample = number(&stored, "SELECT min(time) FROM history_times");
        let minute = number(&stored, "SELECT min(id) / 65536 FROM inputs");
        [sample, minute * 60_000].map(|time| (time - START.0) / 1000)
    };
    assert_eq!(oldest_seconds(250), [0, 0]);
    assert_eq!(oldest_seconds(550), [180, 180]);
    assert_eq!(oldest_seconds(600), [480, 480]);
}

#[test]
fn a_small_site_gets_small_pages_and_its_backup_keeps_them() {
    for (meters, bytes) in [(50, 2048), (100, 4096)] {
        let (folder, backups) = (TempDir::new().unwrap(), TempDir::new().unwrap());
        store::open_or_create(folder.path(), meters).unwrap();
        let date = jiff::civil::date(2026, 3, 14);
        store::backups::make_daily(folder.path(), backups.path(), date, 1).unwrap();
        let file = backups.path().read_dir().unwrap().next().unwrap().unwrap();
        let backup = rusqlite::Connection::open(file.path());
        let found = backup
            .unwrap()
            .query_row("PRAGMA page_size", [], |row| row.get(0));
        assert_eq!(found, Ok(bytes));
    }
}
