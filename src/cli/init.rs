use anyhow::{Context, Result};
use std::io::Write;
use std::path::PathBuf;

const STARTER: &str = include_str!("../../config/starter.toml");

#[derive(clap::Args)]
pub(super) struct Args {
    /// A file to make; it must not exist [default: standard output]
    file: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let Some(path) = args.file else {
        return Ok(say!("{}", STARTER.trim_end())?);
    };
    let written =
        std::fs::File::create_new(&path).and_then(|mut file| file.write_all(STARTER.as_bytes()));
    written.with_context(|| format!("cannot make {}", path.display()))?;
    super::tell(format_args!(
        "Wrote {0}. Edit it, then run: wetgas check {0} --connect",
        path.display()
    ));
    Ok(())
}
