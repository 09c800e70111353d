//! Counts each refusal of a client, and logs it once.

use crate::opcua::channel::Failure;
use crate::opcua::trust::certificate::printable;
use async_opcua::types::StatusCode;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;
use tokio::time::Instant;

/// The same refusal of the same address is not logged again for this long.
const REPEAT_INTERVAL: Duration = Duration::from_secs(600);
/// Further ones within that time are only counted.
const MOST_LOGGED: usize = 200;
const LONGEST_CAUSE: usize = 400;

/// The values of the metric's label.
const KINDS: [&str; 9] = [
    "certificate",
    "uri",
    "security",
    "login",
    "session",
    "access",
    "limit",
    "timeout",
    "protocol",
];

pub(super) fn is_about_certificate(status: StatusCode) -> bool {
    status.sub_code().name().starts_with("BadCertificate")
}

fn kind_of(status: StatusCode) -> &'static str {
    use StatusCode as S;
    match status {
        S::BadCertificateUriInvalid => "uri",
        _ if is_about_certificate(status) => "certificate",
        S::BadSecurityChecksFailed
        | S::BadSecurityPolicyRejected
        | S::BadSecurityModeRejected
        | S::BadApplicationSignatureInvalid
        | S::BadNonceInvalid => "security",
        S::BadUserAccessDenied | S::BadIdentityTokenInvalid | S::BadIdentityTokenRejected => {
            "login"
        }
        S::BadSessionIdInvalid | S::BadSessionNotActivated | S::BadSecureChannelIdInvalid => {
            "session"
        }
        S::BadNotExecutable => "access",
        S::BadTooManySessions
        | S::BadTcpServerTooBusy
        | S::BadTcpMessageTooLarge
        | S::BadEncodingLimitsExceeded => "limit",
        S::BadTimeout => "timeout",
        _ => "protocol",
    }
}

#[derive(Default)]
struct RefusalLog {
    counts: HashMap<&'static str, u64>,
    /// When each line was logged.
    logged: HashMap<(IpAddr, String), Instant>,
}

#[derive(Default)]
pub(crate) struct Refusals(Mutex<RefusalLog>);

impl Refusals {
    /// Returns the status to answer with.
    pub(super) fn record(&self, address: IpAddr, failure: &Failure) -> StatusCode {
        let kind = kind_of(failure.status);
        let cause = printable(&failure.cause);
        let cause: String = cause.chars().take(LONGEST_CAUSE).collect();
        let mut log = self.0.lock();
        *log.counts.entry(kind).or_default() += 1;
        log.logged.retain(|_, at| at.elapsed() < REPEAT_INTERVAL);
        let line = (address, cause);
        if log.logged.len() < MOST_LOGGED && !log.logged.contains_key(&line) {
            tracing::warn!(client = %address, cause = kind, status = %failure.status, "an OPC UA client was refused: {}", line.1);
            log.logged.insert(line, Instant::now());
        }
        failure.status
    }

    /// By kind.
    pub(crate) fn counts(&self) -> Vec<(&'static str, u64)> {
        let log = self.0.lock();
        KINDS
            .map(|kind| (kind, log.counts.get(kind).copied().unwrap_or(0)))
            .into()
    }
}
