use super::process::{Event, Events, block_on};
use crate::config::Config;
use crate::gateway::Gateway;
use anyhow::Result;
use sd_notify::{NotifyState, notify};
use std::path::PathBuf;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The config; SIGHUP reads it again
    config: PathBuf,
}

fn warn_if_unsent(notified: std::io::Result<()>) {
    if let Err(error) = notified {
        tracing::warn!("systemd cannot be told the gateway's state: {error}");
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    crate::log::start_queue()?;
    block_on(async {
        let mut events = Events::listen()?;
        let mut gateway = Gateway::start(Config::load(&args.config)?).await?;
        warn_if_unsent(notify(&[NotifyState::Ready]));
        let outcome = loop {
            match events.next().await {
                Event::Stop => break Ok(()),
                Event::Second => {
                    if let Err(error) = gateway.check_tasks() {
                        break Err(error);
                    }
                }
                Event::Reload => {
                    let now = NotifyState::monotonic_usec_now();
                    warn_if_unsent(now.and_then(|now| notify(&[NotifyState::Reloading, now])));
                    gateway.reload(Config::load(&args.config)).await;
                    warn_if_unsent(notify(&[NotifyState::Ready]));
                }
            }
        };
        warn_if_unsent(notify(&[NotifyState::Stopping]));
        outcome.and(gateway.stop().await)
    })
}
