//! Which of a server's endpoints to use, and at what address.

use crate::config::settings::{Policy, Security, SourceSettings};
use crate::opcua::client::login::{Identity, LoginMethod, policy_name, policy_uri};
use crate::opcua::{message_mode, security_policy};
use anyhow::{Result, anyhow, bail};
use async_opcua::crypto::SecurityPolicy;
use async_opcua::types::EndpointDescription;

const SCHEME: &str = "opc.tcp://";
/// Part 6 allows a URL of 4096 bytes.
const LONGEST_PATH: usize = 3000;
/// Of the things that a server offers, in one message.
const MOST_LISTED: usize = 20;

pub(super) struct Choice<'a> {
    pub endpoint: &'a EndpointDescription,
    pub policy: SecurityPolicy,
    pub method: LoginMethod,
}

/// A URL's `host:port`, and what follows it.
struct UrlParts<'a> {
    authority: &'a str,
    path: &'a str,
}

fn url_parts(url: &str) -> UrlParts<'_> {
    let rest = url.split_once("://").map_or(url, |split| split.1);
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    UrlParts { authority, path }
}

pub(super) fn port(url: &str) -> u16 {
    let port = url_parts(url).authority.rsplit_once(':');
    port.and_then(|split| split.1.parse().ok()).unwrap_or(4840)
}

/// The endpoint's own path, if it has another than the dialled one. Its host and port are never
/// used: they are often ones that cannot be reached from here.
pub(super) fn advertised_url(dialled: &str, endpoint: &EndpointDescription) -> Option<String> {
    let ours = url_parts(dialled);
    let path = url_parts(endpoint.endpoint_url.as_ref()).path;
    let is_same = path.trim_end_matches('/') == ours.path.trim_end_matches('/');
    if is_same || path.len() > LONGEST_PATH || endpoint.endpoint_url.is_empty() {
        return None;
    }
    Some(format!("{SCHEME}{}{path}", ours.authority))
}

/// Strongest first.
fn allowed_policies(source: &SourceSettings) -> Vec<SecurityPolicy> {
    if source.security == Security::None {
        return vec![SecurityPolicy::None];
    }
    let all = Policy::NAMED.iter().map(|named| named.1);
    all.filter(|policy| source.policy.is_none_or(|wanted| wanted == *policy))
        .map(security_policy)
        .collect()
}

fn policy_of(endpoint: &EndpointDescription) -> SecurityPolicy {
    SecurityPolicy::from_uri(endpoint.security_policy_uri.as_ref())
}

/// The strongest endpoint that the config allows, and at which we can log in.
pub(super) fn choose<'a>(
    source: &SourceSettings,
    dialled: &str,
    identity: &Identity,
    offered: &'a [EndpointDescription],
) -> Result<Choice<'a>> {
    let policies = allowed_policies(source);
    let place = |endpoint: &EndpointDescription| {
        let policy = policy_of(endpoint);
        policies.iter().position(|allowed| *allowed == policy)
    };
    let mode = message_mode(source.security);
    let mut suitable: Vec<_> = offered.iter().collect();
    suitable.retain(|endpoint| endpoint.security_mode == mode && place(endpoint).is_some());
    if suitable.is_empty() {
        return Err(no_endpoint(source, offered));
    }
    let allows_clear = prefers_clear(identity, &suitable);
    suitable.sort_by_cached_key(|endpoint| {
        let is_elsewhere = advertised_url(dialled, endpoint).is_some();
        let is_other_transport = !endpoint.endpoint_url.as_ref().starts_with(SCHEME);
        (is_other_transport, place(endpoint), is_elsewhere)
    });
    for endpoint in &suitable {
        if let Some(method) = identity.method(endpoint, allows_clear) {
            return Ok(Choice {
                endpoint,
                policy: policy_of(endpoint),
                method,
            });
        }
    }
    Err(no_login(identity, &suitable))
}

/// Anyone on the way can edit the list that discovery gives. So the choice must be as strong as the session's own list allows.
pub(super) fn confirm(
    source: &SourceSettings,
    dialled: &str,
    identity: &Identity,
    chosen: &Choice,
    of_session: &[EndpointDescription],
) -> Result<()> {
    let policies = allowed_policies(source);
    let place = |policy| policies.iter().position(|allowed| *allowed == policy);
    let is_suitable = |endpoint: &EndpointDescription| {
        endpoint.security_mode == chosen.endpoint.security_mode
            && place(policy_of(endpoint)).is_some()
    };
    // Some servers list nothing here, or only other transports. Nobody on the way can make it so.
    if !of_session.iter().any(is_suitable) {
        return Ok(());
    }
    let weakened = match choose(source, dialled, identity, of_session) {
        Ok(best) if place(best.policy) < place(chosen.policy) => "security policy",
        Ok(best) if chosen.method.is_weaker_than(&best.method) => "protection for the login",
        Ok(_) => return Ok(()),
        Err(_) if matches!(identity, Identity::Anonymous) => return Ok(()),
        Err(_) => "kind of login",
    };
    bail!(
        "the server's public list of endpoints offered a weaker {weakened} than its session does, so something on the way may have edited that list. No login was sent. Check the network; if the two lists really differ, set `policy`"
    )
}

/// A password goes in clear only if that is the server's first offer, and never as a way round another.
fn prefers_clear(identity: &Identity, endpoints: &[&EndpointDescription]) -> bool {
    let first = endpoints.iter().find_map(|endpoint| {
        let offer = identity.token_policies(endpoint).next()?;
        Some(policy_uri(endpoint, offer))
    });
    first.is_some_and(|uri| uri.as_ref() == SecurityPolicy::None.to_uri())
}

fn listed(names: impl Iterator<Item = String>) -> String {
    let mut list = Vec::new();
    for name in names {
        if list.len() < MOST_LISTED && !list.contains(&name) {
            list.push(name);
        }
    }
    list.join(", ")
}

fn no_endpoint(source: &SourceSettings, offered: &[EndpointDescription]) -> anyhow::Error {
    let describe = |endpoint: &EndpointDescription| {
        let policy = policy_name(&endpoint.security_policy_uri);
        format!("{:?} with {policy}", endpoint.security_mode)
    };
    let mut outdated = false;
    let mut current = false;
    for endpoint in offered {
        match policy_of(endpoint) {
            SecurityPolicy::Basic128Rsa15 | SecurityPolicy::Basic256 => outdated = true,
            SecurityPolicy::None | SecurityPolicy::Unknown => {}
            _ => current = true,
        }
    }
    let advice = if outdated && !current {
        "Basic128Rsa15 and Basic256 are outdated and no longer safe, so they are not used. Turn on Basic256Sha256 or a later policy on the server"
    } else {
        "Change `security` or `policy`, or the server's settings"
    };
    anyhow!(
        "the server has no endpoint for security = \"{}\". It offers: {}. {advice}",
        source.security.name(),
        listed(offered.iter().map(describe))
    )
}

fn no_login(identity: &Identity, endpoints: &[&EndpointDescription]) -> anyhow::Error {
    let mut names = Vec::new();
    for endpoint in endpoints {
        for offer in identity.token_policies(endpoint) {
            names.push(policy_name(policy_uri(endpoint, offer)));
        }
    }
    let policies = listed(names.into_iter());
    match identity {
        Identity::Anonymous => {
            anyhow!("the server takes no anonymous users. Set `username` and `password_file`")
        }
        Identity::Password { .. } if policies.is_empty() => {
            anyhow!("the server takes no user names. Remove `username`")
        }
        Identity::Certificate(_) if policies.is_empty() => anyhow!(
            "the server takes no user certificates. Remove `user_certificate` and `user_key`"
        ),
        Identity::Password { .. } => anyhow!(
            "the server's policies for a password ({policies}) are unknown, or would send it in clear. Use security = \"sign-and-encrypt\", or let the server encrypt passwords with Basic256Sha256"
        ),
        Identity::Certificate(_) => anyhow!(
            "the server's policies for a user certificate ({policies}) are outdated or unknown, or cannot sign. Turn on Basic256Sha256 or a later policy on the server"
        ),
    }
}
