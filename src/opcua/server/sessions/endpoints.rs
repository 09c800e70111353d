//! What the server offers to a client that has no session yet.

use crate::config::settings::{Security, ServerSettings, endpoint_host};
use crate::opcua::channel::Protection;
use crate::opcua::server::nodes::PRODUCT_URI;
use crate::opcua::trust::certificate::Certificate;
use crate::opcua::trust::pki::Pki;
use crate::opcua::{message_mode, security_policy};
use async_opcua::crypto::SecurityPolicy;
use async_opcua::types::{
    ApplicationDescription, ApplicationType, EndpointDescription, MessageSecurityMode, UAString,
    UserTokenPolicy, UserTokenType,
};

const BINARY_PROFILE: &str = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary";

/// Even on a channel with no security, a password travels encrypted.
pub(super) fn password_policy(channel: SecurityPolicy) -> SecurityPolicy {
    match channel {
        SecurityPolicy::None => SecurityPolicy::Basic256Sha256,
        secured => secured,
    }
}

/// Clients store these policies' ids.
fn token_policies(
    policy: SecurityPolicy,
    anonymous: bool,
    has_users: bool,
) -> Vec<UserTokenPolicy> {
    let mut policies = Vec::new();
    if anonymous {
        policies.push(UserTokenPolicy {
            policy_id: "anonymous".into(),
            token_type: UserTokenType::Anonymous,
            ..Default::default()
        });
    }
    if has_users {
        let id = match policy {
            SecurityPolicy::Aes256Sha256RsaPss => "userpass_rsa_oaep_sha256",
            _ => "userpass_rsa_oaep",
        };
        policies.push(UserTokenPolicy {
            policy_id: id.into(),
            token_type: UserTokenType::UserName,
            security_policy_uri: password_policy(policy).to_uri().into(),
            ..Default::default()
        });
    }
    policies
}

/// Clients that choose by themselves take the highest.
pub(super) fn security_level(policy: SecurityPolicy, mode: MessageSecurityMode) -> u8 {
    let of_policy = match policy {
        SecurityPolicy::Aes256Sha256RsaPss => 5,
        SecurityPolicy::Basic256Sha256 => 4,
        SecurityPolicy::None => 0,
        _ => 2,
    };
    let encrypts = mode == MessageSecurityMode::SignAndEncrypt;
    of_policy + if encrypts { 10 } else { 0 }
}

pub(crate) struct Endpoints {
    application: ApplicationDescription,
    pub(super) all: Vec<EndpointDescription>,
    /// A client may be given any host that this names. `None` if the config says which.
    certificate: Option<Certificate>,
    port: String,
}

impl Endpoints {
    pub(crate) fn new(
        name: &str,
        url: &str,
        settings: &ServerSettings,
        pki: &Pki,
        has_users: bool,
    ) -> Endpoints {
        let application = ApplicationDescription {
            application_uri: pki.application_uri().into(),
            product_uri: PRODUCT_URI.into(),
            application_name: name.into(),
            application_type: ApplicationType::Server,
            discovery_urls: Some(vec![url.into()]),
            ..Default::default()
        };
        let secured = settings.policies.iter().copied().map(security_policy);
        let mut all = Vec::new();
        for &security in &settings.security {
            let policies = match security {
                Security::None => vec![SecurityPolicy::None],
                _ => secured.clone().collect(),
            };
            for policy in policies {
                let logins = token_policies(policy, settings.anonymous, has_users);
                all.push(EndpointDescription {
                    endpoint_url: format!("{url}/").into(),
                    server: application.clone(),
                    server_certificate: pki.own_chain.clone().into(),
                    security_mode: message_mode(security),
                    security_policy_uri: policy.to_uri().into(),
                    user_identity_tokens: Some(logins),
                    transport_profile_uri: BINARY_PROFILE.into(),
                    security_level: security_level(policy, message_mode(security)),
                });
            }
        }
        Endpoints {
            application,
            all,
            certificate: settings.advertised_host.is_none().then(|| pki.own.clone()),
            port: url.rsplit(':').next().unwrap_or_default().to_owned(),
        }
    }

    /// With the host that the client has dialled, since it may be unable to resolve our own name.
    fn url_for(&self, dialled: &UAString) -> Option<String> {
        let certificate = self.certificate.as_ref()?;
        let host = endpoint_host(dialled.as_ref()).filter(|host| certificate.names_host(host))?;
        let port = &self.port;
        Some(match host.contains(':') {
            true => format!("opc.tcp://[{host}]:{port}"),
            false => format!("opc.tcp://{host}:{port}"),
        })
    }

    fn application_for(&self, dialled: &UAString) -> ApplicationDescription {
        let mut application = self.application.clone();
        if let Some(url) = self.url_for(dialled) {
            application.discovery_urls = Some(vec![url.into()]);
        }
        application
    }

    pub(super) fn all_for(&self, dialled: &UAString) -> Vec<EndpointDescription> {
        let mut all = self.all.clone();
        if let Some(url) = self.url_for(dialled) {
            for endpoint in &mut all {
                endpoint.endpoint_url = format!("{url}/").into();
                endpoint.server = self.application_for(dialled);
            }
        }
        all
    }

    pub(super) fn offers(&self, protection: &Protection) -> bool {
        let is_it = |endpoint: &EndpointDescription| {
            endpoint.security_mode == protection.mode
                && endpoint.security_policy_uri == protection.policy.to_uri()
        };
        self.all.iter().any(is_it)
    }

    pub(super) fn for_profiles(
        &self,
        dialled: &UAString,
        profiles: &[UAString],
    ) -> Vec<EndpointDescription> {
        if profiles.is_empty() || profiles.contains(&BINARY_PROFILE.into()) {
            return self.all_for(dialled);
        }
        Vec::new()
    }

    pub(super) fn servers(
        &self,
        dialled: &UAString,
        uris: &[UAString],
    ) -> Vec<ApplicationDescription> {
        let is_wanted = uris.is_empty() || uris.contains(&self.application.application_uri);
        Vec::from_iter(is_wanted.then(|| self.application_for(dialled)))
    }
}
