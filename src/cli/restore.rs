use super::{login, tell, wrong_call};
use crate::config::Config;
use crate::store::backups::{daily_backups, restore};
use anyhow::Result;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    /// A backup, or a database that was moved aside [default: the latest daily backup]
    file: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let site = Config::load(&args.config)?.site;
    let Some(file) = args.file.or_else(|| daily_backups(&site.backup_dir).pop()) else {
        return Err(wrong_call(format!(
            "there is no daily backup in {}; name a file",
            site.backup_dir.display()
        )));
    };
    let now = jiff::Timestamp::now().as_millisecond();
    let aside = restore(&site.state_dir, &file, &login(), now)?;
    tell(format_args!("Restored {}.", file.display()));
    if let Some(aside) = aside {
        tell(format_args!(
            "The database that was there is now {}.",
            aside.display()
        ));
    }
    tell(
        "At the next start, totals go on from their high-water mark if that is still there, and otherwise from this backup's.",
    );
    Ok(())
}
