//! The task that owns a connection: it matches answers to requests, and renews the channel's token.

use super::{MOST_PENDING, Ticket, response_to, unexpected_response};
use crate::opcua::channel::transport::{Stream, Transport};
use crate::opcua::channel::{
    Failure, MessageType, Nonces, Protection, ReceivedMessage, Role, SecureChannel, codec,
    needs_private_key,
};
use crate::opcua::key_pool::KeyPool;
use crate::opcua::trust::pki::Pki;
use async_opcua::core::RequestMessage;
use async_opcua::types::{
    ByteString, CloseSecureChannelRequest, DateTime, NodeId, OpenSecureChannelRequest,
    RequestHeader, SecurityTokenRequestType, StatusCode,
};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::time::Instant;

pub(super) const LARGEST_MESSAGE: usize = 16 << 20;
/// Enough for the largest message in the smallest chunks.
const MOST_CHUNKS: usize = 20_000;
/// Answers to nothing that we asked, beyond one for each true answer. A few are a quirk, and more are a flood.
const MOST_UNMATCHED: usize = 100;
/// Beyond this many requests, the oldest is taken to have lost its answer.
const MOST_UNANSWERED: usize = 4 * MOST_PENDING;
const WANTED_LIFETIME: Duration = Duration::from_secs(3600);
const RENEW_AT_SHARE: f64 = 0.75;
/// Each renewal costs RSA operations, however short the lifetime that a server grants.
const SOONEST_RENEWAL: Duration = Duration::from_millis(250);

pub(super) struct RawAnswer {
    pub ticket: Ticket,
    pub body: Result<Vec<u8>, Failure>,
}

pub(super) struct ResponseSender {
    pub ticket: Ticket,
    pub sender: mpsc::UnboundedSender<RawAnswer>,
}

impl ResponseSender {
    fn send(self, body: Result<Vec<u8>, Failure>) {
        let ticket = self.ticket;
        // The caller may have timed out and gone.
        let _ = self.sender.send(RawAnswer { ticket, body });
    }
}

pub(super) enum Command {
    Request {
        body: Vec<u8>,
        reply: ResponseSender,
    },
    Close,
}

/// A request for a token that has not been answered yet.
struct TokenRequest {
    id: u32,
    nonce: ByteString,
    sent: Instant,
}

/// An open connection.
pub(super) struct Connection<S> {
    transport: Transport<S>,
    state: ChannelState,
}

impl<S: Stream> Connection<S> {
    pub(super) async fn open(
        stream: S,
        url: &str,
        pki: Arc<Pki>,
        protection: Protection,
    ) -> Result<Connection<S>, Failure> {
        let mut transport = Transport::new(stream);
        let limits = transport.hello(url, LARGEST_MESSAGE).await?;
        let pool = pki.client_pool.clone();
        let channel = SecureChannel::new(Role::Client, pki, protection, limits, LARGEST_MESSAGE);
        let state = ChannelState::new(channel, pool.clone());
        let (mut state, request) = pool.run_on(state, ChannelState::request_token).await?;
        transport.write(&request).await?;
        while state.token_request.is_some() {
            state = state.take_frame(transport.read().await?).await?;
        }
        Ok(Connection { transport, state })
    }

    /// Reads and writes at the same time, since a server may not read until it has written.
    pub(super) async fn run(self, commands: mpsc::Receiver<Command>) -> Result<(), Failure> {
        let (reader, writer) = self.transport.split();
        let (outbox, unwritten) = mpsc::channel(4 * MOST_PENDING);
        let reading = self.state.run(reader, commands, outbox);
        tokio::try_join!(biased; reading, write_all(writer, unwritten))?;
        Ok(())
    }
}

async fn write_all(
    mut writer: Transport<impl Stream>,
    mut unwritten: mpsc::Receiver<Vec<u8>>,
) -> Result<(), Failure> {
    while let Some(bytes) = unwritten.recv().await {
        writer.write(&bytes).await?;
    }
    Ok(())
}

/// What has been asked on a channel, and not yet answered.
struct ChannelState {
    channel: SecureChannel,
    pool: KeyPool,
    last_id: u32,
    pending: BTreeMap<u32, ResponseSender>,
    token_request: Option<TokenRequest>,
    renew_at: Instant,
    /// How many more answers may come that nobody waits for.
    unmatched_left: usize,
    /// Of the message that is arriving.
    chunks: usize,
}

impl ChannelState {
    fn new(channel: SecureChannel, pool: KeyPool) -> ChannelState {
        ChannelState {
            channel,
            pool,
            last_id: 0,
            pending: BTreeMap::new(),
            token_request: None,
            renew_at: Instant::now(),
            unmatched_left: MOST_UNMATCHED,
            chunks: 0,
        }
    }

    async fn run(
        mut self,
        mut reader: Transport<impl Stream>,
        mut commands: mpsc::Receiver<Command>,
        outbox: mpsc::Sender<Vec<u8>>,
    ) -> Result<(), Failure> {
        let enqueue = |bytes| {
            let cause = "the server has stopped reading";
            let posted = outbox.try_send(bytes);
            posted.map_err(|_| Failure::new(StatusCode::BadConnectionClosed, cause))
        };
        loop {
            tokio::select! {
                frame = reader.read() => {
                    self = self.take_frame(frame?).await?;
                    tokio::task::consume_budget().await;
                }
                command = commands.recv() => match command {
                    Some(Command::Request { body, reply }) => enqueue(self.send_request(&body, reply))?,
                    Some(Command::Close) | None => return enqueue(self.close_channel()?),
                },
                () = tokio::time::sleep_until(self.renewal_deadline()) => {
                    let request;
                    (self, request) = self.pool.clone().run_on(self, ChannelState::request_token).await?;
                    enqueue(request)?;
                }
            }
        }
    }

    async fn take_frame(mut self, frame: Vec<u8>) -> Result<ChannelState, Failure> {
        if !needs_private_key(&frame) {
            return self.receive(&frame).map(|()| self);
        }
        let pool = self.pool.clone();
        pool.run(move || self.receive(&frame).map(|()| self))
            .await?
    }

    /// When to renew the token, or to give up waiting for its renewal.
    fn renewal_deadline(&self) -> Instant {
        match self.token_request {
            Some(_) => self.channel.expires_at().unwrap_or(self.renew_at),
            None => self.renew_at,
        }
    }

    fn frame(&mut self, kind: MessageType, body: &[u8]) -> Result<Vec<u8>, Failure> {
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        self.channel.send(kind, self.last_id, body, Instant::now())
    }

    /// The bytes to write. There are none for a request that is too large, which fails alone.
    fn send_request(&mut self, body: &[u8], reply: ResponseSender) -> Vec<u8> {
        self.forget_abandoned();
        match self.frame(MessageType::Service, body) {
            Ok(bytes) => {
                self.pending.insert(self.last_id, reply);
                bytes
            }
            Err(failure) => {
                reply.send(Err(failure));
                Vec::new()
            }
        }
    }

    /// A request that timed out may still be answered.
    fn forget_abandoned(&mut self) {
        let before = self.pending.len();
        self.pending.retain(|_, reply| !reply.sender.is_closed());
        if self.pending.len() >= MOST_UNANSWERED {
            self.pending.pop_first();
        }
        self.unmatched_left += before - self.pending.len();
    }

    fn header(&self) -> RequestHeader {
        RequestHeader::new(&NodeId::null(), &DateTime::now(), self.last_id.max(1))
    }

    fn request_token(&mut self) -> Result<Vec<u8>, Failure> {
        if self.token_request.is_some() {
            let cause = "the server did not renew the channel's token";
            return Err(Failure::new(StatusCode::BadSecureChannelClosed, cause));
        }
        let nonce = self.channel.protection.policy.random_nonce();
        let request = OpenSecureChannelRequest {
            request_header: self.header(),
            client_protocol_version: 0,
            request_type: match self.channel.expires_at() {
                None => SecurityTokenRequestType::Issue,
                Some(_) => SecurityTokenRequestType::Renew,
            },
            security_mode: self.channel.protection.mode,
            client_nonce: nonce.clone(),
            requested_lifetime: WANTED_LIFETIME.as_millis() as u32,
        };
        let bytes = self.frame(
            MessageType::Open,
            &codec::encode(&RequestMessage::from(request))?,
        )?;
        self.token_request = Some(TokenRequest {
            id: self.last_id,
            nonce,
            sent: Instant::now(),
        });
        Ok(bytes)
    }

    fn close_channel(&mut self) -> Result<Vec<u8>, Failure> {
        let request_header = self.header();
        let request = RequestMessage::from(CloseSecureChannelRequest { request_header });
        self.frame(MessageType::Close, &codec::encode(&request)?)
    }

    fn receive(&mut self, frame: &[u8]) -> Result<(), Failure> {
        self.chunks += 1;
        if self.chunks > MOST_CHUNKS {
            let cause = "a message has no end";
            return Err(Failure::new(StatusCode::BadTcpMessageTooLarge, cause));
        }
        let Some(message) = self.channel.receive(frame, Instant::now())? else {
            return Ok(());
        };
        self.chunks = 0;
        match message.kind {
            MessageType::Service => self.receive_response(message),
            MessageType::Open => self.receive_token(message),
            MessageType::Close => Err(Failure::new(
                StatusCode::BadSecureChannelClosed,
                "the server closed the channel",
            )),
        }
    }

    fn receive_response(&mut self, message: ReceivedMessage) -> Result<(), Failure> {
        if let Some(reply) = self.pending.remove(&message.request_id) {
            reply.send(message.body);
            self.unmatched_left += usize::from(self.unmatched_left < MOST_UNMATCHED);
            return Ok(());
        }
        if self.unmatched_left == 0 {
            return Err(unexpected_response(
                "the server keeps answering what was not asked",
            ));
        }
        self.unmatched_left -= 1;
        Ok(())
    }

    fn receive_token(&mut self, message: ReceivedMessage) -> Result<(), Failure> {
        let request = self.token_request.take();
        let Some(request) = request.filter(|request| request.id == message.request_id) else {
            return Err(unexpected_response(
                "the server sent a token that was not asked for",
            ));
        };
        let response = response_to::<OpenSecureChannelRequest>(&message.body?)?;
        let nonces = Nonces {
            own: request.nonce.as_ref(),
            peer: response.server_nonce.as_ref(),
        };
        let token = &response.security_token;
        self.channel.add_token(token, &nonces, Instant::now())?;
        // The server's clock may be anything, so the token's own time is not used.
        let lifetime = Duration::from_millis(token.revised_lifetime.into());
        let due = request.sent + lifetime.min(WANTED_LIFETIME).mul_f64(RENEW_AT_SHARE);
        self.renew_at = due.max(Instant::now() + SOONEST_RENEWAL);
        Ok(())
    }
}
