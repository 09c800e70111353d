//! Connections and sessions: everything between a client's socket and the address space.

mod admission;
mod connection;
mod continuations;
mod dispatch;
mod doorkeeper;
mod endpoints;
mod listener;
mod refusals;
mod review;
mod services;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use doorkeeper::Doorkeeper;

use super::limits;
use super::nodes::Nodes;
use super::space::Space;
use super::subscriptions::Subscriptions;
use crate::config::settings::ServerSettings;
use crate::security::pki::Pki;
use endpoints::Endpoints;
use parking_lot::Mutex;
use refusals::Refusals;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use table::Table;
use tokio::net::TcpListener;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

const HOUSEKEEPING: Duration = Duration::from_secs(1);
/// Between ticks, so that many deadlines share one, and requests get their turn.
const REST: Duration = Duration::from_millis(4);

/// Who a server lets in.
pub(crate) struct Door {
    pub pki: Arc<Pki>,
    pub keeper: Doorkeeper,
    /// For the simulated plant only.
    pub trusts_everyone: bool,
}

/// What every connection shares.
pub(super) struct Core {
    pki: Arc<Pki>,
    keeper: Doorkeeper,
    trusts_everyone: bool,
    endpoints: Endpoints,
    pub nodes: Nodes,
    pub refusals: Refusals,
    table: Mutex<Table>,
    deadlines_moved: Notify,
}

/// Small enough to be a signed number in any client.
fn random_id() -> u32 {
    let mut bytes = [0; 4];
    opcua::crypto::random::bytes(&mut bytes);
    u32::from_le_bytes(bytes) >> 2
}

impl Core {
    pub(super) fn new(
        name: &str,
        url: &str,
        settings: &ServerSettings,
        door: Door,
        space: Arc<dyn Space>,
    ) -> Arc<Core> {
        Arc::new(Core {
            endpoints: Endpoints::new(name, url, settings, &door.pki, door.keeper.has_users()),
            nodes: Nodes::new(
                name,
                door.pki.application_uri(),
                settings.max_sessions,
                space,
            ),
            pki: door.pki,
            keeper: door.keeper,
            trusts_everyone: door.trusts_everyone,
            refusals: Refusals::default(),
            table: Mutex::new(Table::new(
                settings.max_sessions,
                Subscriptions::new(random_id()),
            )),
            deadlines_moved: Notify::new(),
        })
    }

    /// None of these tasks ever ends by itself.
    pub(super) fn start(self: &Arc<Core>, listener: TcpListener, sessions: usize) -> JoinSet<()> {
        let mut tasks = JoinSet::new();
        tasks.spawn(listener::run(
            self.clone(),
            listener,
            limits::connections(sessions),
        ));
        tasks.spawn(self.clone().publish());
        tasks.spawn(self.clone().keep_house());
        tasks
    }

    async fn publish(self: Arc<Core>) {
        let mut values_changed = true;
        loop {
            let now = Instant::now();
            let next = self
                .table
                .lock()
                .subscriptions
                .tick(&self.nodes, values_changed, now);
            sleep(REST).await;
            let latest = now + HOUSEKEEPING;
            values_changed = tokio::select! {
                biased;
                () = self.nodes.space.changed() => true,
                () = self.deadlines_moved.notified() => false,
                () = sleep_until(next.map_or(latest, |next| next.min(latest))) => false,
            };
        }
    }

    async fn keep_house(self: Arc<Core>) {
        loop {
            self.expire_and_count();
            self.review_users().await;
            let core = self.clone();
            let _ = tokio::task::spawn_blocking(move || core.review_certificates()).await;
            sleep(HOUSEKEEPING).await;
        }
    }

    fn expire_and_count(&self) {
        let (mut table, counts) = (self.table.lock(), &self.nodes.facts.counts);
        table.expire(Instant::now());
        counts.sessions.store(table.sessions.len() as u32, Relaxed);
        counts
            .subscriptions
            .store(table.subscriptions.count() as u32, Relaxed);
    }
}
