//! One client's connection: its Hello, its secure channel, and the flow of its requests and responses.

use super::ServerCore;
use super::dispatch::DeferredService;
use super::refusals::is_about_certificate;
use super::table::{ChannelUse, OpenChannel};
use crate::opcua::channel::transport::{Stream, Transport};
use crate::opcua::channel::{
    Failure, MessageType, Nonces, Protection, ReceivedMessage, Role, SecureChannel, codec,
    needs_private_key,
};
use crate::opcua::server::limits;
use crate::opcua::server::reply::{Outgoing, Reply, fault};
use async_opcua::core::{Message, RequestMessage, ResponseMessage};
use async_opcua::crypto::SecurityPolicy;
use async_opcua::types::{
    ChannelSecurityToken, DateTime, MessageSecurityMode, OpenSecureChannelRequest,
    OpenSecureChannelResponse, ResponseHeader, SecurityTokenRequestType, StatusCode,
};
use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until, timeout};

const SHORTEST_TOKEN_MILLIS: u32 = 500;
const LONGEST_TOKEN_MILLIS: u32 = 3_600_000;

struct QueuedService {
    service: DeferredService,
    /// Of its request.
    bytes: usize,
}

struct Connection {
    core: Arc<ServerCore>,
    id: u32,
    address: IpAddr,
    channel: SecureChannel,
    /// `None` until the channel is open.
    open_channel: Option<Arc<OpenChannel>>,
    last_token: u32,
    outgoing: UnboundedSender<Outgoing>,
    /// They run one at a time, so that a client that reads nothing holds one response at most.
    waiting: VecDeque<QueuedService>,
    /// It is never aborted: a password check must keep its permit, even if the client has left.
    running: Option<JoinHandle<()>>,
    /// When it must next have a session.
    session_due: Instant,
    /// Each renewal moves it on by one interval, and it may be only so far ahead.
    renewals_paid_until: Instant,
    has_activated: bool,
}

/// Whether the client has simply left.
fn is_clean_close(failure: &Failure) -> bool {
    use StatusCode as S;
    let closed = [
        S::BadConnectionClosed,
        S::BadSecureChannelClosed,
        S::BadSessionClosed,
    ];
    failure.status.is_good() || closed.contains(&failure.status)
}

/// Why a certificate failed is for our log. It would tell a stranger whom we trust.
fn as_told(failure: Failure) -> Failure {
    let status = StatusCode::BadSecurityChecksFailed;
    if failure.status == status || is_about_certificate(failure.status) {
        return Failure::new(status, "");
    }
    failure
}

fn timed_out(cause: &str) -> Failure {
    Failure::new(StatusCode::BadTimeout, cause)
}

/// Serves a client until it leaves or fails. `id` becomes its channel's.
pub(super) async fn serve(core: Arc<ServerCore>, stream: impl Stream, id: u32, address: IpAddr) {
    let mut transport = Transport::new(stream);
    let (outgoing, responses) = unbounded_channel();
    let session_due = Instant::now() + limits::HANDSHAKE;
    let run = async {
        let greeted = timeout(
            limits::HANDSHAKE,
            transport.acknowledge(limits::MESSAGE_BYTES),
        )
        .await;
        let sizes = greeted.map_err(|_| timed_out("it connected, and sent no greeting"))??;
        let connection = Connection {
            channel: SecureChannel::new(
                Role::Server,
                core.pki.clone(),
                Protection::NONE,
                sizes,
                limits::SESSIONLESS_MESSAGE_BYTES,
            ),
            core: core.clone(),
            id,
            address,
            open_channel: None,
            last_token: 0,
            outgoing,
            waiting: VecDeque::new(),
            running: None,
            session_due,
            renewals_paid_until: Instant::now(),
            has_activated: false,
        };
        connection.run(&mut transport, responses).await
    };
    match run.await {
        Err(failure) if !is_clean_close(&failure) => {
            core.refusals.record(address, &failure);
            transport.send_error(&as_told(failure)).await;
        }
        ended => tracing::debug!(client = %address, "a connection has ended: {ended:?}"),
    }
}

async fn finished(running: &mut Option<JoinHandle<()>>) {
    match running {
        // The panic of a service has been reported by the panic hook.
        Some(service) => drop(service.await),
        None => std::future::pending().await,
    }
}

impl Connection {
    async fn run(
        mut self,
        transport: &mut Transport<impl Stream>,
        mut responses: UnboundedReceiver<Outgoing>,
    ) -> Result<(), Failure> {
        loop {
            let expiry = self.channel.expires_at();
            let deadline = expiry.map_or(self.session_due, |end| end.min(self.session_due));
            tokio::select! {
                biased;
                Some(response) = responses.recv() => transport.write(&self.frame(response)?).await?,
                () = finished(&mut self.running) => self.start_next_service(),
                () = sleep_until(deadline) => self.check_deadlines()?,
                frame = transport.read() => {
                    let frame = frame?;
                    // Whatever it says or lacks, the connection ends.
                    if frame.starts_with(MessageType::Close.tag()) {
                        return Ok(());
                    }
                    let answer;
                    (self, answer) = self.take_frame(frame).await?;
                    transport.write(&answer).await?;
                }
            }
            // Frames that are already buffered would never give the thread back.
            tokio::task::consume_budget().await;
        }
    }

    /// Returns the bytes to answer with at once, if any.
    async fn take_frame(mut self, frame: Vec<u8>) -> Result<(Connection, Vec<u8>), Failure> {
        if frame.starts_with(MessageType::Open.tag()) {
            self.count_renewal()?;
        }
        if !needs_private_key(&frame) {
            let answer = self.receive(&frame)?;
            return Ok((self, answer));
        }
        let pool = match self.has_activated && self.is_active() {
            true => self.core.sessions_pool.clone(),
            false => self.core.newcomers_pool.clone(),
        };
        let open = move |connection: &mut Connection| {
            connection.check_peer(&frame)?;
            connection.receive(&frame)
        };
        pool.run_on(self, open).await
    }

    fn count_renewal(&mut self) -> Result<(), Failure> {
        let now = Instant::now();
        self.renewals_paid_until = self.renewals_paid_until.max(now) + limits::RENEWAL_INTERVAL;
        if self.renewals_paid_until > now + limits::RENEWALS_AT_ONCE * limits::RENEWAL_INTERVAL {
            let cause = "it renews its secure channel too often";
            return Err(Failure::new(StatusCode::BadTcpServerTooBusy, cause));
        }
        Ok(())
    }

    /// Before anything is decrypted, as Part 6, 6.7.6 asks.
    fn check_peer(&mut self, frame: &[u8]) -> Result<(), Failure> {
        self.channel.learn_peer(frame)?;
        let Some(peer) = &self.channel.protection.peer else {
            return Ok(());
        };
        match self.core.validate(peer) {
            // Dates end no running channel, since our own clock may be what is wrong.
            Err(refusal) if self.open_channel.is_none() || !refusal.is_about_dates() => {
                Err(Failure::new(refusal.status, refusal))
            }
            _ => Ok(()),
        }
    }

    fn receive(&mut self, frame: &[u8]) -> Result<Vec<u8>, Failure> {
        match self.channel.receive(frame, Instant::now())? {
            Some(ReceivedMessage {
                kind: MessageType::Open,
                request_id,
                body,
            }) => {
                return self.open(request_id, &body?);
            }
            Some(ReceivedMessage {
                request_id,
                body: Ok(body),
                ..
            }) => self.take_request(request_id, &body),
            // A part of a message, or one that the client has aborted.
            _ => {}
        }
        Ok(Vec::new())
    }

    fn is_active(&self) -> bool {
        self.core.table.lock().channel_uses().get(&self.id) == Some(&ChannelUse::Active)
    }

    fn check_deadlines(&mut self) -> Result<(), Failure> {
        let now = Instant::now();
        match self.channel.expires_at() {
            None => return Err(timed_out("it opened no secure channel")),
            Some(end) if now >= end => {
                return Err(timed_out("it did not renew its secure channel"));
            }
            Some(_) if !self.is_active() => {
                return Err(timed_out("it has kept a connection with no session"));
            }
            Some(_) => self.session_due = now + limits::WITHOUT_SESSION,
        }
        Ok(())
    }

    /// Opens or renews the channel, and returns the bytes of the response.
    fn open(&mut self, request_id: u32, body: &[u8]) -> Result<Vec<u8>, Failure> {
        let RequestMessage::OpenSecureChannel(request) = codec::decode(body)? else {
            let cause = "it asked for a service while opening its channel";
            return Err(Failure::new(StatusCode::BadTcpMessageTypeInvalid, cause));
        };
        self.check_open_request(&request)?;
        self.last_token = self.last_token.checked_add(1).unwrap_or(1);
        let token = ChannelSecurityToken {
            channel_id: self.id,
            token_id: self.last_token,
            created_at: DateTime::now(),
            revised_lifetime: match request.requested_lifetime {
                0 => LONGEST_TOKEN_MILLIS,
                millis => millis.clamp(SHORTEST_TOKEN_MILLIS, LONGEST_TOKEN_MILLIS),
            },
        };
        let server_nonce = self.channel.protection.policy.random_nonce();
        let now = Instant::now();
        let nonces = Nonces {
            own: server_nonce.as_ref(),
            peer: request.client_nonce.as_ref(),
        };
        self.channel.add_token(&token, &nonces, now)?;
        let response = ResponseMessage::from(OpenSecureChannelResponse {
            response_header: ResponseHeader::new_good(&request.request_header),
            server_protocol_version: 0,
            security_token: token,
            server_nonce,
        });
        self.channel.send(
            MessageType::Open,
            request_id,
            &codec::encode(&response)?,
            now,
        )
    }

    fn check_open_request(&mut self, request: &OpenSecureChannelRequest) -> Result<(), Failure> {
        let protection = &mut self.channel.protection;
        if self.open_channel.is_some() != (request.request_type == SecurityTokenRequestType::Renew)
        {
            let cause = "it opened its channel twice, or renewed none";
            return Err(Failure::new(StatusCode::BadRequestTypeInvalid, cause));
        }
        if self.open_channel.is_some() {
            return Ok(());
        }
        protection.mode = request.security_mode;
        // Any client may ask for the endpoints with no security.
        let is_plain = protection.policy == SecurityPolicy::None
            && protection.mode == MessageSecurityMode::None;
        if !is_plain && !self.core.endpoints.offers(protection) {
            let cause = format!(
                "it asks for {:?} with {}, which `security` and `policies` in [server] do not offer",
                protection.mode, protection.policy
            );
            return Err(Failure::new(StatusCode::BadSecurityPolicyRejected, cause));
        }
        self.session_due = Instant::now() + limits::WITHOUT_SESSION;
        self.open_channel = Some(Arc::new(OpenChannel {
            id: self.id,
            address: self.address,
            protection: protection.clone(),
            outgoing: self.outgoing.clone(),
            has_closed_session: false.into(),
        }));
        Ok(())
    }

    fn take_request(&mut self, request_id: u32, body: &[u8]) {
        let Some(open_channel) = &self.open_channel else {
            return;
        };
        // A repair costs more than a stranger may ask for.
        let request = match self.has_activated {
            true => codec::decode_with_repairs::<RequestMessage>(body),
            false => codec::decode(body),
        };
        let reply = Reply {
            connection: self.outgoing.clone(),
            request_id,
            handle: request.as_ref().map_or_else(
                |_| codec::request_handle(body).unwrap_or(0),
                Message::request_handle,
            ),
            most_bytes: self.channel.peer_message_bytes().min(limits::MESSAGE_BYTES),
        };
        let service = match request {
            Ok(request) => self.core.dispatch(request, open_channel, reply.clone()),
            Err(failure) => return reply.fail(self.core.refusals.record(self.address, &failure)),
        };
        let Some(service) = service else { return };
        let bytes: usize = self.waiting.iter().map(|waiting| waiting.bytes).sum();
        if self.waiting.len() >= limits::WAITING_REQUESTS || bytes > self.channel.message_bytes {
            let cause = "too many of its requests are waiting";
            let failure = Failure::new(StatusCode::BadTcpServerTooBusy, cause);
            return reply.fail(self.core.refusals.record(self.address, &failure));
        }
        self.waiting.push_back(QueuedService {
            service,
            bytes: body.len(),
        });
        if self.running.is_none() {
            self.start_next_service();
        }
    }

    fn start_next_service(&mut self) {
        let next = self.waiting.pop_front();
        self.running = next.map(|queued| tokio::spawn(queued.service));
    }

    fn frame(&mut self, outgoing: Outgoing) -> Result<Vec<u8>, Failure> {
        let message = outgoing.message;
        if matches!(message, ResponseMessage::ActivateSession(_)) {
            self.has_activated = true;
            self.channel.message_bytes = limits::MESSAGE_BYTES;
        }
        let mut body = codec::encode(&message)?;
        if body.len() > outgoing.most_bytes {
            let handle = message.request_handle();
            body = codec::encode(&fault(handle, StatusCode::BadResponseTooLarge))?;
        }
        let now = Instant::now();
        self.channel
            .send(MessageType::Service, outgoing.request_id, &body, now)
    }
}
