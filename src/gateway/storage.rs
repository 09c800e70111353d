//! Commits on a thread of their own, so that a slow or failed disk never stops live values.

use crate::accounting::Totals;
use crate::config::settings::HistorySettings;
use crate::live::{LiveMeter, Reply, SharedState};
use crate::store::audit::AuditEntry;
use crate::store::outbox::Outbox;
use crate::store::{CommitReport, Committer};
use crate::time::Time;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

/// A commit that takes longer is reported as a fault.
const COMMIT_TIMEOUT: Duration = Duration::from_secs(30);
/// While space is short, that is told this often.
const LOW_SPACE_WARNING_INTERVAL: Duration = Duration::from_secs(24 * 3600);

struct CommitRequest {
    outbox: Outbox,
    limits: HistorySettings,
    wall: Time,
}

struct Failure {
    outbox: Outbox,
    cause: String,
}

/// A finished commit.
pub(super) struct Committed {
    outcome: Result<CommitReport, Box<Failure>>,
    bytes: u64,
}

/// Totals that are published once they are on disk.
pub(super) struct Unpublished {
    pub meter: Arc<LiveMeter>,
    pub totals: Totals,
    pub time: Time,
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
    low_space_warned_at: Option<Instant>,
    requests: SyncSender<CommitRequest>,
    thread: std::thread::JoinHandle<()>,
    shared: Arc<SharedState>,
}

impl Storage {
    /// `report` is called on the storage thread.
    pub(super) fn start(
        mut committer: Committer,
        shared: Arc<SharedState>,
        report: impl Fn(Committed) + Send + 'static,
    ) -> std::io::Result<Storage> {
        let (requests, queue) = sync_channel(1);
        let work = move || {
            for CommitRequest {
                outbox,
                limits,
                wall,
            } in queue
            {
                let outcome = committer.commit(&outbox, &limits, wall);
                let outcome = outcome.map_err(|error| {
                    Box::new(Failure {
                        outbox,
                        cause: error.to_string(),
                    })
                });
                report(Committed {
                    outcome,
                    bytes: committer.bytes(),
                });
            }
        };
        Ok(Storage {
            outbox: Outbox::default(),
            waiters: Vec::new(),
            fault: None,
            in_flight: None,
            low_space_warned_at: None,
            requests,
            thread: std::thread::Builder::new()
                .name("storage".into())
                .spawn(work)?,
            shared,
        })
    }

    /// Closes the database, which folds its log into it. The error is the fault that left data unstored.
    pub(super) fn close(self) -> Result<(), String> {
        drop(self.requests);
        if self.thread.join().is_err() {
            return Err("the storage thread failed".to_owned());
        }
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
    pub(super) fn commit(&mut self, totals: Vec<Unpublished>, limits: HistorySettings, wall: Time) {
        let outbox = std::mem::take(&mut self.outbox);
        self.in_flight = Some(InFlight {
            since: Instant::now(),
            totals,
            has_history: !outbox.history.is_empty(),
            waiters: std::mem::take(&mut self.waiters),
        });
        // The database's thread outlives this sender, since a panic there ends the process.
        let _ = self.requests.send(CommitRequest {
            outbox,
            limits,
            wall,
        });
    }

    /// Returns whether the commit succeeded.
    pub(super) fn take_outcome(&mut self, committed: Committed, wall: Time) -> bool {
        let Some(commit) = self.in_flight.take() else {
            return false;
        };
        self.shared.process.lock().database_bytes = committed.bytes;
        let report = match committed.outcome {
            Ok(report) => report,
            Err(failure) => {
                self.outbox.take_back(failure.outbox);
                self.set_fault(Some(failure.cause), wall);
                self.shared.process.lock().failed_commits += 1;
                return false;
            }
        };
        if !report.lacks_totals {
            for stored in commit.totals {
                stored.meter.publish_totals(stored.totals, stored.time);
            }
        }
        self.shared.changed.notify_one();
        self.set_fault(None, wall);
        for reply in commit.waiters {
            let _ = reply.send(Ok(None));
        }
        self.note_space(report, wall);
        true
    }

    fn note_space(&mut self, report: CommitReport, wall: Time) {
        if report.deleted > 0
            && self
                .low_space_warned_at
                .is_none_or(|told| told.elapsed() > LOW_SPACE_WARNING_INTERVAL)
        {
            self.low_space_warned_at = Some(Instant::now());
            tracing::warn!(
                free_bytes = report.free_bytes,
                "the disk is nearly full, so the oldest history and inputs are making way for totals and records"
            );
            let entry = AuditEntry::at(wall, "", "storage_low", "free bytes");
            self.outbox
                .audit
                .push_back(entry.change("", report.free_bytes));
        }
        let mut process = self.shared.process.lock();
        process.commits += 1;
        process.free_bytes = report.free_bytes;
        process.deleted_items += report.deleted;
    }

    /// Notices a hung disk, and keeps the outbox within its bounds.
    pub(super) fn check_and_trim(&mut self, wall: Time) {
        if self.fault.is_none()
            && self
                .in_flight
                .as_ref()
                .is_some_and(|commit| commit.since.elapsed() > COMMIT_TIMEOUT)
        {
            self.set_fault(Some("a commit has taken more than 30 s".to_owned()), wall);
        }
        let dropped = self.outbox.trim() as u64;
        self.shared.process.lock().dropped_items += dropped;
    }

    fn set_fault(&mut self, fault: Option<String>, wall: Time) {
        match (&self.fault, &fault) {
            (None, Some(cause)) => {
                tracing::error!(
                    "storage has failed; live values go on, and totals wait in memory: {cause}"
                );
                self.outbox
                    .audit
                    .push_back(AuditEntry::at(wall, "", "storage_failed", cause));
            }
            (Some(_), None) => {
                tracing::info!("storage works again, and the totals have caught up");
                self.outbox
                    .audit
                    .push_back(AuditEntry::at(wall, "", "storage_recovered", ""));
            }
            _ => {}
        }
        self.shared.process.lock().storage_fault.clone_from(&fault);
        self.fault = fault;
    }
}
