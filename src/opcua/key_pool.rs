//! Private-key work, away from the network's threads. Anyone who can reach a port can ask for some.

use super::channel::Failure;
use async_opcua::types::StatusCode;
use std::sync::Arc;
use tokio::sync::Semaphore;

/// One thread's worth. Work waits its turn, and costs nothing if its connection ends first.
#[derive(Clone, Debug)]
pub(crate) struct KeyPool(Arc<Semaphore>);

impl Default for KeyPool {
    fn default() -> KeyPool {
        KeyPool(Arc::new(Semaphore::new(1)))
    }
}

fn internal(error: impl ToString) -> Failure {
    Failure::new(StatusCode::BadInternalError, error)
}

impl KeyPool {
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Failure> {
        let permit = self.0.clone().acquire_owned().await.map_err(internal)?;
        // The work keeps the permit, since it goes on when this future is dropped.
        let with_permit = move || {
            let outcome = work();
            drop(permit);
            outcome
        };
        let outcome = tokio::task::spawn_blocking(with_permit).await;
        outcome.map_err(internal)
    }

    /// For work that changes its owner's state. It gives that back, with the bytes to send.
    pub(crate) async fn run_on<S: Send + 'static>(
        &self,
        mut state: S,
        work: impl FnOnce(&mut S) -> Result<Vec<u8>, Failure> + Send + 'static,
    ) -> Result<(S, Vec<u8>), Failure> {
        self.run(move || work(&mut state).map(|bytes| (state, bytes)))
            .await?
    }
}
