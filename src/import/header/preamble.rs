//! The rows around the header: each is put to use, or known to be harmless, or stops the command.

use super::heading::{AVERAGE, Heading, OTHER_STATISTICS, VALUE, excerpt, fold};
use super::{Header, HeaderOptions, Record};
use crate::import::number;
use crate::units::Unit;
use anyhow::{Context, Result, bail, ensure};

#[rustfmt::skip]
const UNIT_LABELS: &[&str] = &[
    "unit", "units", "uom", "eu", "engunit", "engunits", "engineeringunits", "einheit", "unité", "unidad", "enhet",
];
/// A row with one of these words in its label describes the tags, and its numbers are no data.
#[rustfmt::skip]
const DESCRIBING: &[&str] = &[
    "zero", "span", "min", "max", "minimum", "maximum", "low", "high", "lo", "hi", "lrv", "urv", "range", "limit", "alarm",
    "id", "tagid", "pointid", "index", "address", "register", "channel", "decimals", "digits", "precision", "deadband",
    "count", "average", "avg", "mean", "total", "description", "descriptor", "serial", "interval", "unit", "units", "type",
];

fn unbracketed(cell: &str) -> &str {
    let inner = cell
        .strip_prefix(['[', '('])
        .and_then(|cell| cell.strip_suffix([']', ')']));
    inner.unwrap_or(cell)
}

fn label(record: &Record) -> String {
    let first = record.cells.first().map_or("", String::as_str);
    fold(first)
        .trim_matches(['#', ':', '.', '[', ']'])
        .to_owned()
}

/// Whether a row between the header and the data is no data itself.
fn describes_columns(record: &Record) -> bool {
    let first = record
        .cells
        .first()
        .map_or(String::new(), |cell| cell.to_lowercase());
    let mut words = first.split(|c: char| !c.is_alphanumeric());
    let is_labelled = words.any(|word| DESCRIBING.contains(&word))
        && !first.contains(|c: char| c.is_ascii_digit());
    let is_value = |cell: &String| {
        cell != "1"
            && number::with_unit(cell)
                .is_some_and(|(_, unit)| unit.is_empty() || Unit::is_known(unit))
    };
    is_labelled || !(record.has_time() || record.cells.iter().any(is_value))
}

/// `Timestamp, Value` or `Min, Avg, Max`, under headings that span them.
fn names_roles(record: &Record) -> bool {
    let is_role = |cell: &String| {
        let role = Heading::new(cell);
        role.is_one_of(VALUE) || role.is_one_of(AVERAGE)
    };
    record.cells.iter().any(is_role)
}

/// How many of its cells are units. A row that says it holds them outranks any other.
fn units_in(record: &Record) -> usize {
    if UNIT_LABELS.contains(&label(record).as_str()) {
        return usize::MAX;
    }
    let is_unit =
        |cell: &&String| !["-", "1"].contains(&cell.as_str()) && Unit::is_known(unbracketed(cell));
    match names_roles(record) {
        true => 0,
        false => record.cells.iter().filter(is_unit).count(),
    }
}

/// Gives each column of a group its group's heading and its own role: `FT1_DP Value`.
fn join_roles(headings: &mut Vec<Heading>, roles: &[String]) {
    headings.resize(headings.len().max(roles.len()), Heading::new(""));
    let is_role = |cell: &str| {
        let role = Heading::new(cell);
        [VALUE, AVERAGE, OTHER_STATISTICS]
            .iter()
            .any(|names| role.is_one_of(names))
            || role.time_of() == Some("")
            || role.quality_of() == Some("")
            || role.is_one_of(UNIT_LABELS)
    };
    let mut start = 0;
    while start < roles.len() {
        let mut owner = headings[start].clone();
        let mut end = start + 1;
        while end < roles.len() && is_role(&roles[start]) && is_role(&roles[end]) {
            let is_new_owner = !headings[end].text.is_empty() && headings[end].text != owner.text;
            if roles[start..end].contains(&roles[end]) || (is_new_owner && !owner.text.is_empty()) {
                break;
            }
            if is_new_owner {
                owner = headings[end].clone();
            }
            end += 1;
        }
        for column in start..end {
            let role = Heading::new(&roles[column]);
            if owner.text.is_empty() {
                headings[column] = role;
            } else if end - start > 1 {
                let is_value = role.time_of().is_none() && role.quality_of().is_none();
                let heading = &mut headings[column];
                heading.text = format!("{} {}", owner.text, role.text);
                heading.name = format!("{}{}", owner.name, role.name);
                heading.unit = role.unit.or(owner.unit.clone().filter(|_| is_value));
                heading.notes.clone_from(&owner.notes);
            }
        }
        start = end;
    }
}

fn unit_row<'a>(
    around: &[&'a Record],
    width: usize,
    shape: &HeaderOptions,
) -> Result<Option<&'a Record>> {
    match shape.unit_row {
        Some(0) => return Ok(None),
        Some(line) => {
            let named = around.iter().find(|record| record.place.line == line);
            let why = || {
                format!("row {line}, which --unit-row names, is empty or is not before the data")
            };
            return named.copied().with_context(why).map(Some);
        }
        None => {}
    }
    let candidates = around
        .iter()
        .filter(|record| record.cells.len() + 1 >= width.min(4));
    let most = candidates.clone().map(|record| units_in(record)).max();
    let Some(most @ 1..) = most else {
        return Ok(None);
    };
    let mut best = candidates.filter(|record| units_in(record) == most);
    let first = best.next().copied();
    if let Some((first, second)) = first.zip(best.next())
        && first.cells[1..] != second.cells[1..]
    {
        bail!(
            "rows {} and {} both hold units. Say which is right with --unit-row",
            first.place.line,
            second.place.line
        );
    }
    Ok(first)
}

/// A title that names a column may give its unit: `FT1_DP, Orifice DP, mbar`.
fn add_title_notes(headings: &mut [Heading], title: &Record) {
    let words = title
        .cells
        .iter()
        .flat_map(|cell| cell.split([' ', ':', '=', '#']).chain([cell.as_str()]));
    let words: Vec<String> = words.map(fold).filter(|word| word.len() > 1).collect();
    let mut named = headings
        .iter_mut()
        .filter(|heading| words.contains(&heading.name));
    if let (Some(heading), None) = (named.next(), named.next()) {
        heading.notes.extend(title.cells.iter().cloned());
    }
}

/// The index of the first record of the data.
fn data_start(records: &[Record], after_header: usize, shape: &HeaderOptions) -> Result<usize> {
    let below = &records[after_header..];
    if let Some(line) = shape.first_row {
        let before = records.partition_point(|record| record.place.line < line);
        ensure!(
            before >= after_header,
            "--first-row must be after the header"
        );
        return Ok(before);
    }
    let is_before = |record: &&Record| {
        describes_columns(record) || shape.unit_row.is_some_and(|row| record.place.line <= row)
    };
    let described = below.iter().take_while(is_before).count();
    if below[described..].iter().take(3).any(Record::has_time) {
        return Ok(after_header + described);
    }
    // With no times to tell by, a row of words may be a point whose values are all bad.
    let is_sure = |record: &Record| {
        units_in(record) > 0
            || names_roles(record)
            || record.has_number()
            || shape.unit_row == Some(record.place.line)
    };
    let last_sure = below[..described].iter().rposition(is_sure);
    Ok(after_header + last_sure.map_or(0, |place| place + 1))
}

/// `header` is the index of the header among `records`. Without one, the columns are named by their numbers.
pub(super) fn read(
    delimiter: u8,
    records: Vec<Record>,
    header: Option<usize>,
    shape: &HeaderOptions,
) -> Result<Header> {
    let after_header = header.map_or(0, |place| place + 1);
    let start = data_start(&records, after_header, shape)?;
    let above = &records[..header.unwrap_or(0)];
    let below = &records[after_header..start];
    let mut headings: Vec<Heading> = match header {
        Some(place) => {
            let heading = |cell: &String| Heading::new(cell).with_trailing_unit();
            records[place].cells.iter().map(heading).collect()
        }
        None => {
            let widths = records[start..].iter().map(|record| record.cells.len());
            let numbered = |number: usize| Heading::new(&number.to_string());
            (1..=widths.max().unwrap_or(0)).map(numbered).collect()
        }
    };
    if let Some(roles) = below.iter().find(|record| names_roles(record)) {
        join_roles(&mut headings, &roles.cells);
    }

    // Above the header, `Base pressure, 14.73, psia` is no row of units.
    let lines_up = |record: &&Record| {
        let filled = record.cells.iter().filter(|cell| !cell.is_empty()).count();
        let is_units = !record.has_number()
            && units_in(record) > 1
            && units_in(record).saturating_mul(2) >= filled;
        is_units || shape.unit_row == Some(record.place.line)
    };
    let around: Vec<&Record> = above.iter().filter(lines_up).chain(below).collect();
    let units = unit_row(&around, headings.len(), shape)?;
    let is_decided = shape.unit_row.is_some();
    for record in &around {
        let is_units = units.is_some_and(|units| std::ptr::eq(units, *record));
        let cells = headings.iter_mut().zip(&record.cells);
        for (heading, cell) in cells.filter(|(_, cell)| !cell.is_empty()) {
            if is_units && (heading.unit.is_none() || is_decided) {
                heading.unit = Some(unbracketed(cell).to_owned());
            } else if !is_decided {
                heading.notes.push(cell.clone());
            }
        }
    }
    for title in above.iter().filter(|_| !is_decided) {
        add_title_notes(&mut headings, title);
    }
    let remark = |record: &Record| {
        let cells = record.cells.iter().map(|cell| excerpt(cell));
        cells.collect::<Vec<_>>().join(" ")
    };
    Ok(Header {
        delimiter,
        headings,
        line: header.map(|place| records[place].place.line),
        unit_line: units.map(|record| record.place.line),
        remarks: above.iter().chain(below).map(remark).collect(),
        ends_at: start
            .checked_sub(1)
            .map_or(0, |last| records[last].place.index),
        sample: records
            .into_iter()
            .skip(start)
            .map(|record| record.cells)
            .collect(),
    })
}
