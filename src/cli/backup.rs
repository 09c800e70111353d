use crate::config::Config;
use anyhow::Result;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    /// The copy to make; it must not exist
    file: PathBuf,
}

pub(super) fn run(args: Args) -> Result<()> {
    crate::store::backup(&Config::load(&args.config)?.site.state_dir, &args.file)?;
    super::tell(format_args!("Wrote {}.", args.file.display()));
    Ok(())
}
