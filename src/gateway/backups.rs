//! The daily backup.

use crate::config::settings::Site;
use crate::live::Board;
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
pub(super) async fn run(site: watch::Receiver<Site>, board: Arc<Board>) {
    let mut pause = FIRST_LOOK;
    loop {
        tokio::time::sleep(pause).await;
        let (site, vitals) = (site.borrow().clone(), board.vitals.lock().clone());
        if site.backups == 0
            || vitals.commits == 0
            || vitals.clock_untrusted
            || vitals.storage_fault.is_some()
        {
            continue;
        }
        let date = site.calendar.zone.to_datetime(Timestamp::now()).date();
        let state_dir = board.state_dir.clone();
        let made = tokio::task::spawn_blocking(move || {
            make_daily(&state_dir, &site.backup_dir, date, site.backups)
        });
        let failure = made.await.ok().and_then(Result::err);
        if let (Some(error), false) = (&failure, vitals.backup_failed) {
            tracing::warn!("today's backup is not made, and is tried again: {error}");
        }
        board.vitals.lock().backup_failed = failure.is_some();
        pause = if failure.is_some() { RETRY } else { LOOK };
    }
}
