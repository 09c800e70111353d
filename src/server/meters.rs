//! What the services on the meters share.

use super::feed::Feed;
use super::model::Member;
use crate::live::{Board, LiveMeter};
use crate::meter::outputs::OUTPUTS;
use crate::units::Unit;
use opcua::types::NodeId;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Semaphore;

/// The audit log is never cut, so a viewer must not be able to fill it.
const DENIALS_AN_HOUR: usize = 100;

/// When denied calls were audited, within the last hour.
#[derive(Default)]
pub(super) struct Denials(Vec<Instant>);

impl Denials {
    pub(super) fn has_room(&mut self) -> bool {
        self.0.retain(|at| at.elapsed() < Duration::from_secs(3600));
        let has_room = self.0.len() < DENIALS_AN_HOUR;
        if has_room {
            self.0.push(Instant::now());
        }
        has_room
    }
}

pub(super) struct Meters {
    pub board: Arc<Board>,
    /// Of each output.
    pub units: Vec<Unit>,
    pub history_readers: Semaphore,
    pub denials: Mutex<Denials>,
    pub feed: Mutex<Feed>,
}

impl Meters {
    pub(super) fn new(board: Arc<Board>) -> Meters {
        let units = OUTPUTS
            .iter()
            .map(|output| output.unit(board.units))
            .collect();
        Meters {
            feed: Mutex::new(Feed::new(&board)),
            board,
            units,
            denials: Mutex::default(),
            history_readers: Semaphore::new(2),
        }
    }

    pub(super) fn instance(&self, id: &NodeId) -> Option<(Arc<LiveMeter>, Member)> {
        let roster = self.board.roster();
        Member::in_instance(id, |name| roster.get(name).cloned())
    }
}
