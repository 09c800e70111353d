//! A meter's settings over the time of a replay.

use crate::changes::{bearing_on, describe};
use crate::import::table::Table;
use crate::meter::spec::MeterSpec;
use crate::time::{Calendar, Time};
use crate::timeline::{Change, Timeline};
use anyhow::{Result, anyhow};
use std::sync::Arc;

/// The summary lists no more changes than this.
const MOST_LISTED: usize = 50;

pub(crate) struct ReplayChange {
    /// Its id in the database, or its line in the file.
    pub label: String,
    pub change: Change,
}

/// Settings that hold until the next begin.
pub(super) struct DatedSpec {
    pub since: Time,
    pub spec: Arc<MeterSpec>,
}

pub(crate) struct ReplaySettings {
    pub timeline: Arc<Timeline>,
    /// Over the rows' time, oldest first. It is never empty, and each differs from the one before.
    pub(super) specs: Vec<DatedSpec>,
    /// A line for each change that bears on the rows.
    used: Vec<String>,
}

impl ReplaySettings {
    /// With the config file's settings for all time.
    pub(crate) fn of_file(file: &Arc<MeterSpec>) -> ReplaySettings {
        ReplaySettings {
            timeline: Arc::new(Timeline::of_file(file.clone())),
            specs: vec![DatedSpec {
                since: Time::MIN,
                spec: file.clone(),
            }],
            used: Vec::new(),
        }
    }

    /// `changes` are the timeline's dated ones, in the order entered. Rows without times get the settings of now.
    pub(crate) fn new(
        timeline: Timeline,
        mut changes: Vec<ReplayChange>,
        table: &Table,
        calendar: &Calendar,
    ) -> Result<ReplaySettings> {
        let span = table.span().unwrap_or(Time::now().alone());
        let mut specs = Vec::new();
        for period in timeline.periods(span.clone()) {
            let since = period.span.start;
            let spec = period.spec.map_err(|conflict| {
                let (from, name) = (calendar.local(since), &timeline.file().name);
                anyhow!(
                    "from {from}, the dated changes of {name} do not fit the config: {conflict}"
                )
            })?;
            specs.push(DatedSpec { since, spec });
        }
        specs.dedup_by(|later, earlier| later.spec.settings == earlier.spec.settings);
        changes.sort_by_key(|it| it.change.span.start);
        let used = bearing_on(&span, &timeline, changes.into_iter(), |it| &it.change);
        let line = |it: &ReplayChange| format!("{}, {}", it.label, describe(&it.change, calendar));
        Ok(ReplaySettings {
            used: used.iter().map(line).collect(),
            timeline: Arc::new(timeline),
            specs,
        })
    }

    pub(crate) fn uses_tests(&self) -> bool {
        self.specs.iter().any(|dated| dated.spec.uses_tests())
    }

    /// Says which changes were used.
    pub(super) fn summary(&self) -> String {
        let listed = self.used.iter().take(MOST_LISTED);
        let mut text: String = listed.map(|line| format!("  with {line}\n")).collect();
        if self.used.len() > MOST_LISTED {
            text += &format!(
                "  and with {} more changes\n",
                self.used.len() - MOST_LISTED
            );
        }
        text
    }
}
