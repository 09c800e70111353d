use super::period::{boundary, instant, stored_meters};
use super::{tell, wrong_call};
use crate::accounting::PeriodKind;
use crate::config::Config;
use crate::config::settings::Site;
use crate::report::export::Export;
use crate::report::output::{protect, write_to};
use crate::report::records;
use crate::store::configs::{self, Bases};
use crate::store::meters::StoredMeter;
use crate::store::records::Search;
use crate::store::revisions::MeterRecords;
use crate::store::{self, FILE_NAME, audit};
use crate::time::Time;
use anyhow::{Context, Result};
use rusqlite::Connection;
use std::io::Write;
use std::ops::Range;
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

struct Exporter<'a> {
    args: &'a Args,
    site: &'a Site,
    connection: &'a Connection,
    times: Range<Time>,
}

impl Exporter<'_> {
    fn settings(&self, id: &str, out: &mut dyn Write) -> Result<()> {
        let settings = configs::settings(self.connection, id)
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
        audit::visit(
            self.connection,
            self.args.meter.as_deref(),
            &self.times,
            |entry| {
                let time = self.site.calendar.local(entry.time());
                export.row([
                    time,
                    entry.meter,
                    entry.event,
                    entry.user,
                    entry.subject,
                    entry.old,
                    entry.new,
                ])
            },
        )?;
        export.close()
    }

    fn records(&self, kind: PeriodKind, meters: &[StoredMeter], out: &mut dyn Write) -> Result<()> {
        let mut headings = records::headings(self.site.units);
        if self.args.revised {
            headings.extend(["revision", "reason"].map(String::from));
        }
        let mut export = Export::open(out, headings, self.args.json)?;
        let mut bases = Bases::new(self.connection);
        let mut with_revisions = 0;
        for meter in meters {
            let stored =
                MeterRecords::read(self.connection, meter.id, kind, &self.times, Search::Whole)?;
            for revised in stored.within(self.times.clone()) {
                with_revisions += usize::from(!revised.revisions.is_empty());
                let shown = if self.args.revised {
                    revised.latest()
                } else {
                    &revised.original
                };
                let mut record = shown.clone();
                let base = bases.of_record(&mut record);
                let mut cells = records::cells(&meter.name, &record, base, self.site);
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
        export.close()?;
        if with_revisions > 0 && !self.args.revised {
            tell(format_args!(
                "note: these are the original records, and there are revisions of {with_revisions} of them; --revised gives the latest"
            ));
        }
        Ok(())
    }

    /// A date alone is midnight here, so the hours are not those of `recalc` and `report` for the same dates.
    fn note_midnights(&self) -> Result<()> {
        let calendar = &self.site.calendar;
        for (option, text) in [("--from", &self.args.from), ("--to", &self.args.to)] {
            let Some(text) = text else { continue };
            let contract_day = boundary(text, calendar)?;
            if contract_day != instant(text, &calendar.zone)? {
                tell(format_args!(
                    "note: `{option} {text}` means midnight here, and the contract hour in `recalc` and `report`. For the hours of whole contract days, give `{option} {}`",
                    calendar.local(contract_day)
                ));
            }
        }
        Ok(())
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let site = Config::load(&args.config)?.site;
    let connection = store::open_for_reading(&site.state_dir)?;
    if let Some(output) = &args.output {
        protect(output, &[&args.config, &site.state_dir.join(FILE_NAME)]).map_err(wrong_call)?;
    }
    let bound = |text: &Option<String>, open: Time| {
        text.as_ref()
            .map_or(Ok(open), |text| instant(text, &site.calendar.zone))
    };
    let times = bound(&args.from, Time::MIN)?..bound(&args.to, Time::MAX)?;
    let meters = stored_meters(&connection, args.meter.as_deref())?;
    let exporter = Exporter {
        args: &args,
        site: &site,
        connection: &connection,
        times,
    };
    write_to(args.output.as_deref(), |out| {
        match (&args.settings, args.kind) {
            (Some(id), _) => exporter.settings(id, out),
            (None, Kind::Audit) => exporter.audit(out),
            (None, Kind::Hourly) => {
                exporter.note_midnights()?;
                exporter.records(PeriodKind::Hourly, &meters, out)
            }
            (None, Kind::Daily) => exporter.records(PeriodKind::Daily, &meters, out),
        }
    })
}
