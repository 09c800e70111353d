//! Carries the timeline and the tests of a database over into the backup that replaces it.

use super::{StoredChange, add_version, changes, withdraw};
use crate::store::audit::{self, Actor};
use crate::store::clock_log::SalvagedClockLog;
use crate::store::identities::{self, IdentifiedMeter, Identity};
use crate::store::open::{self, FILE_NAME, StoreError, unusable};
use crate::store::salvaged_tests::{self, SalvagedTest};
use crate::store::{MeterId, meters, sql};
use crate::time::Time;
use rusqlite::{Connection, Result, Row, params};
use std::path::Path;

#[rustfmt::skip]
const TABLES_READ: &[&str] = &["meters", "configs", "versions", "changes", "withdrawals", "tests", "test_decisions", "test_inputs"];
const EVENT: &str = "settings_carried_over";

#[derive(PartialEq)]
struct StoredVersion {
    since: Time,
    config: Option<String>,
    settings: Option<String>,
}

struct MeterTimeline {
    name: String,
    identity: Option<Identity>,
    versions: Vec<StoredVersion>,
    changes: Vec<StoredChange>,
    tests: Vec<SalvagedTest>,
}

impl MeterTimeline {
    /// Whether the config file says all that there is to know of it.
    fn is_plain(&self) -> bool {
        self.versions.len() <= 1 && self.changes.is_empty() && self.tests.is_empty()
    }
}

/// What could be read of a database that is about to be replaced.
pub(in crate::store) struct Salvage {
    began: Option<Time>,
    meters: Vec<MeterTimeline>,
    clock_log: SalvagedClockLog,
}

/// A meter that the backup does not know, and what is lost with it.
#[derive(Debug)]
pub(crate) struct UnknownMeter {
    pub name: String,
    /// The dated ones that were not withdrawn, in the order entered.
    pub changes: Vec<StoredChange>,
    pub tests: usize,
}

/// What a restored database has gained, and what it still lacks.
#[derive(Debug, Default)]
pub(crate) struct CarriedOver {
    pub versions: usize,
    pub changes: usize,
    pub withdrawals: usize,
    pub tests: usize,
    pub decisions: usize,
    /// Those with changes, tests or edits that the backup does not know.
    pub unknown_meters: Vec<UnknownMeter>,
    /// The replaced database was made after a loss, so it lacks what was entered before that.
    pub began_after_loss: bool,
}

impl CarriedOver {
    pub(crate) fn unknown_names(&self) -> String {
        let names = self.unknown_meters.iter().map(|meter| meter.name.as_str());
        names.collect::<Vec<_>>().join(", ")
    }
}

impl std::fmt::Display for CarriedOver {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            f,
            "{} separator test(s), {} decision(s) on a test, {} dated change(s), {} withdrawal(s) and {} version(s) of a meter's config",
            self.tests, self.decisions, self.changes, self.withdrawals, self.versions
        )
    }
}

fn beginning(connection: &Connection) -> Result<Option<Time>> {
    let sql = "SELECT (SELECT time FROM audit ORDER BY id LIMIT 1)";
    connection.query_row(sql, [], |row| row.get(0))
}

fn stored_versions(connection: &Connection, meter: MeterId) -> Result<Vec<StoredVersion>> {
    let mut select = connection.prepare_cached(
        "SELECT since, config, settings FROM versions LEFT JOIN configs ON configs.id = config
         WHERE meter = ? ORDER BY versions.id",
    )?;
    let version = |row: &Row| {
        Ok(StoredVersion {
            since: row.get(0)?,
            config: row.get(1)?,
            settings: row.get(2)?,
        })
    };
    select.query_map([meter], version)?.collect()
}

impl Salvage {
    /// Damage to other tables is no hindrance.
    pub(in crate::store) fn read(state_dir: &Path) -> Result<Salvage, StoreError> {
        let path = state_dir.join(FILE_NAME);
        let failed = |error| StoreError::of(&path, error);
        let connection = open::open_for_reading(state_dir)?;
        if open::format_version(&connection).map_err(failed)? < 3 {
            return Err(unusable(&path, "it is of an earlier format"));
        }
        open::check_scopes(&connection, &path, TABLES_READ)?;
        Salvage::of(&connection).map_err(failed)
    }

    pub(in crate::store) fn of(connection: &Connection) -> Result<Salvage> {
        let identified = identities::all(connection)?;
        let mut timelines = Vec::new();
        for meter in meters::all(connection)? {
            let known = identified.iter().find(|known| known.id == meter.id);
            timelines.push(MeterTimeline {
                identity: known.map(|known| known.identity),
                versions: stored_versions(connection, meter.id)?,
                changes: changes(connection, meter.id)?,
                tests: salvaged_tests::read(connection, meter.id)?,
                name: meter.name,
            });
        }
        let clock_log = SalvagedClockLog::read(connection).unwrap_or_else(|error| {
            tracing::warn!(
                "the clock's steps since the backup are lost, so an edit that was taken up while it was behind is dated too early: {error}"
            );
            SalvagedClockLog::default()
        });
        Ok(Salvage {
            clock_log,
            began: beginning(connection)?,
            meters: timelines,
        })
    }

    pub(in crate::store) fn without_plain_meters(mut self) -> Salvage {
        self.meters.retain(|meter| !meter.is_plain());
        self
    }

    /// Adds all that `restored` lacks, or nothing.
    pub(in crate::store) fn carry_over(
        &self,
        restored: &Connection,
        by: Actor,
    ) -> Result<CarriedOver> {
        let transaction = sql::begin(restored)?;
        let mut carried = CarriedOver {
            began_after_loss: self.began.is_none() || self.began > beginning(restored)?,
            ..CarriedOver::default()
        };
        self.clock_log.carry_over(restored)?;
        let known = identities::all(restored)?;
        for timeline in &self.meters {
            let is_same = |meter: &&IdentifiedMeter| Some(meter.identity) == timeline.identity;
            if let Some(meter) = known.iter().find(is_same) {
                let mut target = Target {
                    connection: restored,
                    meter,
                    by,
                    carried: &mut carried,
                };
                target.add_versions(&timeline.versions)?;
                target.add_changes(&timeline.changes)?;
                target.add_tests(&timeline.tests)?;
            } else if !timeline.is_plain() {
                let mut changes = timeline.changes.clone();
                changes.retain(|it| it.withdrawn.is_none() && !it.change.is_backdated);
                carried.unknown_meters.push(UnknownMeter {
                    name: timeline.name.clone(),
                    changes,
                    tests: timeline.tests.len(),
                });
            }
        }
        transaction.commit()?;
        Ok(carried)
    }
}

/// Ids tell nothing, since a restored or a new database gives them out again.
fn is_same_entry(one: &StoredChange, other: &StoredChange) -> bool {
    one.entered.time == other.entered.time && one.change == other.change
}

/// A meter of the restored database.
struct Target<'a> {
    connection: &'a Connection,
    meter: &'a IdentifiedMeter,
    by: Actor<'a>,
    carried: &'a mut CarriedOver,
}

impl Target<'_> {
    fn audit(&self, subject: String) -> Result<()> {
        let entry = self.by.entry(&self.meter.name, EVENT, subject);
        audit::write(self.connection, &entry)
    }

    fn add_versions(&mut self, versions: &[StoredVersion]) -> Result<()> {
        let last = stored_versions(self.connection, self.meter.id)?.pop();
        // Their order counts before their times, as the clock may have been set back.
        let shared = versions.iter().rposition(|it| Some(it) == last.as_ref());
        let is_later =
            |version: &StoredVersion| Some(version.since) > last.as_ref().map(|last| last.since);
        let first = match shared {
            Some(place) => Some(place + 1),
            None => versions.iter().position(is_later),
        };
        let later = &versions[first.unwrap_or(versions.len())..];
        later
            .iter()
            .try_for_each(|version| self.add_version(version))
    }

    fn add_version(&mut self, version: &StoredVersion) -> Result<()> {
        let config = version.config.as_deref();
        if let Some(settings) = &version.settings {
            let sql = "INSERT OR IGNORE INTO configs VALUES (?, ?)";
            self.connection.execute(sql, params![config, settings])?;
        }
        add_version(self.connection, self.meter.id, version.since, config)?;
        // The next start compares the file with this, to tell whether it is a new version.
        self.connection.execute(
            "UPDATE meters SET config = coalesce(?1, config), removed = ?1 IS NULL WHERE id = ?2",
            params![config, self.meter.id],
        )?;
        self.carried.versions += 1;
        self.audit(match config {
            Some(config) => format!("config {config} from {}", version.since),
            None => format!("removal from {}", version.since),
        })
    }

    fn add_tests(&mut self, tests: &[SalvagedTest]) -> Result<()> {
        let added = salvaged_tests::add(self.connection, self.meter.id, tests)?;
        self.carried.tests += added.tests.len();
        self.carried.decisions += added.decisions.len();
        let mut subjects = added.tests.into_iter().chain(added.decisions);
        subjects.try_for_each(|subject| self.audit(subject))
    }

    fn add_changes(&mut self, salvaged: &[StoredChange]) -> Result<()> {
        let mut unmatched = changes(self.connection, self.meter.id)?;
        for change in salvaged {
            let place = unmatched.iter().position(|it| is_same_entry(it, change));
            let id = match place.map(|place| unmatched.remove(place)) {
                Some(present) if present.withdrawn.is_some() => continue,
                Some(present) => present.id,
                None => self.add_change(change)?,
            };
            if let Some(withdrawn) = &change.withdrawn {
                let by = Actor {
                    user: &withdrawn.user,
                    time: withdrawn.time,
                };
                withdraw(self.connection, id, &withdrawn.reason, by)?;
                self.carried.withdrawals += 1;
                self.audit(format!("withdrawal of change {id}: {}", withdrawn.reason))?;
            }
        }
        Ok(())
    }

    /// It keeps its id if that is free, and puts it after the meter's other changes.
    fn add_change(&mut self, stored: &StoredChange) -> Result<i64> {
        let StoredChange {
            change, entered, ..
        } = stored;
        let mut insert = self.connection.prepare_cached(
            "INSERT INTO changes VALUES (
                (SELECT ?1 WHERE NOT EXISTS (SELECT 1 FROM changes WHERE id = ?1 OR (meter = ?2 AND id > ?1))),
                ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)",
        )?;
        let id = insert.insert(params![
            stored.id,
            self.meter.id,
            change.span.start,
            Some(change.span.end).filter(|end| *end != Time::MAX),
            sql::to_json(&change.settings)?,
            change.is_backdated,
            entered.reason,
            entered.time,
            entered.user
        ])?;
        self.carried.changes += 1;
        self.audit(format!("change {id}: {}", entered.reason))?;
        Ok(id)
    }
}
