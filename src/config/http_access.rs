//! The keys of `[http]` that guard the port.

use super::entry::Entry;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

/// PEM files.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TlsFiles {
    /// Ours first, then any intermediates.
    pub certificate: PathBuf,
    pub key: PathBuf,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct HttpAccess {
    pub tls: Option<TlsFiles>,
    /// Whether every route but the probes needs a user.
    pub login: bool,
}

impl HttpAccess {
    pub(crate) fn url(&self, address: SocketAddr) -> String {
        match self.tls {
            Some(_) => format!("https://{address}"),
            None => format!("http://{address}"),
        }
    }
}

pub(super) fn read(table: &Entry, folder: &Path) -> HttpAccess {
    let text = |name| table.field(name).text();
    let tls = match (text("tls_certificate"), text("tls_key")) {
        (Some(certificate), Some(key)) => Some(TlsFiles {
            certificate: folder.join(certificate),
            key: folder.join(key),
        }),
        (None, None) => None,
        _ => table.fail("TLS needs both `tls_certificate` and `tls_key`"),
    };
    let login = table.field("login").boolean();
    let login = login.unwrap_or(false);
    let is_local = text("listen").is_none_or(is_loopback);
    if login && tls.is_none() && !is_local {
        table.warn(
            "`login` without TLS sends passwords in the clear: set `tls_certificate` and `tls_key`",
        );
    }
    HttpAccess { tls, login }
}

fn is_loopback(listen: &str) -> bool {
    match listen.trim().parse::<SocketAddr>() {
        Ok(address) => address.ip().is_loopback(),
        Err(_) => listen.trim().starts_with("localhost:"),
    }
}
