//! A server with one variable, and a peer that is driven by hand.

use super::super::{AccessControl, PasswordChecker, ServerCore, connection};
use crate::config::settings::{Security, ServerSettings};
use crate::opcua::channel::transport::{Stream, Transport};
use crate::opcua::channel::{
    Failure, MessageType, Nonces, Peer, Protection, Role, SecureChannel, codec, session_security,
};
use crate::opcua::client::Client;
use crate::opcua::client::login::Identity;
use crate::opcua::server::space::{AddressSpace, FIRST_NAMESPACE, Node, Reference, Sampler};
use crate::opcua::trust::pki::{Pki, TrustStatus};
use async_opcua::core::{RequestMessage, ResponseMessage};
use async_opcua::crypto::SecurityPolicy;
use async_opcua::types::{
    ActivateSessionRequest, ApplicationDescription, ByteString, CreateSessionRequest, DataValue,
    MessageSecurityMode, NodeId, ObjectId, OpenSecureChannelRequest, QualifiedName, ReadRequest,
    ReferenceTypeId, RequestHeader, SecurityTokenRequestType, StatusCode, TimestampsToReturn,
    VariableTypeId,
};
use async_trait::async_trait;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;
use tempfile::TempDir;
use tokio::io::DuplexStream;
use tokio::sync::Notify;
use tokio::time::Instant;

pub(super) const URL: &str = "opc.tcp://test:4840";
pub(super) const PIPE_BYTES: usize = 1 << 16;
pub(super) const HOUR: Duration = Duration::from_secs(3600);

pub(super) fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(super) fn counter_node() -> NodeId {
    NodeId::new(FIRST_NAMESPACE, "Counter")
}

#[derive(Default)]
pub(super) struct Counter {
    count: Arc<AtomicU32>,
    changed: Notify,
}

impl Counter {
    pub(super) fn set(&self, count: u32) {
        self.count.store(count, Relaxed);
        self.changed.notify_one();
    }
}

impl Sampler for Arc<AtomicU32> {
    fn version(&self) -> u64 {
        self.load(Relaxed).into()
    }

    fn sample(&self) -> DataValue {
        DataValue::new_now(f64::from(self.load(Relaxed)))
    }
}

#[async_trait]
impl AddressSpace for Counter {
    fn namespaces(&self) -> &'static [&'static str] {
        &["urn:test"]
    }

    fn node(&self, id: &NodeId) -> Option<Node> {
        let name = QualifiedName::new(FIRST_NAMESPACE, "Counter");
        let parent = Reference::inverse(ReferenceTypeId::Organizes, ObjectId::ObjectsFolder);
        let node = Node::variable(name, VariableTypeId::BaseDataVariableType, parent);
        (*id == counter_node()).then_some(node)
    }

    fn targets(&self, _: &NodeId, _: Option<&str>) -> Vec<Reference> {
        Vec::new()
    }

    fn value(&self, _: &NodeId) -> DataValue {
        self.count.sample()
    }

    fn sampler(&self, _: &NodeId) -> Option<Box<dyn Sampler>> {
        Some(Box::new(self.count.clone()))
    }

    async fn changed(&self) {
        self.changed.notified().await;
    }
}

/// A certificate with its key and its trust lists.
pub(super) struct Application {
    pub pki: Arc<Pki>,
    _folder: TempDir,
}

impl Application {
    pub(super) fn new() -> Application {
        let folder = TempDir::new().unwrap();
        Application {
            pki: Arc::new(Pki::open(folder.path(), None).unwrap()),
            _folder: folder,
        }
    }
}

/// Keys are slow to make, so the server trusts its own certificate, and clients use that too.
pub(super) struct TestServer {
    pub core: Arc<ServerCore>,
    pub counter: Arc<Counter>,
    pub application: Application,
    last_channel: AtomicU32,
}

impl TestServer {
    pub(super) fn open_to_all() -> TestServer {
        let all = [Security::None, Security::Sign, Security::SignAndEncrypt];
        TestServer::new(&all, PasswordChecker::new(true, None))
    }

    pub(super) fn new(security: &[Security], passwords: PasswordChecker) -> TestServer {
        let application = Application::new();
        let pki = application.pki.clone();
        pki.store(&pki.own, TrustStatus::Trusted).unwrap();
        let settings = ServerSettings {
            security: security.to_vec(),
            anonymous: passwords.anonymous,
            ..ServerSettings::default()
        };
        let access = AccessControl {
            pki,
            passwords,
            trusts_everyone: false,
        };
        let counter = Arc::new(Counter::default());
        let core = ServerCore::new("test", URL, &settings, access, counter.clone());
        tokio::spawn(core.clone().publish());
        tokio::spawn(core.clone().check_sessions());
        TestServer {
            core,
            counter,
            application,
            last_channel: AtomicU32::new(1),
        }
    }

    pub(super) fn connect(&self) -> DuplexStream {
        let (near, far) = tokio::io::duplex(PIPE_BYTES);
        let id = self.last_channel.fetch_add(1, Relaxed);
        let address = Ipv4Addr::LOCALHOST.into();
        tokio::spawn(connection::serve(self.core.clone(), far, id, address));
        near
    }

    pub(super) fn protection(
        &self,
        policy: SecurityPolicy,
        mode: MessageSecurityMode,
    ) -> Protection {
        let peer = Peer::new(&self.application.pki.own_chain).unwrap();
        Protection {
            policy,
            mode,
            peer: (policy != SecurityPolicy::None).then(|| Arc::new(peer)),
        }
    }

    pub(super) fn encrypted(&self) -> Protection {
        let mode = MessageSecurityMode::SignAndEncrypt;
        self.protection(SecurityPolicy::Basic256Sha256, mode)
    }

    /// Our own client, with an anonymous session.
    pub(super) async fn client(
        &self,
        stream: impl Stream,
        protection: Protection,
    ) -> anyhow::Result<Client> {
        let mut client =
            Client::open(stream, URL, &self.application.pki, protection, seconds(5)).await?;
        let endpoint = &self.core.endpoints.all[0];
        let challenge = client.create_session(endpoint).await?;
        let method = Identity::Anonymous.method(endpoint, false).unwrap();
        let credentials = Identity::Anonymous.credentials(method, &challenge)?;
        client.activate_session(&challenge, credentials).await?;
        Ok(client)
    }

    pub(super) fn sessions(&self) -> usize {
        self.core.table.lock().sessions.len()
    }

    pub(super) fn subscriptions(&self) -> usize {
        self.core.table.lock().subscriptions.count()
    }
}

pub(super) fn read_counter() -> ReadRequest {
    ReadRequest {
        timestamps_to_return: TimestampsToReturn::Both,
        nodes_to_read: Some(vec![counter_node().into()]),
        ..Default::default()
    }
}

/// A client whose every step is taken by the test, in any order.
pub(super) struct ManualClient {
    pub transport: Transport<DuplexStream>,
    pub channel: SecureChannel,
    pki: Arc<Pki>,
    last_request: u32,
    pub session: NodeId,
    /// The server's latest, for the session.
    pub nonce: ByteString,
}

impl ManualClient {
    pub(super) async fn hello(
        server: &TestServer,
        application: &Application,
        protection: Protection,
    ) -> ManualClient {
        let mut transport = Transport::new(server.connect());
        let limits = transport.hello(URL, 1 << 20).await.unwrap();
        ManualClient {
            transport,
            channel: SecureChannel::new(
                Role::Client,
                application.pki.clone(),
                protection,
                limits,
                1 << 20,
            ),
            pki: application.pki.clone(),
            last_request: 0,
            session: NodeId::null(),
            nonce: ByteString::null(),
        }
    }

    pub(super) async fn with_channel(server: &TestServer, protection: Protection) -> ManualClient {
        let mut client = ManualClient::hello(server, &server.application, protection).await;
        client.open(HOUR).await.unwrap();
        client
    }

    pub(super) async fn with_session(server: &TestServer, protection: Protection) -> ManualClient {
        let mut client = ManualClient::with_channel(server, protection).await;
        client.create(client.create_request()).await.unwrap();
        client.activate(client.activate_request()).await.unwrap();
        client
    }

    pub(super) fn header(&self) -> RequestHeader {
        RequestHeader {
            authentication_token: self.session.clone(),
            ..Default::default()
        }
    }

    pub(super) fn frame(
        &mut self,
        kind: MessageType,
        request: impl Into<RequestMessage>,
    ) -> Vec<u8> {
        self.last_request += 1;
        let body = codec::encode(&request.into()).unwrap();
        let id = self.last_request;
        self.channel.send(kind, id, &body, Instant::now()).unwrap()
    }

    /// The next response, or the status of a fault or of the connection's end.
    pub(super) async fn receive(&mut self) -> Result<ResponseMessage, StatusCode> {
        let status = |failure: Failure| failure.status;
        loop {
            let frame = self.transport.read().await.map_err(status)?;
            if let Some(message) = self.channel.receive(&frame, Instant::now()).unwrap() {
                return match codec::decode(&message.body.unwrap()).unwrap() {
                    ResponseMessage::ServiceFault(fault) => {
                        Err(fault.response_header.service_result)
                    }
                    response => Ok(response),
                };
            }
        }
    }

    pub(super) async fn exchange(&mut self, bytes: &[u8]) -> Result<ResponseMessage, StatusCode> {
        // A server that has closed the connection has sent its reason first.
        let _ = self.transport.write(bytes).await;
        self.receive().await
    }

    pub(super) async fn call(
        &mut self,
        request: impl Into<RequestMessage>,
    ) -> Result<ResponseMessage, StatusCode> {
        let bytes = self.frame(MessageType::Service, request);
        self.exchange(&bytes).await
    }

    pub(super) async fn read(&mut self) -> Result<(), StatusCode> {
        let request = ReadRequest {
            request_header: self.header(),
            ..read_counter()
        };
        self.call(request).await.map(drop)
    }

    /// Opens the channel, or renews it.
    pub(super) async fn open(&mut self, lifetime: Duration) -> Result<(), StatusCode> {
        let nonce = self.channel.protection.policy.random_nonce();
        let request = OpenSecureChannelRequest {
            request_type: match self.channel.expires_at() {
                None => SecurityTokenRequestType::Issue,
                Some(_) => SecurityTokenRequestType::Renew,
            },
            security_mode: self.channel.protection.mode,
            client_nonce: nonce.clone(),
            requested_lifetime: lifetime.as_millis() as u32,
            ..Default::default()
        };
        let bytes = self.frame(MessageType::Open, request);
        let ResponseMessage::OpenSecureChannel(response) = self.exchange(&bytes).await? else {
            panic!("no token came");
        };
        let nonces = Nonces {
            own: nonce.as_ref(),
            peer: response.server_nonce.as_ref(),
        };
        let token = &response.security_token;
        let added = self.channel.add_token(token, &nonces, Instant::now());
        added.map_err(|failure| failure.status)
    }

    /// A request that is right in every way.
    pub(super) fn create_request(&self) -> CreateSessionRequest {
        CreateSessionRequest {
            client_description: ApplicationDescription {
                application_uri: self.pki.application_uri().into(),
                ..Default::default()
            },
            client_nonce: session_security::nonce(),
            client_certificate: self.pki.own_chain.clone().into(),
            ..Default::default()
        }
    }

    pub(super) async fn create(&mut self, request: CreateSessionRequest) -> Result<(), StatusCode> {
        let ResponseMessage::CreateSession(response) = self.call(request).await? else {
            panic!("no session came");
        };
        self.session = response.authentication_token;
        self.nonce = response.server_nonce;
        Ok(())
    }

    /// A request that is right in every way, for an anonymous user.
    pub(super) fn activate_request(&self) -> ActivateSessionRequest {
        let protection = &self.channel.protection;
        let signature = protection.certificate().map(|server| {
            let nonce = self.nonce.as_ref();
            session_security::sign(protection.policy, &self.pki.key, &server.der, nonce).unwrap()
        });
        ActivateSessionRequest {
            request_header: self.header(),
            client_signature: signature.unwrap_or_default(),
            ..Default::default()
        }
    }

    pub(super) async fn activate(
        &mut self,
        request: ActivateSessionRequest,
    ) -> Result<(), StatusCode> {
        let ResponseMessage::ActivateSession(response) = self.call(request).await? else {
            panic!("no activation came");
        };
        self.nonce = response.server_nonce;
        Ok(())
    }
}
