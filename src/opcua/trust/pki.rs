//! Our own certificate, and whom we trust.

use super::certificate::Certificate;
use super::encoding::read_file;
pub(crate) use super::folders::TrustStatus;
use super::folders::{self, REVOCATION_FOLDER, TrustList};
pub(crate) use super::own::host_name;
use super::own::{self, certificate_path, key_path};
use super::private_key::PrivateKey;
use super::revocation::RevocationList;
use super::validation;
pub(crate) use super::validation::CertificateRefusal;
use crate::config::settings::ServerSettings;
use crate::opcua::key_pool::KeyPool;
use crate::private_files::{private_folder, write_private};
use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use parking_lot::Mutex;
use std::fs::File;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use x509_parser::prelude::{FromDer, SubjectPublicKeyInfo};

/// Anyone who can reach the port can add one, so only the newest are kept.
const MOST_REJECTED: usize = 100;
/// For this long, validation looks only at the folders and not at each file.
const FRESH_FOR: Duration = Duration::from_millis(100);

/// `state_dir/pki`. One certificate serves as client and as server.
#[derive(Clone, Debug)]
pub(crate) struct Pki {
    pub folder: PathBuf,
    pub own: Certificate,
    pub key: PrivateKey,
    /// What we send: our certificate, then those of its authorities, if any.
    pub own_chain: Vec<u8>,
    /// For our side of the sessions that we open. The server has its own, so that no flood of clients delays a source.
    pub client_pool: KeyPool,
    cache: Arc<Mutex<Cache>>,
}

#[derive(Debug, Default)]
struct Cache {
    list: Arc<TrustList>,
    revision: u64,
    folder_hash: u64,
    checked: Option<Instant>,
    is_failing: bool,
}

impl Cache {
    /// If the folders cannot be read just now, the last list stays in force.
    fn refresh_or_keep(&mut self, pki: &Path) {
        let outcome = self.refresh(pki);
        if let Err(error) = &outcome
            && !self.is_failing
        {
            tracing::warn!(
                "the trust lists in {} cannot be read, so the last ones apply: {error}",
                pki.display()
            );
        }
        self.is_failing = outcome.is_err();
    }

    fn refresh(&mut self, pki: &Path) -> std::io::Result<()> {
        self.folder_hash = folders::hash_of_folders(pki);
        self.checked = Some(Instant::now());
        let revision = folders::hash_of_files(pki)?;
        if revision != self.revision {
            self.list = Arc::new(TrustList::read(pki)?);
            self.revision = revision;
        }
        Ok(())
    }

    fn is_fresh(&self, pki: &Path) -> bool {
        let recent = self.checked.is_some_and(|time| time.elapsed() < FRESH_FOR);
        recent && self.folder_hash == folders::hash_of_folders(pki)
    }
}

impl Pki {
    /// Makes our certificate the first time, and keeps it from then on.
    pub(crate) fn open(state_dir: &Path, server: Option<&ServerSettings>) -> Result<Pki> {
        let folder = make_folders(state_dir)?;
        let _guard = lock(&folder)?;
        if !certificate_path(&folder).exists() {
            own::create(&folder, server)?;
        }
        Pki::read(folder)
    }

    /// Replaces our certificate and key, even a damaged pair. Every peer must trust the new one.
    pub(crate) fn renew(state_dir: &Path, server: &ServerSettings) -> Result<Pki> {
        let folder = make_folders(state_dir)?;
        let _guard = lock(&folder)?;
        own::create(&folder, Some(server))?;
        Pki::read(folder)
    }

    fn read(folder: PathBuf) -> Result<Pki> {
        let key = read_key(&key_path(&folder))?;
        let chain = Certificate::read_chain(&certificate_path(&folder))?;
        let own = chain[0].clone();
        ensure!(
            is_pair(&key, &own),
            "the private key {} does not match the certificate {}; restore the pair, or run `wetgas cert renew` for a new one",
            key_path(&folder).display(),
            certificate_path(&folder).display()
        );
        let mut cache = Cache::default();
        cache
            .refresh(&folder)
            .with_context(|| format!("cannot read the folders in {}", folder.display()))?;
        Ok(Pki {
            folder,
            own,
            key,
            own_chain: chain.into_iter().flat_map(|one| one.der).collect(),
            client_pool: KeyPool::default(),
            cache: Arc::new(Mutex::new(cache)),
        })
    }

    pub(crate) fn certificate_path(&self) -> PathBuf {
        certificate_path(&self.folder)
    }

    pub(crate) fn application_uri(&self) -> &str {
        self.own.application_uri.as_deref().unwrap_or("urn:wetgas")
    }

    /// Whether a peer that sends this chain is trusted. The caller checks its URI and host.
    pub(crate) fn validate(
        &self,
        chain: &[Certificate],
        now: Timestamp,
    ) -> Result<(), CertificateRefusal> {
        validation::validate(&self.trust_list(), chain, now)
    }

    /// Changes when anything that `validate` depends on has changed.
    pub(crate) fn revision(&self) -> u64 {
        let mut cache = self.cache.lock();
        cache.refresh_or_keep(&self.folder);
        cache.revision
    }

    pub(crate) fn trust_list(&self) -> Arc<TrustList> {
        let mut cache = self.cache.lock();
        if !cache.is_fresh(&self.folder) {
            cache.refresh_or_keep(&self.folder);
        }
        cache.list.clone()
    }

    /// What an operator should mend: files that are passed over, and lists that are outdated.
    pub(crate) fn warnings(&self, now: Timestamp) -> Vec<String> {
        let trust = self.trust_list();
        let mut warnings = trust.faults.clone();
        for list in &trust.revocations {
            let issuer = &list.issuer;
            if !trust.kept().any(|kept| list.is_signed_by(kept)) {
                warnings.push(format!(
                    "a revocation list in the name of {issuer} is signed by no authority or intermediate that is kept here"
                ));
            } else if list.is_outdated(now) {
                warnings.push(format!(
                    "the revocation list of {issuer} is outdated, and still applies. Get a new one, then run: wetgas cert add CONFIG FILE"
                ));
            }
        }
        warnings
    }

    fn files(&self, trust_status: TrustStatus) -> Vec<PathBuf> {
        // Refreshing the trust list reports a folder that cannot be read.
        folders::files(&self.folder.join(trust_status.folder())).unwrap_or_default()
    }

    /// Newest first. Files that are no certificates are passed over.
    pub(crate) fn list(&self, trust_status: TrustStatus) -> Vec<(PathBuf, Certificate)> {
        let mut all = Vec::new();
        for path in self.files(trust_status) {
            for certificate in certificates_in(&path, trust_status) {
                all.push((path.clone(), certificate));
            }
        }
        all
    }

    fn path(&self, trust_status: TrustStatus, certificate: &Certificate) -> PathBuf {
        self.folder
            .join(trust_status.folder())
            .join(&certificate.file_name)
    }

    /// Stores a certificate under one trust status, and removes it from every other.
    pub(crate) fn store(&self, certificate: &Certificate, trust_status: TrustStatus) -> Result<()> {
        let _guard = lock(&self.folder)?;
        let destination = self.path(trust_status, certificate);
        write(&destination, &certificate.der)?;
        for other in TrustStatus::ALL {
            for path in self.files(other) {
                if path != destination {
                    self.remove_from_file(certificate, &path, other)?;
                }
            }
        }
        self.revision();
        Ok(())
    }

    /// Removes a file if it holds this certificate. The rest of a bundle get a file each.
    fn remove_from_file(
        &self,
        certificate: &Certificate,
        path: &Path,
        trust_status: TrustStatus,
    ) -> Result<()> {
        let held = certificates_in(path, trust_status);
        if !held.iter().any(|found| found.is_same_as(certificate)) {
            return Ok(());
        }
        for other in held.iter().filter(|found| !found.is_same_as(certificate)) {
            write(&self.path(trust_status, other), &other.der)?;
        }
        remove(path)
    }

    /// Stores a list in place of its last edition, once its signature has been checked.
    pub(crate) fn add_revocations(&self, list: &RevocationList) -> Result<()> {
        let trust = self.trust_list();
        let signer = trust.known_issuers().find(|known| list.is_signed_by(known));
        let signer = signer.with_context(|| {
            format!(
                "the revocation list of {} is signed by no authority or intermediate that is kept here; trust or add its certificate first",
                list.issuer
            )
        })?;
        let folder = self.folder.join(REVOCATION_FOLDER);
        let path = folder.join(list.file_name(signer));
        // An earlier edition that is absent or damaged is simply replaced.
        let held = RevocationList::parse_all(&read_file(&path).unwrap_or_default());
        for held in held.unwrap_or_default() {
            ensure!(
                held.issued <= list.issued,
                "this revocation list is of {}, and {} is of {}; delete that file to go back",
                list.issued,
                path.display(),
                held.issued
            );
        }
        write(&path, &list.der)?;
        self.revision();
        Ok(())
    }

    /// Stores a refused peer's certificate for `wetgas cert list`, unless an operator has decided on it.
    pub(crate) fn store_rejected(&self, certificate: &Certificate) -> Result<()> {
        let trust = self.trust_list();
        let accepted = trust.trusted.iter().chain(&trust.authorities);
        let mut decided = accepted.chain(&trust.barred);
        let path = self.path(TrustStatus::Rejected, certificate);
        if path.exists() || decided.any(|stored| stored.is_same_as(certificate)) {
            return Ok(());
        }
        write(&path, &certificate.der)?;
        self.limit_rejected()
    }

    /// Clears from review the certificates that now pass or are barred.
    pub(crate) fn prune_rejected(&self) -> Result<()> {
        let trust = self.trust_list();
        for (path, waiting) in self.list(TrustStatus::Rejected) {
            let barred = trust.barred.iter().any(|one| one.is_same_as(&waiting));
            if barred || self.validate(&[waiting], Timestamp::now()).is_ok() {
                remove(&path)?;
            }
        }
        self.limit_rejected()
    }

    fn limit_rejected(&self) -> Result<()> {
        for path in self.files(TrustStatus::Rejected).iter().skip(MOST_REJECTED) {
            remove(path)?;
        }
        Ok(())
    }
}

fn make_folders(state_dir: &Path) -> Result<PathBuf> {
    let folder = std::path::absolute(state_dir.join("pki"))?;
    let cannot = || format!("cannot make {}", folder.display());
    std::fs::create_dir_all(state_dir).with_context(cannot)?;
    let names = ["", "own", "private", REVOCATION_FOLDER]
        .into_iter()
        .chain(TrustStatus::ALL.map(TrustStatus::folder));
    for name in names {
        private_folder(&folder.join(name)).with_context(cannot)?;
    }
    Ok(folder)
}

/// Two commands at once must not each make half of a pair, or undo each other's filing.
fn lock(folder: &Path) -> Result<File> {
    let guard = File::open(folder)?;
    guard.lock()?;
    Ok(guard)
}

fn read_key(path: &Path) -> Result<PrivateKey> {
    let read = || PrivateKey::from_pem(&read_file(path)?);
    let key = read().with_context(|| {
        format!(
            "cannot read the private key {}; restore it, or delete own/cert.der for a new pair",
            path.display()
        )
    })?;
    if path.metadata()?.permissions().mode() & 0o077 != 0 {
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o600))
            .with_context(|| format!("others can read {}", path.display()))?;
    }
    Ok(key)
}

pub(crate) fn is_pair(key: &PrivateKey, certificate: &Certificate) -> bool {
    let (Ok(ours), Some(fields)) = (key.public_key_der(), certificate.fields()) else {
        return false;
    };
    let theirs = &fields.public_key().subject_public_key.data;
    SubjectPublicKeyInfo::from_der(&ours)
        .is_ok_and(|(_, ours)| ours.subject_public_key.data == *theirs)
}

/// A file that cannot be used holds none. The trust list reports it.
fn certificates_in(path: &Path, trust_status: TrustStatus) -> Vec<Certificate> {
    let bytes = read_file(path).unwrap_or_default();
    trust_status.parse(&bytes).unwrap_or_default()
}

fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    write_private(path, bytes).with_context(|| format!("cannot write {}", path.display()))
}

fn remove(path: &Path) -> Result<()> {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        result => result.with_context(|| format!("cannot remove {}", path.display())),
    }
}
