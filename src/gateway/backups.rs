//! The daily backup.

use crate::config::settings::Site;
use crate::live::SharedState;
use crate::store::backups::make_daily;
use jiff::Timestamp;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;

/// After a start. A restart that is soon followed by another leaves the backups alone.
const FIRST_LOOK: Duration = Duration::from_secs(3);
const LOOK: Duration = Duration::from_secs(60);
const RETRY: Duration = Duration::from_secs(600);

/// Makes each local day's backup, for as long as the gateway runs.
pub(super) async fn run(site: watch::Receiver<Site>, shared: Arc<SharedState>) {
    let mut pause = FIRST_LOOK;
    loop {
        tokio::time::sleep(pause).await;
        let (site, process) = (site.borrow().clone(), shared.process.lock().clone());
        if site.backups == 0
            || process.commits == 0
            || process.clock_untrusted
            || process.storage_fault.is_some()
        {
            continue;
        }
        let date = site.calendar.zone.to_datetime(Timestamp::now()).date();
        let state_dir = shared.state_dir.clone();
        let made = tokio::task::spawn_blocking(move || {
            make_daily(&state_dir, &site.backup_dir, date, site.backups)
        });
        let failure = match made.await {
            Ok(made) => made.err().map(|error| error.to_string()),
            Err(error) => Some(error.to_string()),
        };
        if let (Some(error), false) = (&failure, process.backup_failed) {
            tracing::warn!("today's backup is not made, and is tried again: {error}");
        }
        shared.process.lock().backup_failed = failure.is_some();
        pause = if failure.is_some() { RETRY } else { LOOK };
    }
}
