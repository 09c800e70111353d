use super::{tell, wrong_call};
use crate::offline::output::{protect, write_to};
use crate::offline::replay::{Format, Player, replay};
use crate::offline::table::{ReadOptions, Table};
use anyhow::Result;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    /// CSV, .xlsx or .lvm; - is standard input
    file: PathBuf,
    /// One meter [default: every meter whose inputs are in the file]
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// The CSV to write [default: standard output]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    read: ReadOptions,
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = super::load(&args.config)?;
    config.require_meters()?;
    args.output
        .iter()
        .try_for_each(|output| protect(output, &[&args.file, &args.config]))
        .map_err(wrong_call)?;
    let specs = if args.meter.is_some() {
        std::slice::from_ref(config.meter(args.meter.as_deref())?)
    } else {
        &config.meters
    };
    let mut wanted = Vec::new();
    let players: Vec<Player> = specs
        .iter()
        .map(|spec| Player::new(spec, &mut wanted))
        .collect();
    let table = Table::open(&args.file, &wanted, &config.site, &args.read)?;
    let (players, absent): (Vec<_>, Vec<_>) = players
        .into_iter()
        .partition(|player| player.is_in(&table, &wanted));
    let format = Format {
        units: config.site.units,
        meter_column: specs.len() > 1,
    };
    tell(
        write_to(args.output.as_deref(), |out| {
            replay(&table, players, &format, out)
        })?
        .trim_end(),
    );
    if !absent.is_empty() {
        let names: Vec<&str> = absent.iter().take(20).map(Player::name).collect();
        tell(format_args!(
            "{} meters lack inputs in the file, and were left out: {}. With --meter, one says which",
            absent.len(),
            names.join(", ")
        ));
    }
    Ok(())
}
