//! Opening one session, and saying in plain words why it failed.

use super::endpoints::{self, Choice};
use super::trust;
use super::value::bare_code;
use crate::config::settings::{Secret, Security, SourceSettings, UserFiles, endpoint_host};
use crate::opcua::channel::{Failure, Protection};
use crate::opcua::client::login::{Identity, UserCertificate};
use crate::opcua::client::{Challenge, Client};
use crate::opcua::trust::certificate::Certificate;
use crate::opcua::trust::pki::{Pki, is_pair};
use crate::opcua::trust::private_key::PrivateKey;
use anyhow::{Context, Result, anyhow, bail, ensure};
use async_opcua::types::{EndpointDescription, StatusCode};
use std::sync::Arc;
use tokio::net::TcpStream;
use tokio::time::timeout;

/// A client with a session that is ready for use.
pub(crate) async fn connect(source: &SourceSettings, url: &str, pki: &Arc<Pki>) -> Result<Client> {
    let attempt = ConnectAttempt { source, url, pki };
    let identity = identity(source, pki).await?;
    let offered = attempt.discover().await?;
    let choice = endpoints::choose(source, url, &identity, &offered)?;
    let protection = attempt.protection(&choice)?;
    let NewSession { client, challenge } = attempt.create(choice.endpoint, protection).await?;
    let activate = async {
        endpoints::confirm(source, url, &identity, &choice, &challenge.endpoints)?;
        let (method, given) = (choice.method, challenge.clone());
        let log_in = move || identity.credentials(method, &given);
        let credentials = pki.client_pool.run(log_in).await??;
        let outcome = client.activate_session(&challenge, credentials).await;
        outcome.map_err(|failure| attempt.explain(failure))
    };
    let activated = activate.await;
    if let Err(error) = activated {
        client.close().await;
        return Err(error);
    }
    Ok(client)
}

/// Read at each connection, so that a changed password needs no restart.
async fn identity(source: &SourceSettings, pki: &Pki) -> Result<Identity> {
    if let Some(files) = &source.user_certificate {
        let user = user_certificate(files, pki).await?;
        return Ok(Identity::Certificate(Box::new(user)));
    }
    let Some((user, secret)) = &source.login else {
        return Ok(Identity::Anonymous);
    };
    let password = match secret {
        Secret::File(path) => crate::config::text::read(path)
            .with_context(|| format!("cannot read the password file {}", path.display()))?,
        Secret::Environment(name) => std::env::var(name)
            .map_err(|_| anyhow!("the environment variable {name} holds no password"))?,
    };
    Ok(Identity::Password {
        user: user.clone(),
        password: password.trim_end_matches('\n').to_owned(),
    })
}

async fn user_certificate(files: &UserFiles, pki: &Pki) -> Result<UserCertificate> {
    let certificate = Certificate::read_chain(&files.certificate)?.remove(0);
    let path = files.key.display();
    let pem =
        std::fs::read(&files.key).with_context(|| format!("cannot read the user's key {path}"))?;
    // Parsing a key checks it, which is private-key work. A hung read would hold the pool unseen by the watchdog.
    let parse = move || PrivateKey::from_pem(&pem);
    let key = pki.client_pool.run(parse).await?.map_err(|_| {
        anyhow!("the user's key {path} is no RSA key in PEM form without a passphrase")
    })?;
    ensure!(
        is_pair(&key, &certificate),
        "the user's key {path} does not match the certificate {}",
        files.certificate.display()
    );
    Ok(UserCertificate { certificate, key })
}

/// A session that is not activated yet.
struct NewSession {
    client: Client,
    challenge: Challenge,
}

struct ConnectAttempt<'a> {
    source: &'a SourceSettings,
    /// As the config gives it. Only its host and port are ever dialled.
    url: &'a str,
    pki: &'a Arc<Pki>,
}

impl ConnectAttempt<'_> {
    async fn open_socket(&self) -> Result<TcpStream> {
        let dialled = timeout(self.source.timeout, connect_tcp(self.url)).await;
        dialled.map_err(|_| self.no_answer())?
    }

    async fn discover(&self) -> Result<Vec<EndpointDescription>> {
        let not_a_server = |failure: Failure| match failure.status {
            StatusCode::BadTimeout => self.no_answer(),
            status => anyhow!(
                "{} takes the connection but does not answer as an OPC UA server ({status}). Check the port and the path",
                self.url
            ),
        };
        let stream = self.open_socket().await?;
        let time_limit = self.source.timeout;
        let opened = Client::open(stream, self.url, self.pki, Protection::NONE, time_limit).await;
        let client = opened.map_err(not_a_server)?;
        let offered = client.endpoints().await;
        client.close().await;
        offered.map_err(not_a_server)
    }

    fn protection(&self, choice: &Choice) -> Result<Protection> {
        if self.source.security == Security::None {
            return Ok(Protection::NONE);
        }
        let peer = trust::verify(self.source, self.url, choice.endpoint, self.pki)?;
        Ok(Protection {
            policy: choice.policy,
            mode: choice.endpoint.security_mode,
            peer: Some(Arc::new(peer)),
        })
    }

    /// At the path that the endpoint advertises. Behind a proxy that may be wrong, so the config's is next.
    async fn create(
        &self,
        endpoint: &EndpointDescription,
        protection: Protection,
    ) -> Result<NewSession> {
        let mut urls = Vec::from_iter(endpoints::advertised_url(self.url, endpoint));
        urls.push(self.url.to_owned());
        let mut failures = Vec::new();
        for url in &urls {
            let stream = self.open_socket().await?;
            match self.create_at(stream, url, endpoint, &protection).await {
                Ok(created) => return Ok(created),
                Err(failure) => failures.push(failure),
            }
        }
        // That one of two paths is wrong says the least.
        failures.sort_by_key(|failure| failure.status == StatusCode::BadTcpEndpointUrlInvalid);
        Err(self.explain(failures.remove(0)))
    }

    async fn create_at(
        &self,
        stream: TcpStream,
        url: &str,
        endpoint: &EndpointDescription,
        protection: &Protection,
    ) -> Result<NewSession, Failure> {
        let time_limit = self.source.timeout;
        let mut client =
            Client::open(stream, url, self.pki, protection.clone(), time_limit).await?;
        match client.create_session(endpoint).await {
            Ok(challenge) => Ok(NewSession { client, challenge }),
            Err(failure) => {
                client.close().await;
                Err(failure)
            }
        }
    }

    fn no_answer(&self) -> anyhow::Error {
        anyhow!(
            "no answer from {} within {} s. Check the firewall and the route, and that the server is not hung",
            self.url,
            self.source.timeout.as_secs()
        )
    }

    fn explain(&self, failure: Failure) -> anyhow::Error {
        use StatusCode as S;
        let advice = match bare_code(failure.status) {
            S::BadTimeout => return self.no_answer(),
            S::BadUserAccessDenied
            | S::BadIdentityTokenRejected
            | S::BadIdentityTokenInvalid
            | S::BadUserSignatureInvalid => match self.source.user_certificate {
                Some(_) => {
                    "It did not accept the login. Let it trust `user_certificate` as a user's"
                }
                None => "It did not accept the login. Check `username` and the password",
            },
            S::BadTooManySessions => {
                "It has no session free. Close another client, or raise its limit"
            }
            S::BadCertificateTimeInvalid => {
                "It finds our certificate out of date. Check both clocks"
            }
            // The fault is one that we found, or that the server has put in words.
            S::BadApplicationSignatureInvalid | S::BadNonceInvalid | S::BadCertificateInvalid
                if failure.cause != crate::opcua::client::REFUSED =>
            {
                return anyhow!("the session cannot be opened: {failure}");
            }
            _ if self.source.security != Security::None => {
                "If it does not trust our certificate yet, `wetgas cert own CONFIG` prints it"
            }
            _ => "Its own log may say why",
        };
        anyhow!(
            "the server refused the session ({}). {advice}",
            failure.status
        )
    }
}

async fn connect_tcp(url: &str) -> Result<TcpStream> {
    let host = endpoint_host(url).unwrap_or_default();
    let Ok(addresses) = tokio::net::lookup_host((host, endpoints::port(url))).await else {
        bail!("the name {host} cannot be resolved. Check `endpoint`, or use the IP address");
    };
    let addresses: Vec<_> = addresses.collect();
    match TcpStream::connect(&addresses[..]).await {
        Ok(stream) => {
            // Requests are small, and each is written whole. A failure here shows at the first write.
            let _ = stream.set_nodelay(true);
            Ok(stream)
        }
        Err(error) if error.kind() == std::io::ErrorKind::ConnectionRefused => bail!(
            "the connection to {url} was refused: nothing listens there. Check the port, and that the server runs"
        ),
        Err(error) => bail!("cannot reach {url}: {error}. Check the network"),
    }
}
