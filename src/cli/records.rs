use super::wrong_call;
use crate::config::Config;
use crate::config::settings::Site;
use crate::meter::ledger::PeriodKind;
use crate::meter::outputs::header;
use crate::meter::supplement::{Extra, Record};
use crate::meter::totals::Sum;
use crate::offline::output::{protect, text_cell, write_to};
use crate::store::read::{self, Bases, Selection};
use crate::store::{self, FILE_NAME};
use crate::units::{Dimension, UnitSystem, nearest};
use anyhow::{Context, Result};
use jiff::tz::TimeZone;
use serde_json::Value;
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

/// A record's numbers: the name, the dimension, the sum, and the time that it is averaged over.
const NUMBERS: [(&str, Dimension, Sum, Option<Sum>); 12] = [
    ("gas_mass", Dimension::Mass, Sum::GasMass, None),
    (
        "gas_standard_volume",
        Dimension::StandardVolume,
        Sum::GasStandard,
        None,
    ),
    ("liquid_mass", Dimension::Mass, Sum::LiquidMass, None),
    (
        "apparent_gas_mass",
        Dimension::Mass,
        Sum::ApparentMass,
        None,
    ),
    (
        "apparent_gas_standard_volume",
        Dimension::StandardVolume,
        Sum::ApparentStandard,
        None,
    ),
    ("flow_time", Dimension::Time, Sum::FlowTime, None),
    ("uncertain_time", Dimension::Time, Sum::UncertainTime, None),
    ("gap_time", Dimension::Time, Sum::GapTime, None),
    (
        "dp",
        Dimension::DifferentialPressure,
        Sum::Dp,
        Some(Sum::FlowTime),
    ),
    (
        "pressure",
        Dimension::Pressure,
        Sum::Pressure,
        Some(Sum::FlowTime),
    ),
    (
        "temperature",
        Dimension::Temperature,
        Sum::Temperature,
        Some(Sum::TemperatureTime),
    ),
    (
        "lockhart_martinelli",
        Dimension::Ratio,
        Sum::Loading,
        Some(Sum::LoadingTime),
    ),
];

/// Writes rows as CSV, or as a JSON array of objects with the same headings as keys.
struct Sheet<'a> {
    out: &'a mut dyn Write,
    headings: Vec<String>,
    json: bool,
    rows: u64,
}

impl<'a> Sheet<'a> {
    fn open(
        out: &'a mut dyn Write,
        headings: impl IntoIterator<Item = impl ToString>,
        json: bool,
    ) -> Result<Sheet<'a>> {
        let headings: Vec<String> = headings
            .into_iter()
            .map(|heading| heading.to_string())
            .collect();
        if json {
            write!(out, "[")
        } else {
            writeln!(out, "{}", headings.join(","))
        }?;
        Ok(Sheet {
            out,
            headings,
            json,
            rows: 0,
        })
    }

    fn row(&mut self, cells: impl IntoIterator<Item = impl Into<Value>>) -> Result<()> {
        let cells = cells.into_iter().map(Into::into);
        self.rows += 1;
        if self.json {
            return Ok(write!(
                self.out,
                "{}\n{}",
                if self.rows == 1 { "" } else { "," },
                self.headings.iter().cloned().zip(cells).collect::<Value>()
            )?);
        }
        let cell = |cell| match cell {
            Value::String(text) => text_cell(&text).into_owned(),
            Value::Null => String::new(),
            number => number.to_string(),
        };
        Ok(writeln!(
            self.out,
            "{}",
            cells.map(cell).collect::<Vec<_>>().join(",")
        )?)
    }

    fn close(self) -> Result<()> {
        Ok(self.out.write_all(if self.json { b"\n]\n" } else { b"" })?)
    }
}

fn instant(text: &str, zone: &TimeZone) -> Result<i64> {
    let time = text
        .parse::<jiff::Timestamp>()
        .or_else(|_| zone.to_timestamp(text.parse()?));
    Ok(time
        .map_err(|_| {
            wrong_call(format!(
                "`{text}` is not a date or time such as 2026-03-14 or 2026-03-14T06:00"
            ))
        })?
        .as_millisecond())
}

/// They come after `config`, since the columns before it are released.
const PARTS: [(&str, Extra); 2] = [
    ("condensate_mass", Extra::CondensateMass),
    ("water_mass", Extra::WaterMass),
];

fn headings(units: UnitSystem) -> Vec<String> {
    let mut headings = ["meter", "start", "end"].map(String::from).to_vec();
    headings.extend(NUMBERS.map(|(name, dimension, ..)| header(name, units.unit(dimension))));
    headings.extend(["flags", "config"].map(String::from));
    headings.extend(PARTS.map(|(name, _)| header(name, units.unit(Dimension::Mass))));
    headings.push(header("base_pressure", units.unit(Dimension::Pressure)));
    headings.push(header(
        "base_temperature",
        units.unit(Dimension::Temperature),
    ));
    headings
}

fn cells(
    meter: &str,
    Record {
        mut period,
        supplement,
    }: Record,
    site: &Site,
    bases: &mut Bases,
) -> Vec<Value> {
    let base = bases.settle(&mut period);
    let number = |si: Option<f64>, dimension| {
        Value::from(si.map(|si| site.units.unit(dimension).express(si, 0.0)))
    };
    let (tally, calendar) = (&period.tally, &site.calendar);
    let mut cells = vec![
        meter.into(),
        calendar.local(period.start).into(),
        calendar.local(period.end).into(),
    ];
    for (_, dimension, sum, time) in NUMBERS {
        let no_standard_density = dimension == Dimension::StandardVolume
            && tally[sum] == 0.0
            && tally[Sum::GasMass] > 0.0;
        let si = match time {
            _ if no_standard_density => None,
            Some(time) => tally.average(sum, time),
            None => Some(tally[sum]),
        };
        cells.push(number(si, dimension));
    }
    cells.extend([tally.flags.to_string().into(), period.configs.into()]);
    cells.extend(PARTS.map(|(_, part)| number(supplement[part], Dimension::Mass)));
    cells.push(number(base.map(|base| base.pressure), Dimension::Pressure));
    cells.push(number(
        base.map(|base| base.temperature),
        Dimension::Temperature,
    ));
    cells
}

pub(super) fn run(args: Args) -> Result<()> {
    let site = Config::load(&args.config)?.site;
    let (zone, connection) = (
        &site.calendar.zone,
        store::open_for_reading(&site.state_dir)?,
    );
    args.output
        .iter()
        .try_for_each(|output| protect(output, &[&args.config, &site.state_dir.join(FILE_NAME)]))
        .map_err(wrong_call)?;
    let bound = |text: &Option<String>, open: i64| {
        text.as_ref().map_or(Ok(open), |text| instant(text, zone))
    };
    let selection = Selection {
        meter: args.meter.as_deref(),
        from: bound(&args.from, i64::MIN)?,
        to: bound(&args.to, i64::MAX)?,
    };
    let names = read::meter_names(&connection)?;
    if let Some(meter) = selection
        .meter
        .filter(|meter| !names.iter().any(|name| name == meter))
    {
        let hint = nearest(meter, names.iter().map(String::as_str)).unwrap_or_default();
        return Err(wrong_call(format!(
            "the database has no meter `{meter}`; did you mean `{hint}`?"
        )));
    }
    let local = |millis| site.calendar.local(millis);
    write_to(args.output.as_deref(), |out| {
        let mut sheet;
        match (&args.settings, args.kind) {
            (Some(id), _) => {
                let settings = read::settings(&connection, id)
                    .with_context(|| format!("no config has the id `{id}`"))?;
                sheet = Sheet::open(out, ["setting", "value"], args.json)?;
                settings
                    .into_iter()
                    .try_for_each(|(key, value)| sheet.row([key, value]))?;
            }
            (None, Kind::Audit) => {
                sheet = Sheet::open(
                    out,
                    ["time", "meter", "event", "user", "subject", "old", "new"],
                    args.json,
                )?;
                read::audit(&connection, selection, |entry| {
                    sheet.row([
                        local(entry.time),
                        entry.meter,
                        entry.event,
                        entry.user,
                        entry.subject,
                        entry.old,
                        entry.new,
                    ])
                })?;
            }
            (None, kind) => {
                let kind = if let Kind::Daily = kind {
                    PeriodKind::Daily
                } else {
                    PeriodKind::Hourly
                };
                sheet = Sheet::open(out, headings(site.units), args.json)?;
                let mut bases = Bases::new(&connection);
                read::full_records(&connection, kind, selection, |name, record| {
                    sheet.row(cells(name, record, &site, &mut bases))
                })?;
            }
        }
        sheet.close()
    })
}
