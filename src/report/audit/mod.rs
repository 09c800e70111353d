//! One self-contained page for a period, fit to print.

mod block;
mod chart;
mod log;
mod outdated;
mod quantities;
mod separator_tests;
mod settings;

pub(crate) use outdated::DryRun;

use crate::accounting::PeriodKind;
use crate::config::Config;
use crate::store::meters::StoredMeter;
use crate::store::records::Search;
use crate::store::{revisions, timeline};
use crate::time::Time;
use anyhow::Result;
use block::{Block, paragraph};
use log::Log;
use outdated::Recalculate;
use quantities::Quantities;
use rusqlite::Connection;
use serde::Serialize;
use std::io::Write;
use std::ops::Range;
use tera::{Context, Tera};

/// What is put into a template whose name ends in `.html` is escaped.
const TEMPLATES: [(&str, &str); 6] = [
    ("head.html", include_str!("head.html")),
    ("section.html", include_str!("section.html")),
    ("table.html", include_str!("table.html")),
    ("chart.html", include_str!("chart.html")),
    ("tail.html", include_str!("tail.html")),
    ("style.css", include_str!("style.css")),
];

pub(crate) struct Report<'a> {
    pub config: &'a Config,
    pub connection: &'a Connection,
    /// It covers the records that start within this time.
    pub starts: Range<Time>,
    pub recalculate: Recalculate<'a>,
}

/// One meter's part of the page, or the gateway's.
#[derive(Serialize)]
struct Section<'a> {
    title: &'a str,
    blocks: Vec<Block>,
}

impl Report<'_> {
    /// To the minute, by the site's clocks.
    fn local(&self, time: Time) -> String {
        self.config.site.calendar.local(time)[..16].replace('T', " ")
    }

    /// `None` for a meter that has left the config and has nothing in the period.
    fn meter<'a>(&self, meter: &'a StoredMeter, log: &Log) -> Result<Option<Section<'a>>> {
        let (name, meter) = (meter.name.as_str(), meter.id);
        let records =
            |kind| revisions::of_meter(self.connection, meter, kind, &self.starts, Search::Whole);
        let (hours, days) = (records(PeriodKind::Hourly)?, records(PeriodKind::Daily)?);
        let spec = self.config.meters.iter().find(|spec| spec.answers_to(name));
        if hours.is_empty() && spec.is_none() && !log.has(name) {
            return Ok(None);
        }
        let description = spec.map_or("It is no longer in the config.", |spec| &spec.description);
        let timeline = spec.map(|spec| timeline::read(self.connection, spec, Time::now()));
        let timeline = timeline.transpose()?;
        let changes = timeline::changes(self.connection, meter)?;
        let mut blocks = vec![paragraph(description)];
        blocks.extend(self.outdated_hours(meter, timeline.as_ref(), &changes, &hours)?);
        blocks.extend(Quantities::new(self, &hours, days).blocks());
        blocks.push(self.tests(name, timeline.as_ref())?);
        blocks.extend(self.settings(&hours)?);
        blocks.extend(log.blocks(self, name, "Changes and operator actions"));
        blocks.extend(self.changes(meter, timeline.as_ref(), changes)?);
        Ok(Some(Section {
            title: name,
            blocks,
        }))
    }

    /// `only` is the meter that was asked for, if one was.
    pub(crate) fn write(
        &self,
        meters: &[StoredMeter],
        only: Option<&str>,
        out: &mut dyn Write,
    ) -> Result<()> {
        let mut templates = Tera::new();
        templates.add_raw_templates(TEMPLATES)?;
        let calendar = &self.config.site.calendar;
        let mut head = Context::new();
        head.insert("from", &self.local(self.starts.start));
        head.insert("to", &self.local(self.starts.end));
        head.insert("now", &self.local(Time::now()));
        head.insert("version", env!("CARGO_PKG_VERSION"));
        head.insert("zone", &calendar.zone_name());
        head.insert("contract_hour", &format!("{:02}", calendar.contract_hour));
        templates.render_to("head.html", &head, &mut *out)?;

        // One meter at a time, so that a large site's report is never in memory whole.
        let log = Log::read(self.connection, &self.starts, only)?;
        for meter in meters {
            if let Some(section) = self.meter(meter, &log)? {
                let section = Context::from_serialize(&section)?;
                templates.render_to("section.html", &section, &mut *out)?;
            }
        }
        let gateway = Section {
            title: "The gateway",
            blocks: log.blocks(self, "", "Starts, stops, changes of the site, and faults"),
        };
        Ok(templates.render_to("tail.html", &Context::from_serialize(&gateway)?, out)?)
    }
}
