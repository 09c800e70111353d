//! What the services on the meters share.

use super::feed::ChangeFeed;
use super::model::Member;
use crate::live::{LiveMeter, SharedState};
use crate::outputs::OUTPUTS;
use crate::units::Unit;
use async_opcua::types::NodeId;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Semaphore;

/// The audit log is never cut, so a viewer must not be able to fill it.
const DENIALS_AN_HOUR: usize = 100;

/// When denied calls were audited, within the last hour.
#[derive(Default)]
pub(super) struct DenialLimit(Vec<Instant>);

impl DenialLimit {
    pub(super) fn has_room(&mut self) -> bool {
        self.0.retain(|at| at.elapsed() < Duration::from_secs(3600));
        let has_room = self.0.len() < DENIALS_AN_HOUR;
        if has_room {
            self.0.push(Instant::now());
        }
        has_room
    }
}

pub(super) struct MeterSpace {
    pub shared: Arc<SharedState>,
    /// Of each output.
    pub units: Vec<Unit>,
    pub history_readers: Semaphore,
    pub denials: Mutex<DenialLimit>,
    pub feed: Mutex<ChangeFeed>,
}

impl MeterSpace {
    pub(super) fn new(shared: Arc<SharedState>) -> MeterSpace {
        let units = OUTPUTS.iter().map(|output| output.unit(shared.units));
        let units = units.collect();
        MeterSpace {
            feed: Mutex::new(ChangeFeed::new(&shared)),
            shared,
            units,
            denials: Mutex::default(),
            history_readers: Semaphore::new(2),
        }
    }

    pub(super) fn instance(&self, id: &NodeId) -> Option<(Arc<LiveMeter>, Member)> {
        let live_meters = self.shared.live_meters();
        Member::in_instance(id, |name| live_meters.get(name).cloned())
    }
}
