//! Fills the gaps of closed hours from the sources' own history, one hour of one meter at a time.
//!
//! The hours wait in the database, so a restart loses at most the one in hand.

mod rerun;

use crate::live::Board;
use crate::meter::calendar::{HOUR, timestamp};
use crate::meter::channel::Role;
use crate::meter::ledger::PeriodKind;
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{MINUTE, Minute};
use crate::meter::supplement::Extra;
use crate::physics::flags::{Fault, Flag};
use crate::records::fill::{Filler, holes};
use crate::records::recalc::Task;
use crate::records::stored::Fills;
use crate::security::pki::Pki;
use crate::source::history::Historian;
use crate::source::link::{Link, LinkState};
use crate::store::batch::AuditEntry;
use crate::store::gaps::{self, OpenGap};
use crate::store::read::{EnteredTests, Search};
use crate::store::revisions::{self, Draft, Revised, Turn};
use crate::store::tests::Actor;
use crate::store::{self, StoreError, hardware};
use anyhow::{Context, Result};
use rerun::{Trace, lookback_for_frozen, rerun};
use rusqlite::Connection;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::task::spawn_blocking;

const POLL: Duration = Duration::from_secs(2);
/// Milliseconds. An older gap is left to `recalc --file`.
const OLDEST: i64 = 31 * 24 * HOUR;
/// Read on both sides of a hole, for the averages and to see how often values come.
const MARGIN: i64 = 5 * MINUTE;
const FIRST_RETRY: Duration = Duration::from_secs(5);
/// With each wait twice the last, this is about three hours.
const MOST_TRIES: u32 = 12;
const REASON: &str = "gap filled from the source's history";

/// A gap that can be worked on now.
struct Job {
    gap: OpenGap,
    /// `None` if the gap is only to be taken off the queue.
    spec: Option<Arc<MeterSpec>>,
}

struct Setback {
    tries: u32,
    until: Instant,
}

struct Backfill {
    board: Arc<Board>,
    pki: Arc<Pki>,
    /// By source. They stay open while there is work.
    historians: HashMap<String, Historian>,
    /// By meter.
    setbacks: HashMap<i64, Setback>,
    entered: Option<Arc<EnteredTests>>,
}

fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

fn link_named(board: &Board, name: &str) -> Option<Arc<Link>> {
    let links = board.links.read();
    links
        .iter()
        .find(|link| link.settings.name == name)
        .cloned()
}

/// The oldest gap whose sources are all up.
fn next_job(board: &Board, resting: &[i64]) -> Result<Option<Job>> {
    let connection = match store::open_for_reading(&board.state_dir) {
        Err(StoreError::Absent(_)) => return Ok(None),
        connection => connection?,
    };
    let (roster, mut job) = (board.roster(), None);
    gaps::visit(&connection, |gap| {
        let spec = roster
            .get(&gap.name)
            .map(|meter| meter.inspect(|snapshot| snapshot.spec.clone()));
        let channels = spec.iter().flat_map(|spec| &spec.channels);
        let sources = channels.filter_map(|channel| channel.tag()?.source.as_deref());
        let links: Vec<_> = sources.filter_map(|name| link_named(board, name)).collect();
        if links.is_empty() || !links.iter().all(|link| link.settings.fills_gaps) {
            job = Some(Job { gap, spec: None });
        } else if links
            .iter()
            .all(|link| link.status().state == LinkState::Up)
            && !resting.contains(&gap.meter)
        {
            job = Some(Job { gap, spec });
        } else if gap.start < now() - OLDEST {
            job = Some(Job { gap, spec: None });
        }
        job.is_none()
    })?;
    Ok(job)
}

fn hour_of(connection: &Connection, gap: &OpenGap) -> Result<Option<Revised>> {
    let starts = gap.start..gap.start + 1;
    Ok(revisions::of_meter(
        connection,
        gap.meter,
        PeriodKind::Hourly,
        &starts,
        Search::Recent,
    )?
    .pop())
}

fn holes_to_ask_for(board: &Board, gap: &OpenGap) -> Result<Vec<Range<i64>>> {
    let connection = store::open_for_reading(&board.state_dir)?;
    let Some(hour) = hour_of(&connection, gap)? else {
        return Ok(Vec::new());
    };
    let period = &hour.original.period;
    // A server whose controller has stopped goes on storing its last values.
    if period
        .tally
        .flags
        .iter()
        .any(|flag| matches!(flag, Flag::Input(_, Fault::Stopped)))
    {
        return Ok(Vec::new());
    }
    let mut holes = holes(&connection, gap.meter, period, Fills::Keep)?;
    let mut earliest = now() - OLDEST;
    // The time before a meter first ran is no outage.
    if period.sequence == 1 {
        let first_run = hardware::of_meter(&connection, gap.meter)?
            .first()
            .map(|first| first.since);
        earliest = earliest.max(first_run.unwrap_or(period.end));
    }
    for hole in &mut holes {
        hole.start = hole.start.max(earliest);
    }
    holes.retain(|hole| !hole.is_empty());
    Ok(holes)
}

/// What was found for a gap.
struct Found {
    spec: Arc<MeterSpec>,
    holes: Vec<Range<i64>>,
    minutes: Vec<Minute>,
    entered: Arc<EnteredTests>,
}

/// Writes the revision, and takes the gap off the queue. It leaves it there if `recalc` got in between.
fn settle(board: &Board, gap: &OpenGap, found: Option<Found>) -> Result<()> {
    let connection = store::open_beside_gateway(&board.state_dir)?;
    let (Some(found), Some(_)) = (found, hour_of(&connection, gap)?) else {
        return Ok(gaps::close(&connection, gap)?);
    };
    let Some(turn) = Turn::take(&board.state_dir, false)? else {
        std::thread::sleep(POLL);
        return Ok(());
    };
    let hour = hour_of(&connection, gap)?.context("the hour has gone")?;
    let still_open = holes(&connection, gap.meter, &hour.original.period, Fills::Keep)?;
    let is_open = |hole: &Range<i64>| {
        still_open
            .iter()
            .any(|open| open.start <= hole.start && hole.end <= open.end)
    };
    if !found.holes.iter().all(is_open) {
        return Ok(());
    }
    let task = Task {
        spec: &found.spec,
        meter: gap.meter,
        starts: gap.start..gap.start + 1,
        filled: &found.minutes,
        estimates: false,
        discarded: None,
        entered: &found.entered,
    };
    let revised = Vec::from_iter(task.add_filled(&connection, &hour)?);
    let mut draft = Draft::new(
        &connection,
        &turn,
        Actor {
            user: "",
            time: now(),
        },
        REASON,
    );
    draft.add(gap.meter, &found.spec, &revised, &found.minutes)?;
    let mut entries = Vec::new();
    for record in &revised {
        let (seconds, start) = (
            record.supplement.amount(Extra::FilledTime),
            timestamp(gap.start),
        );
        let entry = AuditEntry::new(
            now(),
            &gap.name,
            "gap_filled",
            format!("the hour from {start}"),
        );
        entries.push(entry.change("", format!("{seconds} s")));
        tracing::info!(meter = gap.name, hour = %start, seconds, "a gap is filled from the source's history");
    }
    Ok(draft.finish(&entries, |connection| gaps::close(connection, gap))?)
}

impl Backfill {
    async fn historian(&mut self, source: &str) -> Result<&Historian> {
        if !self.historians.contains_key(source) {
            let link = link_named(&self.board, source).context("the source has left the config")?;
            self.historians
                .insert(source.to_owned(), Historian::open(link, &self.pki).await?);
        }
        Ok(&self.historians[source])
    }

    /// `None` as soon as a required tag turns out to have no history.
    async fn traces(&mut self, spec: &MeterSpec, time: &Range<i64>) -> Result<Option<Vec<Trace>>> {
        let mut traces = Vec::new();
        for channel in &spec.channels {
            let mut trace = Trace::default();
            if let Some(tag) = channel.tag()
                && let (Some(source), Some(node)) = (&tag.source, &tag.node)
            {
                let historian = self.historian(source).await?;
                trace.values = historian.read(node, tag.index, time).await?;
                if trace.values.is_empty()
                    && channel.role == Role::Required
                    && channel.part.is_none()
                    && tag.fallback.is_none()
                {
                    return Ok(None);
                }
                if let Some(status) = channel.status_tag()
                    && let Some(node) = &status.node
                {
                    trace.statuses = historian.read(node, status.index, time).await?;
                }
            }
            traces.push(trace);
        }
        Ok(Some(traces))
    }

    async fn fetch(&mut self, spec: &Arc<MeterSpec>, holes: &[Range<i64>]) -> Result<Vec<Minute>> {
        let mut filler = Filler::new(holes.to_vec());
        let (first, last) = (
            holes.first().map_or(0, |hole| hole.start),
            holes.last().map_or(0, |hole| hole.end),
        );
        for start in (first..last).step_by(HOUR as usize) {
            let until = last.min(start + HOUR);
            let read = start - MARGIN..(until + MARGIN).min(now()).max(until);
            let Some(mut traces) = self.traces(spec, &read).await? else {
                continue;
            };
            if let Some(back) = lookback_for_frozen(spec, &traces, start) {
                let longer = read.start - back..read.end;
                traces = self.traces(spec, &longer).await?.unwrap_or(traces);
            }
            let spec = spec.clone();
            let work = move || {
                rerun(&spec, &traces, &mut filler, until, read.end);
                filler.count(until..until);
                filler
            };
            filler = spawn_blocking(work).await?;
        }
        Ok(filler.finish())
    }

    async fn entered(&mut self) -> Result<Arc<EnteredTests>> {
        if let Some(entered) = &self.entered {
            return Ok(entered.clone());
        }
        let board = self.board.clone();
        let read = move || {
            anyhow::Ok(EnteredTests::read(&store::open_for_reading(
                &board.state_dir,
            )?)?)
        };
        Ok(self
            .entered
            .insert(Arc::new(spawn_blocking(read).await??))
            .clone())
    }

    async fn work(&mut self, job: &Arc<Job>) -> Result<()> {
        let has_given_up = self
            .setbacks
            .get(&job.gap.meter)
            .is_some_and(|setback| setback.tries >= MOST_TRIES);
        let mut found = None;
        if let Some(spec) = job.spec.clone().filter(|_| !has_given_up) {
            let (board, asked) = (self.board.clone(), job.clone());
            let holes = spawn_blocking(move || holes_to_ask_for(&board, &asked.gap)).await??;
            let minutes = self.fetch(&spec, &holes).await?;
            if !minutes.is_empty() {
                found = Some(Found {
                    spec,
                    holes,
                    minutes,
                    entered: self.entered().await?,
                });
            }
        }
        let (board, job) = (self.board.clone(), job.clone());
        spawn_blocking(move || settle(&board, &job.gap, found)).await?
    }

    async fn hang_up(&mut self) {
        self.entered = None;
        for (_, historian) in self.historians.drain() {
            historian.close().await;
        }
    }

    fn note_failure(&mut self, gap: &OpenGap, error: &anyhow::Error) {
        let tries = self
            .setbacks
            .get(&gap.meter)
            .map_or(0, |setback| setback.tries);
        if self.setbacks.is_empty() {
            tracing::warn!(meter = gap.name, "a gap cannot be filled yet: {error:#}");
        }
        let until = Instant::now() + FIRST_RETRY * (1 << tries.min(MOST_TRIES));
        self.setbacks.insert(
            gap.meter,
            Setback {
                tries: tries + 1,
                until,
            },
        );
    }

    /// Returns whether to go straight on.
    async fn step(&mut self) -> bool {
        let resting = self
            .setbacks
            .iter()
            .filter(|(_, setback)| setback.until > Instant::now());
        let (board, resting): (_, Vec<i64>) = (
            self.board.clone(),
            resting.map(|(meter, _)| *meter).collect(),
        );
        let Ok(Ok(Some(job))) = spawn_blocking(move || next_job(&board, &resting)).await else {
            return false;
        };
        let job = Arc::new(job);
        match self.work(&job).await {
            Ok(()) => {
                self.setbacks.remove(&job.gap.meter);
                true
            }
            Err(error) => {
                self.note_failure(&job.gap, &error);
                false
            }
        }
    }
}

/// It never ends.
pub(super) async fn run(board: Arc<Board>, pki: Arc<Pki>) {
    let mut backfill = Backfill {
        board,
        pki,
        historians: HashMap::new(),
        setbacks: HashMap::new(),
        entered: None,
    };
    loop {
        tokio::time::sleep(POLL).await;
        while !backfill.board.vitals.lock().clock_untrusted && backfill.step().await {}
        backfill.hang_up().await;
    }
}
