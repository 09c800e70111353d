//! Hands new results to the library's subscriptions. It runs apart from the calculation, which never waits for it.

use super::meters::{Meters, item_key};
use super::model::{self, METERS, Member};
use super::values;
use crate::live::{FlagChange, LiveMeter, Roster};
use crate::meter::outputs::OUTPUTS;
use crate::physics::flags::Health;
use opcua::nodes::{BaseEventType, Event};
use opcua::server::SubscriptionCache;
use opcua::types::{AttributeId, DataValue, DateTime, NodeId, StatusCode};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// The library's locks are held for this many meters at a time.
const METERS_AT_ONCE: usize = 250;

pub(super) async fn run(space: Arc<Meters>, subscriptions: Arc<SubscriptionCache>) {
    let mut roster = space.board.roster();
    let mut sent = vec![0; roster.meters.len()];
    loop {
        // Silence for this long may be a stalled calculation, which subscribers must hear of.
        let silent = tokio::time::timeout(Duration::from_secs(2), space.board.changed.notified())
            .await
            .is_err();
        let current = space.board.roster();
        if !Arc::ptr_eq(&roster, &current) {
            bid_farewell(&space, &subscriptions, &roster, &current);
            (sent, roster) = (vec![0; current.meters.len()], current);
        }
        let stalled = silent && !space.board.vitals.lock().is_alive();
        for (meters, versions) in roster
            .meters
            .chunks(METERS_AT_ONCE)
            .zip(sent.chunks_mut(METERS_AT_ONCE))
        {
            let changed = meters.iter().zip(versions).filter_map(|(meter, sent)| {
                let version = meter.version();
                (std::mem::replace(sent, version) != version || stalled).then_some(meter)
            });
            if notify(&space, &subscriptions, changed, false) {
                tokio::task::yield_now().await;
            }
        }
        space
            .board
            .take_flag_changes()
            .iter()
            .for_each(|change| raise_event(&subscriptions, change));
    }
}

/// Returns whether any client watches these meters.
fn notify<'a>(
    space: &Meters,
    subscriptions: &SubscriptionCache,
    meters: impl Iterator<Item = &'a Arc<LiveMeter>>,
    removed: bool,
) -> bool {
    let mut watched = meters
        .map(|meter| (meter, meter.watched.load(Relaxed)))
        .filter(|(_, watched)| *watched != 0)
        .peekable();
    if watched.peek().is_none() {
        return false;
    }
    let mut notifier = subscriptions.data_notifier();
    for (meter, watched) in watched {
        let snapshot = meter.snapshot();
        for (index, output) in OUTPUTS
            .iter()
            .enumerate()
            .filter(|(index, _)| watched & (1 << index) != 0)
        {
            let id = NodeId::new(METERS, [&meter.name, Member::Output(index).path()].concat());
            let Some(mut batch) = notifier.notify_for(&id, AttributeId::Value) else {
                continue;
            };
            let value = match removed {
                true => values::stamped(None, StatusCode::BadNodeIdUnknown, DateTime::now()),
                false => values::notification(output, space.units[index], &snapshot),
            };
            let untimed = space.untimed.lock();
            for (handle, _) in batch.entries() {
                let source_timestamp = value
                    .source_timestamp
                    .filter(|_| !removed && !untimed.contains(&item_key(handle)));
                batch.data_value_to_item(
                    DataValue {
                        source_timestamp,
                        ..value.clone()
                    },
                    handle,
                );
            }
        }
    }
    true
}

/// Tells the subscribers of removed meters, and keeps those of a meter that comes back.
fn bid_farewell(
    space: &Meters,
    subscriptions: &SubscriptionCache,
    before: &Roster,
    after: &Roster,
) {
    notify(
        space,
        subscriptions,
        before
            .meters
            .iter()
            .filter(|meter| after.get(&meter.name).is_none()),
        true,
    );
    for meter in after
        .meters
        .iter()
        .filter(|meter| before.get(&meter.name).is_none())
    {
        meter.watched.store(u64::MAX, Relaxed);
    }
}

fn raise_event(subscriptions: &SubscriptionCache, change: &FlagChange) {
    let (message, severity) = match (change.raised, change.flag.health()) {
        (false, _) => (format!("{} cleared", change.flag), 100),
        (true, Health::Normal) => (
            format!("{} raised: {}", change.flag, change.flag.meaning()),
            200,
        ),
        (true, health) => (
            format!("{} raised: {}", change.flag, change.flag.meaning()),
            if health == Health::Failure { 800 } else { 500 },
        ),
    };
    let source = Member::Meter.id(Some(&change.meter));
    let event = BaseEventType::new(
        model::flag_event_type(),
        opcua::crypto::random::byte_string(16),
        message,
        values::date_time(change.time),
    );
    let event = event
        .set_source_node(source.clone())
        .set_source_name((*change.meter).into())
        .set_severity(severity);
    subscriptions.notify_events([(&event as &dyn Event, &source)].into_iter());
}
