use super::advice::advise;
use crate::changes::{ChangeEditor, ChangesFile, Entered, FileRequest, Submission, describe};
use crate::cli::entries::{as_wrong_call, open_database};
use crate::cli::{login, tell, wrong_call};
use crate::config::Config;
use crate::import::sheet::{SheetOptions, typed_boundary};
use crate::store;
use crate::store::audit::Actor;
use crate::time::Time;
use crate::timeline::{Change, typed_settings};
use anyhow::{Context, Result};
use std::path::PathBuf;

#[derive(clap::Args)]
pub(in crate::cli) struct AddArgs {
    config: PathBuf,
    /// The meter, if the config has several
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// Such as "2026-03-14 09:30", in the site's zone unless it names one. A date alone means its contract hour
    #[arg(long, value_name = "TIME")]
    from: String,
    /// The first moment after the change [default: it has no end]
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    /// For the audit log
    #[arg(long, value_name = "TEXT")]
    reason: String,
    /// The meter's config keys, such as "element.bore=1.875 in", or the components of a whole analysis
    #[arg(value_name = "KEY=VALUE", required = true)]
    settings: Vec<String>,
}

#[derive(clap::Args)]
pub(in crate::cli) struct ImportArgs {
    config: PathBuf,
    /// CSV or a workbook with the columns meter, from, optionally to and reason, and keys such as element.bore [in] or components
    file: PathBuf,
    /// For the audit log, where a row gives none
    #[arg(long, value_name = "TEXT")]
    reason: String,
    /// The meter, if the file has no `meter` column; otherwise, read only its rows
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// A column that is not to be read, such as a sample's number. It may be given many times
    #[arg(long, value_name = "COLUMN")]
    ignore: Vec<String>,
    #[command(flatten)]
    read: SheetOptions,
}

#[derive(clap::Args)]
pub(in crate::cli) struct WithdrawArgs {
    config: PathBuf,
    /// As `wetgas change list` shows it
    id: i64,
    /// For the audit log
    #[arg(long, value_name = "TEXT")]
    reason: String,
}

fn open_editor<'a>(config: &'a Config, user: &'a str) -> Result<ChangeEditor<'a>> {
    Ok(ChangeEditor::new(
        open_database(config)?,
        Actor::now(user),
        &config.site.calendar,
    ))
}

fn typed_change(args: &AddArgs, config: &Config) -> Result<Change> {
    let time = |flag, text: &str| typed_boundary(text, &config.site.calendar).context(flag);
    let end = args
        .to
        .as_ref()
        .map_or(Ok(Time::MAX), |to| time("--to", to))?;
    let mut typed = Vec::new();
    for text in &args.settings {
        let example = "a setting with a space needs quotes, as in \"element.bore=1.875 in\"";
        let pair = text.split_once('=');
        typed.push(pair.with_context(|| format!("`{text}` is not KEY=VALUE; {example}"))?);
    }
    Ok(Change {
        span: time("--from", &args.from)?..end,
        settings: typed_settings(typed, config.folder()).map_err(anyhow::Error::msg)?,
        is_backdated: false,
    })
}

pub(super) fn add(args: AddArgs) -> Result<()> {
    let config = Config::load(&args.config)?;
    let meter = config.meter(args.meter.as_deref())?;
    let submission = Submission {
        meter: meter.clone(),
        change: typed_change(&args, &config).map_err(wrong_call)?,
        reason: args.reason,
        label: "the change is refused".to_owned(),
    };
    submission.check().map_err(as_wrong_call)?;
    let (user, words) = (login(), describe(&submission.change, &config.site.calendar));
    let editor = open_editor(&config, &user)?;
    let Entered { id, is_new, .. } = editor.add(submission).map_err(as_wrong_call)?;
    let done = if is_new {
        "added"
    } else {
        "was stored already"
    };
    say!("change {id} {done}: {} {words}", meter.name)?;
    advise(&config, &editor.connection, [meter], &[id].into())
}

pub(super) fn import(args: ImportArgs) -> Result<()> {
    let config = Config::load(&args.config)?;
    config.require_meters()?;
    if args.reason.trim().is_empty() {
        return Err(wrong_call("give a reason"));
    }
    let only = args.meter.as_deref().map(|name| config.meter(Some(name)));
    let request = FileRequest {
        config: &config,
        only: only.transpose()?,
        reason: &args.reason,
        ignored: &args.ignore,
        options: &args.read,
    };
    let file = ChangesFile::read(&args.file, &request)?;
    let nothing = || format!("nothing is imported from {}", args.file.display());
    file.unknown_meters
        .require_none(&config)
        .with_context(nothing)?;
    let user = login();
    let editor = open_editor(&config, &user)?;
    let entered = editor.import(&file.submissions).with_context(nothing)?;
    let new: Vec<_> = file
        .submissions
        .iter()
        .zip(&entered)
        .filter(|(_, it)| it.is_new)
        .collect();
    say!(
        "{} added, {} stored already",
        new.len(),
        entered.len() - new.len()
    )?;
    let withdrawn = entered.iter().filter(|it| it.is_withdrawn).count();
    if withdrawn > 0 {
        tell(format_args!(
            "{withdrawn} of them were withdrawn, and stay so; `wetgas change add` enters one again"
        ));
    }
    let meters = new.iter().map(|(submission, _)| &submission.meter);
    let ids = new.iter().map(|(_, entered)| entered.id).collect();
    advise(&config, &editor.connection, meters, &ids)
}

pub(super) fn withdraw(args: WithdrawArgs) -> Result<()> {
    let config = Config::load(&args.config)?;
    store::open_for_reading(&config.site.state_dir)?;
    let (user, id) = (login(), args.id);
    let editor = open_editor(&config, &user)?;
    let before = editor
        .withdraw(id, &config.meters, &args.reason)
        .map_err(as_wrong_call)?;
    if before.withdrawn.is_some() {
        return Ok(say!(
            "change {id} of {} was already withdrawn",
            before.meter
        )?);
    }
    say!("change {id} of {} is withdrawn", before.meter)?;
    let meter = config
        .meters
        .iter()
        .find(|spec| spec.answers_to(&before.meter));
    advise(&config, &editor.connection, meter, &[id].into())
}
