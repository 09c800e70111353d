mod file;
mod summary;

use super::period::Period;
use super::{login, tell, wrong_call};
use crate::accounting::{PeriodKind, Record};
use crate::changes;
use crate::config::Config;
use crate::import::table::ReadOptions;
use crate::meter::summary::{Minute, minutes_within};
use crate::replay::flow_time::Means;
use crate::revise::fill::{hours_with_stepped_gaps, leave_out_stepped_time};
use crate::revise::recalc::{Outcome, Recalculation};
use crate::separator_tests::{BackdatedBaseline, Baselines, NewInputs};
use crate::store::actions::{self, Actions};
use crate::store::audit::Actor;
use crate::store::revisions::{RevisionLock, RevisionWriter};
use crate::store::{self, MeterId, records, timeline};
use crate::time::Calendar;
use crate::time::HOUR;
use crate::time::Time;
use crate::timeline::{Backdating, Change, Timeline};
use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use rusqlite::Connection;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};
use summary::Summary;

const LONGEST_REASON: usize = 1000;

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
    /// With --file: its values take the place of the measured ones too, as from a check meter
    #[arg(long, requires = "file")]
    replace: bool,
    /// Give each hour the settings of its own time, and backdate nothing from the present config
    #[arg(long)]
    keep_settings: bool,
    /// Estimate what stays a gap from the same hours of nearby days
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
struct MeterToRevise {
    timeline: Timeline,
    id: MeterId,
    /// Its changes are in the timeline already, and are stored with the revisions.
    backdating: Backdating,
    /// They are stored with the revisions too.
    baselines: Vec<BackdatedBaseline>,
    filled: Vec<Minute>,
    /// The hours whose earlier fills go.
    discarded: Option<Range<Time>>,
    /// The time that the file is not used for, since it came twice.
    repeated: Vec<Range<Time>>,
    /// The hours whose gaps were to be filled or estimated, and stay because the clock stepped.
    stepped_gaps: Vec<Range<Time>>,
}

impl MeterToRevise {
    fn name(&self) -> &str {
        &self.timeline.file().name
    }

    /// The closed ones that start in a period.
    fn hours(&self, connection: &Connection, starts: &Range<Time>) -> Result<Vec<Record>> {
        let (kind, search) = (PeriodKind::Hourly, records::Search::Whole);
        Ok(records::originals(
            connection, self.id, kind, starts, search,
        )?)
    }

    /// Keeps the file out of the time that a step of the clock puts in doubt, and notes what is left alone for that.
    fn leave_stepped_time_alone(
        &mut self,
        connection: &Connection,
        starts: &Range<Time>,
        args: &Args,
    ) -> Result<()> {
        let mut hours = self.hours(connection, starts)?;
        self.stepped_gaps = hours_with_stepped_gaps(connection, &hours)?;
        if args.file.is_some() {
            hours.retain(|it| it.has_gap() || !minutes_within(&self.filled, &it.span()).is_empty());
            let (filled, discarded) = (&mut self.filled, self.discarded.as_ref());
            self.repeated = leave_out_stepped_time(connection, self.id, &hours, filled, discarded)?;
        }
        Ok(())
    }

    /// Takes the present config as true for the closed hours of a period.
    fn backdate(
        &mut self,
        connection: &Connection,
        starts: &Range<Time>,
        calendar: &Calendar,
    ) -> Result<()> {
        let hours = self.hours(connection, starts)?;
        let (Some(first), Some(last)) = (hours.first(), hours.last()) else {
            return Ok(());
        };
        // An hour that starts before the period is left whole. Time before the first one may have tests.
        let is_within_hour = first.sequence > 1 && first.start - starts.start < HOUR;
        let from = if is_within_hour {
            first.start
        } else {
            starts.start
        };
        self.backdating = self.timeline.backdating(from..last.end);
        let hardware = |timeline: &Timeline, changes: &[Change]| -> Vec<_> {
            let specs = changes.iter().map(|it| timeline.spec_at(it.span.start));
            specs.map(|spec| spec.map(|spec| spec.hardware())).collect()
        };
        let changes = &self.backdating.changes;
        let before = hardware(&self.timeline, changes);
        self.timeline.add(changes.clone());
        let baselines = Baselines::new(&Actions::read(connection, self.id)?, &self.timeline);
        self.baselines = baselines.backdating(&self.timeline, from..last.end, Time::now());
        // That is wrong if the plate really was another, so it must not pass unseen.
        for ((change, before), after) in changes
            .iter()
            .zip(before)
            .zip(hardware(&self.timeline, changes))
        {
            if let (Ok(before), Ok(after)) = (before, after)
                && before != after
            {
                let first_run = self.timeline.configured().first().map(|it| it.start);
                let from = first_run.map_or(change.span.start, |it| it.max(change.span.start));
                let (from, name) = (calendar.local(from), self.name());
                tell(format_args!(
                    "note: from {from}, {name} ran as: {before}. It is recalculated as: {after}"
                ));
            }
        }
        Ok(())
    }
}

fn meters_to_revise(
    connection: &Connection,
    config: &Config,
    args: &Args,
    starts: &Range<Time>,
) -> Result<Vec<MeterToRevise>> {
    let specs = match args.meter.as_deref() {
        Some(name) => std::slice::from_ref(config.meter(Some(name))?),
        None => &config.meters,
    };
    let mut all = Vec::new();
    for spec in specs {
        let Some(id) = store::meters::of_spec(connection, spec)? else {
            continue;
        };
        let mut meter = MeterToRevise {
            timeline: timeline::read(connection, spec, Time::now())?,
            id,
            backdating: Backdating::default(),
            baselines: Vec::new(),
            filled: Vec::new(),
            discarded: None,
            repeated: Vec::new(),
            stepped_gaps: Vec::new(),
        };
        if !args.keep_settings {
            meter.backdate(connection, starts, &config.site.calendar)?;
        }
        all.push(meter);
    }
    Ok(all)
}

struct Work<'a> {
    state_dir: &'a Path,
    meters: &'a [MeterToRevise],
    starts: &'a Range<Time>,
    estimates: bool,
    hours_done: AtomicUsize,
}

/// With its meter's place.
struct Done {
    place: usize,
    outcome: Outcome,
}

impl Work<'_> {
    fn recalculate(&self, place: usize) -> Result<Done> {
        let connection = store::open_for_reading(self.state_dir)?;
        let meter = &self.meters[place];
        let recalculation = Recalculation {
            timeline: &meter.timeline,
            meter: meter.id,
            starts: self.starts.clone(),
            inputs: NewInputs {
                filled: &meter.filled,
                discarded: meter.discarded.clone(),
            },
            estimates: self.estimates,
            baselines: &meter.baselines,
        };
        let outcome = recalculation.run(&connection, || _ = self.hours_done.fetch_add(1, Relaxed));
        let outcome = outcome.with_context(|| format!("cannot recalculate {}", meter.name()))?;
        Ok(Done { place, outcome })
    }

    /// Works on several threads, and hands each meter's outcome to `take` on this one.
    fn run(&self, mut take: impl FnMut(Done) -> Result<()>) -> Result<()> {
        let pool = crate::threads::pool()?;
        pool.in_place_scope(|scope| {
            let (results, arrived) = sync_channel(pool.current_num_threads());
            scope.spawn(move |_| {
                let places = (0..self.meters.len()).into_par_iter().with_max_len(1);
                // Sending fails once `take` has failed, and that ends the work.
                places.any(|place| results.send(self.recalculate(place)).is_err());
            });
            let (mut meters_done, mut told) = (0, Instant::now());
            let progress = |meters_done| {
                let (meters, hours) = (self.meters.len(), self.hours_done.load(Relaxed));
                tell(format_args!(
                    "recalculated {hours} hours, and {meters_done} of {meters} meters"
                ));
            };
            while meters_done < self.meters.len() {
                match arrived.recv_timeout(PROGRESS_EVERY) {
                    Err(RecvTimeoutError::Timeout) => {}
                    done => {
                        take(done.context("the recalculation has failed")??)?;
                        meters_done += 1;
                    }
                }
                if told.elapsed() >= PROGRESS_EVERY || meters_done == self.meters.len() {
                    told = Instant::now();
                    progress(meters_done);
                }
            }
            Ok(())
        })
    }
}

impl Args {
    fn reason(&self) -> Result<&str> {
        let reason = self.reason.as_deref().unwrap_or_default().trim();
        if (reason.is_empty() && !self.dry_run) || reason.len() > LONGEST_REASON {
            return Err(wrong_call(format!(
                "`--reason` must say why, in up to {LONGEST_REASON} bytes"
            )));
        }
        Ok(reason)
    }
}

fn wait_for_lock(state_dir: &Path) -> Result<Option<RevisionLock>> {
    if let Some(lock) = RevisionLock::take(state_dir, false)? {
        return Ok(Some(lock));
    }
    tell("waiting for another recalculation to end");
    Ok(RevisionLock::take(state_dir, true)?)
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
    let mut lock = None;
    if !args.dry_run {
        lock = wait_for_lock(state_dir)?;
        connection = store::open_beside_gateway(state_dir)?;
    }
    let mut meters = meters_to_revise(&connection, &config, &args, &starts)?;
    match &args.file {
        Some(path) => file::fill(path, &args, &connection, &config, &starts, &mut meters)?,
        None => meters
            .iter_mut()
            .for_each(|it| it.discarded = args.refill.then(|| starts.clone())),
    }
    if args.file.is_some() || args.estimate {
        for meter in &mut meters {
            meter.leave_stepped_time_alone(&connection, &starts, &args)?;
        }
    }

    let user = login();
    let by = Actor::now(&user);
    let mut writer = lock
        .as_ref()
        .map(|lock| RevisionWriter::new(&connection, lock, by, reason));
    let mut summary = Summary::new(&config.site, by, reason);
    let work = Work {
        state_dir,
        meters: &meters,
        starts: &starts,
        estimates: args.estimate,
        hours_done: AtomicUsize::new(0),
    };
    let written = work.run(|Done { place, mut outcome }| {
        let meter = &meters[place];
        if args.keep_settings {
            // What an earlier recalculation applied is on the timeline, and stays.
            outcome.other_configs.clear();
        }
        let outside = outcome.revised.iter().filter(|hour| !starts.contains(&hour.start));
        if let count @ 1.. = outside.count() {
            tell(format_args!(
                "warning: {}: {count} hours outside the period are recalculated too, since an earlier release gave their outage one revision",
                meter.name()
            ));
        }
        summary.add(place, meter, &outcome);
        match &mut writer {
            Some(writer) => {
                writer.discard_fills(meter.id, &outcome.unfilled);
                Ok(writer.add(meter.id, &outcome.specs, &outcome.revised, &outcome.filled)?)
            }
            None => Ok(()),
        }
    });
    let store_backdated = |connection: &Connection| {
        for meter in &meters {
            for baseline in &meter.baselines {
                actions::add(connection, meter.id, by.time, &baseline.to_stored())?;
                let entry = by.entry(meter.name(), "settings_backdated", "dry baseline");
                let text = summary::describe_baseline(baseline, &config.site.calendar);
                store::audit::write(connection, &entry.change("", text))?;
            }
            for change in &meter.backdating.changes {
                let id = timeline::add_change(connection, meter.id, change, reason, by)?;
                let entry = by.entry(meter.name(), "settings_backdated", format!("change {id}"));
                store::audit::write(
                    connection,
                    &entry.change("", changes::describe(change, &config.site.calendar)),
                )?;
            }
        }
        Ok(())
    };
    let finish = |()| {
        writer.map_or(Ok(()), |writer| {
            Ok(writer.finish(&summary.entries, store_backdated)?)
        })
    };
    written.and_then(finish).context("no record was revised")?;
    Ok(say!("{}", summary.text(args.dry_run))?)
}
