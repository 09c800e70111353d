//! Our tags in: one OPC UA session for each source, reconnected for ever.

pub(crate) mod browse;
pub(crate) mod connect;
mod endpoints;
pub(crate) mod history;
mod items;
pub(crate) mod link;
pub(crate) mod namespaces;
mod reads;
pub(crate) mod requests;
mod session;
pub(crate) mod subscription;
mod trust;
pub(crate) mod value;

use crate::meter::channel::Sample;
use crate::opcua::trust::pki::Pki;
use crate::physics::flags::Fault;
use anyhow::anyhow;
use link::{Link, LinkState};
use requests::{BatchSize, Requests};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio_util::sync::CancellationToken;

const FIRST_RETRY: Duration = Duration::from_millis(100);
/// Short enough that values return within 15 s of a repair, even if an attempt has just hung.
const LONGEST_RETRY: Duration = Duration::from_secs(4);
/// A session that delivered for this long is retried quickly when it fails.
const STABLE_AFTER: Duration = Duration::from_secs(5);

/// Logs each cause once in an outage, then a count every ten minutes.
#[derive(Default)]
struct OutageLog {
    causes: Vec<String>,
    attempts: u64,
    connects: u64,
    last_logged: Option<Instant>,
}

impl OutageLog {
    fn failed(&mut self, source: &str, cause: &str) {
        self.attempts += 1;
        let new = self.causes.len() < 10 && !self.causes.iter().any(|known| known == cause);
        let is_old = |last: Instant| last.elapsed() > Duration::from_secs(600);
        if new || self.last_logged.is_none_or(is_old) {
            tracing::warn!(
                source,
                failures = self.attempts,
                "the link is down: {cause}"
            );
            self.causes.extend(new.then(|| cause.to_owned()));
            self.last_logged = Some(Instant::now());
        }
    }
}

/// Keeps the link's tags up to date until `stop`.
pub(crate) async fn run(link: Arc<Link>, pki: Arc<Pki>, stop: CancellationToken) {
    let settings = &link.settings;
    let batch = BatchSize::default();
    let mut outage = OutageLog::default();
    let mut delay = FIRST_RETRY;
    for url in settings.endpoints.iter().cycle() {
        link.status.lock().endpoint.clone_from(url);
        let connecting = connect::connect(settings, url, &pki);
        let Some(attempt) = stop.run_until_cancelled(connecting).await else {
            return;
        };
        let (cause, connection) = match attempt {
            Err(cause) => (cause, None),
            Ok(connection) => {
                outage.connects += 1;
                // A flapping link must not fill the log.
                if outage.connects <= 3 {
                    tracing::info!(
                        source = settings.name,
                        endpoint = url,
                        failures = outage.attempts,
                        "connected"
                    );
                }
                let started = Instant::now();
                let ended = tokio::select! {
                    biased;
                    Err(cause) = session::serve(&link, Requests { session: &connection, batch: &batch }) => Some(cause),
                    _ = connection.ended() => Some(anyhow!("the connection was closed")),
                    cause = trust::withdrawn(settings, &connection, &pki) => Some(cause),
                    () = stop.cancelled() => None,
                };
                let Some(cause) = ended else {
                    return connection.close().await;
                };
                if started.elapsed() >= STABLE_AFTER {
                    (outage, delay) = (OutageLog::default(), FIRST_RETRY);
                } else if link.status().state == LinkState::Up {
                    // It worked, so retry soon, but not so soon that a flapping server is hammered.
                    delay = 3 * FIRST_RETRY;
                }
                (cause, Some(connection))
            }
        };
        let cause = format!("{cause:#}");
        link.status.lock().state = LinkState::Down {
            cause: cause.clone(),
            retry_in: delay,
        };
        link.status.lock().polled_because = None;
        // No value of this session may be taken for one of the next.
        link.tags()
            .iter()
            .for_each(|tag| tag.set(Sample::Failed(Fault::NoCommunication)));
        outage.failed(&settings.name, &cause);
        if let Some(connection) = connection {
            connection.close().await;
        }

        let pause = tokio::time::sleep(delay);
        if stop.run_until_cancelled(pause).await.is_none() {
            return;
        }
        delay = (delay * 2).min(LONGEST_RETRY / settings.endpoints.len() as u32);
    }
}
