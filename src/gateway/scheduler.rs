//! Keeps each meter's settings and calibration up with the stored tests and dated changes, whoever entered them.

use crate::accounting::{Schedule, ScheduledSettings};
use crate::changes::MeterHistory;
use crate::live::{Request, SharedState};
use crate::meter::learning::Verdict;
use crate::meter::spec::MeterSpec;
use crate::separator_tests::{Baselines, PairedTests};
use crate::store::actions::{self, Actions};
use crate::store::separator_tests::{self as tests, Pairing, ReadPosition};
use crate::store::{self, timeline};
use crate::time::Time;
use crate::timeline::Period;
use anyhow::{Context, Result};
use rayon::prelude::*;
use rusqlite::Connection;
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Mutex;
use tokio::task::block_in_place;

const POLL: Duration = Duration::from_secs(1);
/// How long to wait for the inputs in memory to be stored.
const STORE_TIMEOUT: Duration = Duration::from_secs(3);
/// Between two tries at a meter whose tests could not all be paired.
const RETRY: Duration = Duration::from_secs(5);
/// They share one connection to the database.
const METERS_PER_TASK: usize = 20;

/// By meter name.
pub(super) type Schedules = HashMap<String, Schedule>;

/// A meter's schedule, and the pairings that were made for it and can be stored.
pub(crate) struct Planned {
    pub schedule: Schedule,
    pub final_pairings: Vec<Pairing>,
}

/// The settings of `now`, and the next ones, so that those begin on time. All inputs before `stored_until` must be stored.
pub(crate) fn plan(
    connection: &Connection,
    file: &Arc<MeterSpec>,
    now: Time,
    stored_until: Time,
) -> Result<Planned> {
    let timeline = timeline::read(connection, file, now)?;
    let tests = PairedTests::read(connection, &timeline)?;
    let baselines = match store::meters::of_spec(connection, file)? {
        Some(meter) => Baselines::new(&Actions::read(connection, meter)?, &timeline),
        None => Baselines::default(),
    };
    let present = timeline.period_at(now);
    let next = (present.span.end < Time::MAX).then(|| timeline.period_at(present.span.end));
    let settings = |period: Period| {
        if let Err(conflict) = &period.spec {
            tracing::error!(meter = file.name, from = %conflict.from, "its dated changes do not fit the config file, which is used alone: {conflict}");
        }
        let is_in_conflict = period.spec.is_err();
        let spec = period.spec.unwrap_or_else(|_| file.clone());
        let learns = spec.uses_tests() && !tests.tests.is_empty();
        ScheduledSettings {
            baseline: baselines.latest(period.span.start),
            span: period.span,
            calibration: learns.then(|| Arc::new(tests.calibration(&spec))),
            spec,
            is_in_conflict,
        }
    };
    let periods = [present].into_iter().chain(next).map(settings).collect();
    Ok(Planned {
        schedule: Schedule::new(file.clone(), periods),
        final_pairings: tests.final_pairings(stored_until).collect(),
    })
}

pub(super) struct Scheduler {
    state_dir: PathBuf,
    /// Every meter of the config file.
    specs: HashMap<String, Arc<MeterSpec>>,
    position: ReadPosition,
    /// Of the meters that have dated changes: outside this time, the schedule must be made again.
    valid: HashMap<String, Range<Time>>,
    to_retry: HashSet<String>,
    last_try: Instant,
}

impl Scheduler {
    pub(super) fn new(state_dir: PathBuf) -> Result<Scheduler> {
        let position = match store::open_if_present(&state_dir)? {
            Some(connection) => ReadPosition::now(&connection)?,
            None => ReadPosition::default(),
        };
        Ok(Scheduler {
            state_dir,
            specs: HashMap::new(),
            position,
            valid: HashMap::new(),
            to_retry: HashSet::new(),
            last_try: Instant::now(),
        })
    }

    fn is_known(&self, spec: &MeterSpec) -> bool {
        self.specs
            .get(&spec.name)
            .is_some_and(|known| known.has_same_settings_and_sources(spec))
    }

    /// Whether a spec is new to us, and its meter is one of `names`.
    fn is_edited(&self, spec: &MeterSpec, names: &HashSet<String>) -> bool {
        !self.is_known(spec) && spec.names().any(|name| names.contains(name))
    }

    /// Refuses a config that a meter's present or coming changes do not fit.
    pub(super) fn check(&self, meters: &[Arc<MeterSpec>], now: Time) -> Result<()> {
        let Some(connection) = store::open_if_present(&self.state_dir)? else {
            return Ok(());
        };
        let changed = timeline::meters_with_changes(&connection)?;
        for spec in meters.iter().filter(|spec| self.is_edited(spec, &changed)) {
            let timeline = timeline::read(&connection, spec, now)?;
            let name = &spec.name;
            timeline.check(now..Time::MAX).with_context(|| {
                format!("the dated changes of {name} do not fit it; see `wetgas change list`")
            })?;
        }
        Ok(())
    }

    /// Takes up a config's meters. Of those that are new or changed, it returns the schedules of the ones with tests, changes or baselines.
    pub(super) fn set_meters(
        &mut self,
        meters: &[Arc<MeterSpec>],
        now: Time,
        stored_until: Time,
    ) -> Result<Schedules> {
        let mut changed = HashSet::new();
        if let Some(connection) = store::open_if_present(&self.state_dir)? {
            changed = timeline::meters_with_changes(&connection)?;
            for spec in meters.iter().filter(|spec| self.is_edited(spec, &changed)) {
                for warning in MeterHistory::read(&connection, spec, now)?.warnings_of_edits() {
                    tracing::warn!("{warning}");
                }
            }
            changed.extend(actions::meters_with_baselines(&connection)?);
        }
        let (mut specs, mut to_plan) = (HashMap::new(), Vec::new());
        for spec in meters {
            // The engine keeps an unchanged meter's spec too.
            let same = self.specs.get(&spec.name).filter(|_| self.is_known(spec));
            if same.is_none()
                && (spec.uses_tests() || spec.names().any(|name| changed.contains(name)))
            {
                to_plan.push(spec.clone());
            }
            specs.insert(spec.name.clone(), same.unwrap_or(spec).clone());
        }
        let schedules = self.schedule(&to_plan, now, stored_until)?;
        self.valid.retain(|name, _| specs.contains_key(name));
        self.specs = specs;
        Ok(schedules)
    }

    /// A start waits for this, so it uses every core.
    fn plan_each(
        &self,
        specs: &[Arc<MeterSpec>],
        now: Time,
        stored_until: Time,
    ) -> Result<Vec<Planned>> {
        let open = || store::open_if_present(&self.state_dir);
        let plan_some = |connection: &mut Result<Option<Connection>, store::StoreError>,
                         specs: &[Arc<MeterSpec>]| match connection {
            Ok(Some(connection)) => specs
                .iter()
                .map(|spec| plan(connection, spec, now, stored_until))
                .collect(),
            Ok(None) => Ok(Vec::new()),
            Err(error) => Err(anyhow::anyhow!("{error}")),
        };
        if specs.len() <= METERS_PER_TASK {
            return plan_some(&mut open(), specs);
        }
        let tasks = specs.par_chunks(METERS_PER_TASK).map_init(open, plan_some);
        let planned: Result<Vec<Vec<Planned>>> =
            crate::threads::pool()?.install(|| tasks.collect());
        Ok(planned?.into_iter().flatten().collect())
    }

    fn schedule(
        &mut self,
        specs: &[Arc<MeterSpec>],
        now: Time,
        stored_until: Time,
    ) -> Result<Schedules> {
        let (mut schedules, mut pairings) = (Schedules::new(), Vec::new());
        for Planned {
            schedule,
            final_pairings,
        } in self.plan_each(specs, now, stored_until)?
        {
            let (name, present) = (schedule.file().name.clone(), schedule.at(now));
            let mut reviews = present.calibration.iter().flat_map(|it| &it.reviews);
            if reviews.any(|review| review.verdict == Verdict::Waiting) {
                self.to_retry.insert(name.clone());
            }
            if present.span == Time::ALWAYS {
                self.valid.remove(&name);
            } else {
                self.valid.insert(name.clone(), present.span.clone());
            }
            pairings.extend(final_pairings);
            schedules.insert(name, schedule);
        }
        if !pairings.is_empty()
            && !self.awaits_upgrade()?
            && let Err(error) = self.store(&pairings)
        {
            tracing::debug!("the tests will be paired again at the next start: {error:#}");
        }
        Ok(schedules)
    }

    /// The gateway's first commit brings a database of an earlier format up to date. That moves the position, so its tests are paired again.
    fn awaits_upgrade(&self) -> Result<bool> {
        let connection = store::open_for_reading(&self.state_dir)?;
        Ok(store::format_version(&connection)? < store::FORMAT_VERSION)
    }

    fn store(&self, pairings: &[Pairing]) -> Result<()> {
        let connection = store::open_beside_gateway(&self.state_dir)?;
        Ok(tests::store_pairings(&connection, pairings)?)
    }

    /// Moves the position on, and returns the meters whose tests or changes are not as they were.
    fn changed(&mut self) -> Result<Vec<String>> {
        let Some(connection) = store::open_if_present(&self.state_dir)? else {
            return Ok(Vec::new());
        };
        let position = ReadPosition::now(&connection)?;
        if position == self.position {
            return Ok(Vec::new());
        }
        let changed = self.position.meters_changed(&connection)?;
        self.position = position;
        Ok(changed)
    }

    async fn catch_up(&mut self, shared: &SharedState, deliver: &impl Fn(Schedules)) -> Result<()> {
        let changed = block_in_place(|| self.changed())?;
        let now = shared.process.lock().wall_time;
        let mut names: HashSet<String> = changed.iter().cloned().collect();
        let expired = self.valid.iter().filter(|(_, span)| !span.contains(&now));
        names.extend(expired.map(|(name, _)| name.clone()));
        if self.last_try.elapsed() >= RETRY {
            self.last_try = Instant::now();
            names.extend(self.to_retry.drain());
        }
        let specs: Vec<_> = names
            .iter()
            .filter_map(|name| self.specs.get(name))
            .cloned()
            .collect();
        if specs.is_empty() {
            return Ok(());
        }

        let asked = Time::now();
        let meters = names.clone();
        let answer = shared.ask(STORE_TIMEOUT, |reply| Request::StoreInputs {
            meters,
            reply,
        });
        let is_stored = matches!(answer.await, Some(Ok(_)));
        let stored_until = if is_stored { asked } else { Time::MIN };
        let now = shared.process.lock().wall_time;
        let schedules = block_in_place(|| self.schedule(&specs, now, stored_until));
        if !is_stored || schedules.is_err() {
            self.to_retry.extend(names);
        }
        let schedules = schedules?;
        for name in changed.iter().take(100) {
            let calibration = schedules
                .get(name)
                .and_then(|it| it.at(now).calibration.as_ref());
            if let Some(latest) = calibration.and_then(|it| it.reviews.last()) {
                let (test, verdict) = (latest.id, latest.verdict.meaning());
                tracing::info!(
                    meter = name,
                    test,
                    "the separator tests have changed; of the latest, {verdict}"
                );
            }
        }
        block_in_place(|| deliver(schedules));
        Ok(())
    }
}

/// Watches the stored tests and changes for as long as the gateway runs.
pub(super) async fn run(
    scheduler: Arc<Mutex<Scheduler>>,
    shared: Arc<SharedState>,
    deliver: impl Fn(Schedules),
) {
    let mut was_failing = false;
    loop {
        tokio::time::sleep(POLL).await;
        let outcome = scheduler.lock().await.catch_up(&shared, &deliver).await;
        if let (Err(error), false) = (&outcome, was_failing) {
            tracing::warn!(
                "new separator tests and dated changes cannot be read; the meters go on with those that they have: {error:#}"
            );
        }
        was_failing = outcome.is_err();
    }
}
