//! The one reader of exports: any historian's file in, one row for each distinct time out.
//!
//! `layout` finds the columns from the first rows. Then the whole file is read, to settle what is still open
//! (`survey`, `timing`) and to account for the columns that have no use (`leftovers`). Only then does `rows` give anything.

mod account;
mod columns;
mod conversion;
mod dates;
mod keys;
mod layout;
mod leftovers;
mod options;
mod quality;
mod rows;
mod scan;
mod survey;
mod time_columns;
mod time_source;
mod timing;
mod wanted;
mod zoning;

pub(crate) use options::ReadOptions;
pub(crate) use wanted::Wanted;

use crate::config::Config;
use crate::files::header::Header;
use crate::files::heading::{fold, listing};
use crate::files::plain::PlainFile;
use crate::units::Dimension;
use anyhow::{Context, Result, bail, ensure};
use conversion::Conversion;
use jiff::tz::TimeZone;
use layout::Layout;
use std::collections::HashSet;
use std::path::Path;
use survey::Conventions;

fn cell(record: &csv::ByteRecord, column: usize) -> &[u8] {
    record.get(column).unwrap_or_default().trim_ascii()
}

/// What is asked of a file.
struct Request<'a> {
    wanted: &'a [Wanted],
    /// Every wanted name, folded.
    names: HashSet<String>,
    /// The name of every meter in the config, folded.
    meters: HashSet<String>,
    options: ReadOptions,
    /// Of times that name none.
    zone: TimeZone,
}

pub(crate) struct Table {
    file: PlainFile,
    layout: Layout,
    conventions: Conventions,
    options: ReadOptions,
    /// For each wanted value.
    conversions: Vec<Conversion>,
    /// The series that may hold words such as `true`.
    flags: Vec<usize>,
    /// For each series, whether it is a DP.
    is_dp: Vec<bool>,
    atmosphere: f64,
    pub timing: timing::Timing,
    /// How it was read, for the user to check.
    pub account: String,
}

impl Table {
    /// Reads the whole file for errors, so that none comes after output has begun.
    /// It fails if no meter finds all its required values.
    pub(crate) fn open(
        path: &Path,
        wanted: &[Wanted],
        config: &Config,
        options: &ReadOptions,
    ) -> Result<Table> {
        let options = options.over(ReadOptions::of_config(config)?);
        let request = Request {
            wanted,
            names: wanted
                .iter()
                .flat_map(|wanted| &wanted.names)
                .map(|name| fold(name))
                .collect(),
            meters: config
                .meters
                .iter()
                .map(|meter| fold(&meter.name))
                .collect(),
            zone: options
                .timezone
                .clone()
                .unwrap_or_else(|| config.site.calendar.zone.clone()),
            options,
        };
        let name = if path == "-" {
            "standard input".as_ref()
        } else {
            path
        }
        .display();
        let mut table =
            Table::read(path, &request, config).with_context(|| format!("cannot read {name}"))?;
        table.account = format!("How {name} was read:\n{}", table.account);
        Ok(table)
    }

    fn read(path: &Path, request: &Request, config: &Config) -> Result<Table> {
        let (wanted, options) = (request.wanted, &request.options);
        let file = PlainFile::open(path, options.sheet.as_deref(), &|file| {
            Header::is_in(file, &request.names)
        })?;
        let layout = Layout::find(&file, request)?;
        require_a_meter(&layout, wanted)?;
        let remarks = leftovers::account_for(&file, &layout, request)?;
        let located = || wanted.iter().zip(&layout.series_of);
        let mut is_dp = vec![false; layout.series.len()];
        for (wanted, series) in located() {
            if let Some((input, series)) = wanted.input.zip(*series) {
                is_dp[series] |= input.dimension() == Dimension::DifferentialPressure;
            }
        }
        let mut table = Table {
            is_dp,
            flags: located()
                .filter_map(|(wanted, series)| series.filter(|_| wanted.is_flag))
                .collect(),
            conventions: Conventions::usual(&layout, options),
            conversions: Vec::new(),
            options: options.clone(),
            atmosphere: config.site.basis.atmosphere,
            timing: timing::Timing::default(),
            account: String::new(),
            file,
            layout,
        };
        table.study()?;
        table.refuse_collapsed_times()?;
        table.refuse_unread_cells(wanted)?;
        for (wanted, series) in wanted.iter().zip(&table.layout.series_of) {
            let find = |series: usize| {
                let of_cells = table.conventions.series[series].unit.as_deref();
                let heading = conversion::with_titles(
                    &table.layout.series[series].heading,
                    wanted,
                    &table.layout.header.remarks,
                );
                conversion::find(
                    wanted,
                    &heading,
                    of_cells,
                    options.units,
                    &config.site.basis,
                )
            };
            table
                .conversions
                .push(series.map(find).transpose()?.unwrap_or_default());
        }
        let lines = table.describe(wanted, remarks);
        table.account = lines
            .iter()
            .map(|line| format!("  {line}"))
            .collect::<Vec<_>>()
            .join("\n");
        Ok(table)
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
        self.timing = match guessed.read_times_alike(&self.conventions) {
            true => timing?,
            false => self.study_times()?,
        };
        Ok(())
    }

    /// A dead tag's words make its rows Bad. But numbers that cannot be read stop the command, and so does a file with nothing else.
    fn refuse_unread_cells(&self, wanted: &[Wanted]) -> Result<()> {
        let unread = |place: usize| {
            let series = self.layout.series_of[place]
                .filter(|_| wanted[place].required && !wanted[place].is_flag)?;
            Some((series, self.conventions.series[series].only_words.as_ref()?))
        };
        let places: Vec<usize> = (0..wanted.len()).filter(|place| self.has(*place)).collect();
        let mut meters = places.chunk_by(|a, b| wanted[*a].meter == wanted[*b].meter);
        // One empty column is a dead tag too. If all are empty, the cells were not told apart.
        let has_words =
            |place: &usize| unread(*place).is_some_and(|(_, cell)| !cell.text.is_empty());
        let is_empty = |place: &usize| !wanted[*place].required || unread(*place).is_some();
        let is_all_bad =
            meters.all(|meter| meter.iter().any(has_words) || meter.iter().all(is_empty));
        for (series, cell) in places.iter().filter_map(|place| unread(*place)) {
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

    pub(crate) fn has_times(&self) -> bool {
        self.layout.has_times()
    }

    pub(crate) fn has(&self, wanted: usize) -> bool {
        self.layout.series_of[wanted].is_some()
    }

    /// Whether the file gives the unit of a wanted value.
    pub(crate) fn has_unit(&self, wanted: usize) -> bool {
        self.conversions[wanted].label.is_some()
    }

    /// Whether a wanted mass flow is given as a standard volume.
    pub(crate) fn is_standard_flow(&self, wanted: usize) -> bool {
        self.conversions[wanted]
            .units
            .is_some_and(|(own, _)| own.dimension == Dimension::StandardFlow)
    }

    /// Two wanted values with the same number read the same cells.
    pub(crate) fn series_of(&self, wanted: usize) -> Option<usize> {
        self.layout.series_of[wanted]
    }

    /// The folded name that a wanted value was found under.
    pub(crate) fn name_of(&self, wanted: usize) -> Option<&str> {
        Some(&self.layout.series[self.series_of(wanted)?].heading.name)
    }
}

fn require_a_meter(layout: &Layout, wanted: &[Wanted]) -> Result<()> {
    let places: Vec<usize> = (0..wanted.len()).collect();
    let is_lacking =
        |place: &&usize| wanted[**place].required && layout.series_of[**place].is_none();
    let meters = places.chunk_by(|a, b| wanted[*a].meter == wanted[*b].meter);
    let lacking = meters.map(|meter| {
        meter
            .iter()
            .filter(is_lacking)
            .map(|place| &wanted[*place])
            .collect::<Vec<_>>()
    });
    let fewest = lacking.min_by_key(Vec::len).unwrap_or_default();
    let found = layout.found.iter().map(String::as_str);
    let Some(first) = fewest.first() else {
        ensure!(
            !layout.series.is_empty(),
            "none of the meter's inputs is in it; {}",
            listing("columns", "dp", found)
        );
        return Ok(());
    };
    let names: Vec<String> = fewest
        .iter()
        .map(|wanted| format!("`{}`", wanted.names.join("` or `")))
        .collect();
    let kind = if layout.tag_column.is_some() {
        "tags"
    } else {
        "columns"
    };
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
        listing(kind, &first.names[0], found)
    )
}
