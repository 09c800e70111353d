//! The dated changes that are in force or to come, and whether they fit the config.

use crate::changes::{MeterHistory, Status, describe, differences_from_file};
use crate::cli::{tell, wrong_call};
use crate::config::Config;
use crate::report::output::{aligned, row};
use crate::store::{self, timeline};
use crate::time::Time;
use anyhow::Result;

/// Of each table.
const MOST_ROWS: usize = 200;

/// Of the meters that have any change.
fn histories(config: &Config, now: Time) -> Result<Vec<MeterHistory>> {
    let Some(connection) = store::open_if_present(&config.site.state_dir)? else {
        return Ok(Vec::new());
    };
    let changed = timeline::meters_with_changes(&connection)?;
    let specs = config.meters.iter();
    let specs = specs.filter(|spec| spec.names().any(|name| changed.contains(name)));
    specs
        .map(|spec| Ok(MeterHistory::read(&connection, spec, now)?))
        .collect()
}

/// Empty if it has no rows.
fn table(title: &str, headings: Vec<String>, mut rows: Vec<Vec<String>>) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let more = match rows.len().saturating_sub(MOST_ROWS) {
        0 => String::new(),
        more => format!("{more} more; `wetgas change list` shows every change\n"),
    };
    rows.truncate(MOST_ROWS);
    rows.insert(0, headings);
    format!("\n{title}\n{}{more}", aligned(&rows))
}

/// What `check` says of them. It fails if they make no valid meter, now or later.
pub(super) fn review(config: &Config) -> Result<String> {
    let (now, calendar) = (Time::now(), &config.site.calendar);
    // A config can be checked by someone who may not read the database.
    let histories = histories(config, now).unwrap_or_else(|error| {
        tell(format_args!(
            "warning: the dated changes are not checked: {error:#}"
        ));
        Vec::new()
    });
    let (mut conflicts, mut differing, mut coming) = (Vec::new(), Vec::new(), Vec::new());
    for history in &histories {
        let name = &history.file.name;
        if let Some(conflict) = history.coming_conflict() {
            let from = calendar.local(conflict.from);
            conflicts.push(format!("  {name}, from {from}: {conflict}"));
            continue;
        }
        for warning in history.warnings_of_edits() {
            tell(format_args!("warning: {warning}"));
        }
        let spec = history.timeline().spec_at(now)?;
        let differences = differences_from_file(&spec, &history.file).into_iter();
        differing.extend(differences.map(|it| row![name, it.key, it.in_force, it.in_file]));
        let changes = history.changes.iter();
        let changes = changes.filter(|it| Status::of(it, now) == Status::Coming);
        coming.extend(changes.map(|it| row![name, it.id, describe(&it.change, calendar)]));
    }
    if !conflicts.is_empty() {
        return Err(wrong_call(format!(
            "{} does not fit the dated changes; `wetgas change list` shows them\n{}",
            config.file,
            conflicts[..conflicts.len().min(MOST_ROWS)].join("\n")
        )));
    }
    let differing = table(
        "Dated changes in force, where they differ from the file:",
        row!["meter", "setting", "in force", "in the file"],
        differing,
    );
    Ok(differing + &table("Coming changes:", row!["meter", "id", "change"], coming))
}
