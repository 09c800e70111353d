//! Checks the columns that have no use. One that may hold each row's meter, or its quality, stops the command.

use super::keys::{LOCATION, METER};
use super::layout::Layout;
use super::{Request, cell, quality};
use crate::import::file::CsvFile;
use crate::import::header::heading::{excerpt, fold};
use crate::import::text::decode_bytes;
use crate::import::{number, time};
use anyhow::{Result, bail};
use jiff::civil::DateTime;
use std::collections::{BTreeSet, HashMap};

const MOST_TEXTS: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
enum PossibleRole {
    /// By its heading, or by a configured meter's name in it.
    Meter,
    /// It is text, so the order of the rows may show that it names meters.
    Text,
    Quality,
}

/// One column, in the rows of one tag.
#[derive(Default)]
struct ColumnValues {
    texts: BTreeSet<Vec<u8>>,
    last: Vec<u8>,
    last_time: Option<DateTime>,
    rows: u64,
    changes: u64,
    /// Among the rows at which it changes, and among the others: the time stands, runs on, or runs back.
    steps: [[u64; 3]; 2],
}

impl ColumnValues {
    fn add(&mut self, text: &[u8], time: Option<DateTime>) {
        let changes = self.rows > 0 && text != self.last;
        if let Some((time, last)) = time.zip(self.last_time) {
            let step = usize::from(time > last) + 2 * usize::from(time < last);
            self.steps[usize::from(!changes)][step] += 1;
        }
        if (changes || self.rows == 0) && self.texts.len() < MOST_TEXTS {
            self.texts.insert(text.to_vec());
            self.last = text.to_vec();
        }
        self.rows += 1;
        self.changes += u64::from(changes);
        self.last_time = time;
    }

    /// Its values take turns row by row, or each begins the times afresh.
    fn separates_meters(&self) -> bool {
        let [[stood, on, back], [_, steady_on, steady_back]] = self.steps;
        let against = if steady_back > steady_on { on } else { back };
        let restarts = self.changes > 0
            && 2 * (against + stood) >= self.changes
            && steady_on + steady_back > 0;
        let takes_turns = self.rows >= 4 && 10 * self.changes >= 9 * (self.rows - 1);
        let is_few = self.texts.len() < MOST_TEXTS && 2 * self.texts.len() as u64 <= self.rows;
        is_few && (restarts || takes_turns)
    }
}

fn possible_role(column: usize, layout: &Layout, request: &Request) -> Option<PossibleRole> {
    let (header, options) = (&layout.header, &request.options);
    let heading = &header.headings[column];
    let is_no_reading = |cell: &str| {
        ["keypad", "override", "forced", "substituted", "stale"].contains(&fold(cell).as_str())
    };
    if heading.is_one_of(quality::POSSIBLE_HEADINGS) || header.cells(column).any(is_no_reading) {
        let is_judged = layout
            .series
            .iter()
            .any(|series| !series.qualities.is_empty());
        return (options.quality_column.is_none() && !is_judged).then_some(PossibleRole::Quality);
    }
    if options.meter_column.is_some() {
        return None;
    }
    // A rig's points may well come from several sites or runs.
    let stem = heading
        .without(&["no", "no.", "number", "id", "name", "#"])
        .unwrap_or(&heading.name);
    let is_among = |names: &[&str]| heading.is_one_of(names) || names.contains(&stem);
    let is_named = is_among(METER) || (is_among(LOCATION) && layout.has_times());
    let is_text = |cell: &str| number::with_unit(cell).is_none() && !time::looks_like_time(cell);
    let names_a_meter = header.mostly(column, is_text)
        && header
            .cells(column)
            .any(|cell| request.meters.contains(&fold(cell)));
    if is_named || names_a_meter {
        return Some(PossibleRole::Meter);
    }
    let is_of_a_tag = heading.quality_of().is_some() || heading.name.ends_with("value");
    (layout.has_times() && !is_of_a_tag && header.mostly(column, is_text))
        .then_some(PossibleRole::Text)
}

/// The name in a line such as `Meter: FT2`, folded.
pub(super) fn meter_named_in(line: &str) -> Option<String> {
    let line = line.trim().trim_start_matches('#').trim();
    let (label, name) = line.split_once([':', '=']).or(line.rsplit_once(' '))?;
    Some(fold(name)).filter(|name| METER.contains(&fold(label).as_str()) && !name.is_empty())
}

/// A title may name another of the config's meters than the one whose inputs the plain headings fit.
fn refuse_title_of_other_meter(layout: &Layout, request: &Request) -> Result<()> {
    let remarks = layout.header.remarks.iter();
    let owners = Vec::from_iter(remarks.filter_map(|remark| meter_named_in(remark)));
    let is_decided = layout.meter_column.is_some() || request.options.meter_column.is_some();
    let Some(owner) = owners
        .iter()
        .find(|owner| request.meters.contains(*owner) && !is_decided)
    else {
        return Ok(());
    };
    for (requested, series) in request.requested.iter().zip(&layout.series_of) {
        let is_plain =
            series.is_some_and(|series| layout.series[series].heading.name == requested.title);
        if is_plain && !owners.contains(&fold(&requested.meter)) {
            bail!(
                "its title names the meter `{owner}`, and its columns would be read as {}'s. Choose the meter with --meter, \
                 or if the title is wrong, say --meter-column none",
                requested.meter
            );
        }
    }
    Ok(())
}

/// Returns what is worth telling: the one well that all the rows name.
pub(super) fn check(file: &CsvFile, layout: &Layout, request: &Request) -> Result<Vec<String>> {
    refuse_title_of_other_meter(layout, request)?;
    let suspects = layout
        .unused
        .iter()
        .filter_map(|column| Some((*column, possible_role(*column, layout, request)?)));
    let suspects: Vec<(usize, PossibleRole)> = suspects.collect();
    if suspects.is_empty() {
        return Ok(Vec::new());
    }
    let mut by_series = HashMap::<usize, Vec<ColumnValues>>::new();
    layout.each_record(file, |record, _, indices| {
        let series = &layout.series[indices[0]];
        let time = series
            .time
            .and_then(|time| layout.times[time].parse_time(record)?.wall_clock());
        let has_value = indices
            .iter()
            .any(|index| number::parse(cell(record, layout.series[*index].value)).is_some());
        if time.is_none() && (layout.has_times() || !has_value) {
            return Ok(());
        }
        let fresh = || suspects.iter().map(|_| ColumnValues::default()).collect();
        let of_series = by_series.entry(indices[0]).or_insert_with(fresh);
        for (seen, (column, role)) in of_series.iter_mut().zip(&suspects) {
            let text = cell(record, *column);
            // A report names its well in the first row only.
            if !text.is_empty() || *role == PossibleRole::Quality {
                seen.add(text, time);
            }
        }
        Ok(())
    })?;

    let mut told = Vec::new();
    for (index, (column, role)) in suspects.into_iter().enumerate() {
        let title = layout.header.title(column);
        let all = by_series.values().map(|seen| &seen[index]);
        let is_doubtful = |seen: &&ColumnValues| {
            seen.texts.len() > 1 && (role != PossibleRole::Text || seen.separates_meters())
        };
        let listed = |seen: &ColumnValues| {
            let texts = seen.texts.iter().map(|text| excerpt(&decode_bytes(text)));
            texts.take(5).collect::<Vec<_>>().join(", ")
        };
        match (all.clone().find(is_doubtful), role) {
            (Some(seen), PossibleRole::Quality) => bail!(
                "the column {title} holds {}, and may say how good each row is. Use it with --quality-column and \
                 --good-quality, or set it aside with --ignore-column",
                listed(seen)
            ),
            (Some(seen), _) => bail!(
                "the column {title} holds {}, so the rows may be of several wells. Choose one with --where COLUMN=VALUE, \
                 use it with --meter-column if it holds the config's names, or set it aside with --ignore-column",
                listed(seen)
            ),
            (None, PossibleRole::Meter) if by_series.len() == 1 => {
                let names = all.map(listed).filter(|only| !only.is_empty());
                told.extend(names.map(|only| format!("every row has {only} in {title}")));
            }
            (None, _) => {}
        }
    }
    Ok(told)
}
