//! One self-contained page for a period, fit to print.

mod log;
mod plot;
mod quantities;
mod table;

use super::report::escape;
use crate::config::Config;
use crate::meter::ledger::PeriodKind;
use crate::meter::spec::MeterSpec;
use crate::store::read::{self, Search};
use crate::store::revisions::{self, Revised};
use crate::store::{rows, tests};
use crate::well_tests::{Account, describe, study};
use anyhow::Result;
use log::Log;
use quantities::Quantities;
use rusqlite::Connection;
use std::collections::BTreeMap;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;
use table::{Style, Table, paragraph};

const USE: &str = "Corrected quantities are for allocation and surveillance. A royalty or custody rule may demand the \
    uncorrected ones. Uncertainties are at k = 2, and leave out the gaps.";

pub(crate) struct Report<'a> {
    pub config: &'a Config,
    pub connection: &'a Connection,
    /// Of its records.
    pub starts: Range<i64>,
}

/// When a config was first and last behind an hour.
struct InForce {
    time: Range<i64>,
    in_original: bool,
    in_revision: bool,
}

impl Report<'_> {
    /// To the minute, by the site's clocks.
    fn local(&self, time: i64) -> String {
        self.config.site.calendar.local(time)[..16].replace('T', " ")
    }

    fn tests(&self, name: &str, spec: Option<&Arc<MeterSpec>>) -> Result<String> {
        let units = self.config.site.units;
        let study = spec.map(|spec| study(self.connection, spec)).transpose()?;
        let stored = match &study {
            Some(study) => study.tests.clone(),
            None => tests::of_meter(self.connection, name)?,
        };
        let mut table = Table::default()
            .columns(Style::Whole, ["Test", "Start", "End"])
            .columns(Style::Text, ["As entered"])
            .columns(Style::Number, Account::HEADINGS)
            .columns(Style::Text, ["Entered", "Decision"]);
        // The last before the period held in it, and the first after it bears on a recalculation.
        let first = stored
            .partition_point(|stored| stored.test.end <= self.starts.start)
            .saturating_sub(1);
        let count = stored[first..]
            .iter()
            .take_while(|stored| stored.test.start < self.starts.end)
            .count();
        for stored in stored[first..].iter().take(count + 1) {
            let account = match study.as_ref().zip(spec) {
                Some((study, spec)) => study.account(spec, stored),
                None => Account {
                    spec: None,
                    test: &stored.test,
                    decision: stored.decision,
                    seen: None,
                    review: None,
                },
            };
            let mut cells = vec![
                stored.id.to_string(),
                self.local(stored.test.start),
                self.local(stored.test.end),
            ];
            cells.push(describe(&stored.test, units));
            cells.extend(account.cells(units));
            cells.extend([
                format!("{}, {}", self.local(stored.entered), stored.user),
                stored.reason.clone(),
            ]);
            table.row(&cells);
        }
        Ok(table.html(
            "Separator tests, with the last before the period and the first after it",
            "There are none.",
        ))
    }

    /// The first config in full, and of each other what differs from it.
    fn settings(&self, hours: &[Revised]) -> String {
        let mut configs: Vec<(&str, InForce)> = Vec::new();
        for hour in hours {
            let revisions = hour.revisions.iter().map(|revision| &revision.record);
            for (number, record) in [&hour.original].into_iter().chain(revisions).enumerate() {
                let period = &record.period;
                for id in period.configs.split('|').filter(|id| !id.is_empty()) {
                    let place = configs
                        .iter()
                        .position(|(known, _)| *known == id)
                        .unwrap_or_else(|| {
                            let time = period.start..period.end;
                            configs.push((
                                id,
                                InForce {
                                    time,
                                    in_original: false,
                                    in_revision: false,
                                },
                            ));
                            configs.len() - 1
                        });
                    let known = &mut configs[place].1;
                    known.time.end = period.end;
                    known.in_original |= number == 0;
                    known.in_revision |= number > 0;
                }
            }
        }
        let (mut html, mut first) = (String::new(), None::<BTreeMap<String, String>>);
        for (id, in_force) in &configs {
            let settings =
                BTreeMap::from_iter(read::settings(self.connection, id).unwrap_or_default());
            let mut table = Table::default()
                .columns(Style::Whole, ["Setting"])
                .columns(Style::Text, ["Value"]);
            for (key, value) in &settings {
                if first
                    .as_ref()
                    .is_none_or(|first| first.get(key) != Some(value))
                {
                    table.row(&[key.clone(), value.clone()]);
                }
            }
            for key in first
                .iter()
                .flat_map(BTreeMap::keys)
                .filter(|key| !settings.contains_key(*key))
            {
                table.row(&[key.clone(), "not set".to_owned()]);
            }
            let used = match (in_force.in_original, in_force.in_revision) {
                (true, true) => "as measured and as revised",
                (true, false) => "as measured",
                _ => "as revised",
            };
            let [from, to] = [in_force.time.start, in_force.time.end].map(|time| self.local(time));
            let scope = if first.is_some() {
                format!(", where they differ from {}", configs[0].0)
            } else {
                String::new()
            };
            html += &table.html(
                &format!("Settings {id}{scope}: {from} to {to}, {used}"),
                "They are not stored.",
            );
            first.get_or_insert(settings);
        }
        html
    }

    fn meter(&self, name: &str, log: &Log) -> Result<String> {
        let meter = rows::find_meter(self.connection, name)?.unwrap_or_default();
        let records =
            |kind| revisions::of_meter(self.connection, meter, kind, &self.starts, Search::Whole);
        let (hours, days) = (records(PeriodKind::Hourly)?, records(PeriodKind::Daily)?);
        let spec = self.config.meters.iter().find(|spec| spec.answers_to(name));
        if hours.is_empty() && spec.is_none() && !log.has(name) {
            return Ok(String::new());
        }
        let mut html = format!("<section>\n<h2>{}</h2>\n", escape(name));
        html += &paragraph(spec.map_or("It is no longer in the config.", |spec| &spec.description));
        html += &Quantities::new(self, &hours, days).html();
        html += &self.tests(name, spec)?;
        html += &self.settings(&hours);
        html += &log.html(self, name, "Changes and operator actions");
        Ok(html + "</section>\n")
    }

    /// `only` is the meter that was asked for, if one was.
    pub(crate) fn write(
        &self,
        meters: &[String],
        only: Option<&str>,
        out: &mut dyn Write,
    ) -> Result<()> {
        let [from, to] = [self.starts.start, self.starts.end].map(|time| self.local(time));
        let title = escape(&format!("Measurement report, {from} to {to}"));
        write!(
            out,
            "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
             <link rel=\"icon\" href=\"data:,\"><title>{title}</title>\n<style>\n{}</style>\n<h1>{title}</h1>\n",
            include_str!("style.css")
        )?;
        let calendar = &self.config.site.calendar;
        let written = format!(
            "Written at {} by wetgas {}. Times are in {}, and a day begins at {:02}:00.",
            self.local(jiff::Timestamp::now().as_millisecond()),
            env!("CARGO_PKG_VERSION"),
            calendar.zone_name(),
            calendar.contract_hour
        );
        write!(out, "{}{}", paragraph(&written), paragraph(USE))?;
        let log = Log::read(self.connection, &self.starts, only)?;
        for name in meters {
            out.write_all(self.meter(name, &log)?.as_bytes())?;
        }
        let of_gateway = log.html(self, "", "Starts, stops, changes of the site, and faults");
        Ok(write!(
            out,
            "<section>\n<h2>The gateway</h2>\n{of_gateway}</section>\n</html>\n"
        )?)
    }
}
