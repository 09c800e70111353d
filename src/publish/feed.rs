//! What the meters give to subscriptions: their outputs, and an event for each change of a flag.

use super::model::{self, Member};
use super::values;
use crate::live::{FlagChange, LiveMeter, LiveMeters, SharedState};
use crate::opcua::server::space::{Changes, Event, Sampler};
use crate::outputs::Output;
use crate::physics::flags::Health;
use crate::units::Unit;
use async_opcua::types::DataValue;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A stalled calculation raises no version, so its meters are looked at this often.
const STALLED_REFRESH: Duration = Duration::from_secs(2);

pub(super) struct OutputSampler {
    pub meter: Arc<LiveMeter>,
    pub output: &'static Output,
    pub unit: Unit,
}

impl Sampler for OutputSampler {
    fn version(&self) -> u64 {
        self.meter.version()
    }

    fn sample(&self) -> DataValue {
        self.meter
            .inspect(|snapshot| values::current(self.output, self.unit, snapshot))
    }
}

/// What subscriptions were last told.
pub(super) struct ChangeFeed {
    live_meters: Arc<LiveMeters>,
    refreshed: Instant,
}

impl ChangeFeed {
    pub(super) fn new(shared: &SharedState) -> ChangeFeed {
        ChangeFeed {
            live_meters: shared.live_meters(),
            refreshed: Instant::now(),
        }
    }

    pub(super) fn take_changes(&mut self, shared: &SharedState) -> Changes {
        let live_meters = shared.live_meters();
        let is_stalled =
            self.refreshed.elapsed() > STALLED_REFRESH && !shared.process.lock().is_alive();
        let nodes_changed = is_stalled || !Arc::ptr_eq(&live_meters, &self.live_meters);
        if nodes_changed {
            self.live_meters = live_meters;
            self.refreshed = Instant::now();
        }
        Changes {
            nodes_changed,
            events: shared.take_flag_changes().iter().map(event).collect(),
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
