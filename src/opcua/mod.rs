//! OPC UA itself: the secure channel, certificates and trust, a client and a server. It knows nothing of meters.
//!
//! The types, their encoding and all cryptography that needs no private key come from the `async_opcua` crate.

pub(crate) mod channel;
pub(crate) mod client;
pub(crate) mod data_value;
pub(crate) mod key_pool;
pub(crate) mod server;
pub(crate) mod time;
pub(crate) mod trust;

use crate::config::settings::{Policy, Security};
use async_opcua::crypto::SecurityPolicy;
use async_opcua::types::MessageSecurityMode;

pub(crate) fn message_mode(security: Security) -> MessageSecurityMode {
    match security {
        Security::None => MessageSecurityMode::None,
        Security::Sign => MessageSecurityMode::Sign,
        Security::SignAndEncrypt => MessageSecurityMode::SignAndEncrypt,
    }
}

pub(crate) fn security_policy(policy: Policy) -> SecurityPolicy {
    match policy {
        Policy::Aes256Sha256RsaPss => SecurityPolicy::Aes256Sha256RsaPss,
        Policy::Aes128Sha256RsaOaep => SecurityPolicy::Aes128Sha256RsaOaep,
        Policy::Basic256Sha256 => SecurityPolicy::Basic256Sha256,
    }
}
