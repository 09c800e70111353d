use crate::changes::{MeterHistory, Status, settings_in_words};
use crate::cli::entries::ListArgs;
use crate::cli::tell;
use crate::config::Config;
use crate::report::output::{aligned, row};
use crate::store::timeline::{self, StoredChange};
use crate::store::{self, meters};
use crate::time::{Calendar, Time};
use crate::timeline::keys::shown;
use anyhow::Result;
use serde_json::{Map, Value, json};
use std::collections::HashMap;

struct Listed {
    stored: StoredChange,
    status: Status,
}

impl Listed {
    fn end(&self, calendar: &Calendar) -> Option<String> {
        let end = self.stored.change.span.end;
        (end != Time::MAX).then(|| calendar.local(end))
    }

    fn to_json(&self, calendar: &Calendar) -> Value {
        let StoredChange {
            change,
            entered,
            withdrawn,
            ..
        } = &self.stored;
        let settings = change.settings.iter();
        let settings: Map<_, _> = settings
            .map(|it| (it.key.clone(), it.value.as_deref().map(shown).into()))
            .collect();
        json!({
            "id": self.stored.id,
            "meter": self.stored.meter,
            "from": calendar.local(change.span.start),
            "to": self.end(calendar),
            "status": self.status.name(),
            "settings": settings,
            "backdated": change.is_backdated,
            "entered": calendar.local(entered.time),
            "user": entered.user,
            "reason": entered.reason,
            "withdrawn": withdrawn.as_ref().map(|it| {
                json!({ "time": calendar.local(it.time), "user": it.user, "reason": it.reason })
            }),
        })
    }

    fn to_row(&self, calendar: &Calendar) -> Vec<String> {
        let StoredChange {
            id,
            meter,
            change,
            entered,
            withdrawn,
        } = &self.stored;
        let withdrawal = withdrawn
            .as_ref()
            .map(|it| format!("; withdrawn by {}: {}", it.user, it.reason));
        let reason = format!("{}{}", entered.reason, withdrawal.unwrap_or_default());
        row![
            id,
            meter,
            calendar.local(change.span.start),
            self.end(calendar).unwrap_or_default(),
            self.status.name(),
            entered.user,
            format!(
                "{} ({})",
                settings_in_words(&change.settings),
                reason.replace(char::is_control, " ")
            )
        ]
    }
}

/// The changes of the chosen meters, by meter and then by start.
fn listed(config: &Config, only: Option<&str>) -> Result<Vec<Listed>> {
    let connection = store::open_if_present(&config.site.state_dir)?;
    let mut stored_meters = connection.as_ref().map_or(Ok(Vec::new()), meters::all)?;
    let specs = config.meters.iter();
    let specs: HashMap<&String, _> = specs
        .flat_map(|spec| spec.names().map(move |name| (name, spec)))
        .collect();
    if let Some(only) = only {
        let is_renamed = |name: &String| specs.get(name).is_some_and(|spec| spec.name == only);
        stored_meters.retain(|meter| meter.name == only || is_renamed(&meter.name));
        if stored_meters.is_empty() {
            config.meter(Some(only))?;
        }
    }
    let Some(connection) = connection else {
        return Ok(Vec::new());
    };
    let (mut all, now) = (Vec::new(), Time::now());
    let changed = timeline::meters_with_changes(&connection)?;
    stored_meters.retain(|meter| changed.contains(&meter.name));
    for meter in stored_meters {
        match specs.get(&meter.name) {
            Some(spec) if meters::of_spec(&connection, spec)? == Some(meter.id) => {
                let history = MeterHistory::read(&connection, spec, now)?;
                all.extend(history.changes.iter().map(|stored| Listed {
                    status: history.status(stored),
                    stored: stored.clone(),
                }));
            }
            _ => {
                let mut changes = timeline::changes(&connection, meter.id)?;
                changes.sort_by_key(|stored| stored.change.span.start);
                all.extend(changes.into_iter().map(|stored| Listed {
                    status: Status::of(&stored, now),
                    stored,
                }));
            }
        }
    }
    Ok(all)
}

pub(super) fn run(args: ListArgs) -> Result<()> {
    let config = Config::load(&args.config)?;
    let calendar = &config.site.calendar;
    let all = listed(&config, args.meter.as_deref())?;
    if args.json {
        let all: Value = all.iter().map(|it| it.to_json(calendar)).collect();
        return Ok(say!("{all:#}")?);
    }
    if all.is_empty() {
        tell("there are no dated changes; enter one with `wetgas change add`");
        return Ok(());
    }
    let mut rows = vec![row![
        "id",
        "meter",
        "from",
        "to",
        "status",
        "user",
        "settings (reason)"
    ]];
    rows.extend(all.iter().map(|it| it.to_row(calendar)));
    Ok(say!("{}", aligned(&rows).trim_end())?)
}
