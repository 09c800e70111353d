//! The OPC UA server.

pub(crate) mod auth;
mod history;
mod manager;
mod meters;
mod methods;
mod model;
mod nodeset;
mod publisher;
mod signatures;
pub(crate) mod space;
mod test_methods;
pub(crate) mod values;

pub(crate) use nodeset::nodeset;

use crate::config::settings::{Security, ServerSettings};
use crate::live::Board;
use crate::security::pki::{Pki, host_name};
use crate::security::{message_mode, security_policy};
use anyhow::{Context, Result, anyhow};
use auth::Doorkeeper;
use opcua::crypto::SecurityPolicy;
use opcua::server::diagnostics::DiagnosticsNodeManagerBuilder;
use opcua::server::node_manager::ServerContext;
use opcua::server::node_manager::memory::{CoreNodeManagerBuilder, InMemoryNodeManagerBuilder};
use opcua::server::{ANONYMOUS_USER_TOKEN_ID, ServerBuilder, ServerEndpoint, ServerHandle};
use opcua::types::{BuildInfo, MessageSecurityMode, VariableId, Variant};
use space::Space;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

/// A running server.
pub(crate) struct Server {
    pub url: String,
    pub handle: ServerHandle,
    task: AbortOnDropHandle<Result<(), String>>,
    feeder: Option<AbortOnDropHandle<()>>,
}

/// Who a server lets in.
pub(crate) struct Door<'a> {
    pub pki: &'a Pki,
    pub keeper: Doorkeeper,
    /// For the simulated plant only.
    pub trust_every_client: bool,
}

impl Server {
    /// Serves the board's meters.
    pub(crate) async fn for_meters(
        settings: &ServerSettings,
        pki: &Pki,
        board: Arc<Board>,
    ) -> Result<Server> {
        let door = Door {
            pki,
            keeper: Doorkeeper::new(settings.anonymous, Some(board.clone())),
            trust_every_client: false,
        };
        let space = Arc::new(meters::Meters::new(board));
        let server = Server::start("wetgas", settings, door, space.clone()).await?;
        let subscriptions = server.handle.subscriptions().clone();
        Ok(server.fed_by(publisher::run(space, subscriptions)))
    }

    /// Runs a task for as long as the server does.
    pub(crate) fn fed_by(mut self, feeder: impl Future<Output = ()> + Send + 'static) -> Server {
        self.feeder = Some(AbortOnDropHandle::new(tokio::spawn(feeder)));
        self
    }

    pub(crate) async fn start<S: Space>(
        name: &str,
        settings: &ServerSettings,
        door: Door<'_>,
        space: Arc<S>,
    ) -> Result<Server> {
        let listener = TcpListener::bind(&settings.listen)
            .await
            .with_context(|| format!("cannot listen for OPC UA on {}", settings.listen))?;
        let address = listener.local_addr()?;
        let host = settings
            .advertised_host
            .clone()
            .unwrap_or_else(|| match address.ip() {
                ip if ip.is_unspecified() => host_name(),
                ip if ip.is_ipv6() => format!("[{ip}]"),
                ip => ip.to_string(),
            });
        let (url, uri) = (
            format!("opc.tcp://{host}:{}", address.port()),
            door.pki.application_uri().to_owned(),
        );
        let version = env!("CARGO_PKG_VERSION").into();
        let mut builder = ServerBuilder::new()
            .application_name(name)
            .application_uri(&uri)
            .product_uri("urn:wetgas")
            .build_info(BuildInfo {
                product_uri: "urn:wetgas".into(),
                product_name: name.into(),
                software_version: version,
                ..Default::default()
            })
            .pki_dir(&door.pki.folder)
            .certificate_path(door.pki.certificate_path())
            .private_key_path(door.pki.key_path())
            .trust_client_certs(door.trust_every_client)
            .host(host)
            .port(address.port())
            .discovery_urls(vec![url.clone()])
            .with_authenticator(Arc::new(door.keeper))
            .diagnostics_enabled(true)
            // Ours goes first, so that it can answer for a standard node.
            .without_node_managers()
            .with_node_manager(move |context: ServerContext| {
                let mut types = context.type_tree.write();
                [uri.as_str()]
                    .iter()
                    .chain(S::NAMESPACES)
                    .for_each(|uri| _ = types.namespaces_mut().add_namespace(uri));
                manager::Manager(space)
            })
            .with_node_manager(InMemoryNodeManagerBuilder::new(CoreNodeManagerBuilder))
            .with_node_manager(DiagnosticsNodeManagerBuilder);
        for (index, endpoint) in endpoints(settings).into_iter().enumerate() {
            builder = builder.add_endpoint(index.to_string(), endpoint);
        }
        let (server, handle) = limited(builder, settings)
            .build()
            .map_err(|error| anyhow!("cannot set up the OPC UA server: {error}"))?;
        Ok(Server {
            url,
            handle,
            task: AbortOnDropHandle::new(tokio::spawn(server.run_with(listener))),
            feeder: None,
        })
    }

    pub(crate) fn sessions(&self) -> u64 {
        let count =
            self.handle.info().diagnostics.get(
                VariableId::Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSessionCount,
            );
        if let Some(Some(Variant::UInt32(count))) = count.map(|count| count.value) {
            count.into()
        } else {
            0
        }
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.task.is_finished()
            || self
                .feeder
                .as_ref()
                .is_some_and(AbortOnDropHandle::is_finished)
    }

    pub(crate) async fn stop(self) {
        self.handle.cancel();
        let _ = tokio::time::timeout(Duration::from_secs(2), self.task).await;
    }
}

fn endpoints(settings: &ServerSettings) -> Vec<ServerEndpoint> {
    let users = [ANONYMOUS_USER_TOKEN_ID.to_owned()];
    let of_mode = |security: &Security| match security {
        // Even here a password travels encrypted.
        Security::None => vec![ServerEndpoint {
            password_security_policy: Some(SecurityPolicy::Basic256Sha256.to_string()),
            ..ServerEndpoint::new("/", SecurityPolicy::None, MessageSecurityMode::None, &users)
        }],
        _ => settings
            .policies
            .iter()
            .map(|policy| {
                ServerEndpoint::new(
                    "/",
                    security_policy(*policy),
                    message_mode(*security),
                    &users,
                )
            })
            .collect(),
    };
    settings.security.iter().flat_map(of_mode).collect()
}

/// These figures are stated in `docs/security.md`.
fn limited(builder: ServerBuilder, settings: &ServerSettings) -> ServerBuilder {
    let mut builder = builder
        .max_sessions(settings.max_sessions)
        .max_session_timeout_ms(120_000)
        .max_array_length(100_000)
        .max_message_size(8 << 20)
        .max_chunk_count(1024)
        .subscription_poll_interval_ms(20);
    let limits = builder.limits_mut();
    limits.subscriptions.max_subscriptions_per_session = 20;
    limits.subscriptions.max_monitored_items_per_sub = 50_000;
    limits.subscriptions.max_monitored_item_queue_size = 100;
    limits.subscriptions.max_pending_publish_requests = 40;
    limits.subscriptions.max_notifications_per_publish = 5000;
    limits.subscriptions.max_queued_notifications = 100;
    limits.subscriptions.min_publishing_interval_ms = 50.0;
    // The library wakes this often for its own nodes. Ours are revised down from it.
    limits.subscriptions.min_sampling_interval_ms = 100.0;
    limits.operational.max_nodes_per_read = 10_000;
    limits.operational.max_monitored_items_per_call = 10_000;
    limits.operational.max_nodes_per_browse = 1000;
    limits
        .operational
        .max_nodes_per_translate_browse_paths_to_node_ids = 1000;
    limits.operational.max_references_per_browse_node = 1000;
    limits.operational.max_nodes_per_history_read_data = 100;
    builder
}
