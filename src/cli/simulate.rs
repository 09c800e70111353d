use super::process::{Event, Events, block_on};
use crate::report::output::write_text;
use crate::simulator::{Simulator, current_step, signals};
use anyhow::Result;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(super) struct Args {
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:4840")]
    listen: String,
    /// Play this many simulated wells, in place of the demo's meters
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    meters: Option<u32>,
    /// Write a gateway config for this plant
    #[arg(long, value_name = "FILE")]
    write_config: Option<PathBuf>,
    /// Keep the plant's certificate here, so that the config still fits after a restart [default: a temporary folder]
    #[arg(long, value_name = "FOLDER")]
    state_dir: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let temporary = tempfile::tempdir()?;
    block_on(async {
        let mut events = Events::listen()?;
        let runs = match args.meters {
            Some(count) => signals::wells(count as usize, 0)?,
            None => signals::rig()?
                .into_iter()
                .chain(signals::wells(1, current_step())?)
                .collect(),
        };
        let state_dir = args.state_dir.as_deref().unwrap_or(temporary.path());
        let mut simulator = Simulator::start(runs, &args.listen, state_dir).await?;
        if let Some(path) = &args.write_config {
            let text = format!(
                "# A gateway for the simulated plant.\n\n[server]\nanonymous = true\n\n{}",
                simulator.config()
            );
            write_text(path, &text)?;
        }
        say!(
            "The simulated plant is at {}, with {} meters. Ctrl-C stops it.",
            simulator.server.url,
            simulator.plant.runs.len()
        )?;
        while events.next().await == Event::Second && !simulator.server.has_ended() {}
        simulator.server.stop().await;
        Ok(())
    })
}
