//! Shows that every network thread still comes round, for `/healthz` and the watchdog.

use crate::live::SharedState;
use std::sync::Weak;
use std::time::{Duration, Instant};
use tokio::runtime::{Handle, RuntimeMetrics};

/// What the runtime has counted for one thread. It stands still while a task blocks that thread.
#[derive(PartialEq)]
struct ThreadProgress {
    parks_and_wakes: u64,
    busy: Duration,
}

impl ThreadProgress {
    fn of_each_thread(runtime: &RuntimeMetrics) -> Vec<ThreadProgress> {
        let of_thread = |thread| ThreadProgress {
            parks_and_wakes: runtime.worker_park_unpark_count(thread),
            busy: runtime.worker_total_busy_duration(thread),
        };
        (0..runtime.num_workers()).map(of_thread).collect()
    }

    fn is_stuck_since(&self, before: &ThreadProgress) -> bool {
        let is_idle = self.parks_and_wakes % 2 == 1;
        !is_idle && self == before
    }
}

/// That this task runs proves only one thread, so it looks at the others too.
pub(super) async fn run(shared: Weak<SharedState>) {
    let runtime = Handle::current().metrics();
    let mut before = ThreadProgress::of_each_thread(&runtime);
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let Some(shared) = shared.upgrade() else {
            return;
        };
        let now = ThreadProgress::of_each_thread(&runtime);
        let mut threads = now.iter().zip(&before);
        if !threads.any(|(now, before)| now.is_stuck_since(before)) {
            shared.process.lock().network_ran_at = Instant::now();
        }
        before = now;
    }
}
