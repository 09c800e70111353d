//! The past settings of a database of format 1 or 2, as far as its audit log and its revisions tell them.

use super::{add_change, add_version};
use crate::config::meter_settings::MeterSettings;
use crate::store::audit::Actor;
use crate::store::open::format_version;
use crate::store::{MeterId, configs, meters};
use crate::time::{Time, overlap};
use crate::timeline::Change;
use rusqlite::{Connection, Result, params};
use std::collections::HashMap;
use std::ops::Range;

struct LoggedVersion {
    since: Time,
    config: Option<String>,
    /// For a removal that a start found: the last start, stop or version that was logged before it.
    last_running: Option<Time>,
}

/// By each meter's latest name.
fn logged_versions(connection: &Connection) -> Result<HashMap<String, Vec<LoggedVersion>>> {
    let mut select = connection.prepare(
        "SELECT time, meter, event, old, new FROM audit
         WHERE event IN ('meter_added', 'config_changed', 'meter_removed', 'meter_renamed', 'start', 'stop')
         ORDER BY id",
    )?;
    let mut entries = select.query([])?;
    let mut by_name = HashMap::<String, Vec<LoggedVersion>>::new();
    let (mut last_logged, mut started, mut before_start) = (None, None, None);
    while let Some(entry) = entries.next()? {
        let (since, name, event, old, new): (Time, String, String, String, String) =
            entry.try_into()?;
        match event.as_str() {
            "start" => (started, before_start) = (Some(since), last_logged),
            "stop" => {}
            "meter_renamed" => {
                let versions = by_name.remove(&old).unwrap_or_default();
                by_name.insert(name, versions);
            }
            _ => {
                let is_removal = event == "meter_removed";
                by_name.entry(name).or_default().push(LoggedVersion {
                    since,
                    config: (!is_removal).then_some(new),
                    last_running: before_start.filter(|_| is_removal && started == Some(since)),
                });
            }
        }
        last_logged = Some(since);
    }
    Ok(by_name)
}

/// The last time up to `found` at which a meter is known to have run. After a crash, the log has no stop to tell it.
///
/// A removal closes the open hour where it stands. Hours that were added on the meter's return are whole, and empty.
fn last_stored(connection: &Connection, meter: MeterId, found: Time) -> Result<Option<Time>> {
    let mut select = connection.prepare_cached(
        "SELECT max(time) FROM (
             SELECT accounted_until AS time FROM totals WHERE meter = ?1
             UNION ALL SELECT end FROM records
             WHERE meter = ?1 AND kind = 'hourly' AND (measured_time > 0 OR end % 60000 != 0)
         ) WHERE time <= ?2",
    )?;
    select.query_row(params![meter, found], |row| row.get(0))
}

/// A meter that was removed while the gateway was stopped counts as out of the config from when it last ran.
fn date_removals(
    connection: &Connection,
    meter: MeterId,
    versions: &mut [LoggedVersion],
) -> Result<()> {
    for version in versions {
        if let Some(logged) = version.last_running {
            let stored = last_stored(connection, meter, version.since)?;
            let last_ran = stored.map_or(logged, |stored| stored.max(logged));
            version.since = version.since.min(last_ran);
        }
    }
    Ok(())
}

/// Hours that `recalc` last revised with one config.
pub(in crate::store) struct Recalculated {
    pub span: Range<Time>,
    config: String,
    run: i64,
    pub time: Time,
    user: String,
    reason: String,
}

/// A run with no user is the gateway's own filling of a gap, which no one has vouched for.
pub(in crate::store) fn recalculations(
    connection: &Connection,
    meter: MeterId,
) -> Result<Vec<Recalculated>> {
    let mut select = connection.prepare_cached(
        "SELECT start, end, configs, max(run), time, user, reason FROM revisions JOIN runs ON runs.id = run
         WHERE meter = ? AND done AND user != '' GROUP BY start ORDER BY start",
    )?;
    let hours = select.query_map([meter], |row| {
        let (start, end, configs, run, time, user, reason): (_, _, String, _, _, _, _) =
            row.try_into()?;
        // An estimate names its neighbours' configs after its own.
        let config = configs.split('|').next().unwrap_or_default().to_owned();
        Ok(Recalculated {
            span: start..end,
            config,
            run,
            time,
            user,
            reason,
        })
    })?;
    let mut spans: Vec<Recalculated> = hours.collect::<Result<_>>()?;
    spans.dedup_by(|later, earlier| {
        let is_same = later.run == earlier.run && later.config == earlier.config;
        if is_same {
            earlier.span.end = later.span.end;
        }
        is_same
    });
    Ok(spans)
}

fn recover_backdated(
    connection: &Connection,
    meter: MeterId,
    versions: &[LoggedVersion],
) -> Result<()> {
    let settings = |id: &str| {
        Ok::<_, rusqlite::Error>(
            configs::text(connection, id)?
                .as_deref()
                .map(MeterSettings::of),
        )
    };
    for recalculated in recalculations(connection, meter)? {
        let Some(applied) = settings(&recalculated.config)? else {
            continue;
        };
        let by = Actor {
            user: &recalculated.user,
            time: recalculated.time,
        };
        for (place, version) in versions.iter().enumerate() {
            let since = if place == 0 { Time::MIN } else { version.since };
            let until = versions.get(place + 1).map_or(Time::MAX, |next| next.since);
            let span = overlap(&(since..until), &recalculated.span);
            if let Some(config) = version.config.as_ref().filter(|_| !span.is_empty())
                && let Some(then) = settings(config)?
                && let Some(change) = Change::backdated(span, &then, &applied)
            {
                add_change(connection, meter, &change, &recalculated.reason, by)?;
            }
        }
    }
    Ok(())
}

/// Fills the timeline's empty tables.
pub(in crate::store) fn recover(connection: &Connection) -> Result<()> {
    let mut logged = logged_versions(connection)?;
    let has_revisions = format_version(connection)? >= 2;
    for meter in meters::all(connection)? {
        let mut versions = logged.remove(&meter.name).unwrap_or_default();
        date_removals(connection, meter.id, &mut versions)?;
        for version in &versions {
            add_version(
                connection,
                meter.id,
                version.since,
                version.config.as_deref(),
            )?;
        }
        if has_revisions {
            recover_backdated(connection, meter.id, &versions)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When a meter of format 2 is found to have left, given its rows after it was added at 1 s.
    fn removal(log: &[(i64, &str)], more_rows: &str) -> i64 {
        let connection = Connection::open_in_memory().unwrap();
        let setup = [
            include_str!("../schema.sql"),
            include_str!("../format-2.sql"),
            super::super::TABLES,
            "PRAGMA user_version = 2; INSERT INTO meters VALUES (1, 'A', 'c', 0)",
            more_rows,
        ];
        for sql in setup {
            connection.execute_batch(sql).unwrap();
        }
        for (time, event) in [(1000, "start"), (1000, "meter_added")].iter().chain(log) {
            let name = if event.starts_with("meter") { "A" } else { "" };
            let sql = "INSERT INTO audit VALUES (NULL, ?, ?, ?, '', '', '', 'c')";
            connection.execute(sql, params![time, name, event]).unwrap();
        }
        recover(&connection).unwrap();
        let sql = "SELECT since FROM versions WHERE config IS NULL";
        connection.query_row(sql, [], |row| row.get(0)).unwrap()
    }

    const FOUND: [(i64, &str); 2] = [(9_000_000, "start"), (9_000_000, "meter_removed")];

    #[test]
    fn a_removal_that_a_start_found_counts_from_the_stop() {
        assert_eq!(removal(&[(5000, "stop"), FOUND[0], FOUND[1]], ""), 5000);
    }

    #[test]
    fn after_a_crash_it_counts_from_what_was_last_stored() {
        let totals = "INSERT INTO totals (meter, gas_mass, liquid_mass, accounted_until) VALUES (1, 0, 0, 7000)";
        assert_eq!(removal(&FOUND, totals), 7000);
        for measured in [0, 5] {
            let of_returned = format!(
                "INSERT INTO records (meter, kind, sequence, start, end, flags, configs, measured_time) VALUES
                 (1, 'hourly', 1, 1000, 6000, '', '', {measured}), (1, 'hourly', 2, 6000, 3600000, '', '', 0),
                 (1, 'hourly', 3, 7200000, 10800000, '', '', 60)"
            );
            assert_eq!(removal(&FOUND, &of_returned), 6000);
        }
    }

    #[test]
    fn a_removal_by_a_reload_keeps_its_time() {
        let log = [(5000, "stop"), (6000, "start"), (8000, "meter_removed")];
        assert_eq!(removal(&log, ""), 8000);
    }
}
