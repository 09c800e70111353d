//! Certificates, trust and users, all kept under `state_dir`.

mod authority;
#[allow(dead_code)]
pub(crate) mod certificate;
pub(crate) mod encoding;
mod folders;
mod own;
#[allow(dead_code)]
pub(crate) mod pki;
pub(crate) mod revocation;
#[cfg(test)]
mod tests;
pub(crate) mod users;
#[allow(dead_code)]
pub(crate) mod verdict;

use crate::config::settings::{Policy, Security};
use opcua::crypto::SecurityPolicy;
use opcua::types::MessageSecurityMode;
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, chown};
use std::path::Path;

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

/// What root makes in the service's folder must stay the service's. For anyone else this fails, harmlessly.
fn inherit_owner(path: &Path) {
    if let Some(Ok(parent)) = path.parent().map(Path::metadata) {
        let _ = chown(path, Some(parent.uid()), Some(parent.gid()));
    }
}

/// Makes a folder that only its owner can enter.
fn private_folder(path: &Path) -> std::io::Result<()> {
    if !path.is_dir() {
        std::fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path)?;
        inherit_owner(path);
    }
    Ok(())
}

/// Writes a whole file that only its owner can read, or leaves the old one.
pub(crate) fn write_private(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    private_folder(folder)?;
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    draft.write_all(bytes)?;
    draft.as_file().sync_all()?;
    inherit_owner(draft.path());
    draft.persist(path)?;
    std::fs::File::open(folder)?.sync_all()
}
