use super::{login, tell, wrong_call};
use crate::config::Config;
use crate::store::backups::{restore, worth_restoring};
use anyhow::Result;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    /// A backup, or a database that was moved aside [default: the latest daily backup]
    file: Option<PathBuf>,
}

fn latest_backup(folder: &Path) -> Result<PathBuf> {
    match worth_restoring(folder).as_slice() {
        [] => Err(wrong_call(format!(
            "there is no daily backup in {}; name a file",
            folder.display()
        ))),
        [latest] => Ok(latest.clone()),
        [.., lost, latest] => Err(wrong_call(format!(
            "the latest backup, {}, is of a database that began after a loss. The last from before that is {}. Name the one to restore",
            latest.display(),
            lost.display()
        ))),
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let site = Config::load(&args.config)?.site;
    let file = match args.file {
        Some(file) => file,
        None => latest_backup(&site.backup_dir)?,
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
