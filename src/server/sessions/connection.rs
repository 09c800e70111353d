//! One client's connection: its greeting, its secure channel, and the flow of its requests and responses.

use super::Core;
use super::dispatch::Job;
use super::table::{Link, Use};
use crate::server::limits;
use crate::server::reply::{Outgoing, Reply, fault};
use crate::ua::transport::{Stream, Transport};
use crate::ua::{Channel, Failure, Incoming, Kind, Nonces, Protection, Role, codec};
use opcua::core::{Message, RequestMessage, ResponseMessage};
use opcua::crypto::SecurityPolicy;
use opcua::types::{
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

struct Waiting {
    job: Job,
    /// Of its request.
    bytes: usize,
}

struct Connection {
    core: Arc<Core>,
    id: u32,
    address: IpAddr,
    channel: Channel,
    /// `None` until the channel is open.
    link: Option<Arc<Link>>,
    last_token: u32,
    outgoing: UnboundedSender<Outgoing>,
    /// They run one at a time, so that a client that reads nothing holds one response at most.
    waiting: VecDeque<Waiting>,
    /// It is never aborted: a login must hold its turn, whether the client waits or not.
    running: Option<JoinHandle<()>>,
    /// When it must next have a session.
    review_at: Instant,
}

fn late(cause: &str) -> Failure {
    Failure::new(StatusCode::BadTimeout, cause)
}

/// Serves a client until it leaves or fails. `id` becomes its channel's.
pub(super) async fn serve(core: Arc<Core>, stream: impl Stream, id: u32, address: IpAddr) {
    let mut transport = Transport::new(stream);
    let (outgoing, responses) = unbounded_channel();
    let review_at = Instant::now() + limits::HANDSHAKE;
    let run = async {
        let greeted = timeout(limits::HANDSHAKE, transport.welcome(limits::MESSAGE_BYTES)).await;
        let sizes = greeted.map_err(|_| late("it connected, and sent no greeting"))??;
        let connection = Connection {
            channel: Channel::new(
                Role::Server,
                core.pki.clone(),
                Protection::NONE,
                sizes,
                limits::STRANGERS_MESSAGE_BYTES,
            ),
            core: core.clone(),
            id,
            address,
            link: None,
            last_token: 0,
            outgoing,
            waiting: VecDeque::new(),
            running: None,
            review_at,
        };
        connection.run(&mut transport, responses).await
    };
    match run.await {
        Err(failure) if failure.status != StatusCode::BadConnectionClosed => {
            core.refusals.note(address, &failure);
            transport.give_up(&failure).await;
        }
        ended => tracing::debug!(client = %address, "a connection has ended: {ended:?}"),
    }
}

async fn finished(running: &mut Option<JoinHandle<()>>) {
    match running {
        Some(job) => drop(job.await),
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
            let deadline = self
                .channel
                .end()
                .map_or(self.review_at, |end| end.min(self.review_at));
            tokio::select! {
                biased;
                Some(response) = responses.recv() => transport.write(&self.seal(response)?).await?,
                () = finished(&mut self.running) => self.start_job(),
                () = sleep_until(deadline) => self.review()?,
                frame = transport.read() => match self.channel.receive(&frame?, Instant::now())? {
                    Some(Incoming { kind: Kind::Close, .. }) => return Ok(()),
                    Some(Incoming { kind: Kind::Open, request_id, body }) => transport.write(&self.open(request_id, &body?)?).await?,
                    Some(Incoming { request_id, body: Ok(body), .. }) => self.take_request(request_id, &body),
                    // A part of a message, or one that the client has aborted.
                    _ => {}
                },
            }
            // Frames that are already buffered would never give the thread back.
            tokio::task::consume_budget().await;
        }
    }

    fn is_active(&self) -> bool {
        self.core.table.lock().uses().get(&self.id) == Some(&Use::Active)
    }

    fn review(&mut self) -> Result<(), Failure> {
        let now = Instant::now();
        match self.channel.end() {
            None => return Err(late("it opened no secure channel")),
            Some(end) if now >= end => return Err(late("it did not renew its secure channel")),
            Some(_) if !self.is_active() => {
                return Err(late("it has kept a connection with no session"));
            }
            Some(_) => self.review_at = now + limits::WITHOUT_SESSION,
        }
        Ok(())
    }

    /// Opens or renews the channel, and returns the bytes of the response.
    fn open(&mut self, request_id: u32, body: &[u8]) -> Result<Vec<u8>, Failure> {
        let RequestMessage::OpenSecureChannel(request) = codec::decode(body)? else {
            return Err(Failure::new(
                StatusCode::BadTcpMessageTypeInvalid,
                "it asked for a service while opening its channel",
            ));
        };
        self.check_opening(&request)?;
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
        let (server_nonce, now) = (
            self.channel.protection.policy.random_nonce(),
            Instant::now(),
        );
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
        self.channel
            .send(Kind::Open, request_id, &codec::encode(&response)?, now)
    }

    fn check_opening(&mut self, request: &OpenSecureChannelRequest) -> Result<(), Failure> {
        let protection = &mut self.channel.protection;
        if self.link.is_some() != (request.request_type == SecurityTokenRequestType::Renew) {
            return Err(Failure::new(
                StatusCode::BadRequestTypeInvalid,
                "it opened its channel twice, or renewed none",
            ));
        }
        if self.link.is_some() {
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
        self.review_at = Instant::now() + limits::WITHOUT_SESSION;
        self.link = Some(Arc::new(Link {
            id: self.id,
            address: self.address,
            protection: protection.clone(),
            outgoing: self.outgoing.clone(),
        }));
        Ok(())
    }

    fn take_request(&mut self, request_id: u32, body: &[u8]) {
        let Some(link) = &self.link else { return };
        let request = codec::decode::<RequestMessage>(body);
        let reply = Reply {
            connection: self.outgoing.clone(),
            request_id,
            handle: request.as_ref().map_or_else(
                |_| codec::request_handle(body).unwrap_or(0),
                Message::request_handle,
            ),
            most_bytes: self.channel.peer_message_bytes().min(limits::MESSAGE_BYTES),
        };
        let job = match request {
            Ok(request) => self.core.dispatch(request, link, reply.clone()),
            Err(failure) => return reply.fail(self.core.refusals.note(self.address, &failure)),
        };
        let Some(job) = job else { return };
        let bytes: usize = self.waiting.iter().map(|waiting| waiting.bytes).sum();
        if self.waiting.len() >= limits::WAITING_REQUESTS || bytes > self.channel.message_bytes {
            let failure = Failure::new(
                StatusCode::BadTcpServerTooBusy,
                "too many of its requests are waiting",
            );
            return reply.fail(self.core.refusals.note(self.address, &failure));
        }
        self.waiting.push_back(Waiting {
            job,
            bytes: body.len(),
        });
        if self.running.is_none() {
            self.start_job();
        }
    }

    fn start_job(&mut self) {
        self.running = self
            .waiting
            .pop_front()
            .map(|waiting| tokio::spawn(waiting.job));
    }

    fn seal(
        &mut self,
        Outgoing {
            request_id,
            message,
            most_bytes,
        }: Outgoing,
    ) -> Result<Vec<u8>, Failure> {
        if matches!(message, ResponseMessage::ActivateSession(_)) {
            self.channel.message_bytes = limits::MESSAGE_BYTES;
        }
        let mut body = codec::encode(&message)?;
        if body.len() > most_bytes {
            body = codec::encode(&fault(
                message.request_handle(),
                StatusCode::BadResponseTooLarge,
            ))?;
        }
        self.channel
            .send(Kind::Service, request_id, &body, Instant::now())
    }
}
