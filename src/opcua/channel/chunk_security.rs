//! Pads, signs and encrypts one chunk, and undoes that. The layout is that of Part 6, 6.7.2.

use super::Failure;
use crate::opcua::trust::private_key::PrivateKey;
use async_opcua::crypto::{AesDerivedKeys, KeySize, PaddingInfo, PublicKey, SecurityPolicy};
use async_opcua::types::StatusCode;

const SIZE_FIELD: std::ops::Range<usize> = 4..8;
/// The library wants room for one more AES block.
const SPARE_BYTES: usize = 16;
/// Each costs a private-key operation, and a stranger can ask for it.
const MOST_RSA_BLOCKS: usize = 8;
/// With a key of more bytes, the padding's length takes two.
const MOST_WITH_SHORT_PADDING: usize = 256;

/// How chunks that go one way are protected.
pub(super) enum ChunkSecurity<'a> {
    None,
    /// With a token's keys.
    Symmetric {
        policy: SecurityPolicy,
        keys: &'a AesDerivedKeys,
        encrypts: bool,
    },
    /// With the certificates' keys, to open a channel.
    Asymmetric {
        policy: SecurityPolicy,
        own: &'a PrivateKey,
        peer: &'a PublicKey,
    },
}

/// The most that a token's protection adds to a chunk: a signature and a block of padding.
pub(super) const SECURITY_OVERHEAD: usize = 32 + 16;

fn pad(chunk: &mut Vec<u8>, encrypted_bytes: usize, padding: PaddingInfo) {
    let least = encrypted_bytes + padding.minimum_padding;
    let count = least.next_multiple_of(padding.block_size) - least;
    let [low, high, ..] = count.to_le_bytes();
    chunk.extend(std::iter::repeat_n(low, count + 1));
    if padding.minimum_padding == 2 {
        chunk.push(high);
    }
}

/// `key_bytes` is the size of the key that it was encrypted with.
fn without_padding(text: &[u8], key_bytes: usize) -> Option<&[u8]> {
    let (high, text) = if key_bytes > MOST_WITH_SHORT_PADDING {
        text.split_last()?
    } else {
        (&0, text)
    };
    let count = u16::from_le_bytes([*text.last()?, *high]);
    text.get(..text.len().checked_sub(usize::from(count) + 1)?)
}

fn set_size(chunk: &mut [u8], size: usize) {
    chunk[SIZE_FIELD].copy_from_slice(&(size as u32).to_le_bytes());
}

pub(super) fn rsa_encrypt(
    policy: SecurityPolicy,
    key: &PublicKey,
    text: &[u8],
) -> Result<Vec<u8>, Failure> {
    let mut cipher = vec![0; policy.calculate_cipher_text_size(text.len(), key)];
    policy
        .asymmetric_encrypt(key, text, &mut cipher)
        .map_err(|_| Failure::security_check_failed())?;
    Ok(cipher)
}

pub(super) fn rsa_decrypt(
    policy: SecurityPolicy,
    key: &PrivateKey,
    cipher: &[u8],
) -> Option<Vec<u8>> {
    if !cipher.len().is_multiple_of(key.size()) || cipher.len() > MOST_RSA_BLOCKS * key.size() {
        return None;
    }
    let mut text = Vec::new();
    for block in cipher.chunks(key.size()) {
        text.extend(key.decrypt(policy, block)?);
    }
    Some(text)
}

pub(super) fn rsa_sign(
    policy: SecurityPolicy,
    key: &PrivateKey,
    text: &[u8],
) -> Result<Vec<u8>, Failure> {
    key.sign(policy, text)
        .map_err(|error| Failure::new(StatusCode::BadInternalError, format!("{error:#}")))
}

impl ChunkSecurity<'_> {
    /// The headers are signed and not encrypted.
    pub(super) fn secure(
        &self,
        mut chunk: Vec<u8>,
        header_bytes: usize,
    ) -> Result<Vec<u8>, Failure> {
        match *self {
            ChunkSecurity::None => {
                let size = chunk.len();
                set_size(&mut chunk, size);
            }
            ChunkSecurity::Symmetric {
                policy,
                keys,
                encrypts,
            } => {
                let mut signature = vec![0; policy.symmetric_signature_size()];
                if encrypts {
                    let encrypted_bytes = chunk.len() - header_bytes + signature.len();
                    pad(&mut chunk, encrypted_bytes, policy.symmetric_padding_info());
                }
                let size = chunk.len() + signature.len();
                set_size(&mut chunk, size);
                policy
                    .symmetric_sign(keys, &chunk, &mut signature)
                    .map_err(|_| Failure::security_check_failed())?;
                chunk.extend(signature);
                if encrypts {
                    let text = chunk.split_off(header_bytes);
                    chunk.resize(size + SPARE_BYTES, 0);
                    policy
                        .symmetric_encrypt(keys, &text, &mut chunk[header_bytes..])
                        .map_err(|_| Failure::security_check_failed())?;
                    chunk.truncate(size);
                }
            }
            ChunkSecurity::Asymmetric { policy, own, peer } => {
                let encrypted_bytes = chunk.len() - header_bytes + own.size();
                let padding = policy.asymmetric_padding_info(peer);
                pad(&mut chunk, encrypted_bytes, padding);
                let size = header_bytes
                    + policy
                        .calculate_cipher_text_size(chunk.len() - header_bytes + own.size(), peer);
                set_size(&mut chunk, size);
                chunk.extend(rsa_sign(policy, own, &chunk)?);
                let text = chunk.split_off(header_bytes);
                chunk.extend(rsa_encrypt(policy, peer, &text)?);
            }
        }
        Ok(chunk)
    }

    /// What follows the headers, if the signature holds.
    pub(super) fn verify(&self, chunk: &[u8], header_bytes: usize) -> Option<Vec<u8>> {
        let (headers, rest) = chunk.split_at_checked(header_bytes)?;
        let mut whole = headers.to_vec();
        match *self {
            ChunkSecurity::None => Some(rest.to_vec()),
            ChunkSecurity::Symmetric {
                policy,
                keys,
                encrypts,
            } => {
                whole.extend(rest);
                if encrypts {
                    whole.resize(chunk.len() + SPARE_BYTES, 0);
                    policy
                        .symmetric_decrypt(keys, rest, &mut whole[header_bytes..])
                        .ok()?;
                    whole.truncate(chunk.len());
                }
                let (signed, signature) =
                    whole.split_at(whole.len().checked_sub(policy.symmetric_signature_size())?);
                policy
                    .symmetric_verify_signature(keys, signed, signature)
                    .ok()?;
                let mut text = signed.get(header_bytes..)?;
                if encrypts {
                    text = without_padding(text, policy.encrypting_key_length())?;
                }
                Some(text.to_vec())
            }
            ChunkSecurity::Asymmetric { policy, own, peer } => {
                whole.extend(rsa_decrypt(policy, own, rest)?);
                let (signed, signature) = whole.split_at(whole.len().checked_sub(peer.size())?);
                policy
                    .asymmetric_verify_signature(peer, signed, signature)
                    .ok()?;
                Some(without_padding(signed.get(header_bytes..)?, own.size())?.to_vec())
            }
        }
    }
}
