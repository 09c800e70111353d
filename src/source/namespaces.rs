//! What each `ns=` index meant when its tag was first read. A server that restarts may give the
//! index to another namespace, in which the same name is another well.

use super::link::Link;
use crate::private_files::write_private;
use anyhow::{Context, Result};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub(crate) struct Namespaces {
    path: PathBuf,
    /// The URI, by source and then by node id.
    known: BTreeMap<String, BTreeMap<String, String>>,
    is_saved: bool,
}

impl Namespaces {
    pub(crate) fn load(state_dir: &Path) -> Result<Namespaces> {
        let path = state_dir.join("namespaces.json");
        let known = match std::fs::read(&path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(BTreeMap::new()),
            read => read
                .map_err(anyhow::Error::from)
                .and_then(|json| Ok(serde_json::from_slice(&json)?)),
        };
        let advice = || {
            format!(
                "cannot read {}; check each `ns=` node id against the plant, and then delete that file",
                path.display()
            )
        };
        Ok(Namespaces {
            known: known.with_context(advice)?,
            path,
            is_saved: true,
        })
    }

    pub(crate) fn uri(&self, source: &str, node: &str) -> Option<&str> {
        Some(self.known.get(source)?.get(node)?)
    }

    /// Takes up what a link's tags have found.
    pub(crate) fn note(&mut self, link: &Link) {
        let source = &link.settings.name;
        for tag in link.tags.borrow().iter() {
            if let Some(uri) = tag.namespace.get()
                && self.uri(source, &tag.node).is_none()
            {
                let of_source = self.known.entry(source.clone()).or_default();
                of_source.insert(tag.node.clone(), uri.clone());
                self.is_saved = false;
            }
        }
    }

    pub(crate) fn save(&mut self) -> Result<()> {
        let is_deleted = || !self.path.exists() && self.path.parent().is_some_and(Path::exists);
        if !self.is_saved || (!self.known.is_empty() && is_deleted()) {
            write_private(&self.path, &serde_json::to_vec_pretty(&self.known)?)?;
            self.is_saved = true;
        }
        Ok(())
    }
}
