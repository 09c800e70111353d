//! What the meters give to subscriptions: their outputs, and an event for each change of a flag.

use super::model::{self, Member};
use super::space::{Event, News, Probe};
use super::values;
use crate::live::{Board, FlagChange, LiveMeter, Roster};
use crate::meter::outputs::Output;
use crate::physics::flags::Health;
use crate::units::Unit;
use opcua::types::DataValue;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A stalled calculation raises no version, so its meters are looked at this often.
const STALLED_LOOK: Duration = Duration::from_secs(2);

pub(super) struct OutputProbe {
    pub meter: Arc<LiveMeter>,
    pub output: &'static Output,
    pub unit: Unit,
}

impl Probe for OutputProbe {
    fn version(&self) -> u64 {
        self.meter.version()
    }

    fn sample(&self) -> DataValue {
        self.meter
            .inspect(|snapshot| values::current(self.output, self.unit, snapshot))
    }
}

/// What subscriptions were last told.
pub(super) struct Feed {
    roster: Arc<Roster>,
    looked: Instant,
}

impl Feed {
    pub(super) fn new(board: &Board) -> Feed {
        Feed {
            roster: board.roster(),
            looked: Instant::now(),
        }
    }

    pub(super) fn news(&mut self, board: &Board) -> News {
        let roster = board.roster();
        let is_stalled = self.looked.elapsed() > STALLED_LOOK && !board.vitals.lock().is_alive();
        let nodes_changed = is_stalled || !Arc::ptr_eq(&roster, &self.roster);
        if nodes_changed {
            self.roster = roster;
            self.looked = Instant::now();
        }
        News {
            nodes_changed,
            events: board.take_flag_changes().iter().map(event).collect(),
        }
    }
}

fn event(change: &FlagChange) -> Event {
    let flag = change.flag;
    Event {
        id: Event::new_id(),
        kind: model::flag_event_type(),
        source: Member::Meter.id(Some(&change.meter)),
        source_name: change.meter.to_string(),
        time: values::date_time(change.time),
        message: if change.raised {
            format!("{flag} raised: {}", flag.meaning())
        } else {
            format!("{flag} cleared")
        },
        severity: match (change.raised, flag.health()) {
            (false, _) => 100,
            (true, Health::Normal) => 200,
            (true, Health::Failure) => 800,
            (true, _) => 500,
        },
    }
}
