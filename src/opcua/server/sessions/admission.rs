//! CreateSession and ActivateSession: the certificate, the signature, the nonce and the user.

use super::ServerCore;
use super::endpoints::{password_policy, security_level};
use super::passwords::Login;
use super::table::{OpenChannel, Session, ValidatedPeer};
use crate::opcua::channel::session_security::{self, NONCE_BYTES};
use crate::opcua::channel::{Failure, Peer, Protection};
use crate::opcua::server::limits;
use crate::opcua::server::reply::Reply;
use crate::opcua::trust::pki::CertificateRefusal;
use async_opcua::core::ResponseMessage;
use async_opcua::types::{
    ActivateSessionRequest, ActivateSessionResponse, AnonymousIdentityToken, CreateSessionRequest,
    CreateSessionResponse, ExtensionObject, MessageSecurityMode, NodeId, SignatureData, StatusCode,
    UserNameIdentityToken,
};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;

const SHORTEST_TIMEOUT: Duration = Duration::from_secs(1);

impl ServerCore {
    fn require_offered(&self, protection: &Protection) -> Result<(), Failure> {
        if self.endpoints.offers(protection) {
            return Ok(());
        }
        let cause =
            "it asks for a session with no security, which `security` in [server] does not offer";
        Err(Failure::new(StatusCode::BadSecurityPolicyRejected, cause))
    }

    /// Returns the revision of the trust lists that it passed. It blocks on the disk, and keeps a refused certificate for review.
    pub(super) fn validate(&self, peer: &Peer) -> Result<u64, CertificateRefusal> {
        if self.trusts_everyone {
            return Ok(0);
        }
        let revision = self.pki.revision();
        let outcome = self.pki.validate(&peer.chain, jiff::Timestamp::now());
        if outcome.is_err()
            && let Err(error) = self.pki.store_rejected(peer.certificate())
        {
            tracing::debug!("a refused certificate is not kept: {error:#}");
        }
        outcome.map(|()| revision)
    }

    /// Checks who the client is, and proves who we are.
    fn authenticate_application(
        &self,
        request: &CreateSessionRequest,
        session: &mut Session,
    ) -> Result<SignatureData, Failure> {
        let Protection { policy, peer, .. } = session.channel.protection.clone();
        let Some(peer) = peer else {
            return Ok(SignatureData::null());
        };
        let (sent, certificate) = (request.client_certificate.as_ref(), peer.certificate());
        if !sent.starts_with(&certificate.der) {
            let cause = "its session names another certificate than its channel";
            return Err(Failure::new(StatusCode::BadSecurityChecksFailed, cause));
        }
        let nonce = request.client_nonce.as_ref();
        if nonce.len() < NONCE_BYTES {
            let cause = "its nonce is shorter than 32 bytes";
            return Err(Failure::new(StatusCode::BadNonceInvalid, cause));
        }
        let revision = self.validate(&peer);
        session.validated = Some(ValidatedPeer {
            revision: revision.map_err(|refusal| Failure::new(refusal.status, refusal))?,
            peer: peer.clone(),
        });
        let uri = request.client_description.application_uri.as_ref();
        let named = certificate.application_uri.as_deref();
        let cause = format!(
            "it calls itself {uri:?}, but its certificate says {:?}. Make them the same",
            named.unwrap_or_default()
        );
        if named != Some(uri) && !self.trusts_everyone {
            return Err(Failure::new(StatusCode::BadCertificateUriInvalid, cause));
        }
        session_security::sign(policy, &self.pki.key, &certificate.der, nonce)
    }

    pub(super) async fn create_session(
        self: &Arc<ServerCore>,
        request: CreateSessionRequest,
        channel: Arc<OpenChannel>,
        reply: &Reply,
    ) -> Result<ResponseMessage, Failure> {
        self.require_offered(&channel.protection)?;
        let timeout = match request.requested_session_timeout {
            millis if millis > 0.0 => {
                limits::revise(millis, SHORTEST_TIMEOUT, limits::LONGEST_SESSION_TIMEOUT)
            }
            _ => limits::LONGEST_SESSION_TIMEOUT,
        };
        let mut session = Session::new(channel, timeout, Instant::now());
        session.response_bytes =
            limits::revise_count(request.max_response_message_size, limits::MESSAGE_BYTES);
        let endpoints = self.endpoints.all_for(&request.endpoint_url);
        let mut server_signature = SignatureData::null();
        if session.channel.protection.peer.is_some() {
            let core = self.clone();
            let authenticate = move || {
                let signature = core.authenticate_application(&request, &mut session);
                signature.map(|signature| (session, signature))
            };
            (session, server_signature) = self.newcomers_pool.run(authenticate).await??;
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
            server_endpoints: Some(endpoints),
            server_software_certificates: None,
            server_signature,
            max_request_message_size: limits::MESSAGE_BYTES as u32,
        }
        .into())
    }

    pub(super) async fn activate_session(
        &self,
        request: ActivateSessionRequest,
        channel: Arc<OpenChannel>,
        reply: &Reply,
    ) -> Result<ResponseMessage, Failure> {
        self.require_offered(&channel.protection)?;
        let token = &request.request_header.authentication_token;
        let (nonce, before) = {
            let mut table = self.table.lock();
            let session = table.get(token)?;
            (session.nonce.clone(), session.channel.clone())
        };
        let [old, new] = [&before, &channel].map(|one| one.protection.certificate());
        if old.map(|old| &old.der) != new.map(|new| &new.der) {
            let cause = "its session was made with another certificate";
            return Err(Failure::new(StatusCode::BadSecurityChecksFailed, cause));
        }
        let level = |of: &OpenChannel| security_level(of.protection.policy, of.protection.mode);
        if level(&channel) < level(&before) {
            let cause = "it would move its session to a weaker channel";
            return Err(Failure::new(StatusCode::BadSecurityChecksFailed, cause));
        }
        if let Some(peer) = &channel.protection.peer {
            let ours = [&self.pki.own.der[..], &self.pki.own_chain];
            let is_signed = session_security::is_signed(
                channel.protection.policy,
                &peer.key,
                ours,
                nonce.as_ref(),
                &request.client_signature,
            );
            if !is_signed {
                let cause = "its signature of the session is wrong";
                return Err(Failure::new(
                    StatusCode::BadApplicationSignatureInvalid,
                    cause,
                ));
            }
        }
        let identity = &request.user_identity_token;
        let login = self
            .identify(identity, &channel.protection, nonce.as_ref(), reply)
            .await?;
        let mut table = self.table.lock();
        let server_nonce = table.activate(token, &nonce, channel, login, Instant::now())?;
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
            if !self.passwords.anonymous {
                return Err(Failure::new(StatusCode::BadIdentityTokenRejected, cause));
            }
            return Ok(Login::default());
        }
        let invalid = |cause| Failure::new(StatusCode::BadIdentityTokenInvalid, cause);
        let token = token
            .inner_as::<UserNameIdentityToken>()
            .ok_or_else(|| invalid("its login is not a name and a password"))?;
        let password = if !token.encryption_algorithm.is_empty() {
            let policy = password_policy(protection.policy);
            let (pki, secret, nonce) = (self.pki.clone(), token.password.clone(), nonce.to_vec());
            let decrypt = move || {
                session_security::decrypt_password(policy, &pki.key, secret.as_ref(), &nonce)
            };
            let decrypted = tokio::select! {
                decrypted = self.newcomers_pool.run(decrypt) => decrypted?,
                () = reply.connection.closed() => None,
            };
            // It counts as a wrong password, so that neither the answer nor its delay tells of the key.
            decrypted.unwrap_or_default()
        } else if protection.mode == MessageSecurityMode::SignAndEncrypt {
            token.password.as_ref().to_vec()
        } else {
            return Err(invalid("it has sent its password unencrypted"));
        };
        let password = String::from_utf8_lossy(&password).into_owned();
        self.passwords
            .log_in(token.user_name.as_ref().to_owned(), password, reply)
            .await
    }
}
