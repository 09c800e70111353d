//! A file of changes: one in each row, with a column for each key.

use super::Submission;
use crate::config::Config;
use crate::config::row_meters::{RowMeters, UnknownMeters};
use crate::import::header::heading::{Heading, excerpt, fold, is_summary};
use crate::import::sheet::{Sheet, SheetOptions, SheetRow};
use crate::meter::spec::MeterSpec;
use crate::physics::analysis::{PARTS, Share, other_names, part_name, part_named};
use crate::time::Time;
use crate::timeline::keys::are_related;
use crate::timeline::{Change, Setting, typed_settings};
use crate::units::{Dimension, Unit};
use anyhow::{Context, Result, anyhow, bail, ensure};
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

// Each column's name, and then its other names.
const METER: &[&str] = &["meter", "meter_name"];
const FROM: &[&str] = &[
    "from",
    "effective",
    "effective_from",
    "effective_date",
    "start",
];
const TO: &[&str] = &["to", "until", "effective_to", "end"];
const REASON: &[&str] = &["reason"];
const TOTAL: &[&str] = &["total", "totals", "sum"];

/// The keys that are in no table, and the tables.
#[rustfmt::skip]
const FIRST_NAMES: &[&str] = &["low_flow_cutoff", "minimum_dp", "max_uncertainty", "atmospheric_pressure", "element", "gas",
    "inputs", "third_tap", "chain", "uncertainty", "site"];
/// A laboratory's words for a component that it did not find. It may also write `<0.01`.
const NOT_FOUND: &[&str] = &["nd", "n.d.", "n/d", "nil", "trace", "-"];
/// As a fraction of the whole: twenty components that are each rounded to 0.01 % stay within it.
const TOTAL_TOLERANCE: f64 = 0.0011;

pub(crate) struct ChangesFile {
    pub submissions: Vec<Submission>,
    pub unknown_meters: UnknownMeters,
}

/// How to read a file of changes.
pub(crate) struct FileRequest<'a> {
    pub config: &'a Config,
    /// Other meters' rows are passed over.
    pub only: Option<&'a Arc<MeterSpec>>,
    /// For the rows that give none.
    pub reason: &'a str,
    /// The headings of columns that are not to be read.
    pub ignored: &'a [String],
    pub options: &'a SheetOptions,
}

struct KeyColumn {
    place: usize,
    /// For a component of the gas, its name.
    key: String,
    is_component: bool,
    /// Where the heading has it without brackets.
    unit: String,
}

fn key_column(place: usize, name: &str, unit: &str) -> Option<KeyColumn> {
    let key = name.trim().to_lowercase();
    let part = part_named(key.strip_prefix("gas.composition.").unwrap_or(&key));
    let is_key =
        FIRST_NAMES.contains(&key.split('.').next()?) && !key.contains(char::is_whitespace);
    (is_key || part.is_some()).then(|| KeyColumn {
        place,
        key: part.map_or(key, |part| part_name(part).to_owned()),
        is_component: part.is_some(),
        unit: unit.trim().to_owned(),
    })
}

/// The ways to read a heading as a name and a unit with no brackets, as in `CO2 mol %`. The longest name comes first.
fn readings(heading: &str) -> impl Iterator<Item = (&str, &str)> {
    let in_brackets = Heading::new(heading)
        .unit
        .and_then(|_| heading.find(['[', '(', '{']));
    let name = heading[..in_brackets.unwrap_or(heading.len())].trim();
    let splits = name.rmatch_indices([' ', ',', '_']);
    let splits =
        splits.map(move |(at, _)| (name[..at].trim_end_matches(','), name[at + 1..].trim()));
    [(name, "")]
        .into_iter()
        .chain(splits.filter(|(_, unit)| Unit::is_known(mole_unit(unit))))
}

/// A laboratory's spelling of a unit, as the config has it.
fn mole_unit(unit: &str) -> &str {
    match fold(unit).replace('.', "").as_str() {
        "mol%" | "mole%" | "%mol" | "%mole" | "molpercent" | "molepercent" | "molpct"
        | "molar%" => "%",
        "molfrac" | "molefrac" | "molfraction" | "molefraction" | "frac" | "-" => "",
        _ => unit,
    }
}

struct Columns {
    meter: Option<usize>,
    from: usize,
    to: Option<usize>,
    reason: Option<usize>,
    /// Of an analysis.
    total: Option<usize>,
    keys: Vec<KeyColumn>,
}

impl Columns {
    fn find(sheet: &Sheet, ignored: &[String]) -> Result<Columns> {
        let mut columns = Columns {
            meter: sheet.column(METER)?,
            from: sheet.require(FROM)?,
            to: sheet.column(TO)?,
            reason: sheet.column(REASON)?,
            total: None,
            keys: Vec::new(),
        };
        let mut named = [&mut columns.meter, &mut columns.to, &mut columns.reason];
        let mut others = Vec::new();
        for (place, heading) in sheet.headings().enumerate() {
            let is_named =
                |name: &String| [fold(heading), Heading::new(heading).name].contains(&fold(name));
            match named.iter_mut().find(|column| ***column == Some(place)) {
                Some(column) => _ = column.take_if(|_| ignored.iter().any(is_named)),
                None if place == columns.from || ignored.iter().any(is_named) => {}
                None => others.push((place, heading)),
            }
        }
        for (place, heading) in others {
            let is_total = |(name, _): (&str, &str)| TOTAL.contains(&fold(name).as_str());
            let key = readings(heading).find_map(|(name, unit)| key_column(place, name, unit));
            match key {
                Some(key) => columns.add(key)?,
                None if columns.total.is_none() && readings(heading).any(is_total) => {
                    columns.total = Some(place)
                }
                None if heading.is_empty() => {
                    let is_empty = sheet.rows.iter().all(|row| row.text(place).is_empty());
                    ensure!(is_empty, "column {} has values, and no heading", place + 1);
                }
                None => bail!(
                    "the column `{}` is neither a key such as `element.bore [in]` nor a component of the gas; \
                     remove it, or name it with --ignore in `wetgas change import`",
                    excerpt(heading)
                ),
            }
        }
        ensure!(
            !columns.keys.is_empty(),
            "it has no column for a key, such as `element.bore [in]`"
        );
        Ok(columns)
    }

    fn add(&mut self, column: KeyColumn) -> Result<()> {
        let is_known = self.keys.iter().any(|other| other.key == column.key);
        ensure!(!is_known, "it has two columns for `{}`", column.key);
        self.keys.push(column);
        Ok(())
    }

    /// The keys and values of a row, as they would be typed.
    fn typed(&self, sheet: &Sheet, row: &SheetRow) -> Result<Vec<(&str, String)>> {
        let (mut typed, mut sum) = (Vec::new(), AnalysisSum::default());
        for column in &self.keys {
            let text = row.text(column.place);
            let is_not_found = text.starts_with('<') || NOT_FOUND.contains(&fold(text).as_str());
            if text.is_empty() || (column.is_component && is_not_found) {
                continue;
            }
            let value = column.value(sheet, row, &mut sum);
            typed.push((
                &*column.key,
                value.with_context(|| format!("`{}`", column.key))?,
            ));
        }
        let total = self.total.map(|column| sheet.measure(row, column));
        if let Some(total) = total.transpose().context("`total`")?.flatten() {
            sum.check(total.number)?;
        }
        Ok(typed)
    }

    /// `None` for a row that changes nothing.
    fn change(&self, sheet: &Sheet, row: &SheetRow, config: &Config) -> Result<Option<Change>> {
        let typed = self.typed(sheet, row)?;
        if typed.is_empty() {
            return Ok(None);
        }
        let typed = typed.iter().map(|(key, value)| (*key, value.as_str()));
        let time = |column| sheet.boundary(row, column, &config.site.calendar);
        let to = self.to.filter(|column| !row.text(*column).is_empty());
        let end = to.map_or(Ok(Time::MAX), time).context("`to`")?;
        ensure!(!row.text(self.from).is_empty(), "`from` is empty");
        Ok(Some(Change {
            span: time(self.from).context("`from`")?..end,
            settings: typed_settings(typed, config.folder()).map_err(|cause| anyhow!(cause))?,
            is_backdated: false,
        }))
    }
}

impl KeyColumn {
    fn value(&self, sheet: &Sheet, row: &SheetRow, sum: &mut AnalysisSum) -> Result<String> {
        if !self.is_component && !sheet.has_number(row, self.place) {
            return Ok(row.text(self.place).to_owned());
        }
        let cell = sheet.measure(row, self.place)?.context("it is empty")?;
        let unit = mole_unit(if cell.unit.is_empty() {
            &self.unit
        } else {
            cell.unit
        });
        if self.is_component {
            let unit = Unit::find(unit, Dimension::Ratio).filter(|_| unit != "kg/kg");
            let unit = unit.context("an analysis must be in mol %, in mole fractions or in ppm")?;
            sum.add(cell.number, Share::of(unit));
        }
        Ok(format!("{} {unit}", cell.number))
    }
}

/// An analysis's components, added up.
#[derive(Default)]
struct AnalysisSum {
    /// As percentages, or as fractions.
    main: f64,
    ppm: f64,
}

impl AnalysisSum {
    fn add(&mut self, amount: f64, share: Share) {
        match share {
            Share::Fraction => self.ppm += amount,
            Share::Bare | Share::Percent => self.main += amount,
        }
    }

    /// A small component that has no column would otherwise be normalised away.
    fn check(&self, total: f64) -> Result<()> {
        let whole = |amount: f64| if amount > 2.0 { 100.0 } else { 1.0 };
        let sum = self.main / whole(self.main) + self.ppm * 1e-6;
        ensure!(
            (sum - total / whole(total)).abs() <= TOTAL_TOLERANCE,
            "the components add up to {:.4}, but their total is given as {total}",
            sum * whole(total)
        );
        Ok(())
    }
}

impl ChangesFile {
    pub(crate) fn read(path: &Path, request: &FileRequest) -> Result<ChangesFile> {
        let components = (0..PARTS).flat_map(|part| other_names(part).chain([part_name(part)]));
        let mut names = [METER, FROM, TO, REASON].concat();
        names.extend(components);
        let zone = &request.config.site.calendar.zone;
        let read = || ChangesFile::of(Sheet::open(path, &names, request.options, zone)?, request);
        read().with_context(|| format!("cannot read the changes in {}", path.display()))
    }

    fn of(mut sheet: Sheet, request: &FileRequest) -> Result<ChangesFile> {
        let FileRequest { config, only, .. } = *request;
        let columns = Columns::find(&sheet, request.ignored)?;
        let mut meters = RowMeters::new(config, only);
        // A change may be all words, and so look like a description of the columns.
        sheet.take_in_rows_above(|row| {
            let names_meter = columns.meter.is_some_and(|it| meters.has(row.text(it)));
            names_meter || row.has_time(columns.from)
        });
        let numbers = columns.keys.iter().map(|column| column.place);
        let numbers: Vec<usize> = numbers.chain(columns.total).collect();
        sheet.detect_conventions(&numbers, &[&[columns.from], columns.to.as_slice()].concat());

        let mut file = ChangesFile {
            submissions: Vec::new(),
            unknown_meters: UnknownMeters::default(),
        };
        for row in &sheet.rows {
            let is_dated = row
                .text(columns.from)
                .contains(|c: char| c.is_ascii_digit());
            if !is_dated && is_summary(row.label()) && !meters.has(row.label()) {
                continue;
            }
            let label = format!("line {}", row.line);
            let cell = columns.meter.map(|column| row.text(column));
            let Some(meter) = meters.find(cell, &label)? else {
                continue;
            };
            let change = columns.change(&sheet, row, config).context(label.clone())?;
            let reason = columns.reason.map(|column| row.text(column));
            let reason = reason.filter(|it| !it.is_empty()).unwrap_or(request.reason);
            file.submissions.extend(change.map(|change| Submission {
                meter: meter.clone(),
                change,
                reason: reason.to_owned(),
                label,
            }));
        }
        file.unknown_meters = meters.unknown;
        if file.submissions.is_empty() {
            file.unknown_meters.require_none(config)?;
            ensure!(
                only.is_none() || sheet.rows.is_empty(),
                "none of its rows changes the meter"
            );
        }
        file.require_agreement()?;
        Ok(file)
    }

    /// Which of two values from the same moment is meant, the order of a file's rows does not say.
    fn require_agreement(&self) -> Result<()> {
        let mut by_start = HashMap::<_, Vec<(&String, &Setting)>>::new();
        for Submission {
            meter,
            change,
            label,
            ..
        } in &self.submissions
        {
            let known = by_start
                .entry((&meter.name, change.span.start))
                .or_default();
            for setting in &change.settings {
                match known
                    .iter()
                    .find(|(_, other)| are_related(&other.key, &setting.key))
                {
                    None => known.push((label, setting)),
                    Some((_, other)) if *other == setting => {}
                    Some((other, _)) => bail!(
                        "{other} and {label} give `{}` of {} two values from the same time",
                        setting.key,
                        meter.name
                    ),
                }
            }
        }
        Ok(())
    }
}
