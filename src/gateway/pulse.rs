//! Shows that every network thread still comes round, for `/healthz` and the watchdog.

use crate::live::Board;
use std::sync::Weak;
use std::time::{Duration, Instant};
use tokio::runtime::{Handle, RuntimeMetrics};

/// What the runtime has counted for one thread. It stands still while a task blocks that thread.
#[derive(PartialEq)]
struct Progress {
    parks_and_wakes: u64,
    busy: Duration,
}

impl Progress {
    fn of_each_thread(runtime: &RuntimeMetrics) -> Vec<Progress> {
        let of_thread = |thread| Progress {
            parks_and_wakes: runtime.worker_park_unpark_count(thread),
            busy: runtime.worker_total_busy_duration(thread),
        };
        (0..runtime.num_workers()).map(of_thread).collect()
    }

    fn is_stuck_since(&self, before: &Progress) -> bool {
        let is_idle = self.parks_and_wakes % 2 == 1;
        !is_idle && self == before
    }
}

/// That this task runs proves only one thread, so it looks at the others too.
pub(super) async fn run(board: Weak<Board>) {
    let runtime = Handle::current().metrics();
    let mut before = Progress::of_each_thread(&runtime);
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let Some(board) = board.upgrade() else {
            return;
        };
        let now = Progress::of_each_thread(&runtime);
        let mut threads = now.iter().zip(&before);
        if !threads.any(|(now, before)| now.is_stuck_since(before)) {
            board.vitals.lock().network_beat = Instant::now();
        }
        before = now;
    }
}
