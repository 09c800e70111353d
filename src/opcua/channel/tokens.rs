//! A channel's security tokens, and which of them holds across a renewal.

use async_opcua::crypto::{AesDerivedKeys, SecurityPolicy};
use async_opcua::types::ChannelSecurityToken;
use std::collections::VecDeque;
use std::time::Duration;
use tokio::time::Instant;

/// A client may renew again before it has used the last token.
const MOST_TOKENS: usize = 4;
/// A token holds for a quarter longer than its lifetime, and for at least this much longer.
const LEAST_GRACE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    Client,
    Server,
}

/// Those of one OpenSecureChannel request and its response.
pub(crate) struct Nonces<'a> {
    pub own: &'a [u8],
    pub peer: &'a [u8],
}

pub(super) struct Keys {
    pub sending: AesDerivedKeys,
    pub receiving: AesDerivedKeys,
}

pub(super) struct Token {
    pub id: u32,
    /// `None` on a channel with no security.
    pub keys: Option<Keys>,
    lifetime_ends: Instant,
    grace_ends: Instant,
}

/// Oldest first.
#[derive(Default)]
pub(super) struct Tokens(VecDeque<Token>);

impl Tokens {
    /// Its lifetime runs from `now`, since the peer's clock may be anything.
    pub(super) fn add(
        &mut self,
        token: &ChannelSecurityToken,
        policy: SecurityPolicy,
        nonces: &Nonces,
        now: Instant,
    ) {
        let keys = (policy != SecurityPolicy::None).then(|| Keys {
            sending: policy.make_secure_channel_keys(nonces.peer, nonces.own),
            receiving: policy.make_secure_channel_keys(nonces.own, nonces.peer),
        });
        let lifetime = Duration::from_millis(token.revised_lifetime.into());
        self.0.retain(|old| old.id != token.token_id);
        if self.0.len() == MOST_TOKENS {
            self.0.pop_front();
        }
        self.0.push_back(Token {
            id: token.token_id,
            keys,
            lifetime_ends: now + lifetime,
            grace_ends: now + lifetime + (lifetime / 4).max(LEAST_GRACE),
        });
    }

    /// A client uses a new token at once. A server waits until the client has, or the old one ends.
    pub(super) fn for_sending(&self, role: Role, now: Instant) -> Option<&Token> {
        let mut all = self.0.iter();
        let still_valid = all.find(|token| role == Role::Server && now < token.lifetime_ends);
        still_valid.or(self.0.back())
    }

    pub(super) fn for_receiving(&self, id: u32, now: Instant) -> Option<&Token> {
        self.0
            .iter()
            .find(|token| token.id == id && now < token.grace_ends)
    }

    /// The peer has used this one, so those before it no longer hold.
    pub(super) fn confirm(&mut self, id: u32) {
        if let Some(place) = self.0.iter().position(|token| token.id == id) {
            self.0.drain(..place);
        }
    }

    pub(super) fn expires_at(&self) -> Option<Instant> {
        Some(self.0.back()?.grace_ends)
    }
}
