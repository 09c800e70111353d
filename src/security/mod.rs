//! Certificates, trust and users, all kept under `state_dir`.

mod authority;
pub(crate) mod certificate;
pub(crate) mod encoding;
mod folders;
mod own;
pub(crate) mod pki;
mod private;
pub(crate) mod revocation;
#[cfg(test)]
mod tests;
pub(crate) mod users;
pub(crate) mod verdict;

pub(crate) use private::write_private;

use crate::config::settings::{Policy, Security};
use opcua::crypto::SecurityPolicy;
use opcua::types::MessageSecurityMode;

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
