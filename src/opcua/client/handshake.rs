//! From an open channel to a session that may be used.

use super::Client;
use super::connection::LARGEST_MESSAGE;
use super::login::{Challenge, Credentials};
use crate::opcua::channel::session_security::{self, NONCE_BYTES};
use crate::opcua::channel::{Failure, Peer};
use crate::opcua::trust::certificate::Certificate;
use async_opcua::types::{
    ActivateSessionRequest, ApplicationDescription, ApplicationType, ByteString,
    CreateSessionRequest, CreateSessionResponse, EndpointDescription, GetEndpointsRequest,
    StatusCode,
};
use std::time::Duration;

/// It is encrypted with the password, at an RSA operation for every few hundred bytes.
const LONGEST_NONCE: usize = 4096;
const SHORTEST_SESSION_TIMEOUT: Duration = Duration::from_secs(10);

/// How servers refuse a signature. A refused login is never tried twice, since that could lock the account.
const SIGNATURE_REFUSALS: [StatusCode; 3] = [
    StatusCode::BadApplicationSignatureInvalid,
    StatusCode::BadSecurityChecksFailed,
    StatusCode::BadInternalError,
];

impl Client {
    pub(crate) async fn endpoints(&self) -> Result<Vec<EndpointDescription>, Failure> {
        let request = GetEndpointsRequest {
            endpoint_url: self.url.as_str().into(),
            ..Default::default()
        };
        Ok(self.call(request).await?.endpoints.unwrap_or_default())
    }

    /// On a secured channel, the server must prove that it holds the key of the validated certificate.
    pub(crate) async fn create_session(
        &mut self,
        endpoint: &EndpointDescription,
    ) -> Result<Challenge, Failure> {
        let nonce = session_security::nonce();
        let session_timeout = (2 * self.time_limit).max(SHORTEST_SESSION_TIMEOUT);
        let request = CreateSessionRequest {
            client_description: ApplicationDescription {
                application_uri: self.pki.application_uri().into(),
                product_uri: "urn:wetgas".into(),
                application_name: "wetgas".into(),
                application_type: ApplicationType::Client,
                ..Default::default()
            },
            endpoint_url: self.url.as_str().into(),
            session_name: "wetgas".into(),
            client_nonce: nonce.clone(),
            client_certificate: self.pki.own_chain.clone().into(),
            requested_session_timeout: session_timeout.as_millis() as f64,
            max_response_message_size: LARGEST_MESSAGE as u32,
            ..Default::default()
        };
        let response = self.call(request).await?;
        self.session_token = response.authentication_token.clone();
        if response.server_nonce.as_ref().len() > LONGEST_NONCE {
            let cause = "the server's nonce is too long";
            return Err(Failure::new(StatusCode::BadNonceInvalid, cause));
        }
        // Whatever needs this certificate reports its absence.
        let mut certificate = Certificate::parse(response.server_certificate.as_ref()).ok();
        if let Some(peer) = &self.protection.peer {
            self.check_server_signature(peer, certificate.as_ref(), &nonce, &response)?;
        } else if certificate.is_none() {
            certificate = Certificate::parse(endpoint.server_certificate.as_ref()).ok();
        }
        Ok(Challenge {
            certificate,
            nonce: response.server_nonce,
            endpoints: response.server_endpoints.unwrap_or_default(),
        })
    }

    fn check_server_signature(
        &self,
        peer: &Peer,
        certificate: Option<&Certificate>,
        our_nonce: &ByteString,
        response: &CreateSessionResponse,
    ) -> Result<(), Failure> {
        if certificate.is_none_or(|sent| sent.der != peer.certificate().der) {
            let cause = "the session's certificate is not the one that the server offered";
            return Err(Failure::new(StatusCode::BadCertificateInvalid, cause));
        }
        if response.server_nonce.as_ref().len() < NONCE_BYTES {
            let cause = "the server's nonce is too short";
            return Err(Failure::new(StatusCode::BadNonceInvalid, cause));
        }
        let is_signed = session_security::is_signed(
            self.protection.policy,
            &peer.key,
            [&self.pki.own.der, &self.pki.own_chain],
            our_nonce.as_ref(),
            &response.server_signature,
        );
        if !is_signed {
            let cause = "the server's signature is wrong";
            let status = StatusCode::BadApplicationSignatureInvalid;
            return Err(Failure::new(status, cause));
        }
        Ok(())
    }

    /// Part 4 has us sign the server's own certificate. Some servers check their whole chain instead.
    pub(crate) async fn activate_session(
        &self,
        challenge: &Challenge,
        credentials: Credentials,
    ) -> Result<(), Failure> {
        let request = ActivateSessionRequest {
            user_identity_token: credentials.token,
            user_token_signature: credentials.signature,
            ..Default::default()
        };
        let Some(server) = &self.protection.peer else {
            return self.call(request).await.map(drop);
        };
        let signed = async |certificates: &[Certificate]| {
            let parts = certificates.iter().flat_map(|one| &one.der);
            let der: Vec<u8> = parts.copied().collect();
            let (pki, policy) = (self.pki.clone(), self.protection.policy);
            let nonce = challenge.nonce.clone();
            let sign = move || session_security::sign(policy, &pki.key, &der, nonce.as_ref());
            Ok(ActivateSessionRequest {
                client_signature: self.pki.client_pool.run(sign).await??,
                ..request.clone()
            })
        };
        match self.call(signed(&server.chain[..1]).await?).await {
            Err(failure)
                if server.chain.len() > 1 && SIGNATURE_REFUSALS.contains(&failure.status) =>
            {
                self.call(signed(&server.chain).await?).await.map(drop)
            }
            outcome => outcome.map(drop),
        }
    }
}
