//! A gateway of one meter on simulated time: its real runner, scheduler and store, without threads or sockets.

use crate::accounting::{MeterState, Moment, PeriodKind, Record, Runner, Scan, Schedule};
use crate::config::Config;
use crate::gateway::scheduler::plan;
use crate::meter::channel::Sample;
use crate::meter::spec::MeterSpec;
use crate::meter::summary::Minute;
use crate::revise::fill::{Fills, holes, requests};
use crate::revise::history_fill::{self, ChannelHistory};
use crate::revise::recalc::{Outcome, Recalculation};
use crate::separator_tests::NewInputs;
use crate::store::audit::Actor;
use crate::store::clock_log::ClockEntry;
use crate::store::outbox::{MeterList, Outbox};
use crate::store::records::Search;
use crate::store::revisions::{self, Revised, RevisionLock, RevisionWriter};
use crate::store::{self, Committer, MeterId, meters, separator_tests, timeline};
use crate::time::{Calendar, Time};
use crate::timeline::Timeline;
use rusqlite::Connection;
use std::ops::Range;
use std::sync::Arc;
use tempfile::TempDir;

struct Process {
    committer: Committer,
    outbox: Outbox,
    runner: Runner,
    schedule: Schedule,
}

pub(super) struct Gateway {
    pub config: Config,
    pub connection: Connection,
    /// `None` while it is down.
    process: Option<Process>,
    folder: TempDir,
}

impl Gateway {
    pub(super) fn new(config: Config) -> Gateway {
        let folder = TempDir::new().unwrap();
        let connection = store::open_or_create(folder.path(), 1).unwrap();
        Gateway {
            config,
            connection,
            process: None,
            folder,
        }
    }

    pub(super) fn file(&self) -> &Arc<MeterSpec> {
        &self.config.meters[0]
    }

    pub(super) fn meter(&self) -> MeterId {
        meters::of_spec(&self.connection, self.file())
            .unwrap()
            .unwrap()
    }

    pub(super) fn is_up(&self) -> bool {
        self.process.is_some()
    }

    pub(super) fn start(&mut self, now: Moment) {
        let (committer, mut resumed) =
            Committer::resume(self.folder.path(), &Calendar::UTC, &self.config.meters).unwrap();
        assert!(resumed.repairs.is_empty(), "{:?}", resumed.repairs);
        let state = self
            .file()
            .names()
            .find_map(|name| resumed.states.remove(name.as_str()));
        let mut runner = Runner::new(self.file().clone(), self.file().longest_step());
        runner.set_state(state.unwrap_or_else(|| MeterState::new(now.wall, &Calendar::UTC)));
        runner.calendar = Some(Calendar::UTC);
        runner.record_inputs([Time::ALWAYS]);
        let schedule = Schedule::new(self.file().clone(), Vec::new());
        self.process = Some(Process {
            committer,
            outbox: Outbox::default(),
            runner,
            schedule,
        });
        self.reload(self.config.clone(), now);
    }

    /// Its open minute is lost.
    pub(super) fn kill(&mut self, now: Moment) {
        self.commit(now);
        self.process = None;
    }

    pub(super) fn reload(&mut self, config: Config, now: Moment) {
        self.commit(now);
        self.config = config;
        if let Some(process) = &mut self.process {
            let meters = self.config.meters.clone();
            process.outbox.meter_lists.push_back(MeterList {
                time: now.wall,
                meters,
            });
        }
        self.refresh(now);
    }

    pub(super) fn log_clock(&mut self, entry: ClockEntry) {
        if let Some(process) = &mut self.process {
            process.outbox.clock_log.push_back(entry);
        }
    }

    fn commit(&mut self, now: Moment) {
        let Some(process) = &mut self.process else {
            return;
        };
        let name = self.config.meters[0].name.as_str().into();
        let mut outbox = std::mem::take(&mut process.outbox);
        outbox.take_closed(&name, &mut process.runner);
        outbox.states.push((name, process.runner.state()));
        process
            .committer
            .commit(&outbox, &self.config.history, now.wall)
            .unwrap();
    }

    /// As the scheduler does when it finds a new test or change.
    pub(super) fn refresh(&mut self, now: Moment) {
        if let Some(process) = &mut self.process {
            process.runner.advance(now);
            process.runner.close_minute();
        }
        self.commit(now);
        let planned = plan(&self.connection, self.file(), now.wall, now.wall).unwrap();
        if let Some(process) = &mut self.process {
            separator_tests::store_pairings(&self.connection, &planned.final_pairings).unwrap();
            process.schedule = planned.schedule;
            process.schedule.apply(&mut process.runner, now);
        }
    }

    pub(super) fn step(&mut self, now: Moment, samples: &[Sample]) {
        if self.process.as_ref().is_some_and(|it| {
            it.schedule.is_due(now.wall) || !it.schedule.at(now.wall).span.contains(&now.wall)
        }) {
            self.refresh(now);
        }
        if let Some(process) = &mut self.process {
            process.runner.step(&Scan::new(now, samples));
        }
    }

    fn revised_hours(&self, starts: &Range<Time>) -> Vec<Revised> {
        revisions::of_meter(
            &self.connection,
            self.meter(),
            PeriodKind::Hourly,
            starts,
            Search::Whole,
        )
        .unwrap()
    }

    /// Each in its latest revision.
    pub(super) fn hours(&self) -> Vec<Record> {
        let hours = self.revised_hours(&Time::ALWAYS);
        hours.iter().map(|hour| hour.latest().clone()).collect()
    }

    pub(super) fn revise(
        &self,
        timeline: &Timeline,
        starts: Range<Time>,
        filled: &[Minute],
        work: impl Fn(Recalculation) -> Outcome,
    ) -> Outcome {
        let outcome = work(Recalculation {
            timeline,
            meter: self.meter(),
            starts,
            inputs: NewInputs {
                filled,
                discarded: None,
            },
            estimates: false,
            baselines: &[],
        });
        let lock = RevisionLock::take(self.folder.path(), true)
            .unwrap()
            .unwrap();
        let mut writer = RevisionWriter::new(&self.connection, &lock, Actor::now("test"), "test");
        writer
            .add(self.meter(), &outcome.specs, &outcome.revised, filled)
            .unwrap();
        writer.finish(&[], |_| Ok(())).unwrap();
        outcome
    }

    /// Fills the gaps of the closed hours from a source's history.
    pub(super) fn fill_gaps(
        &mut self,
        now: Moment,
        history: impl Fn(&MeterSpec, Range<Time>) -> Vec<ChannelHistory>,
    ) {
        self.commit(now);
        let timeline = timeline::read(&self.connection, self.file(), now.wall).unwrap();
        for hour in self.revised_hours(&Time::ALWAYS) {
            let holes = holes(&self.connection, self.meter(), &hour.original, Fills::Keep).unwrap();
            let mut filled = Vec::new();
            for request in requests(&timeline, &holes) {
                let (history, end) = (
                    history(&request.spec, hour.original.span()),
                    hour.original.end,
                );
                filled.extend(history_fill::fill(
                    request.spec,
                    &history,
                    request.holes,
                    end,
                ));
            }
            if !filled.is_empty() {
                let add = |it: Recalculation| {
                    it.add_filled(&self.connection, std::slice::from_ref(&hour))
                        .unwrap()
                };
                self.revise(&timeline, hour.original.start.alone(), &filled, add);
            }
        }
    }

    /// As `recalc --keep-settings` over all the time.
    pub(super) fn recalculate(&self, now: Moment) -> Outcome {
        let timeline = timeline::read(&self.connection, self.file(), now.wall).unwrap();
        self.revise(&timeline, Time::EPOCH..now.wall, &[], |it| {
            it.run(&self.connection, || ()).unwrap()
        })
    }
}
