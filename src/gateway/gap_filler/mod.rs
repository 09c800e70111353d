//! Fills the gaps of closed hours from the sources' own history. This file decides whose turn it is.
//!
//! The hours wait in the database, so a restart loses none, and none leaves the queue without a line in the log.

mod fetch;
mod plan;
mod write;

use super::blocking;
use crate::live::{Request, SharedState};
use crate::meter::spec::MeterSpec;
use crate::opcua::trust::pki::Pki;
use crate::source::link::{Link, LinkState};
use crate::store::gaps::{self, LONGEST_WAIT, WaitingMeter};
use crate::store::{self, MeterId};
use crate::time::{HOUR, Time};
use anyhow::Result;
use fetch::Fetcher;
use plan::{PlannedHour, sources_of};
use rusqlite::Connection;
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};
use write::{Fetched, FetchedHour};

const POLL: Duration = Duration::from_secs(2);
const FIRST_RETRY: Duration = Duration::from_secs(5);
/// With each wait twice the last, this is about three hours.
const MOST_TRIES: u32 = 12;
/// For so many polls a gap waits for a reading of ours after it.
const MOST_WAITS: u32 = 10;

/// Why a meter's gaps are put off.
struct Delay {
    failures: u32,
    waits: u32,
    until: Instant,
}

/// What can be done for a meter's gaps now.
enum Readiness {
    /// With the config file's spec.
    Ready(Arc<MeterSpec>),
    Later,
    /// With the cause.
    Never(&'static str),
}

struct GapFiller {
    shared: Arc<SharedState>,
    fetcher: Fetcher,
    delays: HashMap<MeterId, Delay>,
    /// The meters whose open minute has the reading that a gap waits for.
    to_store: HashSet<String>,
}

fn link_named(shared: &SharedState, name: &str) -> Option<Arc<Link>> {
    let links = shared.links.read();
    let link = links.iter().find(|link| link.settings.name == name);
    link.cloned()
}

/// During a reload the database, the meters and the links may differ in their names. The gaps then wait.
fn readiness(shared: &SharedState, meter: &WaitingMeter) -> Readiness {
    if meter.is_removed {
        return Readiness::Never("the meter has left the config");
    }
    let Some(file) = shared
        .live_meters()
        .get(&meter.name)
        .map(|it| it.file_spec())
    else {
        return Readiness::Later;
    };
    let sources = sources_of(&file).into_iter();
    let links: Option<Vec<_>> = sources.map(|name| link_named(shared, name)).collect();
    let Some(links) = links else {
        return Readiness::Later;
    };
    if links.is_empty() {
        Readiness::Never("the meter reads no source")
    } else if !links.iter().all(|link| link.settings.fills_gaps) {
        Readiness::Never("a source of the meter has `fill_gaps = false`")
    } else if links
        .iter()
        .all(|link| link.status().state == LinkState::Up)
    {
        Readiness::Ready(file)
    } else {
        Readiness::Later
    }
}

impl GapFiller {
    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let shared = self.shared.clone();
        blocking(move || Ok(read(&store::open_for_reading(&shared.state_dir)?)?)).await
    }

    /// Takes a meter's hours off the queue unfilled, and returns how many they were.
    async fn abandon(&self, meter: MeterId, starts: Range<Time>) -> Result<usize> {
        let shared = self.shared.clone();
        blocking(move || {
            let connection = store::open_beside_gateway(&shared.state_dir)?;
            Ok(gaps::close(&connection, meter, &starts)?)
        })
        .await
    }

    fn delay(&mut self, meter: MeterId) -> &mut Delay {
        self.delays.entry(meter).or_insert_with(|| Delay {
            failures: 0,
            waits: 0,
            until: Instant::now(),
        })
    }

    async fn fetch(&mut self, hour: PlannedHour) -> Result<FetchedHour> {
        let requests = hour.wanted.iter().flat_map(|wanted| &wanted.requests);
        let holes = requests.flat_map(|it| it.request.holes.clone()).collect();
        let minutes = match hour.wanted {
            Ok(wanted) => self.fetcher.fetch(&wanted).await?,
            Err(cause) => Err(cause),
        };
        Ok(FetchedHour {
            span: hour.span,
            holes,
            minutes,
        })
    }

    /// Works on up to a day of a meter's hours, which share what is learned from its tests. Returns whether any were done.
    async fn fill(&mut self, meter: &WaitingMeter, file: Arc<MeterSpec>) -> Result<bool> {
        let (waiting, spec) = (meter.clone(), file.clone());
        let mut plan = self
            .read(move |connection| plan::plan(connection, &waiting, &spec))
            .await?;
        if plan.lacks_reading_after() && self.delay(meter.id).waits < MOST_WAITS {
            let delay = self.delay(meter.id);
            delay.waits += 1;
            delay.until = Instant::now() + POLL;
            self.to_store.insert(meter.name.clone());
            return Ok(false);
        }
        let mut hours = Vec::new();
        for hour in plan.hours {
            let start = hour.span.start;
            match self.fetch(hour).await {
                Ok(fetched) => hours.push(fetched),
                Err(error) if hours.is_empty() => return Err(error),
                // The earlier hours are kept, and this one is then the first to be tried.
                Err(error) => {
                    tracing::debug!(meter = meter.name, "a gap cannot be filled yet: {error:#}");
                    plan.starts.retain(|queued| *queued < start);
                    break;
                }
            }
        }
        let fetched = Fetched {
            meter: meter.clone(),
            file,
            hours,
            starts: plan.starts,
        };
        let shared = self.shared.clone();
        let is_written = blocking(move || fetched.write(&shared.state_dir)).await?;
        if is_written {
            self.delays.remove(&meter.id);
        } else {
            self.delay(meter.id).until = Instant::now() + POLL;
        }
        Ok(is_written)
    }

    async fn note_failure(&mut self, meter: &WaitingMeter, error: anyhow::Error) -> Result<()> {
        let is_first = self.delays.values().all(|delay| delay.failures == 0);
        let delay = self.delay(meter.id);
        delay.until = Instant::now() + FIRST_RETRY * (1 << delay.failures.min(MOST_TRIES));
        delay.failures += 1;
        if delay.failures >= MOST_TRIES {
            self.abandon(meter.id, meter.oldest.alone()).await?;
            self.delays.remove(&meter.id);
            tracing::warn!(meter = meter.name, hour = %meter.oldest, "a gap cannot be filled, and is given up: {error:#}");
        } else if is_first {
            tracing::warn!(meter = meter.name, "a gap cannot be filled yet: {error:#}");
        } else {
            tracing::debug!(meter = meter.name, "a gap cannot be filled yet: {error:#}");
        }
        Ok(())
    }

    /// Returns whether any of its hours have left the queue.
    async fn take_turn(&mut self, meter: &WaitingMeter) -> Result<bool> {
        let (expired, from) = (Time::now() - LONGEST_WAIT - HOUR, meter.oldest);
        if from < expired {
            let hours = self.abandon(meter.id, Time::MIN..expired).await?;
            tracing::warn!(meter = meter.name, %from, hours, "a gap is not filled: it is over 31 days old. `recalc --file` can fill it");
            return Ok(true);
        }
        let is_delayed = |delay: &Delay| delay.until > Instant::now();
        match readiness(&self.shared, meter) {
            Readiness::Never(cause) => {
                let hours = self.abandon(meter.id, Time::ALWAYS).await?;
                self.delays.remove(&meter.id);
                tracing::info!(meter = meter.name, %from, hours, "a gap is not filled: {cause}");
                Ok(true)
            }
            Readiness::Ready(file) if !self.delays.get(&meter.id).is_some_and(is_delayed) => {
                match self.fill(meter, file).await {
                    Ok(is_done) => Ok(is_done),
                    Err(error) => self.note_failure(meter, error).await.map(|()| false),
                }
            }
            _ => Ok(false),
        }
    }

    /// Gives each waiting meter a turn. Returns whether to go straight on to another round.
    async fn round(&mut self) -> Result<bool> {
        let shared = self.shared.clone();
        let waiting = blocking(move || match store::open_if_present(&shared.state_dir)? {
            Some(connection) => Ok(gaps::waiting_meters(&connection)?),
            None => Ok(Vec::new()),
        });
        let mut has_advanced = false;
        for meter in waiting.await? {
            if self.shared.process.lock().clock_untrusted {
                return Ok(false);
            }
            has_advanced |= self.take_turn(&meter).await?;
        }
        let meters = std::mem::take(&mut self.to_store);
        if !meters.is_empty() {
            // The next round sees whether they were stored.
            let request = |reply| Request::StoreInputs { meters, reply };
            self.shared.ask(POLL, request).await;
        }
        Ok(has_advanced)
    }

    async fn fill_all(&mut self) -> Result<()> {
        while self.round().await? {}
        Ok(())
    }
}

/// It never ends.
pub(super) async fn run(shared: Arc<SharedState>, pki: Arc<Pki>) {
    let mut filler = GapFiller {
        fetcher: Fetcher::new(shared.clone(), pki),
        shared,
        delays: HashMap::new(),
        to_store: HashSet::new(),
    };
    let mut was_failing = false;
    loop {
        tokio::time::sleep(POLL).await;
        let outcome = filler.fill_all().await;
        if let (Err(error), false) = (&outcome, was_failing) {
            tracing::warn!("the queue of gaps cannot be read: {error:#}");
        }
        was_failing = outcome.is_err();
        filler.fetcher.close_sessions().await;
    }
}
