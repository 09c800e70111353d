//! Keeps each meter's lesson up with the stored tests, whoever entered them.

use crate::live::{Board, Request};
use crate::meter::learning::{Lesson, Verdict};
use crate::meter::spec::MeterSpec;
use crate::store::tests::{self, Mark, Pairing};
use crate::store::{self, StoreError};
use crate::well_tests::study;
use anyhow::Result;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Mutex;
use tokio::task::block_in_place;

const POLL: Duration = Duration::from_secs(1);
/// How long to wait for the inputs in memory to be stored.
const PATIENCE: Duration = Duration::from_secs(3);
/// Between two tries at a meter whose tests could not all be paired.
const RETRY: Duration = Duration::from_secs(5);
const MOST_THREADS: usize = 4;

/// By meter name.
pub(super) type Lessons = HashMap<String, Arc<Lesson>>;

/// What some meters' tests have taught.
#[derive(Default)]
struct Taught {
    lessons: Lessons,
    settled: Vec<Pairing>,
}

fn teach(state_dir: &Path, specs: &[Arc<MeterSpec>], stored_until: i64) -> Result<Taught> {
    let mut taught = Taught::default();
    let connection = match store::open_for_reading(state_dir) {
        Err(StoreError::Absent(_)) => return Ok(taught),
        connection => connection?,
    };
    for spec in specs {
        let study = study(&connection, spec)?;
        taught.settled.extend(study.settled(stored_until));
        if !study.tests.is_empty() {
            taught
                .lessons
                .insert(spec.name.clone(), Arc::new(study.lesson));
        }
    }
    Ok(taught)
}

/// A start waits for this, so it uses every core.
fn teach_on_threads(
    state_dir: &Path,
    specs: &[Arc<MeterSpec>],
    stored_until: i64,
) -> Result<Taught> {
    let threads =
        std::thread::available_parallelism().map_or(1, |cores| cores.get().min(MOST_THREADS));
    std::thread::scope(|scope| {
        let start = |share| scope.spawn(move || teach(state_dir, share, stored_until));
        let running: Vec<_> = specs
            .chunks(specs.len().div_ceil(threads).max(1))
            .map(start)
            .collect();
        let mut all = Taught::default();
        for thread in running {
            let taught = thread
                .join()
                .map_err(|_| anyhow::anyhow!("learning failed"))??;
            all.lessons.extend(taught.lessons);
            all.settled.extend(taught.settled);
        }
        Ok(all)
    })
}

fn keep(state_dir: &Path, settled: &[Pairing]) -> Result<()> {
    Ok(tests::keep_seen(
        &store::open_beside_gateway(state_dir)?,
        settled,
    )?)
}

pub(super) struct Teacher {
    state_dir: PathBuf,
    /// The meters that use tests.
    specs: HashMap<String, Arc<MeterSpec>>,
    mark: Mark,
    /// Meters to try again.
    unsettled: HashSet<String>,
    last_try: Instant,
}

impl Teacher {
    pub(super) fn new(state_dir: PathBuf) -> Result<Teacher> {
        let mark = match store::open_for_reading(&state_dir) {
            Err(StoreError::Absent(_)) => Mark::default(),
            connection => Mark::now(&connection?)?,
        };
        Ok(Teacher {
            state_dir,
            specs: HashMap::new(),
            mark,
            unsettled: HashSet::new(),
            last_try: Instant::now(),
        })
    }

    /// Takes up a config's meters, and returns the lessons of those that are new or changed.
    /// All inputs before `stored_until` must be stored.
    pub(super) fn enrol(
        &mut self,
        meters: &[Arc<MeterSpec>],
        stored_until: i64,
    ) -> Result<Lessons> {
        let (mut specs, mut changed) = (HashMap::new(), Vec::new());
        for spec in meters.iter().filter(|spec| spec.uses_tests()) {
            // The engine keeps an unchanged meter's spec too.
            let same = self
                .specs
                .get(&spec.name)
                .filter(|known| known.settings == spec.settings);
            if same.is_none() {
                changed.push(spec.clone());
            }
            specs.insert(spec.name.clone(), same.unwrap_or(spec).clone());
        }
        let lessons = self.learn(&changed, stored_until)?;
        self.specs = specs;
        Ok(lessons)
    }

    fn learn(&mut self, specs: &[Arc<MeterSpec>], stored_until: i64) -> Result<Lessons> {
        let Taught { lessons, settled } = teach_on_threads(&self.state_dir, specs, stored_until)?;
        if !settled.is_empty()
            && let Err(error) = keep(&self.state_dir, &settled)
        {
            tracing::debug!("the tests will be paired again at the next start: {error:#}");
        }
        for (name, lesson) in &lessons {
            if lesson
                .reviews
                .iter()
                .any(|review| review.verdict == Verdict::Waiting)
            {
                self.unsettled.insert(name.clone());
            }
        }
        Ok(lessons)
    }

    /// Moves the mark on, and returns the meters whose tests have changed.
    fn changed(&mut self) -> Result<Vec<String>> {
        let connection = match store::open_for_reading(&self.state_dir) {
            Err(StoreError::Absent(_)) => return Ok(Vec::new()),
            connection => connection?,
        };
        let mark = Mark::now(&connection)?;
        if mark == self.mark {
            return Ok(Vec::new());
        }
        let changed = self.mark.meters_changed(&connection)?;
        self.mark = mark;
        Ok(changed)
    }

    async fn catch_up(&mut self, board: &Board, deliver: &impl Fn(Lessons)) -> Result<()> {
        let changed = block_in_place(|| self.changed())?;
        let mut names: HashSet<String> = changed.iter().cloned().collect();
        if self.last_try.elapsed() >= RETRY {
            self.last_try = Instant::now();
            names.extend(self.unsettled.drain());
        }
        let specs: Vec<_> = names
            .iter()
            .filter_map(|name| self.specs.get(name))
            .cloned()
            .collect();
        if specs.is_empty() {
            return Ok(());
        }

        let asked = jiff::Timestamp::now().as_millisecond();
        let meters = names.clone();
        let is_stored = matches!(
            board
                .ask(PATIENCE, |reply| Request::StoreInputs { meters, reply })
                .await,
            Some(Ok(_))
        );
        let lessons =
            block_in_place(|| self.learn(&specs, if is_stored { asked } else { i64::MIN }));
        if !is_stored || lessons.is_err() {
            self.unsettled.extend(names);
        }
        let lessons = lessons?;
        for name in changed.iter().take(100) {
            if let Some(latest) = lessons.get(name).and_then(|lesson| lesson.reviews.last()) {
                let (test, verdict) = (latest.id, latest.verdict.meaning());
                tracing::info!(
                    meter = name,
                    test,
                    "the separator tests have changed; of the latest, {verdict}"
                );
            }
        }
        block_in_place(|| deliver(lessons));
        Ok(())
    }
}

/// Watches the stored tests for as long as the gateway runs.
pub(super) async fn run(
    teacher: Arc<Mutex<Teacher>>,
    board: Arc<Board>,
    deliver: impl Fn(Lessons),
) {
    let mut was_failing = false;
    loop {
        tokio::time::sleep(POLL).await;
        let mut teacher = teacher.lock().await;
        if teacher.specs.is_empty() {
            continue;
        }
        let outcome = teacher.catch_up(&board, &deliver).await;
        if let (Err(error), false) = (&outcome, was_failing) {
            tracing::warn!(
                "new separator tests cannot be read; the meters go on with those that they have: {error:#}"
            );
        }
        was_failing = outcome.is_err();
    }
}
