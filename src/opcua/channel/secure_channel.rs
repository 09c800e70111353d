//! A secure channel: messages to protected chunks and back. It does no I/O and reads no clock.

use super::chunk_security::{ChunkSecurity, SECURITY_OVERHEAD};
use super::tokens::{Nonces, Role, Tokens};
use super::transport::{PeerLimits, peer_error};
use super::{Failure, FieldReader, put_string};
use crate::opcua::trust::certificate::Certificate;
use crate::opcua::trust::pki::Pki;
use async_opcua::crypto::{KeySize, PublicKey, SecurityPolicy};
use async_opcua::types::{ChannelSecurityToken, MessageSecurityMode, StatusCode};
use std::sync::Arc;
use tokio::time::Instant;

/// The frame's header, the channel's id, the token's id, the sequence number and the request's id.
const HEADERS: usize = 8 + 4 * 4;
/// Sequence numbers may start again, under this, once they are within this of their end.
const SEQUENCE_WRAP: u32 = 1024;
const KEY_BITS: std::ops::RangeInclusive<usize> = 2048..=4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum MessageType {
    Open,
    Service,
    Close,
}

impl MessageType {
    pub(crate) fn tag(self) -> &'static [u8] {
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
            let cause = format!("its certificate cannot be used: {error:#}");
            Failure::new(StatusCode::BadCertificateInvalid, cause)
        };
        let chain = Certificate::parse_chain(chain).map_err(invalid)?;
        let key = chain[0].public_key().map_err(invalid)?;
        if !KEY_BITS.contains(&key.bit_length()) {
            let cause = format!(
                "its key has {} bits, and 2048 to 4096 are needed. Renew its certificate",
                key.bit_length()
            );
            let status = StatusCode::BadCertificatePolicyCheckFailed;
            return Err(Failure::new(status, cause));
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
pub(crate) struct ReceivedMessage {
    pub kind: MessageType,
    pub request_id: u32,
    /// The failure is the peer's reason for aborting it. The channel goes on.
    pub body: Result<Vec<u8>, Failure>,
}

struct PartialMessage {
    kind: MessageType,
    request_id: u32,
    body: Vec<u8>,
}

pub(crate) struct SecureChannel {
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
    partial: Option<PartialMessage>,
}

/// Only the policies that we support are accepted, since the library panics on others.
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

/// What the header of an OpenSecureChannel message says, before anything is verified.
struct AsymmetricHeader<'a> {
    policy: SecurityPolicy,
    sender: &'a [u8],
    receiver: &'a [u8],
}

impl<'a> AsymmetricHeader<'a> {
    fn read(fields: &mut FieldReader<'a>) -> Result<AsymmetricHeader<'a>, Failure> {
        let malformed = || Failure::malformed("a security header");
        let mut next = || fields.string().ok_or_else(malformed);
        Ok(AsymmetricHeader {
            policy: policy_named(next()?)?,
            sender: next()?,
            receiver: next()?,
        })
    }

    /// `None` unless the frame opens or renews a secured channel. [`SecureChannel::receive`] reports a malformed one.
    fn of_secured(frame: &'a [u8]) -> Option<AsymmetricHeader<'a>> {
        let after_id = frame.strip_prefix(MessageType::Open.tag())?.get(9..)?;
        let header = AsymmetricHeader::read(&mut FieldReader(after_id)).ok();
        header.filter(|header| header.policy != SecurityPolicy::None)
    }
}

/// Whether receiving this frame costs an operation with our private key.
pub(crate) fn needs_private_key(frame: &[u8]) -> bool {
    AsymmetricHeader::of_secured(frame).is_some()
}

impl SecureChannel {
    pub(crate) fn new(
        role: Role,
        pki: Arc<Pki>,
        protection: Protection,
        limits: PeerLimits,
        message_bytes: usize,
    ) -> SecureChannel {
        SecureChannel {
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
    pub(crate) fn expires_at(&self) -> Option<Instant> {
        self.tokens.expires_at()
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
            let cause = "the channel's nonce has the wrong length";
            return Err(Failure::new(StatusCode::BadNonceInvalid, cause));
        }
        self.id = token.channel_id;
        self.tokens.add(token, policy, nonces, now);
        Ok(())
    }

    fn chunk_body(&self) -> usize {
        self.limits.chunk_bytes - HEADERS - SECURITY_OVERHEAD
    }

    /// The largest message that the peer takes.
    pub(crate) fn peer_message_bytes(&self) -> usize {
        self.limits
            .message_bytes
            .min(self.limits.chunks.saturating_mul(self.chunk_body()))
    }

    fn asymmetric_security(&self) -> ChunkSecurity<'_> {
        match &self.protection.peer {
            Some(peer) => ChunkSecurity::Asymmetric {
                policy: self.protection.policy,
                own: &self.pki.key,
                peer: &peer.key,
            },
            None => ChunkSecurity::None,
        }
    }

    fn symmetric_security<'a>(
        &self,
        keys: Option<&'a async_opcua::crypto::AesDerivedKeys>,
    ) -> ChunkSecurity<'a> {
        let Protection { policy, mode, .. } = self.protection;
        let encrypts = mode == MessageSecurityMode::SignAndEncrypt;
        keys.map_or(ChunkSecurity::None, |keys| ChunkSecurity::Symmetric {
            policy,
            keys,
            encrypts,
        })
    }

    /// The bytes to write. A message that is too large for the peer fails, and leaves the channel sound.
    pub(crate) fn send(
        &mut self,
        kind: MessageType,
        request_id: u32,
        body: &[u8],
        now: Instant,
    ) -> Result<Vec<u8>, Failure> {
        if body.len() > self.peer_message_bytes() {
            let status = match self.role {
                Role::Client => StatusCode::BadRequestTooLarge,
                Role::Server => StatusCode::BadResponseTooLarge,
            };
            let cause = "a message is larger than the peer takes";
            return Err(Failure::new(status, cause));
        }
        let mut bytes = Vec::with_capacity(body.len() + HEADERS + SECURITY_OVERHEAD);
        let mut parts = body.chunks(self.chunk_body()).peekable();
        while let Some(part) = parts.next() {
            self.last_sent = if self.last_sent > u32::MAX - SEQUENCE_WRAP {
                1
            } else {
                self.last_sent + 1
            };
            let chunk_type = if parts.peek().is_some() { b"C" } else { b"F" };
            let mut chunk = [kind.tag(), chunk_type, &[0; 4], &self.id.to_le_bytes()].concat();
            let security = self.put_security_header(kind, &mut chunk, now)?;
            let header_bytes = chunk.len();
            chunk.extend(self.last_sent.to_le_bytes());
            chunk.extend(request_id.to_le_bytes());
            chunk.extend(part);
            bytes.extend(security.secure(chunk, header_bytes)?);
        }
        Ok(bytes)
    }

    fn put_security_header(
        &self,
        kind: MessageType,
        chunk: &mut Vec<u8>,
        now: Instant,
    ) -> Result<ChunkSecurity<'_>, Failure> {
        if kind != MessageType::Open {
            let token = self.tokens.for_sending(self.role, now);
            let token = token.ok_or_else(not_open)?;
            chunk.extend(token.id.to_le_bytes());
            return Ok(self.symmetric_security(token.keys.as_ref().map(|keys| &keys.sending)));
        }
        put_string(chunk, self.protection.policy.to_uri().as_bytes());
        let receiver = self.protection.certificate();
        put_string(chunk, receiver.map_or(&[], |_| &self.pki.own_chain));
        let thumbprint = receiver.map(|receiver| receiver.thumbprint().to_vec());
        put_string(chunk, &thumbprint.unwrap_or_default());
        Ok(self.asymmetric_security())
    }

    /// Takes one frame, and gives the message that it completes. A failure ends the channel.
    pub(crate) fn receive(
        &mut self,
        frame: &[u8],
        now: Instant,
    ) -> Result<Option<ReceivedMessage>, Failure> {
        let malformed = || Failure::malformed("a chunk");
        let kinds = [MessageType::Service, MessageType::Open, MessageType::Close];
        let kind = kinds.into_iter().find(|kind| frame.starts_with(kind.tag()));
        let kind = kind.ok_or_else(malformed)?;
        let mut fields = FieldReader(frame.get(8..).ok_or_else(malformed)?);
        let id = fields.number().ok_or_else(malformed)?;
        if self.expires_at().is_some() && id != self.id {
            let cause = "a message is for another channel";
            return Err(Failure::new(StatusCode::BadTcpSecureChannelUnknown, cause));
        }
        let text = if kind == MessageType::Open {
            self.check_asymmetric_header(&mut fields)?;
            self.asymmetric_security()
                .verify(frame, frame.len() - fields.0.len())
        } else {
            let token = fields.number().ok_or_else(malformed)?;
            self.verify_with_token(token, frame, frame.len() - fields.0.len(), now)?
        };
        let text = text.ok_or_else(Failure::security_check_failed)?;
        let mut fields = FieldReader(&text);
        self.check_sequence(fields.number().ok_or_else(malformed)?)?;
        let request_id = fields.number().ok_or_else(malformed)?;
        self.assemble(kind, request_id, frame[3], fields.0)
    }

    fn verify_with_token(
        &mut self,
        id: u32,
        frame: &[u8],
        header_bytes: usize,
        now: Instant,
    ) -> Result<Option<Vec<u8>>, Failure> {
        self.expires_at().ok_or_else(not_open)?;
        let token = self.tokens.for_receiving(id, now).ok_or_else(|| {
            let cause = "a message has an unknown or expired security token";
            Failure::new(StatusCode::BadSecureChannelTokenUnknown, cause)
        })?;
        let text = self
            .symmetric_security(token.keys.as_ref().map(|keys| &keys.receiving))
            .verify(frame, header_bytes);
        self.tokens.confirm(id);
        Ok(text)
    }

    /// The first message to a server names the policy and the peer. The server checks its trust before it receives that message.
    pub(crate) fn learn_peer(&mut self, frame: &[u8]) -> Result<(), Failure> {
        if let Some(header) = AsymmetricHeader::of_secured(frame)
            && self.last_received.is_none()
        {
            self.protection.policy = header.policy;
            self.protection.peer = Some(Arc::new(Peer::new(header.sender)?));
        }
        Ok(())
    }

    /// Neither the policy nor the peer may change.
    fn check_asymmetric_header(&self, fields: &mut FieldReader) -> Result<(), Failure> {
        let AsymmetricHeader {
            policy,
            sender,
            receiver,
        } = AsymmetricHeader::read(fields)?;
        let is_secured = policy != SecurityPolicy::None;
        let known = self.protection.certificate();
        let is_same_peer = known.is_none_or(|known| sender.starts_with(&known.der));
        if policy != self.protection.policy || !is_same_peer {
            let cause = "the channel's policy or certificate is not the one that was agreed";
            return Err(Failure::new(StatusCode::BadSecurityChecksFailed, cause));
        }
        // Some stacks hash the whole chain, so with a chain of our own a wrong receiver shows only when decryption fails.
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
            number == last.wrapping_add(1)
                || (last >= u32::MAX - SEQUENCE_WRAP && number < SEQUENCE_WRAP)
        };
        if !self.last_received.is_none_or(follows) {
            let cause = "a message is out of order";
            return Err(Failure::new(StatusCode::BadSequenceNumberInvalid, cause));
        }
        self.last_received = Some(number);
        Ok(())
    }

    fn assemble(
        &mut self,
        kind: MessageType,
        request_id: u32,
        chunk_type: u8,
        part: &[u8],
    ) -> Result<Option<ReceivedMessage>, Failure> {
        let mut partial = self.partial.take().unwrap_or(PartialMessage {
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
        let body = match chunk_type {
            b'F' => Ok(partial.body),
            b'A' => Err(peer_error(part)),
            b'C' if kind == MessageType::Service => {
                self.partial = Some(partial);
                return Ok(None);
            }
            _ => return Err(Failure::malformed("a chunk")),
        };
        Ok(Some(ReceivedMessage {
            kind,
            request_id,
            body,
        }))
    }
}

fn not_open() -> Failure {
    let cause = "a message came before the channel was open";
    Failure::new(StatusCode::BadTcpSecureChannelUnknown, cause)
}
