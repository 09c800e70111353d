//! The OPC UA server.

mod address_space;
mod feed;
mod history;
mod limits;
mod meters;
mod methods;
mod model;
mod nodes;
mod nodeset;
mod records;
mod reply;
mod sessions;
mod signatures;
pub(crate) mod space;
mod subscriptions;
mod test_methods;
pub(crate) mod values;

pub(crate) use nodeset::nodeset;
pub(crate) use sessions::{Door, Doorkeeper};

use crate::config::settings::ServerSettings;
use crate::live::Board;
use crate::security::pki::{Pki, host_name};
use anyhow::{Context, Result};
use sessions::Core;
use space::Space;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

/// A running server.
pub(crate) struct Server {
    /// As clients are told it.
    pub url: String,
    core: Arc<Core>,
    tasks: JoinSet<()>,
}

fn advertised_url(settings: &ServerSettings, address: SocketAddr) -> String {
    let host = settings
        .advertised_host
        .clone()
        .unwrap_or_else(|| match address.ip() {
            ip if ip.is_unspecified() => host_name(),
            ip if ip.is_ipv6() => format!("[{ip}]"),
            ip => ip.to_string(),
        });
    format!(
        "opc.tcp://{host}:{}",
        settings.advertised_port.unwrap_or(address.port())
    )
}

/// Hundreds of clients need more files than the usual soft limit of 1024.
fn raise_file_limit() {
    use rustix::process::{Resource, getrlimit, setrlimit};
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Nofile, limit);
}

impl Server {
    /// Serves the board's meters.
    pub(crate) async fn for_meters(
        settings: &ServerSettings,
        pki: Arc<Pki>,
        board: Arc<Board>,
    ) -> Result<Server> {
        let door = Door {
            pki,
            keeper: Doorkeeper::new(settings.anonymous, Some(board.clone())),
            trusts_everyone: false,
        };
        Server::start(
            "wetgas",
            settings,
            door,
            Arc::new(meters::Meters::new(board)),
        )
        .await
    }

    pub(crate) async fn start(
        name: &str,
        settings: &ServerSettings,
        door: Door,
        space: Arc<dyn Space>,
    ) -> Result<Server> {
        let listener = TcpListener::bind(&settings.listen)
            .await
            .with_context(|| format!("cannot listen for OPC UA on {}", settings.listen))?;
        if limits::connections(settings.max_sessions) > 500 {
            raise_file_limit();
        }
        let url = advertised_url(settings, listener.local_addr()?);
        let core = Core::new(name, &url, settings, door, space);
        Ok(Server {
            url,
            tasks: core.start(listener, settings.max_sessions),
            core,
        })
    }

    pub(crate) fn sessions(&self) -> u64 {
        self.core.nodes.facts.counts.sessions.load(Relaxed).into()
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
