use super::period::{instant, stored_meters};
use super::wrong_call;
use crate::config::Config;
use crate::config::settings::Site;
use crate::meter::ledger::PeriodKind;
use crate::offline::export::Export;
use crate::offline::output::{protect, write_to};
use crate::records::columns;
use crate::store::read::{self, Bases, Search, Selection};
use crate::store::{self, FILE_NAME, revisions, rows};
use anyhow::{Context, Result};
use rusqlite::Connection;
use std::io::Write;
use std::path::PathBuf;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kind {
    Hourly,
    Daily,
    Audit,
}

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    #[arg(long, default_value = "hourly")]
    kind: Kind,
    /// One meter, which may have been removed from the config
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// The first date or time, in the site's zone unless it names one
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// The date or time to stop before
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    /// Each period's latest revision, in place of its original
    #[arg(long, conflicts_with = "settings")]
    revised: bool,
    /// Print the settings that a record's `config` id stands for
    #[arg(long, value_name = "ID", conflicts_with = "kind")]
    settings: Option<String>,
    /// JSON in place of CSV
    #[arg(long)]
    json: bool,
    /// The file to write [default: standard output]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
}

struct Job<'a> {
    args: &'a Args,
    site: &'a Site,
    connection: &'a Connection,
    selection: Selection<'a>,
}

impl Job<'_> {
    fn settings(&self, id: &str, out: &mut dyn Write) -> Result<()> {
        let settings = read::settings(self.connection, id)
            .with_context(|| format!("no config has the id `{id}`"))?;
        let mut export = Export::open(out, ["setting", "value"], self.args.json)?;
        for (key, value) in settings {
            export.row([key, value])?;
        }
        export.close()
    }

    fn audit(&self, out: &mut dyn Write) -> Result<()> {
        let headings = ["time", "meter", "event", "user", "subject", "old", "new"];
        let mut export = Export::open(out, headings, self.args.json)?;
        read::audit(self.connection, self.selection, |entry| {
            let time = self.site.calendar.local(entry.time);
            export.row([
                time,
                entry.meter,
                entry.event,
                entry.user,
                entry.subject,
                entry.old,
                entry.new,
            ])
        })?;
        export.close()
    }

    fn records(&self, kind: PeriodKind, meters: &[String], out: &mut dyn Write) -> Result<()> {
        let mut headings = columns::headings(self.site.units);
        if self.args.revised {
            headings.extend(["revision", "reason"].map(String::from));
        }
        let mut export = Export::open(out, headings, self.args.json)?;
        let (mut bases, starts) = (
            Bases::new(self.connection),
            self.selection.from..self.selection.to,
        );
        for name in meters {
            let meter = rows::find_meter(self.connection, name)?.unwrap_or_default();
            for revised in
                revisions::of_meter(self.connection, meter, kind, &starts, Search::Whole)?
            {
                let shown = if self.args.revised {
                    revised.latest()
                } else {
                    &revised.original
                };
                let mut record = shown.clone();
                let base = bases.settle(&mut record.period);
                let mut cells = columns::cells(name, &record, base, self.site);
                if self.args.revised {
                    let reason = revised
                        .revisions
                        .last()
                        .map(|revision| revision.run.reason.as_str());
                    cells.extend([
                        revised.revisions.len().into(),
                        reason.unwrap_or_default().into(),
                    ]);
                }
                export.row(cells)?;
            }
        }
        export.close()
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let site = Config::load(&args.config)?.site;
    let connection = store::open_for_reading(&site.state_dir)?;
    if let Some(output) = &args.output {
        protect(output, &[&args.config, &site.state_dir.join(FILE_NAME)]).map_err(wrong_call)?;
    }
    let bound = |text: &Option<String>, open: i64| {
        text.as_ref()
            .map_or(Ok(open), |text| instant(text, &site.calendar.zone))
    };
    let selection = Selection {
        meter: args.meter.as_deref(),
        from: bound(&args.from, i64::MIN)?,
        to: bound(&args.to, i64::MAX)?,
    };
    let meters = stored_meters(&connection, selection.meter)?;
    let job = Job {
        args: &args,
        site: &site,
        connection: &connection,
        selection,
    };
    write_to(args.output.as_deref(), |out| {
        match (&args.settings, args.kind) {
            (Some(id), _) => job.settings(id, out),
            (None, Kind::Audit) => job.audit(out),
            (None, Kind::Hourly) => job.records(PeriodKind::Hourly, &meters, out),
            (None, Kind::Daily) => job.records(PeriodKind::Daily, &meters, out),
        }
    })
}
