//! The folders of other parties' certificates, and what they hold.

use super::certificate::Certificate;
use super::encoding::read_file;
use super::revocation::RevocationList;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub(super) const REVOCATION_FOLDER: &str = "crl";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TrustStatus {
    /// Trusted for itself alone, whatever it says of itself.
    Trusted,
    /// Trusted with all that it issues.
    Authority,
    /// A link between an authority and a peer. It grants nothing by itself.
    Intermediate,
    /// Refused once, and waiting for review. It bars nothing.
    Rejected,
    /// Rejected by an operator, for good.
    Barred,
}

impl TrustStatus {
    pub(crate) const ALL: [TrustStatus; 5] = [
        TrustStatus::Trusted,
        TrustStatus::Authority,
        TrustStatus::Intermediate,
        TrustStatus::Rejected,
        TrustStatus::Barred,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            TrustStatus::Trusted => "trusted",
            TrustStatus::Authority => "authority",
            TrustStatus::Intermediate => "intermediate",
            TrustStatus::Rejected | TrustStatus::Barred => "rejected",
        }
    }

    pub(crate) fn folder(self) -> &'static str {
        match self {
            TrustStatus::Trusted => "trusted",
            TrustStatus::Authority => "authorities",
            TrustStatus::Intermediate => "intermediates",
            TrustStatus::Rejected => "rejected",
            TrustStatus::Barred => "barred",
        }
    }

    /// In other folders only a file's first certificate counts, so that a peer's chain does not
    /// pass its trust status to the authorities in it.
    fn takes_bundles(self) -> bool {
        matches!(self, TrustStatus::Authority | TrustStatus::Intermediate)
    }

    pub(super) fn parse(self, bytes: &[u8]) -> anyhow::Result<Vec<Certificate>> {
        if self.takes_bundles() {
            return Certificate::parse_chain(bytes);
        }
        Ok(vec![Certificate::parse(bytes)?])
    }
}

/// All that validation depends on.
#[derive(Debug, Default)]
pub(crate) struct TrustList {
    pub trusted: Vec<Certificate>,
    pub authorities: Vec<Certificate>,
    pub intermediates: Vec<Certificate>,
    pub barred: Vec<Certificate>,
    pub revocations: Vec<RevocationList>,
    /// A sentence for each file that was passed over.
    pub faults: Vec<String>,
}

impl TrustList {
    pub(super) fn read(pki: &Path) -> io::Result<TrustList> {
        let mut faults = Vec::new();
        let lists = pki.join(REVOCATION_FOLDER);
        let mut stored = |trust_status: TrustStatus| {
            let folder = pki.join(trust_status.folder());
            read_all(&folder, |bytes| trust_status.parse(bytes), &mut faults)
        };
        Ok(TrustList {
            trusted: stored(TrustStatus::Trusted)?,
            authorities: stored(TrustStatus::Authority)?,
            intermediates: stored(TrustStatus::Intermediate)?,
            barred: stored(TrustStatus::Barred)?,
            revocations: read_all(&lists, RevocationList::parse_all, &mut faults)?,
            faults,
        })
    }

    /// Every certificate that an operator has put here, whatever its standing.
    pub(super) fn kept(&self) -> impl Iterator<Item = &Certificate> {
        self.known_issuers()
            .chain(&self.trusted)
            .chain(&self.barred)
    }

    pub(super) fn known_issuers(&self) -> impl Iterator<Item = &Certificate> {
        self.authorities.iter().chain(&self.intermediates)
    }
}

fn read_all<T>(
    folder: &Path,
    parse: impl Fn(&[u8]) -> anyhow::Result<Vec<T>>,
    faults: &mut Vec<String>,
) -> io::Result<Vec<T>> {
    let mut all = Vec::new();
    for path in files(folder)? {
        let parsed = match read_file(&path) {
            Ok(bytes) => parse(&bytes),
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            Err(error) if is_permanent(&error) => Err(error.into()),
            Err(error) => return Err(error),
        };
        match parsed {
            Ok(found) => all.extend(found),
            Err(error) => faults.push(format!("{} is not used: {error:#}", path.display())),
        }
    }
    Ok(all)
}

/// A fault of this file, and not of the moment, as too many open files would be.
fn is_permanent(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::PermissionDenied | ErrorKind::FileTooLarge
    )
}

/// Newest first. Hidden files are drafts, and are left out.
pub(super) fn files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = match std::fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut paths = Vec::new();
    for entry in entries {
        let entry = entry?;
        let hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        if !hidden && entry.path().is_file() {
            paths.push(entry.path());
        }
    }
    paths.sort();
    paths.sort_by_cached_key(|path| path.metadata().and_then(|file| file.modified()).ok());
    paths.reverse();
    Ok(paths)
}

fn trust_folders(pki: &Path) -> Vec<PathBuf> {
    let statuses = TrustStatus::ALL
        .into_iter()
        .filter(|&trust_status| trust_status != TrustStatus::Rejected);
    let names = statuses.map(TrustStatus::folder).chain([REVOCATION_FOLDER]);
    names.map(|name| pki.join(name)).collect()
}

/// Changes when a file is added or removed. It costs the same however many there are.
pub(super) fn hash_of_folders(pki: &Path) -> u64 {
    hash_metadata(&trust_folders(pki))
}

/// Changes also when a file is written in place.
pub(super) fn hash_of_files(pki: &Path) -> io::Result<u64> {
    let mut all = Vec::new();
    for folder in trust_folders(pki) {
        all.extend(files(&folder)?);
    }
    Ok(hash_metadata(&all))
}

fn hash_metadata(paths: &[PathBuf]) -> u64 {
    let mut hasher = DefaultHasher::new();
    for path in paths {
        path.hash(&mut hasher);
        // Unlike the time of modification, ctime cannot be set back by `cp -p`.
        // A file that has just gone changes the hash by its absence.
        if let Ok(file) = path.metadata() {
            [file.ino(), file.len()].hash(&mut hasher);
            [file.ctime(), file.ctime_nsec()].hash(&mut hasher);
        }
    }
    hasher.finish()
}
