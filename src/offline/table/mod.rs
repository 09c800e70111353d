//! The one reader of `replay`, `evaluate` and `fit`: any historian's export in, one row for each distinct time out.

mod file;
mod header;
mod layout;
mod lvm;
mod number;
mod quality;
mod scan;
pub(crate) mod sheet;
mod survey;
mod time;
mod timing;

use crate::config::node::heading;
use crate::meter::channel::{Channel, Role, Sample};
use crate::meter::spec::MeterSpec;
use crate::physics::flags::Fault;
use crate::units::{Dimension, Unit, parse_quantity};
use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use scan::Event;
use std::path::Path;
use std::time::Duration;

/// What settles a file that does not settle itself.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading the file")]
pub(crate) struct ReadOptions {
    /// The order of day and month in a date such as 03/04/2026
    #[arg(long, value_name = "ORDER")]
    dates: Option<time::DateOrder>,
    /// The decimal mark of a number such as 1,234
    #[arg(long, value_name = "MARK")]
    decimal: Option<number::Decimal>,
    /// The zone of times that name none [default: the site's]
    #[arg(long, value_name = "ZONE", value_parser = TimeZone::get)]
    timezone: Option<TimeZone>,
    /// Whose unit holds when the file's and the config's disagree
    #[arg(long, value_name = "FROM")]
    units: Option<UnitsFrom>,
    /// How long a value stands, such as "2 h" [default: 10 min, or three of the file's usual steps]
    #[arg(long, value_name = "TIME", value_parser = parse_gap)]
    max_gap: Option<Duration>,
    /// The values of a quality column that mean good
    #[arg(long, value_name = "VALUE", value_delimiter = ',')]
    good_quality: Vec<String>,
    /// The column that holds the times
    #[arg(long, value_name = "NAME")]
    time_column: Option<String>,
    /// Take the rows as separate points, whatever times they have
    #[arg(long, conflicts_with = "time_column")]
    no_times: bool,
    /// The sheet of a workbook that has several
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// Read only the rows with this value in this column; may be repeated
    #[arg(long = "where", value_name = "COLUMN=VALUE", value_parser = parse_filter)]
    filters: Vec<(String, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
enum UnitsFrom {
    File,
    Config,
}

fn parse_gap(text: &str) -> Result<Duration> {
    Duration::try_from_secs_f64(parse_quantity(text, Dimension::Time, 0.0)?.min(1e10))
        .context("it must be zero or more")
}

fn parse_filter(text: &str) -> Result<(String, String)> {
    text.split_once('=')
        .map(|(column, value)| (column.to_owned(), value.trim().to_owned()))
        .context("write COLUMN=VALUE")
}

/// A value to be found in the file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wanted {
    pub meter: String,
    /// Tried in order.
    pub names: Vec<String>,
    /// `None` for raw counts.
    pub unit: Option<Unit>,
    /// The config states the unit, so a file that disagrees is an error. Otherwise the file's unit is converted.
    pub unit_is_configured: bool,
    pub required: bool,
    /// It may be a word such as `true`.
    pub is_flag: bool,
}

impl Wanted {
    /// One for each channel. A constant is never found.
    pub(crate) fn of_meter(spec: &MeterSpec) -> impl Iterator<Item = Wanted> {
        let needs_tap = spec.chain.plr_model().is_some()
            && spec
                .channels
                .iter()
                .filter(|channel| channel.role == Role::ThirdTap)
                .count()
                == 1;
        spec.channels.iter().map(move |channel: &Channel| {
            let tag = channel.tag();
            let identifier = tag.and_then(|tag| heading(tag.node.as_deref()?, tag.index));
            let names = tag.map(|tag| {
                tag.column
                    .clone()
                    .into_iter()
                    .chain([channel.name()])
                    .chain(identifier)
                    .collect()
            });
            let required = tag.is_some()
                && (channel.role == Role::Required
                    || (channel.role == Role::ThirdTap && needs_tap));
            let unit = tag.filter(|tag| tag.raw.is_none()).map(|tag| tag.unit);
            Wanted {
                meter: spec.name.clone(),
                names: names.unwrap_or_default(),
                unit,
                unit_is_configured: true,
                required,
                is_flag: false,
            }
        })
    }
}

pub(crate) struct Table {
    file: file::PlainFile,
    layout: layout::Layout,
    conventions: survey::Conventions,
    options: ReadOptions,
    zone: TimeZone,
    /// For each wanted value: the file's unit and the wanted one, where they differ.
    conversions: Vec<Option<(Unit, Unit)>>,
    /// The series that may hold words such as `true`.
    flags: Vec<usize>,
    atmosphere: f64,
    pub timing: timing::Timing,
}

/// Every series at one time.
pub(crate) struct Row<'a> {
    table: &'a Table,
    latest: &'a [(i64, Sample)],
    key: i64,
}

impl Row<'_> {
    pub(crate) fn time(&self) -> Option<Timestamp> {
        Timestamp::from_microsecond(self.key)
            .ok()
            .filter(|_| self.table.layout.has_times)
    }

    /// Whether the file gives the wanted value at this very time.
    pub(crate) fn is_fresh(&self, wanted: usize) -> bool {
        self.table.layout.series_of[wanted].is_some_and(|series| self.latest[series].0 == self.key)
    }

    pub(crate) fn sample(&self, wanted: usize) -> Sample {
        let table = self.table;
        let held_for = if table.layout.has_times {
            table.timing.max_gap.as_micros() as i64
        } else {
            0
        };
        let latest = table.layout.series_of[wanted]
            .map(|series| self.latest[series])
            .filter(|(time, _)| self.key.saturating_sub(*time) <= held_for);
        let convert = |value| {
            table.conversions[wanted].map_or(value, |(from, to)| {
                to.express(from.to_si(value, table.atmosphere), table.atmosphere)
            })
        };
        match latest.map_or(Sample::Failed(Fault::Missing), |(_, sample)| sample) {
            Sample::Good(value) => Sample::Good(convert(value)),
            Sample::Uncertain(value) => Sample::Uncertain(convert(value)),
            failed => failed,
        }
    }
}

impl Table {
    /// Reads the whole file for errors, so that none comes after output has begun.
    /// It fails if no meter finds all its required values.
    pub(crate) fn open(
        path: &Path,
        wanted: &[Wanted],
        site: &crate::config::settings::Site,
        options: &ReadOptions,
    ) -> Result<Table> {
        let open = || {
            let file = file::PlainFile::open(path, options.sheet.as_deref())?;
            let layout = layout::Layout::find(&file, wanted, options)?;
            require_a_meter(&layout, wanted)?;
            let conversion = |(wanted, series): (&Wanted, &Option<usize>)| {
                series.map_or(Ok(None), |series| {
                    conversion(wanted, &layout.series[series], options)
                })
            };
            let mut table = Table {
                conversions: wanted
                    .iter()
                    .zip(&layout.series_of)
                    .map(conversion)
                    .collect::<Result<_>>()?,
                flags: wanted
                    .iter()
                    .zip(&layout.series_of)
                    .filter_map(|(wanted, series)| series.filter(|_| wanted.is_flag))
                    .collect(),
                conventions: survey::Conventions::usual(&layout),
                options: options.clone(),
                zone: options
                    .timezone
                    .clone()
                    .unwrap_or_else(|| site.calendar.zone.clone()),
                atmosphere: site.basis.atmosphere,
                timing: timing::Timing::default(),
                file,
                layout,
            };
            table.study()?;
            anyhow::Ok(table)
        };
        open().with_context(|| {
            format!(
                "cannot read {}",
                if path == "-" {
                    "standard input".as_ref()
                } else {
                    path
                }
                .display()
            )
        })
    }

    /// The two passes run at once. That of the times is repeated if the survey shows that it guessed wrong.
    fn study(&mut self) -> Result<()> {
        let (conventions, timing) = std::thread::scope(|scope| {
            let survey = scope.spawn(|| survey::survey(&self.file, &self.layout, &self.options));
            let timing = self.study_times();
            (
                survey.join().unwrap_or_else(|_| bail!("the survey failed")),
                timing,
            )
        });
        let guessed = std::mem::replace(&mut self.conventions, conventions?);
        self.timing = if guessed.read_times_alike(&self.conventions) {
            timing
        } else {
            self.study_times()
        }?;
        Ok(())
    }

    pub(crate) fn has_times(&self) -> bool {
        self.layout.has_times
    }

    pub(crate) fn has(&self, wanted: usize) -> bool {
        self.layout.series_of[wanted].is_some()
    }

    /// Whether the file gives the unit of a wanted value.
    pub(crate) fn has_unit(&self, wanted: usize) -> bool {
        self.layout.series_of[wanted]
            .is_some_and(|series| self.layout.series[series].unit.is_some())
    }

    /// Visits the rows, oldest first, and returns what the user should know about the file.
    pub(crate) fn each_row(
        &self,
        mut visit: impl FnMut(&Row) -> Result<()>,
    ) -> Result<Vec<String>> {
        let progress = indicatif::ProgressBar::new(self.timing.values)
            .with_finish(indicatif::ProgressFinish::AndClear);
        let mut latest = vec![(i64::MIN, Sample::Failed(Fault::Missing)); self.layout.series.len()];
        let (mut current, mut seen, mut conflicts) = (None, 0_u64, 0_u64);
        let mut take = |event: Option<Event>| {
            if let Some(key) = current.filter(|key| event.is_none_or(|event| event.time != *key)) {
                visit(&Row {
                    table: self,
                    latest: &latest,
                    key,
                })?;
            }
            if let Some(Event {
                time,
                series,
                sample,
            }) = event
            {
                let before = std::mem::replace(&mut latest[series as usize], (time, sample));
                (current, seen, conflicts) = (
                    Some(time),
                    seen + 1,
                    conflicts + u64::from(before.0 == time && before.1 != sample),
                );
                if seen % 65_536 == 0 {
                    progress.set_position(seen);
                }
            }
            anyhow::Ok(())
        };
        let remarks = if self.timing.in_order {
            self.scan(false, |event, _| take(Some(event)))?
        } else {
            let mut events = Vec::with_capacity(self.timing.values as usize);
            let remarks = self.scan(false, |event, _| {
                events.push(event);
                Ok(())
            })?;
            if self.timing.newest_first {
                events.reverse();
            }
            events.sort_by_key(|event| event.time);
            events.into_iter().try_for_each(|event| take(Some(event)))?;
            remarks
        };
        take(None)?;

        let mut notes: Vec<String> = remarks
            .words
            .iter()
            .map(|(word, count)| format!("{count} × {word}: no value"))
            .collect();
        notes.extend((remarks.skipped_rows > 0).then(|| {
            format!(
                "{} rows were not data, and were passed over",
                remarks.skipped_rows
            )
        }));
        notes.extend((conflicts > 0).then(|| {
            format!("{conflicts} values shared their time with a different one; the later is used")
        }));
        let once = remarks.repeated_hour[0] > 0 && remarks.repeated_hour[1] == 0;
        notes.extend(once.then(|| {
            "the hour that autumn repeats is in the file once, and is taken as the pass that the file reaches first"
                .to_owned()
        }));
        Ok(notes)
    }
}

fn require_a_meter(layout: &layout::Layout, wanted: &[Wanted]) -> Result<()> {
    let pairs: Vec<_> = wanted.iter().zip(&layout.series_of).collect();
    let lacking = pairs.chunk_by(|a, b| a.0.meter == b.0.meter).map(|meter| {
        meter
            .iter()
            .filter(|(wanted, series)| wanted.required && series.is_none())
            .map(|(wanted, _)| *wanted)
            .collect::<Vec<_>>()
    });
    let fewest = lacking.min_by_key(Vec::len).unwrap_or_default();
    let found = layout.found.iter().map(String::as_str);
    let Some(first) = fewest.first() else {
        ensure!(
            !layout.series.is_empty(),
            "none of the meter's inputs is in it; {}",
            layout::listing("columns", "dp", found)
        );
        return Ok(());
    };
    let names: Vec<String> = fewest
        .iter()
        .map(|wanted| format!("`{}`", wanted.names.join("` or `")))
        .collect();
    let kind = if layout.header.long_columns().is_some() && layout.key.is_some() {
        "tags"
    } else {
        "columns"
    };
    let rows = if kind == "columns" && layout.key.is_some() {
        " in rows that name it"
    } else {
        ""
    };
    bail!(
        "meter {} needs {}{rows}; {}",
        first.meter,
        names.join(", and "),
        layout::listing(kind, &first.names[0], found)
    )
}

fn conversion(
    wanted: &Wanted,
    heading: &header::Heading,
    options: &ReadOptions,
) -> Result<Option<(Unit, Unit)>> {
    let Some((unit, label)) = wanted.unit.zip(
        heading
            .unit
            .as_ref()
            .filter(|label| !["", "-"].contains(&label.as_str())),
    ) else {
        return Ok(None);
    };
    let column = &heading.text;
    match (unit.agrees_with(label), options.units) {
        (Some(true), _) => Ok(None),
        (_, Some(UnitsFrom::Config)) => Ok(None),
        // A unit that we do not know may well be another than the config's; a remark such as "avg" is none.
        (None, _)
            if ["avg", "average", "mean", "raw", "pv", "last", "value"]
                .contains(&label.to_lowercase().as_str()) =>
        {
            Ok(None)
        }
        (None, _) => bail!(
            "the column `{column}` is in `{label}`, which is no known unit. If that means `{}`, say so with --units config",
            unit.label()
        ),
        (Some(false), None) if wanted.unit_is_configured => {
            bail!(
                "the column `{column}` is in `{label}`, but the config says `{}`. Say which is right with --units file or --units config",
                unit.label()
            )
        }
        (Some(false), _) => Ok(Some((
            Unit::parse(label, unit.dimension).with_context(|| format!("the column `{column}`"))?,
            unit,
        ))),
    }
}
