//! Our own certificate, and the folders of trusted and rejected ones.

use super::certificate::Certificate;
pub(crate) use super::verdict::Distrust;
use super::{private_folder, write_private};
use crate::config::settings::ServerSettings;
use anyhow::{Context, Result, anyhow};
use opcua::crypto::{CertificateStore, PrivateKey, X509Data};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// `seen` is the client library's own store. What is in it grants nothing.
const FOLDERS: [&str; 8] = [
    "",
    "own",
    "private",
    "trusted",
    "rejected",
    "seen",
    "seen/trusted",
    "seen/rejected",
];
const VALID_DAYS: u32 = 3650;
/// Anyone who can reach the port can add one, so only the newest are kept.
const MOST_REJECTED: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    Trusted,
    Rejected,
}

impl Standing {
    pub(crate) fn name(self) -> &'static str {
        ["trusted", "rejected"][self as usize]
    }
}

/// `state_dir/pki`. One certificate serves as client and as server.
#[derive(Clone, Debug)]
pub(crate) struct Pki {
    pub folder: PathBuf,
    pub own: Certificate,
    pub key: PrivateKey,
    /// What we send: our certificate, then those of its authorities, if any.
    pub own_chain: Vec<u8>,
}

impl Pki {
    /// Makes our certificate the first time, and keeps it from then on.
    pub(crate) fn open(state_dir: &Path, server: Option<&ServerSettings>) -> Result<Pki> {
        let folder = std::path::absolute(state_dir.join("pki"))?;
        let make_folders = || {
            FOLDERS
                .iter()
                .try_for_each(|name| private_folder(&folder.join(name)))
        };
        std::fs::create_dir_all(state_dir)
            .and_then(|()| make_folders())
            .with_context(|| format!("cannot make {}", folder.display()))?;
        // Two commands at once must not each make half of a pair.
        let guard = std::fs::File::open(&folder)?;
        guard.lock()?;
        if !certificate_path(&folder).exists() {
            create(&folder, server)?;
        }
        let key = key_path(&folder);
        let private_key = CertificateStore::read_pkey(&key).map_err(|_| {
            anyhow!(
                "cannot read the private key {}; restore it, or delete own/cert.der for a new pair",
                key.display()
            )
        })?;
        if key.metadata()?.permissions().mode() & 0o077 != 0 {
            std::fs::set_permissions(&key, PermissionsExt::from_mode(0o600))
                .with_context(|| format!("others can read {}", key.display()))?;
        }
        let own = Certificate::read(&certificate_path(&folder))?;
        Ok(Pki {
            own_chain: own.der.clone(),
            own,
            key: private_key,
            folder,
        })
    }

    /// Replaces our certificate and key. Every peer must trust the new one.
    pub(crate) fn renew(&mut self, server: &ServerSettings) -> Result<()> {
        create(&self.folder, Some(server))?;
        self.own = Certificate::read(&self.certificate_path())?;
        Ok(())
    }

    pub(crate) fn certificate_path(&self) -> PathBuf {
        certificate_path(&self.folder)
    }

    pub(crate) fn key_path(&self) -> PathBuf {
        key_path(&self.folder)
    }

    pub(crate) fn application_uri(&self) -> &str {
        self.own.application_uri.as_deref().unwrap_or("urn:wetgas")
    }

    fn files(&self, standing: Standing) -> Vec<PathBuf> {
        let entries = std::fs::read_dir(self.folder.join(standing.name()))
            .into_iter()
            .flatten()
            .flatten();
        let mut dated: Vec<_> = entries
            .map(|entry| {
                (
                    entry.metadata().and_then(|file| file.modified()).ok(),
                    entry.path(),
                )
            })
            .collect();
        dated.sort();
        dated.into_iter().rev().map(|(_, path)| path).collect()
    }

    /// Newest first. Files that are no certificates are passed over.
    pub(crate) fn list(&self, standing: Standing) -> Vec<(PathBuf, Certificate)> {
        self.files(standing)
            .into_iter()
            .filter_map(|path| {
                Certificate::read(&path)
                    .ok()
                    .map(|certificate| (path, certificate))
            })
            .collect()
    }

    pub(crate) fn trusts(&self, certificate: &Certificate) -> bool {
        self.list(Standing::Trusted)
            .iter()
            .any(|(_, trusted)| trusted.der == certificate.der)
    }

    fn path(&self, standing: Standing, certificate: &Certificate) -> PathBuf {
        self.folder
            .join(standing.name())
            .join(&certificate.file_name)
    }

    /// Files a certificate under one standing, and takes it from the other.
    pub(crate) fn file(&self, certificate: &Certificate, standing: Standing) -> Result<()> {
        let path = self.path(standing, certificate);
        if !path.exists() {
            write_private(&path, &certificate.der)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        let other = if standing == Standing::Trusted {
            Standing::Rejected
        } else {
            Standing::Trusted
        };
        for (path, _) in self
            .list(other)
            .iter()
            .filter(|(_, found)| found.der == certificate.der)
        {
            std::fs::remove_file(path)
                .with_context(|| format!("cannot remove {}", path.display()))?;
        }
        Ok(())
    }

    /// Whether a peer that sends this chain is trusted. The caller checks its URI and host.
    pub(crate) fn judge(
        &self,
        chain: &[Certificate],
        now: jiff::Timestamp,
    ) -> Result<(), Distrust> {
        use opcua::types::StatusCode;
        let refuse = |status, cause| Err(Distrust { status, cause });
        let Some(peer) = chain.first() else {
            return refuse(
                StatusCode::BadCertificateInvalid,
                "it sent no certificate".to_owned(),
            );
        };
        if !self.trusts(peer) {
            return refuse(
                StatusCode::BadCertificateUntrusted,
                format!(
                    "its certificate ({}) is not trusted. Check its fingerprint, then run: wetgas cert trust CONFIG {}",
                    peer.subject, peer.sha1
                ),
            );
        }
        if !(2048..=4096).contains(&peer.key_bits) {
            return refuse(
                StatusCode::BadCertificatePolicyCheckFailed,
                format!(
                    "its key has {} bits, and 2048 are needed. Renew its certificate",
                    peer.key_bits
                ),
            );
        }
        if now > peer.not_after {
            return refuse(
                StatusCode::BadCertificateTimeInvalid,
                format!(
                    "its certificate expired on {}. Renew it, or check this clock",
                    peer.not_after
                ),
            );
        }
        if peer.not_before.duration_since(now) > jiff::SignedDuration::from_hours(24) {
            return refuse(
                StatusCode::BadCertificateTimeInvalid,
                format!(
                    "its certificate is not valid before {}. Check both clocks",
                    peer.not_before
                ),
            );
        }
        Ok(())
    }

    /// Files an untrusted peer's certificate, for `wetgas cert list`.
    pub(crate) fn keep_for_review(&self, certificate: &Certificate) -> Result<()> {
        if !self.trusts(certificate) {
            self.file(certificate, Standing::Rejected)?;
        }
        self.tidy()
    }

    /// Changes when anything that `judge` depends on has changed.
    pub(crate) fn revision(&self) -> u64 {
        use std::hash::{Hash, Hasher};
        let mut hasher = std::hash::DefaultHasher::new();
        for path in self.files(Standing::Trusted) {
            path.hash(&mut hasher);
            path.metadata()
                .and_then(|file| file.modified())
                .ok()
                .hash(&mut hasher);
        }
        hasher.finish()
    }

    pub(crate) fn client_store(&self) -> PathBuf {
        self.folder.join("seen")
    }

    /// Files a verified server's certificate for the client library. Left to it, half a file would bar that server for good.
    pub(crate) fn admit(&self, certificate: &Certificate) -> Result<()> {
        let path = self
            .client_store()
            .join("trusted")
            .join(&certificate.file_name);
        if std::fs::read(&path).is_ok_and(|filed| filed == certificate.der) {
            return Ok(());
        }
        write_private(&path, &certificate.der)
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// Gives certificates copied in by hand the name that the server looks for, and bounds the rejected ones.
    pub(crate) fn tidy(&self) -> Result<()> {
        for (path, certificate) in self.list(Standing::Trusted) {
            let misnamed = path != self.path(Standing::Trusted, &certificate);
            if misnamed || self.path(Standing::Rejected, &certificate).exists() {
                self.file(&certificate, Standing::Trusted)?;
            }
            if misnamed {
                std::fs::remove_file(path)?;
            }
        }
        Ok(self
            .files(Standing::Rejected)
            .iter()
            .skip(MOST_REJECTED)
            .try_for_each(std::fs::remove_file)?)
    }
}

fn certificate_path(folder: &Path) -> PathBuf {
    folder.join("own/cert.der")
}

fn key_path(folder: &Path) -> PathBuf {
    folder.join("private/private.pem")
}

pub(crate) fn host_name() -> String {
    X509Data::computer_hostnames()
        .into_iter()
        .next()
        .unwrap_or_else(|| "localhost".to_owned())
}

fn create(folder: &Path, server: Option<&ServerSettings>) -> Result<()> {
    let listening = server
        .and_then(|server| server.listen.rsplit_once(':'))
        .map(|(host, _)| host.trim_matches(['[', ']']).to_owned());
    let configured = server
        .and_then(|server| server.advertised_host.clone())
        .into_iter()
        .chain(listening);
    let mut hosts: Vec<String> = configured
        .chain([host_name(), "localhost".to_owned(), "127.0.0.1".to_owned()])
        .collect();
    hosts.retain(|host| !["0.0.0.0", "::"].contains(&host.as_str()));
    hosts.sort();
    hosts.dedup();
    let names = X509Data::alt_host_names(
        &format!("urn:{}:wetgas", host_name()),
        Some(hosts),
        false,
        false,
        false,
    );
    let data = X509Data {
        key_size: 2048,
        common_name: "wetgas".to_owned(),
        organization: "wetgas".to_owned(),
        organizational_unit: String::new(),
        country: String::new(),
        state: String::new(),
        alt_host_names: names,
        certificate_duration_days: VALID_DAYS,
    };
    let write = || -> Result<()> {
        let draft = tempfile::tempdir_in(folder.join("private"))?;
        let (certificate, key) = (
            draft.path().join("cert.der"),
            draft.path().join("private.pem"),
        );
        CertificateStore::create_certificate_and_key(&data, true, &certificate, &key)
            .map_err(|error| anyhow!("{error}"))?;
        // The library ends lines with a bare CR, which OpenSSL cannot read.
        write_private(
            &key_path(folder),
            std::fs::read_to_string(key)?.replace('\r', "\n").as_bytes(),
        )?;
        Ok(write_private(
            &certificate_path(folder),
            &std::fs::read(certificate)?,
        )?)
    };
    write().with_context(|| format!("cannot make a certificate in {}", folder.display()))
}
