//! An OPC UA server for any address space: connections, sessions, services and subscriptions.

mod limits;
mod nodes;
mod reply;
mod sessions;
pub(crate) mod space;
mod subscriptions;

pub(crate) use nodes::read::access_level;
pub(crate) use sessions::{AccessControl, PasswordChecker, UsersFile};

use crate::config::settings::ServerSettings;
use crate::opcua::trust::pki::host_name;
use anyhow::{Context, Result};
use sessions::ServerCore;
use space::AddressSpace;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

/// A running server.
pub(crate) struct Server {
    /// As clients are told it.
    pub url: String,
    core: Arc<ServerCore>,
    tasks: JoinSet<()>,
}

fn advertised_url(settings: &ServerSettings, address: SocketAddr) -> String {
    let host = match (&settings.advertised_host, address.ip()) {
        (Some(host), _) => host.clone(),
        (None, ip) if ip.is_unspecified() => host_name(),
        (None, ip) if ip.is_ipv6() => format!("[{ip}]"),
        (None, ip) => ip.to_string(),
    };
    let port = settings.advertised_port.unwrap_or(address.port());
    format!("opc.tcp://{host}:{port}")
}

/// Hundreds of clients need more files than the usual soft limit of 1024.
fn raise_file_limit() {
    use rustix::process::{Resource, getrlimit, setrlimit};
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    if let Err(error) = setrlimit(Resource::Nofile, limit) {
        tracing::warn!("the limit on open files cannot be raised: {error}");
    }
}

impl Server {
    pub(crate) async fn start(
        name: &str,
        settings: &ServerSettings,
        access: AccessControl,
        space: Arc<dyn AddressSpace>,
    ) -> Result<Server> {
        let listener = TcpListener::bind(&settings.listen)
            .await
            .with_context(|| format!("cannot listen for OPC UA on {}", settings.listen))?;
        if limits::connections(settings.max_sessions) > 500 {
            raise_file_limit();
        }
        let url = advertised_url(settings, listener.local_addr()?);
        let core = ServerCore::new(name, &url, settings, access, space);
        Ok(Server {
            url,
            tasks: core.start(listener, settings.max_sessions),
            core,
        })
    }

    pub(crate) fn sessions(&self) -> u64 {
        let counts = &self.core.nodes.server_object.counts;
        counts.sessions.load(Relaxed).into()
    }

    /// By cause.
    pub(crate) fn refusals(&self) -> Vec<(&'static str, u64)> {
        self.core.refusals.counts()
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.tasks.try_join_next().is_some()
    }

    pub(crate) async fn stop(mut self) {
        self.tasks.shutdown().await;
    }
}
