//! The sessions, and when each ends. Nothing here does I/O or reads a clock.

use super::continuations::Continuations;
use super::passwords::Login;
use crate::opcua::channel::{Failure, Peer, Protection, session_security};
use crate::opcua::server::limits;
use crate::opcua::server::nodes::browse::BrowseCursor;
use crate::opcua::server::reply::Outgoing;
use crate::opcua::server::space::HistoryContinuation;
use crate::opcua::server::subscriptions::{Owner, Subscriptions};
use async_opcua::types::{ByteString, NodeId, StatusCode};
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;
use tokio::sync::mpsc::UnboundedSender;
use tokio::time::Instant;

/// An open secure channel.
pub(super) struct OpenChannel {
    pub id: u32,
    pub address: IpAddr,
    pub protection: Protection,
    pub outgoing: UnboundedSender<Outgoing>,
    /// Requests that were on their way then find no session, which is no refusal.
    pub has_closed_session: AtomicBool,
}

/// A client's certificates, and the revision of the trust lists that they last passed.
#[derive(Clone)]
pub(super) struct ValidatedPeer {
    pub peer: Arc<Peer>,
    pub revision: u64,
}

pub(super) struct Session {
    pub id: u32,
    pub channel: Arc<OpenChannel>,
    /// The next activation must sign it.
    pub nonce: ByteString,
    /// `None` until it is activated.
    pub login: Option<Login>,
    /// `None` on a channel with no security.
    pub validated: Option<ValidatedPeer>,
    pub response_bytes: usize,
    timeout: Duration,
    last_request: Instant,
    pub browses: Continuations<BrowseCursor>,
    pub histories: Continuations<HistoryContinuation>,
}

impl Session {
    pub(super) fn new(channel: Arc<OpenChannel>, timeout: Duration, now: Instant) -> Session {
        Session {
            id: 0,
            channel,
            nonce: session_security::nonce(),
            login: None,
            validated: None,
            response_bytes: limits::MESSAGE_BYTES,
            timeout,
            last_request: now,
            browses: Continuations::new(),
            histories: Continuations::new(),
        }
    }

    fn is_disconnected(&self) -> bool {
        self.channel.outgoing.is_closed()
    }

    fn has_expired(&self, now: Instant) -> bool {
        let idle = now.saturating_duration_since(self.last_request);
        // Only its own channel can activate it for the first time.
        let is_abandoned =
            self.login.is_none() && (self.is_disconnected() || idle > limits::WITHOUT_SESSION);
        is_abandoned || idle > self.timeout
    }

    fn owner(&self, login: &Login) -> Owner {
        let certificate = self.channel.protection.certificate();
        let uri = certificate.and_then(|certificate| certificate.application_uri.clone());
        match (&login.caller.name, uri) {
            (Some(name), _) => Owner::User(name.clone()),
            (None, Some(uri)) => Owner::Application(uri),
            (None, None) => Owner::Unknown,
        }
    }
}

/// What a channel is used for, in the order in which connections are closed to make room.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ChannelUse {
    Idle,
    LoggingIn,
    Active,
}

pub(crate) struct SessionTable {
    /// By authentication token.
    pub(super) sessions: HashMap<NodeId, Session>,
    pub(super) subscriptions: Subscriptions,
    most: usize,
    last_id: u32,
}

fn unknown() -> Failure {
    let cause = "its session is unknown, or has ended";
    Failure::new(StatusCode::BadSessionIdInvalid, cause)
}

impl SessionTable {
    pub(crate) fn new(most: usize, subscriptions: Subscriptions) -> SessionTable {
        SessionTable {
            sessions: HashMap::new(),
            subscriptions,
            most,
            last_id: 0,
        }
    }

    /// Returns its authentication token.
    pub(super) fn add(&mut self, mut session: Session, now: Instant) -> Result<NodeId, Failure> {
        if self.sessions.len() >= self.most {
            let token = self.eviction_candidate().ok_or_else(|| {
                let cause = format!(
                    "all {} sessions are in use. Close a client, or raise `max_sessions`",
                    self.most
                );
                Failure::new(StatusCode::BadTooManySessions, cause)
            })?;
            self.end(&token, Some(now));
        }
        self.last_id = self.last_id.wrapping_add(1);
        session.id = self.last_id;
        let token = NodeId::new(0, session_security::nonce());
        self.sessions.insert(token.clone(), session);
        Ok(token)
    }

    /// The oldest that was never activated, or else that has lost its connection.
    fn eviction_candidate(&self) -> Option<NodeId> {
        let all = self.sessions.iter();
        let spare = all.filter(|(_, session)| session.login.is_none() || session.is_disconnected());
        let (token, _) = spare.min_by_key(|(_, session)| {
            (
                session.login.is_some(),
                !session.is_disconnected(),
                session.last_request,
                session.id,
            )
        })?;
        Some(token.clone())
    }

    pub(super) fn get(&mut self, token: &NodeId) -> Result<&mut Session, Failure> {
        self.sessions.get_mut(token).ok_or_else(unknown)
    }

    /// The session of a request that has come over `channel`, activated or not.
    pub(super) fn on_channel(
        &mut self,
        token: &NodeId,
        channel: &OpenChannel,
        now: Instant,
    ) -> Result<&mut Session, Failure> {
        let session = self.get(token)?;
        if session.channel.id != channel.id {
            let cause = "its session belongs to another channel";
            return Err(Failure::new(StatusCode::BadSecureChannelIdInvalid, cause));
        }
        session.last_request = now;
        Ok(session)
    }

    /// `signed_nonce` is the nonce that the client has signed. It holds only once. Returns the next.
    pub(super) fn activate(
        &mut self,
        token: &NodeId,
        signed_nonce: &ByteString,
        channel: Arc<OpenChannel>,
        login: Login,
        now: Instant,
    ) -> Result<ByteString, Failure> {
        let session = self.sessions.get_mut(token).ok_or_else(unknown)?;
        if session.nonce != *signed_nonce {
            let cause = "its nonce has been used";
            return Err(Failure::new(StatusCode::BadNonceInvalid, cause));
        }
        let has_moved = session.channel.id != channel.id;
        let is_same_user = |before: &Login| before.caller.name == login.caller.name;
        if has_moved && !session.login.as_ref().is_some_and(is_same_user) {
            let cause = "only its own user can move a session to another channel";
            return Err(Failure::new(StatusCode::BadIdentityTokenRejected, cause));
        }
        session.channel = channel;
        session.last_request = now;
        session.nonce = session_security::nonce();
        self.subscriptions
            .add_session(session.id, session.owner(&login), has_moved);
        session.login = Some(login);
        Ok(session.nonce.clone())
    }

    /// Its subscriptions go with it, unless they become orphans at `orphaned_at`.
    pub(super) fn end(&mut self, token: &NodeId, orphaned_at: Option<Instant>) {
        if let Some(session) = self.sessions.remove(token) {
            self.subscriptions.remove_session(session.id, orphaned_at);
        }
    }

    pub(super) fn expire(&mut self, now: Instant) {
        let expired = self
            .sessions
            .extract_if(|_, session| session.has_expired(now));
        for (_, session) in expired {
            self.subscriptions.remove_session(session.id, Some(now));
        }
    }

    /// By channel id. One that is absent is idle.
    pub(super) fn channel_uses(&self) -> HashMap<u32, ChannelUse> {
        let mut channel_uses = HashMap::new();
        for session in self.sessions.values() {
            let this = if session.login.is_some() {
                ChannelUse::Active
            } else {
                ChannelUse::LoggingIn
            };
            let most = channel_uses.entry(session.channel.id).or_insert(this);
            *most = this.max(*most);
        }
        channel_uses
    }
}
