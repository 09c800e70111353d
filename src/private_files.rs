//! Files and folders that only their owner can read.

use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, chown};
use std::path::Path;

/// What root makes in the service's folder must stay the service's. For anyone else this fails, harmlessly.
fn inherit_owner(path: &Path) {
    if let Some(Ok(parent)) = path.parent().map(Path::metadata) {
        let _ = chown(path, Some(parent.uid()), Some(parent.gid()));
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
