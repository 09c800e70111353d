//! What the long-running commands share: logging, the runtime and signals.

use anyhow::Result;
use std::io::IsTerminal;
use std::time::Duration;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing_subscriber::EnvFilter;

/// SIGXFSZ. A file that may not grow must be a storage fault, and not the end of the process.
const FILE_TOO_LARGE: i32 = 25;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum LogFormat {
    Text,
    Json,
}

pub(super) fn start_logging(format: LogFormat) {
    // The OPC UA library logs each retry and each refused client, so it is silent unless named.
    let filter = match std::env::var("WETGAS_LOG") {
        Ok(level) if level.parse::<tracing::Level>().is_ok() => format!("wetgas={level}"),
        Ok(directives) if !directives.is_empty() => directives,
        _ => "wetgas=info".to_owned(),
    };
    let builder = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(filter))
        .with_writer(|| crate::log::Stderr)
        .log_internal_errors(false);
    match format {
        LogFormat::Text => builder
            .with_target(false)
            .with_ansi(std::io::stderr().is_terminal())
            .init(),
        LogFormat::Json => builder.json().flatten_event(true).init(),
    }
}

pub(super) fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .max_blocking_threads(16)
        .thread_name("network")
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_timeout(Duration::from_secs(1));
    outcome
}

#[derive(PartialEq)]
pub(super) enum Event {
    Stop,
    Reload,
    Second,
}

pub(super) struct Events {
    terminate: Signal,
    interrupt: Signal,
    reload: Signal,
    seconds: tokio::time::Interval,
}

impl Events {
    /// Call it before anything starts, so that an early signal is not fatal.
    pub(super) fn listen() -> Result<Events> {
        drop(signal(SignalKind::from_raw(FILE_TOO_LARGE))?);
        let mut seconds = tokio::time::interval(Duration::from_secs(1));
        seconds.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
        Ok(Events {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            reload: signal(SignalKind::hangup())?,
            seconds,
        })
    }

    pub(super) async fn next(&mut self) -> Event {
        tokio::select! {
            _ = self.terminate.recv() => Event::Stop,
            _ = self.interrupt.recv() => Event::Stop,
            _ = self.reload.recv() => Event::Reload,
            _ = self.seconds.tick() => Event::Second,
        }
    }
}
