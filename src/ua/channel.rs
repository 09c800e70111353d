//! A secure channel: messages to protected chunks and back. It does no I/O and reads no clock.

use super::seal::{MOST_ADDED, Seal};
use super::tokens::{Nonces, Role, Tokens};
use super::transport::{PeerLimits, reported};
use super::{Failure, Fields, put_string};
use crate::security::certificate::Certificate;
use crate::security::pki::Pki;
use opcua::crypto::{KeySize, PublicKey, SecurityPolicy};
use opcua::types::{ChannelSecurityToken, MessageSecurityMode, StatusCode};
use std::sync::Arc;
use tokio::time::Instant;

/// The frame's header, the channel's id, the token's id, the sequence number and the request's id.
const HEADERS: usize = 8 + 4 * 4;
/// Sequence numbers may start again, under this, once they are within this of their end.
const WRAP: u32 = 1024;
const KEY_BITS: std::ops::RangeInclusive<usize> = 2048..=4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Open,
    Service,
    Close,
}

impl Kind {
    fn tag(self) -> &'static [u8] {
        [b"OPN", b"MSG", b"CLO"][self as usize]
    }
}

/// The other side's certificates. Holding one says nothing of whether it is trusted.
#[derive(Debug)]
pub(crate) struct Peer {
    /// Its own first. Never empty.
    pub chain: Vec<Certificate>,
    pub key: PublicKey,
}

impl Peer {
    pub(crate) fn new(chain: &[u8]) -> Result<Peer, Failure> {
        let invalid = |error| {
            Failure::new(
                StatusCode::BadCertificateInvalid,
                format!("its certificate cannot be used: {error:#}"),
            )
        };
        let chain = Certificate::parse_chain(chain).map_err(invalid)?;
        let key = chain[0].public_key().map_err(invalid)?;
        if !KEY_BITS.contains(&key.bit_length()) {
            let cause = format!(
                "its key has {} bits, and 2048 to 4096 are needed. Renew its certificate",
                key.bit_length()
            );
            return Err(Failure::new(
                StatusCode::BadCertificatePolicyCheckFailed,
                cause,
            ));
        }
        Ok(Peer { chain, key })
    }

    pub(crate) fn certificate(&self) -> &Certificate {
        &self.chain[0]
    }
}

/// How a channel is secured.
#[derive(Clone, Debug)]
pub(crate) struct Protection {
    pub policy: SecurityPolicy,
    pub mode: MessageSecurityMode,
    /// `None` exactly when the policy is.
    pub peer: Option<Arc<Peer>>,
}

impl Protection {
    pub(crate) const NONE: Protection = Protection {
        policy: SecurityPolicy::None,
        mode: MessageSecurityMode::None,
        peer: None,
    };

    pub(crate) fn certificate(&self) -> Option<&Certificate> {
        Some(self.peer.as_ref()?.certificate())
    }
}

/// A whole message, not yet decoded.
#[derive(Debug)]
pub(crate) struct Incoming {
    pub kind: Kind,
    pub request_id: u32,
    /// The failure is the peer's reason for aborting it. The channel goes on.
    pub body: Result<Vec<u8>, Failure>,
}

struct Partial {
    kind: Kind,
    request_id: u32,
    body: Vec<u8>,
}

pub(crate) struct Channel {
    role: Role,
    pki: Arc<Pki>,
    /// A server learns it from the first message.
    pub protection: Protection,
    /// The largest message that we take.
    pub message_bytes: usize,
    limits: PeerLimits,
    id: u32,
    tokens: Tokens,
    last_sent: u32,
    last_received: Option<u32>,
    partial: Option<Partial>,
}

/// One that we speak. The library panics on others.
fn policy_named(uri: &[u8]) -> Result<SecurityPolicy, Failure> {
    use SecurityPolicy as P;
    let known = [
        P::None,
        P::Basic256Sha256,
        P::Aes128Sha256RsaOaep,
        P::Aes256Sha256RsaPss,
    ];
    known.into_iter().find(|policy| policy.to_uri().as_bytes() == uri).ok_or_else(|| {
        let name = uri.rsplit(|byte| *byte == b'#').next().unwrap_or_default();
        let name = String::from_utf8_lossy(&name[..name.len().min(40)]);
        let cause = format!("the security policy {name:?} is outdated or unknown. Use Basic256Sha256 or a later one");
        Failure::new(StatusCode::BadSecurityPolicyRejected, cause)
    })
}

impl Channel {
    pub(crate) fn new(
        role: Role,
        pki: Arc<Pki>,
        protection: Protection,
        limits: PeerLimits,
        message_bytes: usize,
    ) -> Channel {
        Channel {
            role,
            pki,
            protection,
            message_bytes,
            limits,
            id: 0,
            tokens: Tokens::default(),
            last_sent: 0,
            last_received: None,
            partial: None,
        }
    }

    /// When the channel ends unless it is renewed. `None` before it is open.
    pub(crate) fn end(&self) -> Option<Instant> {
        self.tokens.end()
    }

    /// Takes up the token of an OpenSecureChannel response, the first or a renewal.
    pub(crate) fn add_token(
        &mut self,
        token: &ChannelSecurityToken,
        nonces: &Nonces,
        now: Instant,
    ) -> Result<(), Failure> {
        let policy = self.protection.policy;
        if policy != SecurityPolicy::None
            && nonces.peer.len() != policy.secure_channel_nonce_length()
        {
            return Err(Failure::new(
                StatusCode::BadNonceInvalid,
                "the channel's nonce has the wrong length",
            ));
        }
        self.id = token.channel_id;
        self.tokens.add(token, policy, nonces, now);
        Ok(())
    }

    fn chunk_body(&self) -> usize {
        self.limits.chunk_bytes - HEADERS - MOST_ADDED
    }

    /// The largest message that the peer takes.
    pub(crate) fn peer_message_bytes(&self) -> usize {
        self.limits
            .message_bytes
            .min(self.limits.chunks.saturating_mul(self.chunk_body()))
    }

    fn opening_seal(&self) -> Seal<'_> {
        match &self.protection.peer {
            Some(peer) => Seal::Asymmetric {
                policy: self.protection.policy,
                own: &self.pki.key,
                peer: &peer.key,
            },
            None => Seal::None,
        }
    }

    fn token_seal<'a>(&self, keys: Option<&'a opcua::crypto::AesDerivedKeys>) -> Seal<'a> {
        let Protection { policy, mode, .. } = self.protection;
        let encrypts = mode == MessageSecurityMode::SignAndEncrypt;
        keys.map_or(Seal::None, |keys| Seal::Symmetric {
            policy,
            keys,
            encrypts,
        })
    }

    /// The bytes to write. A message that is too large for the peer fails, and leaves the channel sound.
    pub(crate) fn send(
        &mut self,
        kind: Kind,
        request_id: u32,
        body: &[u8],
        now: Instant,
    ) -> Result<Vec<u8>, Failure> {
        if body.len() > self.peer_message_bytes() {
            let status = match self.role {
                Role::Client => StatusCode::BadRequestTooLarge,
                Role::Server => StatusCode::BadResponseTooLarge,
            };
            return Err(Failure::new(
                status,
                "a message is larger than the peer takes",
            ));
        }
        let mut bytes = Vec::with_capacity(body.len() + HEADERS + MOST_ADDED);
        let mut parts = body.chunks(self.chunk_body()).peekable();
        while let Some(part) = parts.next() {
            self.last_sent = if self.last_sent > u32::MAX - WRAP {
                1
            } else {
                self.last_sent + 1
            };
            let ending = if parts.peek().is_some() { b"C" } else { b"F" };
            let mut chunk = [kind.tag(), ending, &[0; 4], &self.id.to_le_bytes()].concat();
            let seal = self.put_security_header(kind, &mut chunk, now)?;
            let clear = chunk.len();
            chunk.extend(self.last_sent.to_le_bytes());
            chunk.extend(request_id.to_le_bytes());
            chunk.extend(part);
            bytes.extend(seal.close(chunk, clear)?);
        }
        Ok(bytes)
    }

    fn put_security_header(
        &self,
        kind: Kind,
        chunk: &mut Vec<u8>,
        now: Instant,
    ) -> Result<Seal<'_>, Failure> {
        if kind != Kind::Open {
            let token = self
                .tokens
                .for_sending(self.role, now)
                .ok_or_else(not_open)?;
            chunk.extend(token.id.to_le_bytes());
            return Ok(self.token_seal(token.keys.as_ref().map(|keys| &keys.sending)));
        }
        put_string(chunk, self.protection.policy.to_uri().as_bytes());
        let receiver = self.protection.certificate();
        put_string(chunk, receiver.map_or(&[], |_| &self.pki.own_chain));
        put_string(
            chunk,
            &receiver.map_or(Vec::new(), |receiver| receiver.thumbprint().to_vec()),
        );
        Ok(self.opening_seal())
    }

    /// Takes one frame, and gives the message that it completes. A failure ends the channel.
    pub(crate) fn receive(
        &mut self,
        frame: &[u8],
        now: Instant,
    ) -> Result<Option<Incoming>, Failure> {
        let malformed = || Failure::malformed("a chunk");
        let kinds = [Kind::Service, Kind::Open, Kind::Close];
        let kind = kinds
            .into_iter()
            .find(|kind| frame.starts_with(kind.tag()))
            .ok_or_else(malformed)?;
        let mut fields = Fields(frame.get(8..).ok_or_else(malformed)?);
        let id = fields.number().ok_or_else(malformed)?;
        if self.end().is_some() && id != self.id {
            return Err(Failure::new(
                StatusCode::BadTcpSecureChannelUnknown,
                "a message is for another channel",
            ));
        }
        let text = if kind == Kind::Open {
            self.check_opening(&mut fields)?;
            self.opening_seal()
                .open(frame, frame.len() - fields.0.len())
        } else {
            let token = fields.number().ok_or_else(malformed)?;
            self.open_with_token(token, frame, frame.len() - fields.0.len(), now)?
        };
        let text = text.ok_or_else(Failure::insecure)?;
        let mut fields = Fields(&text);
        self.check_sequence(fields.number().ok_or_else(malformed)?)?;
        let request_id = fields.number().ok_or_else(malformed)?;
        self.assemble(kind, request_id, frame[3], fields.0)
    }

    fn open_with_token(
        &mut self,
        id: u32,
        frame: &[u8],
        clear: usize,
        now: Instant,
    ) -> Result<Option<Vec<u8>>, Failure> {
        self.end().ok_or_else(not_open)?;
        let token = self.tokens.for_receiving(id, now).ok_or_else(|| {
            Failure::new(
                StatusCode::BadSecureChannelTokenUnknown,
                "a message has an unknown or expired security token",
            )
        })?;
        let text = self
            .token_seal(token.keys.as_ref().map(|keys| &keys.receiving))
            .open(frame, clear);
        self.tokens.confirm(id);
        Ok(text)
    }

    /// The first message to a server names the policy and the peer. Neither may change after it.
    fn check_opening(&mut self, fields: &mut Fields) -> Result<(), Failure> {
        let mut next = || {
            fields
                .string()
                .ok_or_else(|| Failure::malformed("a security header"))
        };
        let (policy, sender, receiver) = (policy_named(next()?)?, next()?, next()?);
        let is_secured = policy != SecurityPolicy::None;
        if is_secured && self.role == Role::Server && self.last_received.is_none() {
            self.protection.policy = policy;
            self.protection.peer = Some(Arc::new(Peer::new(sender)?));
        }
        let is_same_peer = self
            .protection
            .certificate()
            .is_none_or(|known| sender.starts_with(&known.der));
        if policy != self.protection.policy || !is_same_peer {
            let cause = "the channel's policy or certificate is not the one that was agreed";
            return Err(Failure::new(StatusCode::BadSecurityChecksFailed, cause));
        }
        // Some stacks hash the whole chain, so a stranger is told only by its failing to decrypt.
        let is_for_us =
            receiver == self.pki.own.thumbprint() || self.pki.own_chain != self.pki.own.der;
        if is_secured && !is_for_us {
            let cause =
                "it has encrypted for a certificate that is not ours. Give it the present one";
            return Err(Failure::new(StatusCode::BadCertificateInvalid, cause));
        }
        Ok(())
    }

    fn check_sequence(&mut self, number: u32) -> Result<(), Failure> {
        let follows = |last: u32| {
            number == last.wrapping_add(1) || (last >= u32::MAX - WRAP && number < WRAP)
        };
        if !self.last_received.is_none_or(follows) {
            return Err(Failure::new(
                StatusCode::BadSequenceNumberInvalid,
                "a message is out of order",
            ));
        }
        self.last_received = Some(number);
        Ok(())
    }

    fn assemble(
        &mut self,
        kind: Kind,
        request_id: u32,
        ending: u8,
        part: &[u8],
    ) -> Result<Option<Incoming>, Failure> {
        let mut partial = self.partial.take().unwrap_or(Partial {
            kind,
            request_id,
            body: Vec::new(),
        });
        if partial.kind != kind || partial.request_id != request_id {
            return Err(Failure::malformed("the order of a message's chunks"));
        }
        if partial.body.len() + part.len() > self.message_bytes {
            let cause = format!("a message is larger than {} bytes", self.message_bytes);
            return Err(Failure::new(StatusCode::BadTcpMessageTooLarge, cause));
        }
        partial.body.extend(part);
        let body = match ending {
            b'F' => Ok(partial.body),
            b'A' => Err(reported(part)),
            b'C' if kind == Kind::Service => {
                self.partial = Some(partial);
                return Ok(None);
            }
            _ => return Err(Failure::malformed("a chunk")),
        };
        Ok(Some(Incoming {
            kind,
            request_id,
            body,
        }))
    }
}

fn not_open() -> Failure {
    Failure::new(
        StatusCode::BadTcpSecureChannelUnknown,
        "a message came before the channel was open",
    )
}
