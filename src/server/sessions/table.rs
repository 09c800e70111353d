//! The sessions, and when each ends. Nothing here does I/O or reads a clock.

use super::continuations::Continuations;
use super::doorkeeper::Login;
use crate::server::limits;
use crate::server::nodes::browse::Browsing;
use crate::server::reply::Outgoing;
use crate::server::space::Resume;
use crate::server::subscriptions::{Owner, Subscriptions};
use crate::ua::{Failure, Peer, Protection};
use opcua::types::{ByteString, NodeId, StatusCode};
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::mpsc::UnboundedSender;
use tokio::time::Instant;

/// An open secure channel.
pub(super) struct Link {
    pub id: u32,
    pub address: IpAddr,
    pub protection: Protection,
    pub outgoing: UnboundedSender<Outgoing>,
}

/// A client's certificates, and the revision of the trust lists that they last passed.
#[derive(Clone)]
pub(super) struct Judged {
    pub peer: Arc<Peer>,
    pub revision: u64,
}

pub(super) struct Session {
    pub id: u32,
    pub link: Arc<Link>,
    /// The next activation must sign it.
    pub nonce: ByteString,
    /// `None` until it is activated.
    pub login: Option<Login>,
    /// `None` on a channel with no security.
    pub judged: Option<Judged>,
    pub response_bytes: usize,
    timeout: Duration,
    last_request: Instant,
    pub browses: Continuations<Browsing>,
    pub histories: Continuations<Resume>,
}

impl Session {
    pub(super) fn new(link: Arc<Link>, timeout: Duration, now: Instant) -> Session {
        Session {
            id: 0,
            link,
            nonce: crate::ua::proofs::nonce(),
            login: None,
            judged: None,
            response_bytes: limits::MESSAGE_BYTES,
            timeout,
            last_request: now,
            browses: Continuations::default(),
            histories: Continuations::default(),
        }
    }

    fn is_cut_off(&self) -> bool {
        self.link.outgoing.is_closed()
    }

    fn has_expired(&self, now: Instant) -> bool {
        let idle = now.saturating_duration_since(self.last_request);
        // Only its own channel can activate it for the first time.
        let is_abandoned =
            self.login.is_none() && (self.is_cut_off() || idle > limits::WITHOUT_SESSION);
        is_abandoned || idle > self.timeout
    }

    fn owner(&self, login: &Login) -> Owner {
        let uri = self
            .link
            .protection
            .certificate()
            .and_then(|proved| proved.application_uri.clone());
        match (&login.caller.name, uri) {
            (Some(name), _) => Owner::User(name.clone()),
            (None, Some(uri)) => Owner::Application(uri),
            (None, None) => Owner::Unknown,
        }
    }
}

/// How much would be lost with a connection. The least goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Use {
    Idle,
    LoggingIn,
    Active,
}

pub(in crate::server) struct Table {
    /// By authentication token.
    pub(super) sessions: HashMap<NodeId, Session>,
    pub(super) subscriptions: Subscriptions,
    most: usize,
    last_id: u32,
}

fn unknown() -> Failure {
    Failure::new(
        StatusCode::BadSessionIdInvalid,
        "its session is unknown, or has ended",
    )
}

impl Table {
    pub(in crate::server) fn new(most: usize, subscriptions: Subscriptions) -> Table {
        Table {
            sessions: HashMap::new(),
            subscriptions,
            most,
            last_id: 0,
        }
    }

    /// Returns its authentication token.
    pub(super) fn add(&mut self, mut session: Session, now: Instant) -> Result<NodeId, Failure> {
        if self.sessions.len() >= self.most {
            let token = self.least_missed().ok_or_else(|| {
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
        let token = NodeId::new(0, crate::ua::proofs::nonce());
        self.sessions.insert(token.clone(), session);
        Ok(token)
    }

    /// The oldest that was never activated, or else that has lost its connection.
    fn least_missed(&self) -> Option<NodeId> {
        let spare = self
            .sessions
            .iter()
            .filter(|(_, session)| session.login.is_none() || session.is_cut_off());
        let (token, _) = spare.min_by_key(|(_, session)| {
            (
                session.login.is_some(),
                !session.is_cut_off(),
                session.last_request,
                session.id,
            )
        })?;
        Some(token.clone())
    }

    pub(super) fn get(&mut self, token: &NodeId) -> Result<&mut Session, Failure> {
        self.sessions.get_mut(token).ok_or_else(unknown)
    }

    /// The session of a request that has come over `link`, activated or not.
    pub(super) fn on_link(
        &mut self,
        token: &NodeId,
        link: &Link,
        now: Instant,
    ) -> Result<&mut Session, Failure> {
        let session = self.get(token)?;
        if session.link.id != link.id {
            return Err(Failure::new(
                StatusCode::BadSecureChannelIdInvalid,
                "its session belongs to another channel",
            ));
        }
        session.last_request = now;
        Ok(session)
    }

    /// `proved` is the nonce that the client has signed. It holds only once. Returns the next.
    pub(super) fn activate(
        &mut self,
        token: &NodeId,
        proved: &ByteString,
        link: Arc<Link>,
        login: Login,
        now: Instant,
    ) -> Result<ByteString, Failure> {
        let session = self.sessions.get_mut(token).ok_or_else(unknown)?;
        if session.nonce != *proved {
            return Err(Failure::new(
                StatusCode::BadNonceInvalid,
                "its nonce has been used",
            ));
        }
        let has_moved = session.link.id != link.id;
        if has_moved
            && session
                .login
                .as_ref()
                .is_none_or(|before| before.caller.name != login.caller.name)
        {
            return Err(Failure::new(
                StatusCode::BadIdentityTokenRejected,
                "only its own user can move a session to another channel",
            ));
        }
        session.link = link;
        session.last_request = now;
        session.nonce = crate::ua::proofs::nonce();
        self.subscriptions
            .admit(session.id, session.owner(&login), has_moved);
        session.login = Some(login);
        Ok(session.nonce.clone())
    }

    /// Its subscriptions go with it, unless they become orphans at `orphaned_at`.
    pub(super) fn end(&mut self, token: &NodeId, orphaned_at: Option<Instant>) {
        if let Some(session) = self.sessions.remove(token) {
            self.subscriptions.dismiss(session.id, orphaned_at);
        }
    }

    pub(super) fn expire(&mut self, now: Instant) {
        let expired = self
            .sessions
            .iter()
            .filter(|(_, session)| session.has_expired(now));
        for token in expired.map(|(token, _)| token.clone()).collect::<Vec<_>>() {
            self.end(&token, Some(now));
        }
    }

    /// By link. One that is absent is idle.
    pub(super) fn uses(&self) -> HashMap<u32, Use> {
        let mut uses = HashMap::new();
        for session in self.sessions.values() {
            let this = if session.login.is_some() {
                Use::Active
            } else {
                Use::LoggingIn
            };
            let most = uses.entry(session.link.id).or_insert(this);
            *most = this.max(*most);
        }
        uses
    }
}
