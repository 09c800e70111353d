//! Who we are to a server, and which of its token policies can carry that.

use crate::opcua::channel::session_security::{self, NONCE_BYTES};
use crate::opcua::trust::certificate::{Certificate, printable};
use crate::opcua::trust::private_key::PrivateKey;
use anyhow::{Context, Result, bail, ensure};
use async_opcua::crypto::{KeySize, SecurityPolicy};
use async_opcua::types::{
    AnonymousIdentityToken, ByteString, EndpointDescription, ExtensionObject, MessageSecurityMode,
    SignatureData, UAString, UserNameIdentityToken, UserTokenPolicy, UserTokenType,
    X509IdentityToken,
};

/// What the server gave us to sign, or to encrypt a password with.
#[derive(Clone)]
pub(crate) struct Challenge {
    /// On a channel with no security it may be absent, and nobody has validated it.
    pub certificate: Option<Certificate>,
    pub nonce: ByteString,
    /// Unlike those that discovery gave, they came over the session's own channel.
    pub endpoints: Vec<EndpointDescription>,
}

/// Best first. Old servers encrypt passwords only with the outdated two, which is better than not at all.
const PASSWORD_POLICIES: [SecurityPolicy; 5] = [
    SecurityPolicy::Aes256Sha256RsaPss,
    SecurityPolicy::Aes128Sha256RsaOaep,
    SecurityPolicy::Basic256Sha256,
    SecurityPolicy::Basic256,
    SecurityPolicy::Basic128Rsa15,
];
const SHORTEST_PASSWORD_KEY: usize = 1024;

/// It has no `Debug`, so that it cannot reach a log.
pub(crate) enum Identity {
    Anonymous,
    Password { user: String, password: String },
    Certificate(Box<UserCertificate>),
}

pub(crate) struct UserCertificate {
    pub certificate: Certificate,
    pub key: PrivateKey,
}

/// One of an endpoint's token policies that we can use.
pub(crate) struct LoginMethod {
    policy_id: UAString,
    /// What encrypts the password or signs for the certificate. It is never `Unknown`.
    policy: SecurityPolicy,
}

impl LoginMethod {
    pub(crate) fn is_weaker_than(&self, other: &LoginMethod) -> bool {
        rank(self.policy) > rank(other.policy)
    }
}

/// What ActivateSession carries.
pub(crate) struct Credentials {
    pub(super) token: ExtensionObject,
    pub(super) signature: SignatureData,
}

/// A policy's name, as the server wrote it. The library panics when asked for one that it does not know.
pub(crate) fn policy_name(uri: &UAString) -> String {
    let name = uri.as_ref().rsplit('#').next().unwrap_or_default();
    printable(&name.chars().take(40).collect::<String>())
}

/// A token policy that names no security policy has the endpoint's.
pub(crate) fn policy_uri<'a>(
    endpoint: &'a EndpointDescription,
    token_policy: &'a UserTokenPolicy,
) -> &'a UAString {
    if token_policy.security_policy_uri.is_empty() {
        &endpoint.security_policy_uri
    } else {
        &token_policy.security_policy_uri
    }
}

impl Identity {
    /// The endpoint's token policies for this kind of user.
    pub(crate) fn token_policies<'a>(
        &self,
        endpoint: &'a EndpointDescription,
    ) -> impl Iterator<Item = &'a UserTokenPolicy> + use<'a> {
        let kind = match self {
            Identity::Anonymous => UserTokenType::Anonymous,
            Identity::Password { .. } => UserTokenType::UserName,
            Identity::Certificate(_) => UserTokenType::Certificate,
        };
        let token_policies = endpoint.user_identity_tokens.iter().flatten();
        token_policies.filter(move |token_policy| token_policy.token_type == kind)
    }

    /// The best of them. `allows_clear` lets a password cross a channel with no security as it is.
    pub(crate) fn method(
        &self,
        endpoint: &EndpointDescription,
        allows_clear: bool,
    ) -> Option<LoginMethod> {
        let channel = SecurityPolicy::from_uri(endpoint.security_policy_uri.as_ref());
        let mut usable = Vec::new();
        for token_policy in self.token_policies(endpoint) {
            let named = SecurityPolicy::from_uri(policy_uri(endpoint, token_policy).as_ref());
            let policy = match self {
                Identity::Anonymous => Some(SecurityPolicy::None),
                Identity::Password { .. } => {
                    password_policy(named, endpoint.security_mode, allows_clear)
                }
                Identity::Certificate(_) => signing_policy(named, channel),
            };
            if let Some(policy) = policy {
                let policy_id = token_policy.policy_id.clone();
                usable.push(LoginMethod { policy_id, policy });
            }
        }
        usable.into_iter().min_by_key(|method| rank(method.policy))
    }

    pub(crate) fn credentials(
        &self,
        method: LoginMethod,
        challenge: &Challenge,
    ) -> Result<Credentials> {
        let mut signature = SignatureData::null();
        let token = match self {
            Identity::Anonymous => ExtensionObject::new(AnonymousIdentityToken {
                policy_id: method.policy_id,
            }),
            Identity::Password { user, password } => {
                ExtensionObject::new(password_token(user, password, method, challenge)?)
            }
            Identity::Certificate(user) => {
                signature = user_signature(&user.key, method.policy, challenge)?;
                ExtensionObject::new(X509IdentityToken {
                    policy_id: method.policy_id,
                    certificate_data: user.certificate.der.clone().into(),
                })
            }
        };
        Ok(Credentials { token, signature })
    }
}

/// Lower is better, and no encryption is last.
fn rank(policy: SecurityPolicy) -> usize {
    let place = PASSWORD_POLICIES.iter().position(|known| *known == policy);
    place.unwrap_or(PASSWORD_POLICIES.len())
}

fn password_policy(
    named: SecurityPolicy,
    mode: MessageSecurityMode,
    allows_clear: bool,
) -> Option<SecurityPolicy> {
    let is_usable = match (named, mode) {
        (SecurityPolicy::None, MessageSecurityMode::SignAndEncrypt) => true,
        (SecurityPolicy::None, MessageSecurityMode::None) => allows_clear,
        _ => PASSWORD_POLICIES.contains(&named),
    };
    is_usable.then_some(named)
}

fn signing_policy(named: SecurityPolicy, channel: SecurityPolicy) -> Option<SecurityPolicy> {
    let policy = match named {
        SecurityPolicy::None => channel,
        named => named,
    };
    (PASSWORD_POLICIES.contains(&policy) && !policy.is_deprecated()).then_some(policy)
}

fn password_token(
    user: &str,
    password: &str,
    method: LoginMethod,
    challenge: &Challenge,
) -> Result<UserNameIdentityToken> {
    let mut token = UserNameIdentityToken {
        policy_id: method.policy_id,
        user_name: user.into(),
        password: password.as_bytes().into(),
        encryption_algorithm: UAString::null(),
    };
    if method.policy == SecurityPolicy::None {
        return Ok(token);
    }
    let Some(certificate) = &challenge.certificate else {
        bail!(
            "the server wants an encrypted password, but sends no certificate to encrypt it with. Give the server a certificate"
        );
    };
    let key = certificate.public_key();
    let key = key.context("the password cannot be encrypted for the server")?;
    ensure!(
        key.bit_length() >= SHORTEST_PASSWORD_KEY,
        "the server's key has {} bits, which is too few to encrypt a password. Renew it on the server",
        key.bit_length()
    );
    let nonce = challenge.nonce.as_ref();
    let secret =
        session_security::encrypt_password(method.policy, &key, password.as_bytes(), nonce)?;
    token.password = secret.into();
    let algorithm = method.policy.asymmetric_encryption_algorithm();
    token.encryption_algorithm = algorithm.unwrap_or_default().into();
    Ok(token)
}

fn user_signature(
    key: &PrivateKey,
    policy: SecurityPolicy,
    challenge: &Challenge,
) -> Result<SignatureData> {
    let nonce = challenge.nonce.as_ref();
    match &challenge.certificate {
        Some(server) if nonce.len() >= NONCE_BYTES => {
            Ok(session_security::sign(policy, key, &server.der, nonce)?)
        }
        _ => bail!(
            "the server sends no certificate or no nonce for the user's key to sign. Give the server a certificate, and set `security`"
        ),
    }
}
