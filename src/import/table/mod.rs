//! The one reader of exports: any historian's file in, one row for each distinct time out.
//!
//! `layout` finds the columns from the first rows. Then the whole file is read, to decide how its cells are written
//! (`conventions`), to measure its steps in time (`timing`) and to check the columns that have no use (`unused_columns`).
//! Only then does `rows` give anything.

mod columns;
mod conventions;
mod conversion;
mod description;
mod keys;
mod layout;
mod options;
mod quality;
mod repeated_hour;
mod requested;
mod rows;
mod scan;
mod time_columns;
mod time_source;
mod timing;
mod unused_columns;

pub(crate) use options::ReadOptions;
pub(crate) use requested::RequestedValue;
pub(crate) use rows::Row;

use crate::import::file::CsvFile;
use crate::import::header::Header;
use crate::import::header::heading::{fold, nearest_and_all};
use crate::import::time::local::ZoneRule;
use crate::meter::spec::Basis;
use crate::time::Time;
use crate::units::Dimension;
use anyhow::{Context, Result, bail, ensure};
use conventions::Conventions;
use conversion::Conversion;
use jiff::tz::TimeZone;
use layout::Layout;
use std::collections::HashSet;
use std::ops::Range;
use std::path::Path;

fn cell(record: &csv::ByteRecord, column: usize) -> &[u8] {
    record.get(column).unwrap_or_default().trim_ascii()
}

/// What the reader must know of the site.
pub(crate) struct Site<'a> {
    pub zone: &'a TimeZone,
    pub basis: &'a Basis,
    /// The name of every meter, so that a column of them is recognised.
    pub meters: Vec<&'a str>,
}

/// What is asked of a file.
struct Request<'a> {
    requested: &'a [RequestedValue],
    /// Every requested name, folded.
    names: HashSet<String>,
    /// The name of every meter in the config, folded.
    meters: HashSet<String>,
    options: ReadOptions,
    rule: ZoneRule,
}

pub(crate) struct Table {
    file: CsvFile,
    layout: Layout,
    conventions: Conventions,
    options: ReadOptions,
    /// For each requested value.
    conversions: Vec<Conversion>,
    /// The series that may hold words such as `true`.
    flags: Vec<usize>,
    /// For each series, whether it is a DP.
    is_dp: Vec<bool>,
    atmosphere: f64,
    pub timing: timing::Timing,
    /// How it was read, for the user to check.
    pub description: String,
}

impl Table {
    /// Reads the whole file for errors, so that none comes after output has begun.
    /// It fails if no meter finds all its required values.
    pub(crate) fn open(
        path: &Path,
        requested: &[RequestedValue],
        site: &Site,
        options: ReadOptions,
    ) -> Result<Table> {
        let names = requested.iter().flat_map(|value| &value.names);
        let request = Request {
            requested,
            names: names.map(|name| fold(name)).collect(),
            meters: site.meters.iter().map(|name| fold(name)).collect(),
            rule: ZoneRule::new(options.timezone.as_ref(), site.zone),
            options,
        };
        let name = if path == "-" {
            "standard input".into()
        } else {
            path.to_string_lossy()
        };
        let mut table = Table::read(path, &request, site.basis)
            .with_context(|| format!("cannot read {name}"))?;
        table.description = format!("How {name} was read:\n  {}", table.description);
        Ok(table)
    }

    fn read(path: &Path, request: &Request, basis: &Basis) -> Result<Table> {
        let (requested, options) = (request.requested, &request.options);
        let file = CsvFile::open(path, options.sheet.as_deref(), &|file| {
            Header::is_in(file, &request.names)
        })?;
        let layout = Layout::find(&file, request)?;
        require_a_meter(&layout, requested)?;
        let remarks = unused_columns::check(&file, &layout, request)?;
        let located = || requested.iter().zip(&layout.series_of);
        let mut is_dp = vec![false; layout.series.len()];
        for (requested, series) in located() {
            if let Some((input, series)) = requested.input.zip(*series) {
                is_dp[series] |= input.dimension() == Dimension::DifferentialPressure;
            }
        }
        let mut table = Table {
            is_dp,
            flags: located()
                .filter_map(|(requested, series)| series.filter(|_| requested.is_flag))
                .collect(),
            conventions: Conventions::usual(&layout, options),
            conversions: Vec::new(),
            options: options.clone(),
            atmosphere: basis.atmosphere,
            timing: timing::Timing::default(),
            description: String::new(),
            file,
            layout,
        };
        table.analyse()?;
        table.refuse_shared_times()?;
        table.refuse_unread_cells(requested)?;
        for (requested, series) in requested.iter().zip(&table.layout.series_of) {
            let conversion = series.map(|series| table.find_conversion(requested, series, basis));
            table
                .conversions
                .push(conversion.transpose()?.unwrap_or_default());
        }
        table.description = table.describe(requested, remarks).join("\n  ");
        Ok(table)
    }

    fn find_conversion(
        &self,
        requested: &RequestedValue,
        series: usize,
        basis: &Basis,
    ) -> Result<Conversion> {
        let of_cells = self.conventions.series[series].unit.as_deref();
        let heading = &self.layout.series[series].heading;
        let heading = conversion::with_title_notes(heading, requested, &self.layout.header.remarks);
        conversion::find(requested, &heading, of_cells, self.options.units, basis)
    }

    /// The two passes run at once. That of the times is repeated if it assumed the wrong conventions.
    fn analyse(&mut self) -> Result<()> {
        let (conventions, timing) = std::thread::scope(|scope| {
            let detection =
                scope.spawn(|| conventions::detect(&self.file, &self.layout, &self.options));
            let timing = self.measure_timing();
            let detected = detection
                .join()
                .unwrap_or_else(|_| bail!("the survey failed"));
            (detected, timing)
        });
        let guessed = std::mem::replace(&mut self.conventions, conventions?);
        self.timing = match guessed.reads_times_as(&self.conventions) {
            true => timing?,
            false => self.measure_timing()?,
        };
        Ok(())
    }

    /// A dead tag's words make its rows Bad. But numbers that cannot be read stop the command, and so does a file with nothing else.
    fn refuse_unread_cells(&self, requested: &[RequestedValue]) -> Result<()> {
        let unread = |index: usize| {
            let series = self.layout.series_of[index]
                .filter(|_| requested[index].required && !requested[index].is_flag)?;
            Some((series, self.conventions.series[series].only_words.as_ref()?))
        };
        let indices: Vec<usize> = (0..requested.len())
            .filter(|index| self.has(*index))
            .collect();
        let mut meters = indices.chunk_by(|a, b| requested[*a].meter == requested[*b].meter);
        // One empty column is a dead tag too. If all are empty, the cells were not told apart.
        let has_words =
            |index: &usize| unread(*index).is_some_and(|(_, cell)| !cell.text.is_empty());
        let is_empty = |index: &usize| !requested[*index].required || unread(*index).is_some();
        let is_all_bad =
            meters.all(|meter| meter.iter().any(has_words) || meter.iter().all(is_empty));
        for (series, cell) in indices.iter().filter_map(|index| unread(*index)) {
            ensure!(
                !is_all_bad && !cell.text.starts_with(|c: char| c.is_ascii_digit()),
                "`{}` has no number that can be read, so every row would be Bad; line {} has `{}`. Check --delimiter, \
                 --value-column and the input's `column`",
                self.layout.series[series].heading.text,
                cell.line,
                cell.text
            );
        }
        Ok(())
    }

    /// From its first time to just after its last. `None` if it has no times.
    pub(crate) fn span(&self) -> Option<Range<Time>> {
        let [first, last] =
            [self.timing.earliest, self.timing.latest].map(|micros| micros.div_euclid(1000));
        (self.has_times() && first <= last).then_some(Time(first)..Time(last + 1))
    }

    pub(crate) fn has_times(&self) -> bool {
        self.layout.has_times()
    }

    pub(crate) fn has(&self, requested: usize) -> bool {
        self.layout.series_of[requested].is_some()
    }

    /// Whether the file gives the unit of a requested value.
    pub(crate) fn has_unit(&self, requested: usize) -> bool {
        self.conversions[requested].label.is_some()
    }

    /// Whether a requested mass flow is given as a standard volume.
    pub(crate) fn is_standard_flow(&self, requested: usize) -> bool {
        self.conversions[requested]
            .units
            .is_some_and(|(own, _)| own.dimension == Dimension::StandardFlow)
    }

    /// Two requested values with the same number read the same cells.
    pub(crate) fn series_of(&self, requested: usize) -> Option<usize> {
        self.layout.series_of[requested]
    }

    /// The folded name that a requested value was found under.
    pub(crate) fn name_of(&self, requested: usize) -> Option<&str> {
        Some(&self.layout.series[self.series_of(requested)?].heading.name)
    }
}

fn require_a_meter(layout: &Layout, requested: &[RequestedValue]) -> Result<()> {
    let indices: Vec<usize> = (0..requested.len()).collect();
    let is_lacking =
        |index: &&usize| requested[**index].required && layout.series_of[**index].is_none();
    let meters = indices.chunk_by(|a, b| requested[*a].meter == requested[*b].meter);
    let lacking = meters.map(|meter| Vec::from_iter(meter.iter().filter(is_lacking)));
    let fewest = lacking.min_by_key(Vec::len).unwrap_or_default();
    let found = layout.found.iter().map(String::as_str);
    let Some(first) = fewest.first().map(|index| &requested[**index]) else {
        ensure!(
            !layout.series.is_empty(),
            "none of the meter's inputs is in it; {}",
            nearest_and_all("columns", "dp", found)
        );
        return Ok(());
    };
    let names: Vec<String> = fewest
        .iter()
        .map(|index| format!("`{}`", requested[**index].names.join("` or `")))
        .collect();
    let kind = layout.tag_column.map_or("columns", |_| "tags");
    let rows = layout
        .meter_column
        .map(|column| format!(" in rows that name it in {}", layout.header.title(column)));
    let how = match rows {
        Some(_) => "If all the rows are this meter's, say --meter-column none",
        None => {
            "Name the column with the input's `column`, or describe the layout with --delimiter, --header-row, --tag-column and --value-column"
        }
    };
    bail!(
        "meter {} needs {}{}; {}. {how}",
        first.meter,
        names.join(", and "),
        rows.unwrap_or_default(),
        nearest_and_all(kind, &first.names[0], found)
    )
}
