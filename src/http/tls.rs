//! The HTTP port's certificate. Its files are read again as clients come, so a renewal needs no restart.

use crate::config::http_access::TlsFiles;
use anyhow::{Context, Result, ensure};
use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

const READ_AGAIN_AFTER: Duration = Duration::from_secs(2);
const MOST_FILE_BYTES: u64 = 1_000_000;

pub(super) struct Tls {
    files: TlsFiles,
    /// From the last files that were sound.
    acceptor: Option<TlsAcceptor>,
    read_at: Instant,
    /// As last logged.
    fault: Option<String>,
}

impl Tls {
    /// Bad files close the port until they are mended, and do not stop the metering.
    pub(super) fn new(files: TlsFiles) -> Tls {
        let mut tls = Tls {
            files,
            acceptor: None,
            read_at: Instant::now(),
            fault: None,
        };
        tls.read();
        tls
    }

    pub(super) fn acceptor(&mut self) -> Option<TlsAcceptor> {
        if self.read_at.elapsed() >= READ_AGAIN_AFTER {
            self.read();
        }
        self.acceptor.clone()
    }

    fn read(&mut self) {
        // A slow disk must not hold up the sources.
        match tokio::task::block_in_place(|| load(&self.files)) {
            Ok(acceptor) => {
                self.acceptor = Some(acceptor);
                self.fault = None;
            }
            Err(error) => self.report(format!("{error:#}")),
        }
        self.read_at = Instant::now();
    }

    fn report(&mut self, fault: String) {
        if self.fault.as_ref() == Some(&fault) {
            return;
        }
        match self.acceptor {
            Some(_) => tracing::error!("the HTTP port keeps its old certificate: {fault}"),
            None => tracing::error!("the HTTP port refuses every client: {fault}"),
        }
        self.fault = Some(fault);
    }
}

pub(crate) fn load(files: &TlsFiles) -> Result<TlsAcceptor> {
    let cannot_read = |key: &str, path: &Path| format!("cannot read `{key}` {}", path.display());
    let chain = read_chain(&files.certificate)
        .with_context(|| cannot_read("tls_certificate", &files.certificate))?;
    let key = read_key(&files.key).with_context(|| cannot_read("tls_key", &files.key))?;
    // Deprecated for lacking post-quantum key exchange. The other provider is a far larger C build.
    #[allow(deprecated)]
    let provider = Arc::new(ring::default_provider());
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .context("`tls_certificate` and `tls_key` are not a usable pair")?;
    Ok(TlsAcceptor::from(Arc::new(config)))
}

fn read_chain(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let pem = read_file(path)?;
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&pem).collect();
    let chain = chain.unwrap_or_default();
    ensure!(!chain.is_empty(), "it is not a certificate in PEM form");
    Ok(chain)
}

fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    // The parser's own error could quote the key.
    let key = PrivateKeyDer::from_pem_slice(&read_file(path)?).ok();
    key.context("it is not an unencrypted private key in PEM form")
}

fn read_file(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path)?;
    file.take(MOST_FILE_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}
