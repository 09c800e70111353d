//! Every subscription of the server. Nothing here does I/O or reads the monotonic clock.

mod event_filter;
mod events;
mod items;
mod services;
mod subscriber;
mod subscription;
mod values;

pub(super) use services::ServiceContext;
pub(super) use subscriber::Owner;

use super::limits;
use super::nodes::Nodes;
use async_opcua::types::StatusCode;
use events::EventsByNode;
use items::SamplingPass;
use std::collections::{BTreeMap, VecDeque};
use subscriber::Subscriber;
use subscription::Subscription;
use tokio::time::Instant;

/// A subscription whose session has ended. It goes on sampling, for a new session to take over.
struct Orphan {
    subscription: Subscription,
    owner: Owner,
    since: Instant,
}

pub(super) struct Subscriptions {
    /// By session.
    subscribers: BTreeMap<u32, Subscriber>,
    /// Oldest first.
    orphans: VecDeque<Orphan>,
    last_id: u32,
}

impl Subscriptions {
    /// Ids follow `last_id`, which should be random: a client must not find its old id taken after a restart.
    pub(super) fn new(last_id: u32) -> Subscriptions {
        Subscriptions {
            subscribers: BTreeMap::new(),
            orphans: VecDeque::new(),
            last_id,
        }
    }

    fn all(&self) -> impl Iterator<Item = &Subscription> {
        let subscribers = self.subscribers.values();
        let owned = subscribers.flat_map(|subscriber| &subscriber.subscriptions);
        owned.chain(self.orphans.iter().map(|orphan| &orphan.subscription))
    }

    pub(super) fn count(&self) -> usize {
        self.all().count()
    }

    /// A session has been activated, for the first time or again.
    pub(super) fn add_session(&mut self, session: u32, owner: Owner, has_moved: bool) {
        let entry = self.subscribers.entry(session);
        let subscriber = entry.or_insert_with(|| Subscriber::new(owner.clone()));
        subscriber.owner = owner;
        if has_moved {
            subscriber.refuse_all(StatusCode::BadSecureChannelClosed);
        }
    }

    /// A session has ended. Its subscriptions go with it, unless they become orphans at `orphaned_at`.
    pub(super) fn remove_session(&mut self, session: u32, orphaned_at: Option<Instant>) {
        let Some(mut subscriber) = self.subscribers.remove(&session) else {
            return;
        };
        subscriber.refuse_all(StatusCode::BadSessionClosed);
        let Some(since) = orphaned_at.filter(|_| subscriber.owner != Owner::Unknown) else {
            return;
        };
        for subscription in subscriber.subscriptions {
            let owner = subscriber.owner.clone();
            self.orphans.push_back(Orphan {
                subscription,
                owner,
                since,
            });
        }
        self.orphans
            .drain(..self.orphans.len().saturating_sub(limits::ORPHANS));
    }

    /// How many more items the server can have. Orphans make way for up to `wanted`.
    fn room_for_items(&mut self, wanted: usize) -> usize {
        loop {
            let items: usize = self.all().map(|one| one.items.len()).sum();
            let room = limits::ITEMS.saturating_sub(items);
            if room >= wanted || self.orphans.pop_front().is_none() {
                return room;
            }
        }
    }

    /// Samples, publishes and expires what is due. Returns when something next is.
    pub(super) fn tick(
        &mut self,
        nodes: &Nodes,
        values_changed: bool,
        now: Instant,
    ) -> Option<Instant> {
        let changes = nodes.space.take_changes();
        let events = &EventsByNode::new(changes.events);
        let pass = SamplingPass {
            nodes,
            now,
            values_changed,
            nodes_changed: changes.nodes_changed,
            events,
        };
        for subscriber in self.subscribers.values_mut() {
            subscriber.tick(&pass);
        }
        for orphan in &mut self.orphans {
            orphan.subscription.items.sample(&pass);
            orphan.subscription.cycle(now);
        }
        self.orphans.retain(|orphan| {
            !orphan.subscription.has_expired() && now < orphan.since + limits::ORPHAN_LIFE
        });
        self.all().map(Subscription::deadline).min()
    }
}
