//! Connections and sessions: everything between a client's socket and the address space.

mod admission;
mod connection;
mod continuations;
mod dispatch;
mod endpoints;
mod listener;
mod passwords;
mod recheck;
mod refusals;
mod services;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use passwords::{PasswordChecker, UsersFile};

use super::limits;
use super::nodes::Nodes;
use super::space::AddressSpace;
use super::subscriptions::Subscriptions;
use crate::config::settings::ServerSettings;
use crate::opcua::key_pool::KeyPool;
use crate::opcua::trust::pki::Pki;
use endpoints::Endpoints;
use parking_lot::Mutex;
use refusals::Refusals;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use table::SessionTable;
use tokio::net::TcpListener;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// Between ticks, so that many deadlines share one, and requests are served in between.
const SHORTEST_TICK: Duration = Duration::from_millis(4);

/// Who a server lets in.
pub(crate) struct AccessControl {
    pub pki: Arc<Pki>,
    pub passwords: PasswordChecker,
    /// For the simulated plant only.
    pub trusts_everyone: bool,
}

/// What every connection shares.
pub(super) struct ServerCore {
    pki: Arc<Pki>,
    passwords: PasswordChecker,
    trusts_everyone: bool,
    endpoints: Endpoints,
    pub nodes: Nodes,
    pub refusals: Refusals,
    table: Mutex<SessionTable>,
    deadlines_moved: Notify,
    /// For clients with no active session, which may be anyone.
    newcomers_pool: KeyPool,
    /// For the renewals of those that have one, so that a flood of newcomers costs them nothing.
    sessions_pool: KeyPool,
}

/// Small enough to be a signed number in any client.
fn random_id() -> u32 {
    let mut bytes = [0; 4];
    async_opcua::crypto::random::bytes(&mut bytes);
    u32::from_le_bytes(bytes) >> 2
}

impl ServerCore {
    pub(super) fn new(
        name: &str,
        url: &str,
        settings: &ServerSettings,
        access: AccessControl,
        space: Arc<dyn AddressSpace>,
    ) -> Arc<ServerCore> {
        let AccessControl {
            pki,
            passwords,
            trusts_everyone,
        } = access;
        let subscriptions = Subscriptions::new(random_id());
        Arc::new(ServerCore {
            endpoints: Endpoints::new(name, url, settings, &pki, passwords.has_users()),
            nodes: Nodes::new(name, pki.application_uri(), settings.max_sessions, space),
            pki,
            passwords,
            trusts_everyone,
            refusals: Refusals::default(),
            table: Mutex::new(SessionTable::new(settings.max_sessions, subscriptions)),
            deadlines_moved: Notify::new(),
            newcomers_pool: KeyPool::default(),
            sessions_pool: KeyPool::default(),
        })
    }

    /// None of these tasks ever ends by itself.
    pub(super) fn start(
        self: &Arc<ServerCore>,
        listener: TcpListener,
        sessions: usize,
    ) -> JoinSet<()> {
        let mut tasks = JoinSet::new();
        let most = limits::connections(sessions);
        tasks.spawn(listener::run(self.clone(), listener, most));
        tasks.spawn(self.clone().publish());
        tasks.spawn(self.clone().check_sessions());
        tasks
    }

    async fn publish(self: Arc<ServerCore>) {
        let mut values_changed = true;
        loop {
            let now = Instant::now();
            let next = self
                .table
                .lock()
                .subscriptions
                .tick(&self.nodes, values_changed, now);
            sleep(SHORTEST_TICK).await;
            let latest = now + CHECK_INTERVAL;
            values_changed = tokio::select! {
                biased;
                () = self.nodes.space.changed() => true,
                () = self.deadlines_moved.notified() => false,
                () = sleep_until(next.map_or(latest, |next| next.min(latest))) => false,
            };
        }
    }

    async fn check_sessions(self: Arc<ServerCore>) {
        loop {
            self.expire_and_count();
            self.recheck_users().await;
            let core = self.clone();
            // Its only error is a panic, which the panic hook reports.
            let _ = tokio::task::spawn_blocking(move || core.recheck_certificates()).await;
            sleep(CHECK_INTERVAL).await;
        }
    }

    fn expire_and_count(&self) {
        let (mut table, counts) = (self.table.lock(), &self.nodes.server_object.counts);
        table.expire(Instant::now());
        counts.sessions.store(table.sessions.len() as u32, Relaxed);
        counts
            .subscriptions
            .store(table.subscriptions.count() as u32, Relaxed);
    }
}
