//! How a file was read, in a few lines.

use super::time_source::TimeSource;
use super::{Table, Wanted};
use crate::files::heading::shown;
use crate::files::time::{DateOrder, Stamp, Suffix};
use crate::files::zone;
use csv::ByteRecord;
use jiff::Timestamp;
use std::collections::BTreeSet;

const MOST_INPUTS: usize = 12;
const MOST_TIMES: usize = 4;

impl Table {
    fn describe_header(&self) -> String {
        let header = &self.layout.header;
        let part = self.file.part.as_ref().map(|part| shown(part));
        let row = header
            .line
            .map_or("none".to_owned(), |line| format!("row {line}"));
        let units = header.unit_line.map(|line| format!("units in row {line}"));
        let others = header.remarks.len() - usize::from(header.unit_line.is_some());
        let others = (others > 0).then(|| format!("{others} more before the data"));
        let facts: Vec<String> = [Some(row), part, units, others]
            .into_iter()
            .flatten()
            .collect();
        facts.join(", ")
    }

    fn describe_time(&self, source: &TimeSource) -> String {
        let header = &self.layout.header;
        let titles: Vec<String> = source
            .columns()
            .map(|column| header.title(column))
            .collect();
        let mut records = header
            .sample
            .iter()
            .map(|cells| ByteRecord::from(cells.as_slice()));
        let example =
            records.find_map(|record| Some((source.stamp(&record)?, source.text(&record))));
        let zone = match &example {
            _ if source.offset.is_some() => "each row's own zone".to_owned(),
            Some((Stamp::Absolute(_), _)) => "the zone that each time gives".to_owned(),
            Some((Stamp::Civil(civil), _)) if civil.suffix != Suffix::None => {
                "the zone that each time gives".to_owned()
            }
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
            .map(|(_, text)| format!(", as `{}`", shown(&text)))
            .unwrap_or_default();
        let period = if source.is_period {
            ", each period's start"
        } else {
            ""
        };
        format!(
            "{}{example}{format}{period}, in {zone}",
            titles.join(" and ")
        )
    }

    fn describe_input(&self, place: usize, wanted: &Wanted, is_one_meter: bool) -> Option<String> {
        let series = &self.layout.series[self.layout.series_of[place]?];
        let conversion = &self.conversions[place];
        let unit = match (conversion.units, &conversion.label, wanted.unit) {
            (Some((own, _)), ..) => format!(" in {} (the file's)", own.label()),
            (None, _, Some(unit)) if unit.symbol.is_empty() => String::new(),
            (None, Some(_), Some(unit)) => format!(" in {}", unit.label()),
            (None, None, Some(unit)) if wanted.unit_is_configured => {
                format!(" in {} (the config's)", unit.label())
            }
            _ => String::new(),
        };
        let meter = if is_one_meter {
            String::new()
        } else {
            format!("{} ", wanted.meter)
        };
        Some(format!(
            "{meter}{} from `{}`{unit}",
            wanted.title,
            shown(&series.heading.text)
        ))
    }

    pub(super) fn describe(&self, wanted: &[Wanted], remarks: Vec<String>) -> Vec<String> {
        let (layout, header) = (&self.layout, &self.layout.header);
        let mut lines = vec![format!("header: {}", self.describe_header())];
        let times: BTreeSet<usize> = layout
            .series
            .iter()
            .filter_map(|series| series.time)
            .collect();
        lines.extend(
            times
                .iter()
                .take(MOST_TIMES)
                .map(|time| format!("time: {}", self.describe_time(&layout.times[*time]))),
        );
        lines.extend(
            times
                .is_empty()
                .then(|| "time: none, so the rows are separate points".to_owned()),
        );
        if let Some((tag, series)) = layout.tag_column.zip(layout.series.first()) {
            lines.push(format!(
                "rows: a tag in {}, and its value in {}",
                header.title(tag),
                header.title(series.value)
            ));
        }
        lines.extend(
            layout
                .meter_column
                .map(|column| format!("rows: each one's meter is in {}", header.title(column))),
        );
        lines.extend(remarks.into_iter().map(|remark| format!("rows: {remark}")));

        let is_one_meter = wanted.iter().all(|other| other.meter == wanted[0].meter);
        let mut inputs = wanted
            .iter()
            .enumerate()
            .filter_map(|(place, wanted)| self.describe_input(place, wanted, is_one_meter));
        let first: Vec<String> = inputs.by_ref().take(MOST_INPUTS).collect();
        let more = Some(inputs.count())
            .filter(|count| *count > 0)
            .map(|count| format!("; and {count} more"));
        lines.push(format!(
            "inputs: {}{}",
            first.join("; "),
            more.unwrap_or_default()
        ));

        let qualities = self
            .conventions
            .codes
            .keys()
            .take(MOST_INPUTS)
            .map(|column| header.title(*column));
        let qualities: Vec<String> = qualities.collect();
        lines.push(format!(
            "quality: {}",
            if qualities.is_empty() {
                "no column".to_owned()
            } else {
                qualities.join(", ")
            }
        ));
        let unused: Vec<String> = layout
            .unused
            .iter()
            .filter(|column| header.cells(**column).next().is_some())
            .map(|column| header.title(*column))
            .collect();
        if !unused.is_empty() {
            let more = if unused.len() > MOST_INPUTS {
                ", …"
            } else {
                ""
            };
            lines.push(format!(
                "not used: {}{more}",
                unused[..unused.len().min(MOST_INPUTS)].join(", ")
            ));
        }
        let time = |micros| Timestamp::from_microsecond(micros).unwrap_or_default();
        if layout.has_times() {
            lines.push(format!(
                "span: {} to {}",
                time(self.timing.earliest),
                time(self.timing.latest)
            ));
        }
        lines
    }
}
