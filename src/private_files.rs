//! Files and folders that only their owner can read.

use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, chown};
use std::path::Path;

/// What root makes in the service's folder must stay the service's.
pub(crate) fn inherit_owner(path: &Path) {
    if !rustix::process::geteuid().is_root() {
        return;
    }
    let inherit = || {
        let path = std::path::absolute(path)?;
        let folder = path.parent().unwrap_or(&path).metadata()?;
        chown(&path, Some(folder.uid()), Some(folder.gid()))
    };
    if let Err(error) = inherit() {
        let path = path.display();
        tracing::warn!("{path} stays root's, so the service may not be able to use it: {error}");
    }
}

/// Makes a folder that only its owner can enter.
pub(crate) fn private_folder(path: &Path) -> std::io::Result<()> {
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
