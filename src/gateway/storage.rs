//! Commits on a thread of their own, so that a slow or failed disk never stops live values.

use super::engine::Message;
use crate::config::settings::HistorySettings;
use crate::live::{Board, LiveMeter, Reply};
use crate::meter::overrides::Refusal;
use crate::meter::supplement::AllTotals;
use crate::store::Writer;
use crate::store::batch::AuditEntry;
use crate::store::outbox::Outbox;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

/// A commit that takes longer is reported as a fault.
const HUNG: Duration = Duration::from_secs(30);

/// A finished commit. A failed one returns its batch.
pub(super) struct Committed {
    outcome: Result<(), (Outbox, String)>,
    bytes: u64,
}

/// A reply that waits until its cause is on disk.
pub(super) type Waiter = (Reply, Option<f64>);

struct InFlight {
    since: Instant,
    totals: Vec<(Arc<LiveMeter>, AllTotals, i64)>,
    has_history: bool,
    waiters: Vec<Waiter>,
}

pub(super) struct Storage {
    pub outbox: Outbox,
    pub waiters: Vec<Waiter>,
    pub fault: Option<String>,
    in_flight: Option<InFlight>,
    jobs: SyncSender<(Outbox, HistorySettings, i64)>,
    thread: std::thread::JoinHandle<()>,
    board: Arc<Board>,
}

impl Storage {
    pub(super) fn start(
        mut writer: Writer,
        board: Arc<Board>,
        engine: SyncSender<Message>,
    ) -> std::io::Result<Storage> {
        let (jobs, queue) = sync_channel::<(Outbox, HistorySettings, i64)>(1);
        let thread = std::thread::Builder::new()
            .name("storage".into())
            .spawn(move || {
                for (batch, limits, now) in queue {
                    let outcome = writer
                        .commit_outbox(&batch, &limits, now)
                        .map_err(|error| (batch, error.to_string()));
                    let _ = engine.send(Message::Committed(Box::new(Committed {
                        outcome,
                        bytes: writer.bytes(),
                    })));
                }
            })?;
        Ok(Storage {
            outbox: Outbox::default(),
            waiters: Vec::new(),
            fault: None,
            in_flight: None,
            jobs,
            thread,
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
            _ if !self.outbox.history.is_empty() => self.waiters.push((reply, None)),
            Some(commit) if commit.has_history => commit.waiters.push((reply, None)),
            _ => _ = reply.send(Ok(None)),
        }
    }

    /// Sends the outbox to the disk. `totals` are published when it is there.
    pub(super) fn commit(
        &mut self,
        totals: Vec<(Arc<LiveMeter>, AllTotals, i64)>,
        limits: HistorySettings,
        wall: i64,
    ) {
        let (batch, waiters) = (
            std::mem::take(&mut self.outbox),
            std::mem::take(&mut self.waiters),
        );
        self.in_flight = Some(InFlight {
            since: Instant::now(),
            totals,
            has_history: !batch.history.is_empty(),
            waiters,
        });
        let _ = self.jobs.send((batch, limits, wall));
    }

    pub(super) fn settle(&mut self, committed: Committed, wall: i64) {
        let Some(InFlight {
            totals, waiters, ..
        }) = self.in_flight.take()
        else {
            return;
        };
        let succeeded = committed.outcome.is_ok();
        match committed.outcome {
            Ok(()) => {
                totals
                    .into_iter()
                    .for_each(|(meter, totals, time)| meter.publish_totals(totals, time));
                self.board.changed.notify_one();
                self.set_fault(None, wall);
            }
            Err((batch, cause)) => {
                self.outbox.take_back(batch);
                self.set_fault(Some(cause), wall);
            }
        }
        for (reply, result) in waiters {
            let _ = reply.send(if succeeded {
                Ok(result)
            } else {
                Err(Refusal::State("it is in force, but cannot be stored yet"))
            });
        }
        let mut vitals = self.board.vitals.lock();
        *(if succeeded {
            &mut vitals.commits
        } else {
            &mut vitals.failed_commits
        }) += 1;
        vitals.database_bytes = committed.bytes;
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
