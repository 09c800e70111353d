mod summary;

use super::period::Period;
use super::{login, tell, wrong_call};
use crate::config::Config;
use crate::meter::ledger::PeriodKind;
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{MINUTE, Minute};
use crate::offline::file_fill::{Wish, fill_from};
use crate::offline::flow_time::Means;
use crate::offline::table::ReadOptions;
use crate::records::fill::holes;
use crate::records::recalc::{Outcome, Task};
use crate::records::stored::Fills;
use crate::store::read::{self, EnteredTests, Search};
use crate::store::revisions::{Draft, Turn};
use crate::store::tests::Actor;
use crate::store::{self, hardware, rows};
use anyhow::{Context, Result, ensure};
use rusqlite::Connection;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant};
use summary::Summary;

const LONGEST_REASON: usize = 1000;
const MOST_THREADS: usize = 8;
const PROGRESS_EVERY: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    #[command(flatten)]
    period: Period,
    /// Why; it is kept with each revision
    #[arg(long, value_name = "TEXT", required_unless_present = "dry_run")]
    reason: Option<String>,
    /// One meter [default: every meter of the config]
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// Fill the gaps from a historian's export
    #[arg(long, value_name = "EXPORT")]
    file: Option<PathBuf>,
    /// Discard what was filled in before; with --file, only in the hours that the file spans
    #[arg(long)]
    refill: bool,
    /// Estimate what stays a gap from the hours on either side
    #[arg(long)]
    estimate: bool,
    /// Show what would change, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// In a file with a flow_time column: the time that its DPs are averaged over
    #[arg(
        long,
        value_name = "OVER",
        default_value = "flowing",
        help_heading = "Reading the file"
    )]
    means: Means,
    #[command(flatten)]
    read: ReadOptions,
}

/// A meter that has run.
struct Subject {
    spec: Arc<MeterSpec>,
    meter: i64,
    filled: Vec<Minute>,
    /// The hours whose earlier fills go.
    discarded: Option<Range<i64>>,
}

/// From the first to the last of the hours that have one of the minutes.
fn span(hours: &[Range<i64>], minutes: &[Minute]) -> Option<Range<i64>> {
    let first = minutes.first()?.index * MINUTE;
    let last = minutes.last()?.index * MINUTE;
    let start = hours.iter().find(|hour| hour.end > first)?.start;
    let end = hours.iter().rfind(|hour| hour.start <= last)?.end;
    Some(start..end)
}

fn subjects(connection: &Connection, config: &Config, only: Option<&str>) -> Result<Vec<Subject>> {
    let specs = match only {
        Some(_) => std::slice::from_ref(config.meter(only)?),
        None => &config.meters,
    };
    let mut subjects = Vec::new();
    for spec in specs {
        if let Some(meter) = rows::find_meter(connection, rows::stored_name(connection, spec)?)? {
            subjects.push(Subject {
                spec: spec.clone(),
                meter,
                filled: Vec::new(),
                discarded: None,
            });
        }
    }
    Ok(subjects)
}

/// The present config is taken as true for the whole period, which is wrong if the plate really was another.
fn warn_of_other_hardware(
    connection: &Connection,
    subject: &Subject,
    starts: &Range<i64>,
    config: &Config,
) -> Result<()> {
    let history = hardware::of_meter(connection, subject.meter)?;
    let first = history
        .iter()
        .rposition(|hardware| hardware.since <= starts.start)
        .unwrap_or(0);
    let (name, present) = (&subject.spec.name, subject.spec.hardware());
    let mut during = history[first..]
        .iter()
        .take_while(|hardware| hardware.since < starts.end);
    if let Some(other) = during.find(|hardware| hardware.description != present) {
        tell(format_args!(
            "note: from {}, {name} ran as: {}. It is recalculated as: {present}",
            config.site.calendar.local(other.since.max(starts.start)),
            other.description
        ));
    }
    Ok(())
}

struct Work<'a> {
    state_dir: &'a Path,
    subjects: &'a [Subject],
    starts: &'a Range<i64>,
    estimates: bool,
    entered: EnteredTests,
    next: AtomicUsize,
    hours_done: AtomicUsize,
}

/// With its subject's place.
struct Done {
    place: usize,
    outcome: Outcome,
}

impl Work<'_> {
    fn take_turns(&self, results: &SyncSender<Result<Done>>) -> Result<()> {
        let connection = store::open_for_reading(self.state_dir)?;
        loop {
            let place = self.next.fetch_add(1, Relaxed);
            let Some(subject) = self.subjects.get(place) else {
                return Ok(());
            };
            let task = Task {
                spec: &subject.spec,
                meter: subject.meter,
                starts: self.starts.clone(),
                filled: &subject.filled,
                estimates: self.estimates,
                discarded: subject.discarded.clone(),
                entered: &self.entered,
            };
            let outcome = task.run(&connection, || _ = self.hours_done.fetch_add(1, Relaxed));
            let outcome =
                outcome.with_context(|| format!("cannot recalculate {}", subject.spec.name))?;
            if results.send(Ok(Done { place, outcome })).is_err() {
                return Ok(());
            }
        }
    }

    /// Works on several threads, and hands each meter's outcome to `take` on this one.
    fn run(&self, mut take: impl FnMut(Done) -> Result<()>) -> Result<()> {
        let threads =
            std::thread::available_parallelism().map_or(1, |cores| cores.get().min(MOST_THREADS));
        std::thread::scope(|scope| {
            let (results, arrived) = sync_channel(threads);
            for results in vec![results; threads] {
                scope.spawn(move || {
                    self.take_turns(&results)
                        .map_err(|error| drop(results.send(Err(error))))
                });
            }
            let (mut meters_done, mut told) = (0, Instant::now());
            let progress = |meters_done| {
                let (meters, hours) = (self.subjects.len(), self.hours_done.load(Relaxed));
                tell(format_args!(
                    "recalculated {hours} hours, and {meters_done} of {meters} meters"
                ));
            };
            while meters_done < self.subjects.len() {
                match arrived.recv_timeout(PROGRESS_EVERY) {
                    Err(RecvTimeoutError::Timeout) => {}
                    done => {
                        take(done.context("the recalculation has failed")??)?;
                        meters_done += 1;
                    }
                }
                if told.elapsed() >= PROGRESS_EVERY || meters_done == self.subjects.len() {
                    told = Instant::now();
                    progress(meters_done);
                }
            }
            Ok(())
        })
    }
}

impl Args {
    fn fills(&self) -> Fills {
        if self.refill {
            Fills::Discard
        } else {
            Fills::Keep
        }
    }

    fn reason(&self) -> Result<&str> {
        let reason = self.reason.as_deref().unwrap_or_default().trim();
        if (reason.is_empty() && !self.dry_run) || reason.len() > LONGEST_REASON {
            return Err(wrong_call(format!(
                "`--reason` must say why, in up to {LONGEST_REASON} bytes"
            )));
        }
        Ok(reason)
    }

    fn fill(
        &self,
        connection: &Connection,
        config: &Config,
        starts: &Range<i64>,
        subjects: &mut [Subject],
    ) -> Result<()> {
        let Some(path) = &self.file else {
            for subject in subjects {
                subject.discarded = self.refill.then(|| starts.clone());
            }
            return Ok(());
        };
        let (mut wishes, mut was_filled) = (Vec::new(), false);
        let mut hours_of_each = Vec::new();
        for Subject { spec, meter, .. } in subjects.iter() {
            let mut hours = Vec::new();
            let mut wish = Wish {
                spec: spec.clone(),
                holes: Vec::new(),
            };
            for hour in read::originals(
                connection,
                *meter,
                PeriodKind::Hourly,
                starts,
                Search::Whole,
            )? {
                let open = holes(connection, *meter, &hour.period, self.fills())?;
                was_filled |= open != holes(connection, *meter, &hour.period, Fills::Discard)?;
                wish.holes.extend(open);
                hours.push(hour.period.start..hour.period.end);
            }
            hours_of_each.push(hours);
            wishes.push(wish);
        }
        let filling = fill_from(path, wishes, config, &self.read, self.means)?;
        filling.notes.iter().for_each(tell);
        if was_filled {
            tell(
                "note: time that was filled before keeps those values; with --refill the file's take their place",
            );
        }
        if filling.minutes.iter().all(Vec::is_empty) {
            tell("warning: the file has no values for any gap in this period");
        }
        let found = filling.minutes.into_iter().zip(hours_of_each);
        for (subject, (minutes, hours)) in subjects.iter_mut().zip(found) {
            subject.discarded = span(&hours, &minutes).filter(|_| self.refill);
            subject.filled = minutes;
        }
        Ok(())
    }
}

fn wait_for_turn(state_dir: &Path) -> Result<Option<Turn>> {
    if let Some(turn) = Turn::take(state_dir, false)? {
        return Ok(Some(turn));
    }
    tell("waiting for another recalculation to end");
    Ok(Turn::take(state_dir, true)?)
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = super::load(&args.config)?;
    config.require_meters()?;
    let (starts, reason, state_dir) = (
        args.period.starts(&config)?,
        args.reason()?,
        &config.site.state_dir,
    );
    let mut connection = store::open_for_reading(state_dir)?;
    ensure!(
        store::format_version(&connection)? > 1,
        "the database is an earlier release's, which stored no inputs. Nothing can be recalculated"
    );
    let mut turn = None;
    if !args.dry_run {
        turn = wait_for_turn(state_dir)?;
        connection = store::open_beside_gateway(state_dir)?;
    }
    let mut subjects = subjects(&connection, &config, args.meter.as_deref())?;
    for subject in &subjects {
        warn_of_other_hardware(&connection, subject, &starts, &config)?;
    }
    args.fill(&connection, &config, &starts, &mut subjects)?;

    let user = login();
    let by = Actor {
        user: &user,
        time: jiff::Timestamp::now().as_millisecond(),
    };
    let mut draft = turn
        .as_ref()
        .map(|turn| Draft::new(&connection, turn, by, reason));
    let mut summary = Summary::new(&config.site, by, reason);
    let work = Work {
        state_dir,
        subjects: &subjects,
        starts: &starts,
        estimates: args.estimate,
        entered: EnteredTests::read(&connection)?,
        next: AtomicUsize::new(0),
        hours_done: AtomicUsize::new(0),
    };
    let written = work.run(|Done { place, outcome }| {
        let Subject { spec, meter, .. } = &subjects[place];
        summary.add(place, spec, &outcome);
        match &mut draft {
            Some(draft) => {
                draft.discard_fills(*meter, &outcome.unfilled);
                Ok(draft.add(*meter, spec, &outcome.revised, &outcome.filled)?)
            }
            None => Ok(()),
        }
    });
    let finish = |()| {
        draft.map_or(Ok(()), |draft| {
            Ok(draft.finish(&summary.entries, |_| Ok(()))?)
        })
    };
    written.and_then(finish).context("no record was revised")?;
    Ok(say!("{}", summary.text(args.dry_run))?)
}
