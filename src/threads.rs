//! Threads for work that can be shared out.

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

const MOST_THREADS: usize = 8;

/// One thread for each core. They end with the pool, so a gateway keeps none idle.
pub(crate) fn pool() -> Result<ThreadPool, ThreadPoolBuildError> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    ThreadPoolBuilder::new()
        .num_threads(cores.min(MOST_THREADS))
        .build()
}
