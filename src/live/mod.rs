//! What the calculation shows to the OPC UA server and to HTTP, and what they may ask of it.
//!
//! Every lock here is held only for a copy, so no client can delay the calculation.

mod meter;
pub(crate) mod record;
pub(crate) mod status;

pub(crate) use meter::{LiveMeter, Snapshot, TrendPoint};

use crate::meter::overrides::Refusal;
use crate::physics::flags::Flag;
use crate::source::link::Link;
use crate::time::{Calendar, Time};
use crate::units::UnitSystem;
use jiff::Timestamp;
use parking_lot::{Mutex, RwLock};
use std::collections::{HashMap, HashSet, VecDeque};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{Notify, oneshot};

/// Flag changes that wait to become events. Beyond this the oldest go.
const MOST_WAITING_EVENTS: usize = 50_000;

/// The meters of one config, in its order.
#[derive(Default)]
pub(crate) struct LiveMeters {
    pub meters: Vec<Arc<LiveMeter>>,
    by_name: HashMap<Arc<str>, usize>,
}

impl LiveMeters {
    pub(crate) fn new(meters: Vec<Arc<LiveMeter>>) -> LiveMeters {
        LiveMeters {
            by_name: meters
                .iter()
                .enumerate()
                .map(|(index, meter)| (meter.name.clone(), index))
                .collect(),
            meters,
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Arc<LiveMeter>> {
        self.meters.get(*self.by_name.get(name)?)
    }
}

/// An operator's action. Rates are in kg/s.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub(crate) enum Action {
    EnterWellTest {
        gas: f64,
        liquid: f64,
        date: Timestamp,
    },
    HoldInputs {
        seconds: f64,
    },
    ReleaseInputs,
    TakeDryBaseline,
    ResetTotals,
}

impl Action {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Action::EnterWellTest { .. } => "EnterWellTest",
            Action::HoldInputs { .. } => "HoldInputs",
            Action::ReleaseInputs => "ReleaseInputs",
            Action::TakeDryBaseline => "TakeDryBaseline",
            Action::ResetTotals => "ResetTotals",
        }
    }
}

/// The action's result, if it has one. It is sent once the action is on disk.
pub(crate) type Reply = oneshot::Sender<Result<Option<f64>, Refusal>>;

#[non_exhaustive]
pub(crate) enum Request {
    Operate {
        meter: String,
        user: String,
        action: Action,
        reply: Reply,
    },
    /// Audit a call by a user who is not an operator.
    Denied {
        meter: String,
        user: String,
        method: &'static str,
        reply: Reply,
    },
    /// Store the history samples that are still in memory.
    Flush(Reply),
    /// Store these meters' inputs up to now.
    StoreInputs {
        meters: HashSet<String>,
        reply: Reply,
    },
}

pub(crate) struct FlagChange {
    pub meter: Arc<str>,
    pub flag: Flag,
    pub raised: bool,
    pub time: Time,
}

/// How the process is doing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub(crate) struct ProcessStatus {
    /// When the calculation loop last came round.
    pub calculation_ran_at: Instant,
    /// When every network thread was last seen to come round.
    pub network_ran_at: Instant,
    /// As the calculation has it, which is not the system's while that is not trusted.
    pub wall_time: Time,
    pub cycled: bool,
    pub overruns: u64,
    pub storage_fault: Option<String>,
    pub commits: u64,
    pub failed_commits: u64,
    pub dropped_items: u64,
    pub database_bytes: u64,
    pub free_bytes: u64,
    pub deleted_items: u64,
    pub backup_failed: bool,
    pub clock_untrusted: bool,
    pub reload_error: Option<String>,
    pub reloads: u64,
    pub failed_logins: u64,
    pub sessions: u64,
    /// Of OPC UA clients, by cause.
    pub refusals: Vec<(&'static str, u64)>,
    pub meter_metrics: bool,
    /// Kind, subject, fingerprint and expiry.
    pub certificates: Vec<(&'static str, String, String, Timestamp)>,
    pub rejected_certificates: usize,
}

impl ProcessStatus {
    /// The loop comes round at least once a second.
    pub(crate) fn is_alive(&self) -> bool {
        self.calculation_ran_at.elapsed() < Duration::from_secs(15)
    }

    pub(crate) fn network_is_alive(&self) -> bool {
        self.network_ran_at.elapsed() < Duration::from_secs(15)
    }
}

pub(crate) struct SharedState {
    pub units: UnitSystem,
    pub state_dir: PathBuf,
    pub process: Mutex<ProcessStatus>,
    pub cycle_seconds: prometheus::Histogram,
    pub links: RwLock<Vec<Arc<Link>>>,
    /// `None` until the config has been taken up.
    pub calendar: RwLock<Option<Calendar>>,
    /// Wakes the server's publisher.
    pub changed: Notify,
    live_meters: RwLock<Arc<LiveMeters>>,
    flag_changes: Mutex<VecDeque<FlagChange>>,
    inbox: Box<dyn Fn(Request) + Send + Sync>,
}

impl SharedState {
    /// `inbox` drops a request that it has no room for.
    pub(crate) fn new(
        units: UnitSystem,
        state_dir: PathBuf,
        inbox: impl Fn(Request) + Send + Sync + 'static,
    ) -> anyhow::Result<SharedState> {
        let buckets = vec![
            0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0,
        ];
        let options = prometheus::HistogramOpts::new(
            "wetgas_cycle_duration_seconds",
            "Time to calculate all the meters that were due.",
        );
        let process = ProcessStatus {
            calculation_ran_at: Instant::now(),
            network_ran_at: Instant::now(),
            wall_time: Time::now(),
            cycled: false,
            overruns: 0,
            storage_fault: None,
            commits: 0,
            failed_commits: 0,
            dropped_items: 0,
            database_bytes: 0,
            free_bytes: 0,
            deleted_items: 0,
            backup_failed: false,
            clock_untrusted: false,
            reload_error: None,
            reloads: 0,
            failed_logins: 0,
            sessions: 0,
            refusals: Vec::new(),
            meter_metrics: true,
            certificates: Vec::new(),
            rejected_certificates: 0,
        };
        Ok(SharedState {
            units,
            state_dir,
            process: Mutex::new(process),
            cycle_seconds: prometheus::Histogram::with_opts(options.buckets(buckets))?,
            links: RwLock::default(),
            calendar: RwLock::default(),
            changed: Notify::new(),
            live_meters: RwLock::default(),
            flag_changes: Mutex::default(),
            inbox: Box::new(inbox),
        })
    }

    pub(crate) fn live_meters(&self) -> Arc<LiveMeters> {
        self.live_meters.read().clone()
    }

    pub(crate) fn set_live_meters(&self, live_meters: LiveMeters) {
        *self.live_meters.write() = Arc::new(live_meters);
        self.changed.notify_one();
    }

    pub(crate) fn announce(&self, change: FlagChange) {
        let mut waiting = self.flag_changes.lock();
        if waiting.len() == MOST_WAITING_EVENTS {
            waiting.pop_front();
        }
        waiting.push_back(change);
    }

    pub(crate) fn take_flag_changes(&self) -> VecDeque<FlagChange> {
        std::mem::take(&mut self.flag_changes.lock())
    }

    /// Asks the calculation for something. `None` when it is too busy to answer within `timeout`.
    pub(crate) async fn ask(
        &self,
        timeout: Duration,
        request: impl FnOnce(Reply) -> Request,
    ) -> Option<Result<Option<f64>, Refusal>> {
        let (reply, answer) = oneshot::channel();
        (self.inbox)(request(reply));
        tokio::time::timeout(timeout, answer).await.ok()?.ok()
    }
}
