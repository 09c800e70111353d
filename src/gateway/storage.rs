//! Commits on a thread of their own, so that a slow or failed disk never stops live values.

use crate::config::settings::HistorySettings;
use crate::live::{Board, LiveMeter, Reply};
use crate::meter::supplement::AllTotals;
use crate::store::batch::AuditEntry;
use crate::store::outbox::Outbox;
use crate::store::{Report, Writer};
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

/// A commit that takes longer is reported as a fault.
const HUNG: Duration = Duration::from_secs(30);
/// While space is short, that is told this often.
const SHORTAGE_TOLD: Duration = Duration::from_secs(24 * 3600);

struct Job {
    outbox: Outbox,
    limits: HistorySettings,
    wall: i64,
}

struct Failure {
    outbox: Outbox,
    cause: String,
}

/// A finished commit.
pub(super) struct Committed {
    outcome: Result<Report, Box<Failure>>,
    bytes: u64,
}

/// Totals that are published once they are on disk.
pub(super) struct Unpublished {
    pub meter: Arc<LiveMeter>,
    pub totals: AllTotals,
    pub time: i64,
}

struct InFlight {
    since: Instant,
    totals: Vec<Unpublished>,
    has_history: bool,
    waiters: Vec<Reply>,
}

pub(super) struct Storage {
    pub outbox: Outbox,
    /// Answered once the outbox is on disk.
    pub waiters: Vec<Reply>,
    pub fault: Option<String>,
    in_flight: Option<InFlight>,
    shortage_told: Option<Instant>,
    jobs: SyncSender<Job>,
    thread: std::thread::JoinHandle<()>,
    board: Arc<Board>,
}

impl Storage {
    /// `report` is called on the storage thread.
    pub(super) fn start(
        mut writer: Writer,
        board: Arc<Board>,
        report: impl Fn(Committed) + Send + 'static,
    ) -> std::io::Result<Storage> {
        let (jobs, queue) = sync_channel(1);
        let work = move || {
            for Job {
                outbox,
                limits,
                wall,
            } in queue
            {
                let outcome = writer.commit_outbox(&outbox, &limits, wall);
                let outcome = outcome.map_err(|error| {
                    Box::new(Failure {
                        outbox,
                        cause: error.to_string(),
                    })
                });
                report(Committed {
                    outcome,
                    bytes: writer.bytes(),
                });
            }
        };
        Ok(Storage {
            outbox: Outbox::default(),
            waiters: Vec::new(),
            fault: None,
            in_flight: None,
            shortage_told: None,
            jobs,
            thread: std::thread::Builder::new()
                .name("storage".into())
                .spawn(work)?,
            board,
        })
    }

    /// Closes the database, which folds its log into it. The error is the fault that left data unstored.
    pub(super) fn close(self) -> Result<(), String> {
        drop(self.jobs);
        let _ = self.thread.join();
        self.fault.map_or(Ok(()), Err)
    }

    pub(super) fn is_busy(&self) -> bool {
        self.in_flight.is_some()
    }

    /// Answers once the history samples so far are on disk.
    pub(super) fn flush(&mut self, reply: Reply) {
        match &mut self.in_flight {
            _ if self.fault.is_some() => drop(reply),
            _ if !self.outbox.history.is_empty() => self.waiters.push(reply),
            Some(commit) if commit.has_history => commit.waiters.push(reply),
            _ => _ = reply.send(Ok(None)),
        }
    }

    /// Sends the outbox to the disk.
    pub(super) fn commit(&mut self, totals: Vec<Unpublished>, limits: HistorySettings, wall: i64) {
        let outbox = std::mem::take(&mut self.outbox);
        self.in_flight = Some(InFlight {
            since: Instant::now(),
            totals,
            has_history: !outbox.history.is_empty(),
            waiters: std::mem::take(&mut self.waiters),
        });
        let _ = self.jobs.send(Job {
            outbox,
            limits,
            wall,
        });
    }

    /// Returns whether the commit succeeded.
    pub(super) fn settle(&mut self, committed: Committed, wall: i64) -> bool {
        let Some(commit) = self.in_flight.take() else {
            return false;
        };
        self.board.vitals.lock().database_bytes = committed.bytes;
        let report = match committed.outcome {
            Ok(report) => report,
            Err(failure) => {
                self.outbox.take_back(failure.outbox);
                self.set_fault(Some(failure.cause), wall);
                self.board.vitals.lock().failed_commits += 1;
                return false;
            }
        };
        if !report.lacks_totals {
            for stored in commit.totals {
                stored.meter.publish_totals(stored.totals, stored.time);
            }
        }
        self.board.changed.notify_one();
        self.set_fault(None, wall);
        for reply in commit.waiters {
            let _ = reply.send(Ok(None));
        }
        self.note_space(report, wall);
        true
    }

    fn note_space(&mut self, report: Report, wall: i64) {
        if report.shed > 0
            && self
                .shortage_told
                .is_none_or(|told| told.elapsed() > SHORTAGE_TOLD)
        {
            self.shortage_told = Some(Instant::now());
            tracing::warn!(
                free_bytes = report.free_bytes,
                "the disk is nearly full, so the oldest history and inputs are making way for totals and records"
            );
            let entry = AuditEntry::new(wall, "", "storage_low", "free bytes");
            self.outbox
                .audit
                .push_back(entry.change("", report.free_bytes));
        }
        let mut vitals = self.board.vitals.lock();
        vitals.commits += 1;
        vitals.free_bytes = report.free_bytes;
        vitals.shed_items += report.shed;
    }

    /// Notices a hung disk, and keeps the outbox within its bounds.
    pub(super) fn watch(&mut self, wall: i64) {
        if self.fault.is_none()
            && self
                .in_flight
                .as_ref()
                .is_some_and(|commit| commit.since.elapsed() > HUNG)
        {
            self.set_fault(Some("a commit has taken more than 30 s".to_owned()), wall);
        }
        let dropped = self.outbox.trim() as u64;
        self.board.vitals.lock().dropped_items += dropped;
    }

    fn set_fault(&mut self, fault: Option<String>, wall: i64) {
        match (&self.fault, &fault) {
            (None, Some(cause)) => {
                tracing::error!(
                    "storage has failed; live values go on, and totals wait in memory: {cause}"
                );
                self.outbox
                    .audit
                    .push_back(AuditEntry::new(wall, "", "storage_failed", cause));
            }
            (Some(_), None) => {
                tracing::info!("storage works again, and the totals have caught up");
                self.outbox
                    .audit
                    .push_back(AuditEntry::new(wall, "", "storage_recovered", ""));
            }
            _ => {}
        }
        self.board.vitals.lock().storage_fault.clone_from(&fault);
        self.fault = fault;
    }
}
