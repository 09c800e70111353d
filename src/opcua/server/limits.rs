//! The server's limits. `docs/security.md` states them.

use async_opcua::types::StatusCode;
use std::time::Duration;

pub(super) const MESSAGE_BYTES: usize = 8 << 20;
/// On a connection that has not activated a session.
pub(super) const SESSIONLESS_MESSAGE_BYTES: usize = 128 << 10;
/// From the connection to its open channel.
pub(super) const HANDSHAKE: Duration = Duration::from_secs(10);
/// For a connection with no active session, and for a session that is not activated.
pub(super) const WITHOUT_SESSION: Duration = Duration::from_secs(60);
pub(super) const LONGEST_SESSION_TIMEOUT: Duration = Duration::from_secs(120);
/// A channel may renew its token so many times at once, and after that once in each interval.
pub(super) const RENEWALS_AT_ONCE: u32 = 60;
pub(super) const RENEWAL_INTERVAL: Duration = Duration::from_millis(250);
/// Logins, calls and history reads that are queued on one connection.
pub(super) const WAITING_REQUESTS: usize = 256;

pub(super) const NODES_PER_READ: usize = 10_000;
pub(super) const NODES_PER_BROWSE: usize = 1000;
pub(super) const REFERENCES_PER_NODE: usize = 1000;
pub(super) const REFERENCES_PER_RESPONSE: usize = 50_000;
pub(super) const NODES_PER_HISTORY_READ: usize = 100;
pub(super) const METHODS_PER_CALL: usize = 100;
/// Of browsing and of history each, in a session.
pub(super) const CONTINUATION_POINTS: usize = 1000;
/// Of a node id or a name in a request that the server keeps.
pub(super) const KEPT_TEXT_BYTES: usize = 1024;

pub(super) const SUBSCRIPTIONS_PER_SESSION: usize = 20;
pub(super) const PUBLISH_REQUESTS: usize = 40;
pub(super) const FASTEST_PUBLISHING: Duration = Duration::from_millis(50);
pub(super) const NOTIFICATIONS_PER_MESSAGE: usize = 5000;
/// Sent and not acknowledged, in a subscription.
pub(super) const KEPT_MESSAGES: usize = 2 * PUBLISH_REQUESTS;
pub(super) const KEPT_NOTIFICATIONS: usize = 50_000;
/// Subscriptions that have lost their session.
pub(super) const ORPHANS: usize = 100;
pub(super) const ORPHAN_LIFE: Duration = Duration::from_secs(600);

pub(super) const ITEMS_PER_CALL: usize = 10_000;
pub(super) const ITEMS_PER_SUBSCRIPTION: usize = 50_000;
pub(super) const ITEMS: usize = 500_000;
pub(super) const VALUE_QUEUE: usize = 100;
pub(super) const EVENT_QUEUE: usize = 50_000;
/// An item on the Server object hears every meter.
pub(super) const SERVER_EVENT_ITEMS_PER_SUBSCRIPTION: usize = 20;
pub(super) const SELECT_CLAUSES: usize = 500;
pub(super) const WHERE_OPERANDS: usize = 500;

pub(super) fn connections(sessions: usize) -> usize {
    2 * sessions + 20
}

/// The operations of a request, if there are some and not too many.
pub(super) fn batch<T>(operations: Option<Vec<T>>, most: usize) -> Result<Vec<T>, StatusCode> {
    match operations.unwrap_or_default() {
        none if none.is_empty() => Err(StatusCode::BadNothingToDo),
        many if many.len() > most => Err(StatusCode::BadTooManyOperations),
        operations => Ok(operations),
    }
}

/// A client's milliseconds, which may be any number or none, held between two bounds.
pub(super) fn revise(millis: f64, least: Duration, most: Duration) -> Duration {
    if millis.is_nan() {
        return least;
    }
    let whole = millis
        .ceil()
        .clamp(least.as_millis() as f64, most.as_millis() as f64);
    Duration::from_millis(whole as u64)
}

/// A client's count, in which 0 means no limit, held to ours.
pub(super) fn revise_count(requested: u32, most: usize) -> usize {
    match requested as usize {
        0 => most,
        count => count.min(most),
    }
}
