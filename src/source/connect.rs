//! Opening one session, and saying in plain words why it failed.
//!
//! The library's own reconnection is off: it can report success with no data, and reuse stale namespace indexes.

use crate::config::settings::{Policy, Secret, Security, SourceSettings, endpoint_host};
use crate::security::certificate::Certificate;
use crate::security::pki::{Pki, Standing};
use crate::security::{message_mode, security_policy};
use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::{SignedDuration, Timestamp};
use opcua::client::{Client, ClientBuilder, IdentityToken, Session};
use opcua::crypto::SecurityPolicy;
use opcua::types::{EndpointDescription, StatusCode, UserTokenType};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

/// A session and the task that carries its traffic.
pub(crate) struct Connection {
    pub session: Arc<Session>,
    pub(super) traffic: AbortOnDropHandle<StatusCode>,
}

impl Connection {
    /// Tells the server, if it still listens, so that it holds no session for us.
    pub(crate) async fn close(self) {
        if !self.traffic.is_finished() {
            let _ = timeout(Duration::from_secs(1), self.session.disconnect()).await;
        }
    }
}

pub(crate) async fn connect(source: &SourceSettings, url: &str, pki: &Pki) -> Result<Connection> {
    let silent = || {
        let seconds = source.timeout.as_secs();
        anyhow!(
            "no answer from {url} within {seconds} s. Check the firewall and the route, and that the server is not hung"
        )
    };
    let identity = identity(source)?;
    let mut client = client(source, pki)?;
    let offered = match timeout(source.timeout, client.get_server_endpoints_from_url(url))
        .await
        .map_err(|_| silent())?
    {
        Ok(offered) => offered,
        Err(error) => bail!(
            timeout(source.timeout, diagnose(url, error.status()))
                .await
                .map_err(|_| silent())?
        ),
    };
    let mut endpoint = choose(source, offered)?;
    if source.security != Security::None {
        let certificate = Certificate::parse(endpoint.server_certificate.as_ref())
            .context("the server's certificate cannot be read")?;
        verify(source, url, &endpoint, &certificate, pki)?;
        pki.admit(&certificate)?;
    }
    // The advertised host and port are often ones that cannot be reached from here.
    endpoint.endpoint_url = url.into();
    let (session, events) = client
        .connect_to_endpoint_directly(endpoint, identity)
        .map_err(|error| explain(error.status(), source))?;
    session.disable_reconnects();
    let mut traffic = AbortOnDropHandle::new(events.spawn());
    tokio::select! {
        true = session.wait_for_connection() => {}
        ended = &mut traffic => return Err(explain(ended.unwrap_or(StatusCode::BadUnexpectedError), source)),
        () = tokio::time::sleep(source.timeout + Duration::from_secs(1)) => return Err(silent()),
    }
    Ok(Connection { session, traffic })
}

fn client(source: &SourceSettings, pki: &Pki) -> Result<Client> {
    ClientBuilder::new()
        .application_name("wetgas")
        .application_uri(pki.application_uri())
        .product_uri("urn:wetgas")
        // `verify` judges the server. The library only checks that the session uses that same certificate.
        .pki_dir(pki.client_store())
        .certificate_path(pki.certificate_path())
        .private_key_path(pki.key_path())
        .trust_server_certs(true)
        .verify_server_certs(false)
        .session_retry_limit(0)
        .recreate_subscriptions(false)
        .keep_alive_interval(Duration::from_secs(60))
        .max_failed_keep_alive_count(0)
        .request_timeout(source.timeout)
        .publish_timeout(Duration::from_secs(600))
        .session_timeout((source.timeout.as_millis() as u32 * 2).max(10_000))
        .ignore_clock_skew(true)
        .max_array_length(200_000)
        .max_message_size(16 << 20)
        .max_chunk_count(2048)
        .client()
        .map_err(|errors| anyhow!("cannot set up the OPC UA client: {}", errors.join("; ")))
}

/// Read at each connection, so that a changed password needs no restart.
fn identity(source: &SourceSettings) -> Result<IdentityToken> {
    let Some((user, secret)) = &source.login else {
        return Ok(IdentityToken::Anonymous);
    };
    let password = match secret {
        Secret::File(path) => crate::config::text::read(path)
            .with_context(|| format!("cannot read the password file {}", path.display()))?,
        Secret::Environment(name) => std::env::var(name)
            .map_err(|_| anyhow!("the environment variable {name} holds no password"))?,
    };
    Ok(IdentityToken::new_user_name(
        user.as_str(),
        password.trim_end_matches('\n'),
    ))
}

fn choose(
    source: &SourceSettings,
    offered: Vec<EndpointDescription>,
) -> Result<EndpointDescription> {
    let policy_of = |endpoint: &EndpointDescription| {
        SecurityPolicy::from_uri(endpoint.security_policy_uri.as_ref())
    };
    let allowed = Policy::NAMED
        .iter()
        .filter(|named| source.policy.is_none_or(|policy| policy == named.1));
    let policies = if source.security == Security::None {
        vec![SecurityPolicy::None]
    } else {
        allowed.map(|named| security_policy(named.1)).collect()
    };
    let secure_enough = |endpoint: &&EndpointDescription| {
        endpoint.security_mode == message_mode(source.security)
            && policies.contains(&policy_of(endpoint))
    };
    let mut suitable: Vec<_> = offered.iter().filter(secure_enough).collect();
    suitable.sort_by_key(|endpoint| {
        policies
            .iter()
            .position(|policy| *policy == policy_of(endpoint))
    });
    let described = || {
        offered
            .iter()
            .map(|endpoint| format!("{:?} with {}", endpoint.security_mode, policy_of(endpoint)))
            .collect::<Vec<_>>()
    };
    ensure!(
        !suitable.is_empty(),
        "the server has no endpoint for security = \"{}\". It offers: {}. Change `security` or `policy`, or the server's settings",
        source.security.name(),
        described().join(", ")
    );
    let (token, advice) = match source.login {
        Some(_) => (
            UserTokenType::UserName,
            "the server takes no user names. Remove `username`",
        ),
        None => (
            UserTokenType::Anonymous,
            "the server takes no anonymous users. Set `username` and `password_file`",
        ),
    };
    let accepts = |endpoint: &&EndpointDescription| {
        endpoint
            .user_identity_tokens
            .iter()
            .flatten()
            .any(|policy| policy.token_type == token)
    };
    suitable.into_iter().find(accepts).cloned().context(advice)
}

fn verify(
    source: &SourceSettings,
    url: &str,
    endpoint: &EndpointDescription,
    certificate: &Certificate,
    pki: &Pki,
) -> Result<()> {
    let Certificate {
        subject,
        sha1,
        sha256,
        not_before,
        not_after,
        ..
    } = certificate;
    if !source.fingerprints.is_empty() {
        let pinned = source
            .fingerprints
            .iter()
            .any(|pin| pin == sha1 || pin == sha256);
        ensure!(
            pinned,
            "the server's certificate has the fingerprint {sha256}, which is not the pinned one. If it was renewed, update `fingerprint`"
        );
        return Ok(());
    }
    if !pki.trusts(certificate) {
        pki.file(certificate, Standing::Rejected)?;
        bail!(
            "the server's certificate ({subject}) is not trusted. Check its fingerprint, then run: wetgas cert trust CONFIG {sha1}"
        );
    }
    let now = Timestamp::now();
    ensure!(
        now <= *not_after,
        "the server's certificate expired on {not_after}. Renew it on the server, or check this clock"
    );
    // A server whose clock is hours ahead makes certificates that are too.
    let early = not_before.duration_since(now) > SignedDuration::from_hours(24);
    ensure!(
        !early,
        "the server's certificate is not valid before {not_before}. Check both clocks"
    );
    ensure!(
        certificate.key_bits >= 2048,
        "the server's key has {} bits, and 2048 are needed. Renew it on the server",
        certificate.key_bits
    );
    let uri = endpoint.server.application_uri.as_ref();
    ensure!(
        certificate.application_uri.as_deref() == Some(uri),
        "the server calls itself {uri:?}, which is not the URI in its certificate. Renew it on the server"
    );
    let host = endpoint_host(url).unwrap_or_default();
    ensure!(
        source.allow_host_mismatch
            || certificate
                .hosts
                .iter()
                .any(|named| named.eq_ignore_ascii_case(host)),
        "the server's certificate is for {}, and not for {host}. Dial one of those, or set `allow_host_mismatch = true`",
        certificate.hosts.join(", ")
    );
    Ok(())
}

/// The library does not say why a socket failed, so ask the system.
async fn diagnose(url: &str, status: StatusCode) -> String {
    let host = endpoint_host(url).unwrap_or_default();
    let port = url
        .split('/')
        .nth(2)
        .and_then(|authority| authority.rsplit_once(':')?.1.parse().ok())
        .unwrap_or(4840);
    let Ok(addresses) = tokio::net::lookup_host((host, port)).await else {
        return format!(
            "the name {host} cannot be resolved. Check `endpoint`, or use the IP address"
        );
    };
    match tokio::net::TcpStream::connect(&addresses.collect::<Vec<_>>()[..]).await {
        Err(error) if error.kind() == std::io::ErrorKind::ConnectionRefused => {
            format!(
                "the connection to {url} was refused: nothing listens there. Check the port, and that the server runs"
            )
        }
        Err(error) => format!("cannot reach {url}: {error}. Check the network"),
        Ok(_) => format!(
            "{url} takes the connection but does not answer as an OPC UA server ({status}). Check the port and the path"
        ),
    }
}

fn explain(status: StatusCode, source: &SourceSettings) -> anyhow::Error {
    use StatusCode as S;
    let our_certificate =
        "If it does not trust our certificate yet, `wetgas cert own CONFIG` prints it";
    let advice = match super::value::code(status) {
        S::BadUserAccessDenied | S::BadIdentityTokenRejected | S::BadIdentityTokenInvalid => {
            "It did not accept the login. Check `username` and the password"
        }
        S::BadTooManySessions => "It has no session free. Close another client, or raise its limit",
        S::BadCertificateTimeInvalid => "It finds our certificate out of date. Check both clocks",
        _ if source.security != Security::None => our_certificate,
        _ => "Its own log may say why",
    };
    anyhow!("the server refused the session ({status}). {advice}")
}
