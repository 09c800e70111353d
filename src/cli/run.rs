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

pub(super) fn run(args: Args) -> Result<()> {
    crate::log::start_queue()?;
    block_on(async {
        let mut events = Events::listen()?;
        let mut gateway = Gateway::start(Config::load(&args.config)?).await?;
        let _ = notify(&[NotifyState::Ready]);
        let outcome = loop {
            match events.next().await {
                Event::Stop => break Ok(()),
                Event::Second => {
                    if let Err(error) = gateway.check_tasks() {
                        break Err(error);
                    }
                }
                Event::Reload => {
                    let _ = NotifyState::monotonic_usec_now()
                        .and_then(|now| notify(&[NotifyState::Reloading, now]));
                    gateway.reload(Config::load(&args.config)).await;
                    let _ = notify(&[NotifyState::Ready]);
                }
            }
        };
        let _ = notify(&[NotifyState::Stopping]);
        outcome.and(gateway.stop().await)
    })
}
