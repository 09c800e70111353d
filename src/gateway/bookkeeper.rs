//! Keeps each meter's published hour and day up with the database, whoever has revised them.

use crate::live::record::Published;
use crate::live::{Board, Roster};
use crate::meter::ledger::PeriodKind;
use crate::store::read::{self, Search};
use crate::store::{self, revisions, rows};
use anyhow::Result;
use std::sync::Arc;
use std::time::{Duration, Instant};

const POLL: Duration = Duration::from_secs(1);
/// After a pass it rests this many times as long as that took, since filling gaps makes one revision after another.
const REST_FACTOR: u32 = 20;

/// What was last published.
#[derive(Clone)]
struct Edition {
    of_database: [Option<i64>; 2],
    roster: Arc<Roster>,
}

fn publish(board: &Board, last: Option<Edition>) -> Result<Edition> {
    let connection = store::open_for_reading(&board.state_dir)?;
    let edition = Edition {
        of_database: revisions::edition(&connection)?,
        roster: board.roster(),
    };
    if last.is_some_and(|last| {
        last.of_database == edition.of_database && Arc::ptr_eq(&last.roster, &edition.roster)
    }) {
        return Ok(edition);
    }
    for live in &edition.roster.meters {
        let spec = live.inspect(|snapshot| snapshot.spec.clone());
        let Some(meter) = rows::find_meter(&connection, rows::stored_name(&connection, &spec)?)?
        else {
            continue;
        };
        for kind in [PeriodKind::Hourly, PeriodKind::Daily] {
            if let Some(start) = read::latest_start(&connection, meter, kind)? {
                let latest = revisions::of_meter(
                    &connection,
                    meter,
                    kind,
                    &(start..start + 1),
                    Search::Recent,
                )?;
                live.publish_record(kind, latest.last().map(Published::new));
            }
        }
    }
    board.changed.notify_one();
    Ok(edition)
}

/// It never ends. While the database cannot be read, the last records stay.
pub(super) async fn run(board: Arc<Board>) {
    let mut edition = None;
    loop {
        let (board, last, started) = (board.clone(), edition.clone(), Instant::now());
        if let Ok(Ok(published)) = tokio::task::spawn_blocking(move || publish(&board, last)).await
        {
            edition = Some(published);
        }
        tokio::time::sleep((REST_FACTOR * started.elapsed()).clamp(POLL, 60 * POLL)).await;
    }
}
