//! Keeps each meter's published hour and day up with the database, whoever has revised them.

use crate::accounting::PeriodKind;
use crate::live::record::PublishedRecord;
use crate::live::{LiveMeters, SharedState};
use crate::store::records::{self, Search};
use crate::store::revisions::{self, Generation};
use crate::store::{self, meters};
use anyhow::Result;
use std::sync::Arc;
use std::time::{Duration, Instant};

const POLL: Duration = Duration::from_secs(1);
/// After a pass it rests this many times as long as that took, since filling gaps makes one revision after another.
const REST_FACTOR: u32 = 20;

/// What was last published.
#[derive(Clone)]
struct PublishedState {
    of_database: Generation,
    live_meters: Arc<LiveMeters>,
}

fn publish(shared: &SharedState, last: Option<PublishedState>) -> Result<Option<PublishedState>> {
    let Some(connection) = store::open_if_present(&shared.state_dir)? else {
        return Ok(None);
    };
    let published = PublishedState {
        of_database: revisions::generation(&connection)?,
        live_meters: shared.live_meters(),
    };
    if last.is_some_and(|last| {
        last.of_database == published.of_database
            && Arc::ptr_eq(&last.live_meters, &published.live_meters)
    }) {
        return Ok(Some(published));
    }
    for live in &published.live_meters.meters {
        let spec = live.inspect(|snapshot| snapshot.spec.clone());
        let Some(meter) = meters::of_spec(&connection, &spec)? else {
            continue;
        };
        for kind in [PeriodKind::Hourly, PeriodKind::Daily] {
            if let Some(start) = records::latest_start(&connection, meter, kind)? {
                let latest =
                    revisions::of_meter(&connection, meter, kind, &start.alone(), Search::Recent)?;
                live.publish_record(kind, latest.last().map(PublishedRecord::new));
            }
        }
    }
    shared.changed.notify_one();
    Ok(Some(published))
}

/// It never ends. While the database cannot be read, the last records stay.
pub(super) async fn run(shared: Arc<SharedState>) {
    let mut published = None;
    let mut was_failing = false;
    loop {
        let (shared, last, started) = (shared.clone(), published.clone(), Instant::now());
        let outcome = super::blocking(move || publish(&shared, last)).await;
        if let (Err(error), false) = (&outcome, was_failing) {
            tracing::warn!(
                "the records cannot be read, so the published ones may be out of date: {error:#}"
            );
        }
        was_failing = outcome.is_err();
        published = outcome.unwrap_or(published);
        tokio::time::sleep((REST_FACTOR * started.elapsed()).clamp(POLL, 60 * POLL)).await;
    }
}
