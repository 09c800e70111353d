//! The columns that were given no use: one that may say whose row it is, or how good, stops the command.

use super::keys::{METER, PLACE};
use super::layout::Layout;
use super::{Request, cell, quality};
use crate::files::heading::{fold, shown};
use crate::files::plain::PlainFile;
use crate::files::text::decode_bytes;
use crate::files::{number, time};
use anyhow::{Result, bail};
use jiff::civil::DateTime;
use std::collections::{BTreeSet, HashMap};

const MOST_OWNERS: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
enum Suspicion {
    /// By its heading, or by a configured meter's name in it.
    Owner,
    /// It is text, so the order of the rows may show that it names owners.
    Text,
    Quality,
}

/// One column, in the rows of one tag.
#[derive(Default)]
struct Seen {
    texts: BTreeSet<Vec<u8>>,
    last: Vec<u8>,
    last_time: Option<DateTime>,
    rows: u64,
    changes: u64,
    /// Among the rows at which it changes, and among the others: the time stands, runs on, or runs back.
    steps: [[u64; 3]; 2],
}

impl Seen {
    fn take(&mut self, text: &[u8], time: Option<DateTime>) {
        let changes = self.rows > 0 && text != self.last;
        if let Some((time, last)) = time.zip(self.last_time) {
            let step = usize::from(time > last) + 2 * usize::from(time < last);
            self.steps[usize::from(!changes)][step] += 1;
        }
        if (changes || self.rows == 0) && self.texts.len() < MOST_OWNERS {
            self.texts.insert(text.to_vec());
            self.last = text.to_vec();
        }
        self.rows += 1;
        self.changes += u64::from(changes);
        self.last_time = time;
    }

    /// Its values take turns row by row, or each begins the times afresh.
    fn divides_the_rows(&self) -> bool {
        let [[stood, on, back], [_, steady_on, steady_back]] = self.steps;
        let against = if steady_back > steady_on { on } else { back };
        let restarts = self.changes > 0
            && 2 * (against + stood) >= self.changes
            && steady_on + steady_back > 0;
        let takes_turns = self.rows >= 4 && 10 * self.changes >= 9 * (self.rows - 1);
        let is_few = self.texts.len() < MOST_OWNERS && 2 * self.texts.len() as u64 <= self.rows;
        is_few && (restarts || takes_turns)
    }
}

fn suspicion(column: usize, layout: &Layout, request: &Request) -> Option<Suspicion> {
    let (header, options) = (&layout.header, &request.options);
    let heading = &header.headings[column];
    let is_no_reading = |cell: &str| {
        ["keypad", "override", "forced", "substituted", "stale"].contains(&fold(cell).as_str())
    };
    if heading.is_one_of(quality::MAYBE) || header.cells(column).any(is_no_reading) {
        let is_judged = layout
            .series
            .iter()
            .any(|series| !series.qualities.is_empty());
        return (options.quality_column.is_none() && !is_judged).then_some(Suspicion::Quality);
    }
    if options.meter_column.is_some() {
        return None;
    }
    // A rig's points may well come from several sites or runs.
    let stem = heading
        .without(&["no", "no.", "number", "id", "name", "#"])
        .unwrap_or(&heading.name);
    let is_among = |names: &[&str]| heading.is_one_of(names) || names.contains(&stem);
    let is_named = is_among(METER) || (is_among(PLACE) && layout.has_times());
    let is_text = |cell: &str| number::with_unit(cell).is_none() && !time::looks_like_one(cell);
    let names_a_meter = header.mostly(column, is_text)
        && header
            .cells(column)
            .any(|cell| request.meters.contains(&fold(cell)));
    if is_named || names_a_meter {
        return Some(Suspicion::Owner);
    }
    let is_of_a_tag = heading.quality_of().is_some() || heading.name.ends_with("value");
    (layout.has_times() && !is_of_a_tag && header.mostly(column, is_text))
        .then_some(Suspicion::Text)
}

/// The name in a line such as `Meter: FT2`, folded.
pub(super) fn owner_in(line: &str) -> Option<String> {
    let line = line.trim().trim_start_matches('#').trim();
    let (label, name) = line.split_once([':', '=']).or(line.rsplit_once(' '))?;
    Some(fold(name)).filter(|name| METER.contains(&fold(label).as_str()) && !name.is_empty())
}

/// A title may name another of the config's meters than the one whose inputs the plain headings fit.
fn refuse_anothers_title(layout: &Layout, request: &Request) -> Result<()> {
    let owners: Vec<String> = layout
        .header
        .remarks
        .iter()
        .filter_map(|remark| owner_in(remark))
        .collect();
    let is_settled = layout.meter_column.is_some() || request.options.meter_column.is_some();
    let Some(owner) = owners
        .iter()
        .find(|owner| request.meters.contains(*owner) && !is_settled)
    else {
        return Ok(());
    };
    for (wanted, series) in request.wanted.iter().zip(&layout.series_of) {
        let is_plain =
            series.is_some_and(|series| layout.series[series].heading.name == wanted.title);
        if is_plain && !owners.contains(&fold(&wanted.meter)) {
            bail!(
                "its title names the meter `{owner}`, and its columns would be read as {}'s. Choose the meter with --meter, \
                 or if the title is wrong, say --meter-column none",
                wanted.meter
            );
        }
    }
    Ok(())
}

/// Returns what is worth telling: the one well that all the rows name.
pub(super) fn account_for(
    file: &PlainFile,
    layout: &Layout,
    request: &Request,
) -> Result<Vec<String>> {
    refuse_anothers_title(layout, request)?;
    let suspects = layout
        .unused
        .iter()
        .filter_map(|column| Some((*column, suspicion(*column, layout, request)?)));
    let suspects: Vec<(usize, Suspicion)> = suspects.collect();
    if suspects.is_empty() {
        return Ok(Vec::new());
    }
    let mut by_series = HashMap::<usize, Vec<Seen>>::new();
    layout.each_record(file, |record, _, places| {
        let series = &layout.series[places[0]];
        let time = series
            .time
            .and_then(|time| layout.times[time].stamp(record)?.wall_clock());
        let has_value = places
            .iter()
            .any(|place| number::parse(cell(record, layout.series[*place].value)).is_some());
        if time.is_none() && (layout.has_times() || !has_value) {
            return Ok(());
        }
        let fresh = || suspects.iter().map(|_| Seen::default()).collect();
        for (seen, (column, suspicion)) in by_series
            .entry(places[0])
            .or_insert_with(fresh)
            .iter_mut()
            .zip(&suspects)
        {
            let text = cell(record, *column);
            // A report names its well in the first row only.
            if !text.is_empty() || *suspicion == Suspicion::Quality {
                seen.take(text, time);
            }
        }
        Ok(())
    })?;

    let mut told = Vec::new();
    for (place, (column, suspicion)) in suspects.into_iter().enumerate() {
        let title = layout.header.title(column);
        let all = by_series.values().map(|seen| &seen[place]);
        let is_doubtful = |seen: &&Seen| {
            seen.texts.len() > 1 && (suspicion != Suspicion::Text || seen.divides_the_rows())
        };
        let listed = |seen: &Seen| {
            seen.texts
                .iter()
                .take(5)
                .map(|text| shown(&decode_bytes(text)))
                .collect::<Vec<_>>()
                .join(", ")
        };
        match (all.clone().find(is_doubtful), suspicion) {
            (Some(seen), Suspicion::Quality) => bail!(
                "the column {title} holds {}, and may say how good each row is. Use it with --quality-column and \
                 --good-quality, or set it aside with --ignore-column",
                listed(seen)
            ),
            (Some(seen), _) => bail!(
                "the column {title} holds {}, so the rows may be of several wells. Choose one with --where COLUMN=VALUE, \
                 use it with --meter-column if it holds the config's names, or set it aside with --ignore-column",
                listed(seen)
            ),
            (None, Suspicion::Owner) if by_series.len() == 1 => {
                told.extend(
                    all.map(listed)
                        .filter(|only| !only.is_empty())
                        .map(|only| format!("every row has {only} in {title}")),
                );
            }
            (None, _) => {}
        }
    }
    Ok(told)
}
