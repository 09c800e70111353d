//! How a file was read, in a few lines.

use super::time_source::TimeSource;
use super::{RequestedValue, Table};
use crate::import::header::heading::excerpt;
use crate::import::time::zone;
use crate::import::time::{DateOrder, ParsedTime, ZoneSuffix};
use csv::ByteRecord;
use jiff::Timestamp;
use std::collections::BTreeSet;

const MOST_LISTED: usize = 12;
const MOST_TIMES: usize = 4;

impl Table {
    fn titles(&self, columns: impl Iterator<Item = usize>) -> Vec<String> {
        let header = &self.layout.header;
        columns.map(|column| header.title(column)).collect()
    }

    fn describe_header(&self) -> String {
        let header = &self.layout.header;
        let part = self.file.part.as_ref().map(|part| excerpt(part));
        let row = header
            .line
            .map_or("none".to_owned(), |line| format!("row {line}"));
        let units = header.unit_line.map(|line| format!("units in row {line}"));
        let others = header.remarks.len() - usize::from(header.unit_line.is_some());
        let others = (others > 0).then(|| format!("{others} more before the data"));
        let facts = [Some(row), part, units, others].into_iter().flatten();
        facts.collect::<Vec<_>>().join(", ")
    }

    fn describe_time(&self, source: &TimeSource) -> String {
        let header = &self.layout.header;
        let titles = self.titles(source.columns()).join(" and ");
        let mut records = header
            .sample
            .iter()
            .map(|cells| ByteRecord::from(cells.as_slice()));
        let example =
            records.find_map(|record| Some((source.parse_time(&record)?, source.text(&record))));
        let names_zone = |time: &ParsedTime| match time {
            ParsedTime::Absolute(_) => true,
            ParsedTime::Local(local) => local.suffix != ZoneSuffix::None,
        };
        let zone = match &example {
            _ if source.offset.is_some() => "each row's own zone".to_owned(),
            Some((time, _)) if names_zone(time) => "the zone that each time gives".to_owned(),
            _ => format!("{} ({})", zone::name(&source.rule.zone), source.rule.origin),
        };
        let format = match (&source.format, self.conventions.dates) {
            (Some(format), _) => format!(" by the format {}", format.as_str()),
            (None, Some(DateOrder::DayFirst)) => ", day first".to_owned(),
            (None, Some(DateOrder::MonthFirst)) => ", month first".to_owned(),
            (None, Some(DateOrder::YearFirst)) => ", year first".to_owned(),
            (None, None) => String::new(),
        };
        let example = example
            .map(|(_, text)| format!(", as `{}`", excerpt(&text)))
            .unwrap_or_default();
        let period = if source.is_period {
            ", each period's start"
        } else {
            ""
        };
        format!("{titles}{example}{format}{period}, in {zone}")
    }

    fn describe_input(
        &self,
        index: usize,
        requested: &RequestedValue,
        is_one_meter: bool,
    ) -> Option<String> {
        let series = &self.layout.series[self.layout.series_of[index]?];
        let conversion = &self.conversions[index];
        let unit = match (conversion.units, &conversion.label, requested.unit) {
            (Some((own, _)), ..) => format!(" in {} (the file's)", own.label()),
            (None, _, Some(unit)) if unit.symbol.is_empty() => String::new(),
            (None, Some(_), Some(unit)) => format!(" in {}", unit.label()),
            (None, None, Some(unit)) if requested.unit_is_configured => {
                format!(" in {} (the config's)", unit.label())
            }
            _ => String::new(),
        };
        let heading = excerpt(&series.heading.text);
        let input = format!("{} from `{heading}`{unit}", requested.title);
        Some(match is_one_meter {
            true => input,
            false => format!("{} {input}", requested.meter),
        })
    }

    pub(super) fn describe(
        &self,
        requested: &[RequestedValue],
        remarks: Vec<String>,
    ) -> Vec<String> {
        let (layout, header) = (&self.layout, &self.layout.header);
        let mut lines = vec![format!("header: {}", self.describe_header())];
        let times = BTreeSet::from_iter(layout.series.iter().filter_map(|series| series.time));
        for time in times.iter().take(MOST_TIMES) {
            lines.push(format!(
                "time: {}",
                self.describe_time(&layout.times[*time])
            ));
        }
        if times.is_empty() {
            lines.push("time: none, so the rows are separate points".to_owned());
        }
        if let Some((tag, series)) = layout.tag_column.zip(layout.series.first()) {
            let (tag, value) = (header.title(tag), header.title(series.value));
            lines.push(format!("rows: a tag in {tag}, and its value in {value}"));
        }
        if let Some(title) = layout.meter_column.map(|column| header.title(column)) {
            lines.push(format!("rows: each one's meter is in {title}"));
        }
        lines.extend(remarks.into_iter().map(|remark| format!("rows: {remark}")));

        let is_one_meter = requested
            .iter()
            .all(|other| other.meter == requested[0].meter);
        let describe = |(index, value)| self.describe_input(index, value, is_one_meter);
        let mut inputs: Vec<String> = requested.iter().enumerate().filter_map(describe).collect();
        // A meter asks for its inputs again for each of its settings.
        let mut seen = BTreeSet::new();
        inputs.retain(|input| seen.insert(input.clone()));
        let inputs = shortened(inputs, |more| format!("and {more} more"));
        lines.push(format!("inputs: {}", inputs.join("; ")));

        let qualities = self.titles(self.conventions.codes.keys().copied().take(MOST_LISTED));
        lines.push(match qualities.is_empty() {
            true => "quality: no column".to_owned(),
            false => format!("quality: {}", qualities.join(", ")),
        });
        let has_cells = |column: &usize| header.cells(*column).next().is_some();
        let unused = self.titles(layout.unused.iter().copied().filter(has_cells));
        if !unused.is_empty() {
            let unused = shortened(unused, |_| "…".to_owned());
            lines.push(format!("not used: {}", unused.join(", ")));
        }
        if layout.has_times() {
            let [from, to] = [self.timing.earliest, self.timing.latest]
                .map(|micros| Timestamp::from_microsecond(micros).unwrap_or_default());
            lines.push(format!("span: {from} to {to}"));
        }
        lines
    }
}

/// The first items, and then what `rest` says of the count of the others.
fn shortened(mut items: Vec<String>, rest: impl Fn(usize) -> String) -> Vec<String> {
    let more = items.len().saturating_sub(MOST_LISTED);
    items.truncate(MOST_LISTED);
    items.extend((more > 0).then(|| rest(more)));
    items
}
