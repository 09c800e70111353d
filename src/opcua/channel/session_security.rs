//! What the two sides of a session prove to each other: that they hold their keys, and a user's password.

use super::Failure;
use super::chunk_security::{rsa_decrypt, rsa_encrypt, rsa_sign};
use crate::opcua::trust::private_key::PrivateKey;
use async_opcua::crypto::{PublicKey, SecurityPolicy};
use async_opcua::types::{ByteString, SignatureData};

/// The least that a session's nonce may have.
pub(crate) const NONCE_BYTES: usize = 32;

pub(crate) fn nonce() -> ByteString {
    async_opcua::crypto::random::byte_string(NONCE_BYTES)
}

/// Signs the other side's certificate and nonce. The policy must not be `None`, here and below.
pub(crate) fn sign(
    policy: SecurityPolicy,
    key: &PrivateKey,
    certificate: &[u8],
    nonce: &[u8],
) -> Result<SignatureData, Failure> {
    Ok(SignatureData {
        algorithm: policy.asymmetric_signature_algorithm().into(),
        signature: rsa_sign(policy, key, &[certificate, nonce].concat())?.into(),
    })
}

/// Whether the peer has signed our certificate and nonce. Some sign the first certificate, and some the whole chain.
pub(crate) fn is_signed(
    policy: SecurityPolicy,
    key: &PublicKey,
    certificates: [&[u8]; 2],
    nonce: &[u8],
    signature: &SignatureData,
) -> bool {
    certificates.into_iter().any(|certificate| {
        let signed = [certificate, nonce].concat();
        policy
            .asymmetric_verify_signature(key, &signed, signature.signature.as_ref())
            .is_ok()
    })
}

/// The secret format of Part 4: a length, the password and the server's nonce.
pub(crate) fn encrypt_password(
    policy: SecurityPolicy,
    key: &PublicKey,
    password: &[u8],
    nonce: &[u8],
) -> Result<Vec<u8>, Failure> {
    let length = (password.len() + nonce.len()) as u32;
    let secret = [&length.to_le_bytes(), password, nonce].concat();
    rsa_encrypt(policy, key, &secret)
}

/// `None` unless it was encrypted for this key and this nonce.
pub(crate) fn decrypt_password(
    policy: SecurityPolicy,
    key: &PrivateKey,
    secret: &[u8],
    nonce: &[u8],
) -> Option<Vec<u8>> {
    let text = rsa_decrypt(policy, key, secret)?;
    let password = super::FieldReader(&text).string()?.strip_suffix(nonce)?;
    Some(password.to_vec())
}
