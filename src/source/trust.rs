//! Whether a server is the one that the config means.

use crate::config::settings::{SourceSettings, endpoint_host};
use crate::opcua::channel::Peer;
use crate::opcua::client::Client;
use crate::opcua::trust::certificate::{Certificate, printable};
use crate::opcua::trust::pki::Pki;
use anyhow::{Context, Result, anyhow, ensure};
use async_opcua::types::{EndpointDescription, StatusCode};
use jiff::Timestamp;
use std::sync::Arc;
use std::time::Duration;

const RECHECK_INTERVAL: Duration = Duration::from_secs(2);

/// The server's certificates and key, if they are pinned or trusted.
pub(super) fn verify(
    source: &SourceSettings,
    url: &str,
    endpoint: &EndpointDescription,
    pki: &Pki,
) -> Result<Peer> {
    let sent = endpoint.server_certificate.as_ref();
    let certificate =
        Certificate::parse(sent).context("the server's certificate cannot be read")?;
    // Before trust is asked for, since trust would not mend it. Zero is a key that is not RSA.
    ensure!(
        !(1..2048).contains(&certificate.key_bits),
        "the server's key has {} bits, and 2048 are needed. Renew it on the server",
        certificate.key_bits
    );
    let peer = Peer::new(sent).map_err(|failure| about_server(&failure.cause))?;
    if !source.fingerprints.is_empty() {
        check_pin(source, &certificate)?;
        return Ok(peer);
    }
    if let Err(refusal) = pki.validate(&peer.chain, Timestamp::now()) {
        if refusal.status != StatusCode::BadCertificateTimeInvalid {
            pki.store_rejected(&certificate)?;
        }
        return Err(about_server(&refusal.cause));
    }
    check_names(source, url, endpoint, &certificate)?;
    Ok(peer)
}

/// Waits until a session's server is no longer trusted. Dates end no session, since our own clock may be what is wrong.
pub(super) async fn withdrawn(
    source: &SourceSettings,
    session: &Client,
    pki: &Arc<Pki>,
) -> anyhow::Error {
    let Some(peer) = session.peer().filter(|_| source.fingerprints.is_empty()) else {
        return std::future::pending().await;
    };
    let mut passed = None;
    loop {
        let (pki, peer) = (pki.clone(), peer.clone());
        let recheck = move || match Some(pki.revision()) {
            revision if revision == passed => Ok(revision),
            revision => match pki.validate(&peer.chain, Timestamp::now()) {
                Err(refusal) if !refusal.is_about_dates() => Err(refusal),
                _ => Ok(revision),
            },
        };
        passed = match tokio::task::spawn_blocking(recheck).await {
            Ok(Ok(revision)) => revision,
            Ok(Err(refusal)) => return about_server(&refusal.cause),
            Err(error) => return error.into(),
        };
        tokio::time::sleep(RECHECK_INTERVAL).await;
    }
}

/// Both sides share these sentences, which call the peer "it".
fn about_server(cause: &str) -> anyhow::Error {
    match cause.strip_prefix("its ") {
        Some(rest) => anyhow!("the server's {rest}"),
        None => anyhow!("the server is refused: {cause}"),
    }
}

fn check_pin(source: &SourceSettings, certificate: &Certificate) -> Result<()> {
    let pins = &source.fingerprints;
    ensure!(
        pins.iter().any(|pin| certificate.has_fingerprint(pin)),
        "the server's certificate has the fingerprint {}, which is not the pinned one. If it was renewed, update `fingerprint`",
        certificate.sha256
    );
    Ok(())
}

fn check_names(
    source: &SourceSettings,
    url: &str,
    endpoint: &EndpointDescription,
    certificate: &Certificate,
) -> Result<()> {
    let uri = endpoint.server.application_uri.as_ref();
    ensure!(
        certificate.application_uri.as_deref() == Some(uri),
        "the server calls itself \"{:.200}\", which is not the URI in its certificate. Renew it on the server",
        printable(uri)
    );
    let host = endpoint_host(url).unwrap_or_default();
    ensure!(
        source.allow_host_mismatch || certificate.names_host(host),
        "the server's certificate is for {}, and not for {host}. Dial one of those, or set `allow_host_mismatch = true`",
        certificate.hosts.join(", ")
    );
    Ok(())
}
