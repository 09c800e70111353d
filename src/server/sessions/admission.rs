//! CreateSession and ActivateSession: the certificate, the signature, the nonce and the user.

use super::Core;
use super::doorkeeper::Login;
use super::endpoints::password_policy;
use super::table::{Judged, Link, Session};
use crate::server::limits;
use crate::server::reply::Reply;
use crate::ua::proofs::{self, NONCE_BYTES};
use crate::ua::{Failure, Peer, Protection};
use opcua::core::ResponseMessage;
use opcua::types::{
    ActivateSessionRequest, ActivateSessionResponse, AnonymousIdentityToken, CreateSessionRequest,
    CreateSessionResponse, ExtensionObject, MessageSecurityMode, NodeId, SignatureData, StatusCode,
    UserNameIdentityToken,
};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;

const SHORTEST_TIMEOUT: Duration = Duration::from_secs(1);

fn require(holds: bool, status: StatusCode, cause: impl ToString) -> Result<(), Failure> {
    if holds {
        Ok(())
    } else {
        Err(Failure::new(status, cause))
    }
}

impl Core {
    fn require_offered(&self, protection: &Protection) -> Result<(), Failure> {
        let cause =
            "it asks for a session with no security, which `security` in [server] does not offer";
        require(
            self.endpoints.offers(protection),
            StatusCode::BadSecurityPolicyRejected,
            cause,
        )
    }

    /// Returns the revision of the trust lists that it was judged by.
    async fn judge(&self, chain: Arc<Peer>) -> Result<u64, Failure> {
        if self.trusts_everyone {
            return Ok(0);
        }
        let pki = self.pki.clone();
        let judge = move || {
            let revision = pki.revision();
            let Err(distrust) = pki.judge(&chain.chain, jiff::Timestamp::now()) else {
                return Ok(revision);
            };
            if let Err(error) = pki.keep_for_review(chain.certificate()) {
                tracing::debug!("a refused certificate is not kept: {error:#}");
            }
            Err(Failure::new(distrust.status, distrust))
        };
        let verdict = tokio::task::spawn_blocking(judge).await;
        verdict.map_err(|error| Failure::new(StatusCode::BadInternalError, error))?
    }

    /// Checks who the client is, and proves who we are.
    async fn exchange_proofs(
        &self,
        request: &CreateSessionRequest,
        session: &mut Session,
    ) -> Result<SignatureData, Failure> {
        let Protection {
            policy,
            peer: Some(peer),
            ..
        } = session.link.protection.clone()
        else {
            return Ok(SignatureData::null());
        };
        let (sent, certificate) = (request.client_certificate.as_ref(), peer.certificate());
        require(
            sent.starts_with(&certificate.der),
            StatusCode::BadSecurityChecksFailed,
            "its session names another certificate than its channel",
        )?;
        let nonce = request.client_nonce.as_ref();
        require(
            nonce.len() >= NONCE_BYTES,
            StatusCode::BadNonceInvalid,
            "its nonce is shorter than 32 bytes",
        )?;
        // A client may send its issuers in only one of the two places.
        let fullest = match Peer::new(sent) {
            Ok(named) if named.chain.len() > peer.chain.len() => Arc::new(named),
            _ => peer.clone(),
        };
        let revision = self.judge(fullest.clone()).await?;
        session.judged = Some(Judged {
            peer: fullest,
            revision,
        });
        let uri = request.client_description.application_uri.as_ref();
        let named = certificate.application_uri.as_deref();
        let cause = format!(
            "it calls itself {uri:?}, but its certificate says {:?}. Make them the same",
            named.unwrap_or_default()
        );
        require(
            named == Some(uri) || self.trusts_everyone,
            StatusCode::BadCertificateUriInvalid,
            cause,
        )?;
        proofs::sign(policy, &self.pki.key, &certificate.der, nonce)
    }

    pub(super) async fn create_session(
        &self,
        request: CreateSessionRequest,
        link: Arc<Link>,
        reply: &Reply,
    ) -> Result<ResponseMessage, Failure> {
        self.require_offered(&link.protection)?;
        let timeout = match request.requested_session_timeout {
            millis if millis > 0.0 => {
                limits::revise(millis, SHORTEST_TIMEOUT, limits::LONGEST_SESSION_TIMEOUT)
            }
            _ => limits::LONGEST_SESSION_TIMEOUT,
        };
        let mut session = Session::new(link, timeout, Instant::now());
        let server_signature = self.exchange_proofs(&request, &mut session).await?;
        if request.max_response_message_size > 0 {
            session.response_bytes = session
                .response_bytes
                .min(request.max_response_message_size as usize);
        }
        let server_nonce = session.nonce.clone();
        let mut table = self.table.lock();
        let token = table.add(session, Instant::now())?;
        Ok(CreateSessionResponse {
            response_header: reply.header(),
            session_id: NodeId::new(1, table.get(&token)?.id),
            authentication_token: token,
            revised_session_timeout: timeout.as_millis() as f64,
            server_nonce,
            server_certificate: self.pki.own_chain.clone().into(),
            server_endpoints: Some(self.endpoints.all.clone()),
            server_software_certificates: None,
            server_signature,
            max_request_message_size: limits::MESSAGE_BYTES as u32,
        }
        .into())
    }

    pub(super) async fn activate_session(
        &self,
        request: ActivateSessionRequest,
        link: Arc<Link>,
        reply: &Reply,
    ) -> Result<ResponseMessage, Failure> {
        self.require_offered(&link.protection)?;
        let token = &request.request_header.authentication_token;
        let (nonce, before) = {
            let mut table = self.table.lock();
            let session = table.get(token)?;
            (session.nonce.clone(), session.link.clone())
        };
        let [old, new] = [&before, &link].map(|link| {
            link.protection
                .certificate()
                .map(|certificate| &certificate.der)
        });
        require(
            old == new,
            StatusCode::BadSecurityChecksFailed,
            "its session was made with another certificate",
        )?;
        if let Some(peer) = &link.protection.peer {
            let ours = [&self.pki.own.der[..], &self.pki.own_chain];
            let is_signed = proofs::is_signed(
                link.protection.policy,
                &peer.key,
                ours,
                nonce.as_ref(),
                &request.client_signature,
            );
            require(
                is_signed,
                StatusCode::BadApplicationSignatureInvalid,
                "its signature of the session is wrong",
            )?;
        }
        let login = self
            .identify(
                &request.user_identity_token,
                &link.protection,
                nonce.as_ref(),
                reply,
            )
            .await?;
        let server_nonce =
            self.table
                .lock()
                .activate(token, &nonce, link, login, Instant::now())?;
        Ok(ActivateSessionResponse {
            response_header: reply.header(),
            server_nonce,
            results: None,
            diagnostic_infos: None,
        }
        .into())
    }

    async fn identify(
        &self,
        token: &ExtensionObject,
        protection: &Protection,
        nonce: &[u8],
        reply: &Reply,
    ) -> Result<Login, Failure> {
        if token.is_null() || token.inner_is::<AnonymousIdentityToken>() {
            let cause =
                "it has no login. Add a user with `wetgas user add`, or set `anonymous = true`";
            require(
                self.keeper.anonymous,
                StatusCode::BadIdentityTokenRejected,
                cause,
            )?;
            return Ok(Login::default());
        }
        let invalid = |cause| Failure::new(StatusCode::BadIdentityTokenInvalid, cause);
        let token = token
            .inner_as::<UserNameIdentityToken>()
            .ok_or_else(|| invalid("its login is not a name and a password"))?;
        let password = if !token.encryption_algorithm.is_empty() {
            let policy = password_policy(protection.policy);
            // It counts as a wrong password, so that neither the answer nor its delay tells of the key.
            proofs::decrypt_password(policy, &self.pki.key, token.password.as_ref(), nonce)
                .unwrap_or_default()
        } else if protection.mode == MessageSecurityMode::SignAndEncrypt {
            token.password.as_ref().to_vec()
        } else {
            return Err(invalid("it has sent its password unencrypted"));
        };
        let password = String::from_utf8_lossy(&password).into_owned();
        self.keeper
            .log_in(token.user_name.as_ref().to_owned(), password, reply)
            .await
    }
}
