//! Finding the columns that make up a row's time, and the zone that it is in.

mod zones;

use super::Request;
use super::columns::Columns;
use super::time_source::{ClockForm, HOUR, TimePart, TimeSource, ends_of_period, number};
use crate::import::header::heading::{Heading, excerpt};
use crate::import::time::zone::ZoneMention;
use crate::import::time::{self, ParsedTime, ZoneSuffix};
use anyhow::{Result, bail};
use jiff::civil::Time;

#[rustfmt::skip]
const HOURS: &[&str] = &[
    "hour", "hr", "hh", "he", "hourending", "hourbeginning", "hourofday", "stunde", "heure", "hora", "uur",
];
#[rustfmt::skip]
const MILLISECONDS: &[&str] = &["millitm", "ms", "msec", "msecs", "millis", "millisec", "millisecond", "milliseconds", "timems"];
/// Each with its length in nanoseconds, and how many of it make the one above.
const TIME_PARTS: [(&[&str], i64, f64); 6] = [
    (HOURS, HOUR, 25.0),
    (&["minute", "min", "mm", "minutes"], HOUR / 60, 60.0),
    (&["second", "sec", "ss", "seconds"], 1_000_000_000, 61.0),
    (MILLISECONDS, 1_000_000, 1e3),
    (&["us", "usec", "microsecond", "microseconds"], 1000, 1e6),
    (&["ns", "nsec", "nanosecond", "nanoseconds"], 1, 1e9),
];
/// Headings that show that the rows have times, though they give no date.
#[rustfmt::skip]
const PARTIAL_TIMES: &[&str] = &["year", "doy", "julianday", "hhmm", "elapsed", "elapsedtime"];
/// A column with one of these in its name holds a length of time, or some other event's time.
const OTHER_TIME_WORDS: &[&str] = &[
    "flow", "duration", "down", "run", "elapsed", "max", "min", "last",
];

pub(super) struct Times {
    pub sources: Vec<TimeSource>,
    /// For each column of values, an index into `sources`.
    pub of_values: Vec<Option<usize>>,
}

struct Finder<'a> {
    columns: &'a Columns<'a>,
    request: &'a Request<'a>,
}

fn says_time(heading: &Heading) -> bool {
    heading.time_of().is_some()
        || heading.name.starts_with("time")
        || heading.name.starts_with("date")
}

fn is_another_time(heading: &Heading) -> bool {
    OTHER_TIME_WORDS
        .iter()
        .any(|word| heading.name.contains(word))
}

fn start(cell: &str) -> &str {
    ends_of_period(cell).map_or(cell, |(start, _)| start)
}

impl Finder<'_> {
    fn cells(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.columns.header.cells(column)
    }

    fn mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        self.columns.header.mostly(column, test)
    }

    fn parse_time(&self, cell: &str) -> Option<ParsedTime> {
        match &self.request.options.time_format {
            Some(format) => format.parse(cell).or_else(|| time::parse(cell)),
            None => time::parse(cell).or_else(|| time::parse(start(cell))),
        }
    }

    /// A number counts only under a heading that says time.
    fn holds_dates(&self, column: usize) -> bool {
        let is_named = says_time(self.columns.heading(column));
        self.mostly(column, |cell| {
            (is_named || !time::is_numeric(cell))
                && self.parse_time(cell).is_some()
                && !time::is_clock(cell)
        })
    }

    fn lacks_zone(&self, column: usize) -> bool {
        !self.mostly(column, |cell| match self.parse_time(cell) {
            Some(ParsedTime::Local(civil)) => civil.suffix != ZoneSuffix::None,
            other => other.is_some(),
        })
    }

    fn is_all_midnight(&self, column: usize) -> bool {
        let mut times = self
            .cells(column)
            .filter_map(|cell| self.parse_time(cell)?.wall_clock());
        times.all(|time| time.time() == Time::midnight())
    }

    /// `08:00-09:00` could be a time with an offset, but an offset does not move with the time.
    fn holds_periods(&self, column: usize) -> bool {
        let name = &self.columns.heading(column).name;
        let periods = self.cells(column).take(20).filter_map(ends_of_period);
        let mut pairs = periods
            .clone()
            .zip(periods.clone().skip(1))
            .filter(|(a, b)| a.0 != b.0);
        let moves = pairs.clone().next().is_some() && pairs.all(|(a, b)| a.1 != b.1);
        let is_named = name.contains("period") || name.contains("interval");
        let is_no_time = |cell: &str| time::parse(cell).is_none() && !time::is_clock(cell);
        let has_seconds =
            |(start, end): (&str, &str)| start.matches(':').count() > end.matches(':').count();
        let is_offset = periods.clone().all(has_seconds);
        !is_offset && (moves || is_named || self.mostly(column, is_no_time))
    }

    fn clock_form(&self, column: usize, is_named: bool) -> Option<ClockForm> {
        let longest = self.cells(column).take(20).map(str::len).max()?;
        if self.mostly(column, |cell| time::is_clock(start(cell))) {
            return Some(ClockForm::Text);
        }
        let is_whole = self.mostly(column, |cell| cell.bytes().all(|c| c.is_ascii_digit()));
        let is_share = self
            .cells(column)
            .take(20)
            .all(|cell| number(cell).is_some_and(|share| share < 1.0));
        let form = match longest {
            _ if !is_named => return None,
            3..=6 if is_whole => ClockForm::Digits(longest.next_multiple_of(2)),
            3.. if is_share => ClockForm::ShareOfDay,
            // `8.30` under `Hour` may be decimal hours.
            _ if is_whole || self.columns.heading(column).is_one_of(HOURS) => return None,
            _ => ClockForm::Text,
        };
        self.mostly(column, |cell| form.read(cell).is_some())
            .then_some(form)
    }

    /// The time of day that goes with a column of dates: the nearest, and one that is called a time before any other.
    fn clock_for(&self, date: usize) -> Option<(usize, ClockForm)> {
        let writes_midnight = self.cells(date).any(|cell| cell.contains(':'));
        let candidates = self
            .columns
            .free()
            .filter(|column| *column != date)
            .filter_map(|column| {
                let heading = self.columns.heading(column);
                let is_named =
                    says_time(heading) || heading.is_one_of(HOURS) || heading.name == "hhmm";
                let is_possible = !is_another_time(heading) && (is_named || !writes_midnight);
                let form = is_possible
                    .then(|| self.clock_form(column, is_named))
                    .flatten()?;
                Some(((!is_named, column.abs_diff(date + 1)), (column, form)))
            });
        candidates
            .min_by_key(|(rank, _)| *rank)
            .map(|(_, clock)| clock)
    }

    /// Columns of hours and less, from the first that the time lacks.
    fn parts_for(&self, source: &TimeSource, has_clock: bool) -> Vec<TimePart> {
        let last = source.clock.map_or(source.date[0], |(column, _)| column);
        let sample = self.cells(last).next().unwrap_or_default();
        let has_fraction = self.cells(last).any(|cell| {
            let decimals = cell
                .rsplit_once(':')
                .and_then(|(_, seconds)| seconds.split_once(['.', ',']));
            decimals.is_some_and(|(_, digits)| !digits.starts_with("000") && !digits.is_empty())
        });
        let first = match sample.matches(':').count() {
            _ if !has_clock => 0,
            _ if has_fraction => return Vec::new(),
            1 => 2,
            _ => 3,
        };
        let mut parts = Vec::new();
        for (index, (names, nanoseconds, count)) in TIME_PARTS.into_iter().enumerate().skip(first) {
            let fits =
                |cell: &str| number(cell).is_some_and(|number| (0.0..count).contains(&number));
            // A daily row's `Hour` may be its hours on flow, which do not change as a time does.
            let is_steady =
                |column| index == 0 && self.cells(column).all(|cell| number(cell) == Some(24.0));
            let column = self
                .columns
                .free_named(names)
                .filter(|column| self.mostly(*column, fits) && !is_steady(*column));
            match column {
                Some(column) => parts.push(TimePart {
                    column,
                    nanoseconds,
                }),
                None if index < 3 => break,
                None => {}
            }
        }
        parts
    }

    fn source(&self, date: Vec<usize>, clock: Option<usize>) -> Result<TimeSource> {
        let is_dated_only = date.len() > 1 || self.is_all_midnight(date[0]);
        let form = |column| self.clock_form(column, true).unwrap_or(ClockForm::Text);
        let clock = match clock {
            Some(column) => Some((column, form(column))),
            None => is_dated_only.then(|| self.clock_for(date[0])).flatten(),
        };
        let last = clock.map_or(date[0], |(column, _)| column);
        let has_clock = clock.is_some() || !is_dated_only;
        let mut source = TimeSource {
            is_period: self.holds_periods(last),
            offset: self.offset_column(date[0])?,
            format: self.request.options.time_format.clone(),
            parts: Vec::new(),
            rule: self.request.rule.clone(),
            date,
            clock,
        };
        source.parts = self.parts_for(&source, has_clock);
        if let Some((mention, origin)) = self.mention(&source)
            && (mention != ZoneMention::Unclear || self.lacks_zone(source.date[0]))
        {
            let column = self.columns.header.title(source.date[0]);
            source.rule.follow(mention, origin, &column)?;
        }
        Ok(source)
    }

    fn named_source(&self, names: &[String]) -> Result<TimeSource> {
        let named: Vec<usize> = names
            .iter()
            .map(|name| self.columns.named(name))
            .collect::<Result<_>>()?;
        let is_hours = |column| self.cells(column).take(20).all(|cell| cell.len() <= 2);
        match named[..] {
            [date] => self.source(vec![date], None),
            // The format is of all their cells, with spaces between.
            _ if self.request.options.time_format.is_some() && named.len() > 2 => Ok(TimeSource {
                clock: None,
                parts: Vec::new(),
                ..self.source(named.clone(), None)?
            }),
            [date, hours] if is_hours(hours) => {
                let mut source = self.source(vec![date], None)?;
                source.clock = None;
                source.parts.retain(|part| part.nanoseconds < HOUR);
                source.parts.push(TimePart {
                    column: hours,
                    nanoseconds: HOUR,
                });
                Ok(source)
            }
            [date, clock] => self.source(vec![date], Some(clock)),
            [year, month, day] => self.source(vec![year, month, day], None),
            [year, month, day, clock] => self.source(vec![year, month, day], Some(clock)),
            _ => bail!(
                "--time-column takes a time; a date and a time of day; or a year, month, day and time of day"
            ),
        }
    }

    /// Best first: a full time before a date alone, one that is called a time, and one in UTC.
    fn sources(&self) -> Result<Vec<TimeSource>> {
        let dates = self
            .columns
            .free()
            .filter(|column| self.holds_dates(*column));
        let mut dates: Vec<Vec<usize>> = dates.map(|column| vec![column]).collect();
        if dates.is_empty() {
            let fields = [
                &["year", "yyyy", "jahr"][..],
                &["month", "monat"],
                &["day", "dd", "tag"],
            ];
            let columns = fields.iter().map(|names| self.columns.free_named(names));
            dates.extend(columns.collect::<Option<Vec<_>>>());
        }
        let mut sources: Vec<TimeSource> = dates
            .into_iter()
            .map(|date| self.source(date, None))
            .collect::<Result<_>>()?;
        sources.sort_by_cached_key(|source| {
            let heading = self.columns.heading(source.date[0]);
            let is_date_alone = source.clock.is_none()
                && source.parts.is_empty()
                && self.is_all_midnight(source.date[0]);
            let is_plain_utc =
                heading.time_of() == Some("") && source.rule.origin == "the heading's";
            let is_later = ["end", "server", "receiv", "insert"]
                .iter()
                .any(|word| heading.name.starts_with(word));
            (is_date_alone, !says_time(heading), is_later, !is_plain_utc)
        });
        Ok(sources)
    }

    /// Rows are never taken as separate points while a column may hold their times.
    fn refuse_unread_times(&self) -> Result<()> {
        let is_suspect = |column: &usize| {
            let heading = self.columns.heading(*column);
            heading.time_of() == Some("")
                || heading.is_one_of(PARTIAL_TIMES)
                || (self.mostly(*column, time::looks_like_time) && !is_another_time(heading))
        };
        let mut suspects = self.columns.free().filter(is_suspect);
        match suspects.find_map(|column| Some((column, self.cells(column).next()?))) {
            None => Ok(()),
            Some((column, cell)) => bail!(
                "the column {} holds `{}`, which is no date and time that can be read. Describe it with --time-format, \
                 name another with --time-column, or take the rows as separate points with --no-times",
                self.columns.header.title(column),
                excerpt(cell)
            ),
        }
    }

    /// The time named after the value; else, where times and values alternate, the one beside it; else the file's.
    fn source_of(&self, sources: &[TimeSource], values: &[usize], value: usize) -> Option<usize> {
        let heading = |index: usize| self.columns.heading(sources[index].date[0]);
        let indices = || 0..sources.len();
        let named = indices().find(|index| {
            let owner = heading(*index).time_of().unwrap_or_default();
            let is_on_right_side = sources[*index].date[0] < value
                || sources.iter().all(|source| source.date[0] > values[0]);
            let is_exact = self
                .columns
                .heading(value)
                .aliases()
                .any(|alias| alias == owner);
            (is_exact || is_on_right_side)
                && self.columns.belongs(sources[*index].date[0], owner, value)
        });
        let times_lead = sources.iter().any(|source| source.date[0] < values[0]);
        let beside = |value: usize| match times_lead {
            true => {
                indices().find(|index| sources[*index].columns().any(|column| column + 1 == value))
            }
            false => indices().find(|index| sources[*index].date[0] == value + 1),
        };
        let is_the_rows = |index: usize| !is_another_time(heading(index));
        let take_turns = values.len() > 1
            && values
                .iter()
                .all(|value| beside(*value).is_some_and(is_the_rows));
        let stem = |index: usize| {
            heading(index)
                .name
                .trim_end_matches(|c: char| c.is_ascii_digit() || c == '.')
        };
        let repeated =
            indices().filter(|index| sources[*index].date[0] < value && stem(*index) == stem(0));
        let repeated = repeated.max_by_key(|index| sources[*index].date[0]);
        named
            .or(beside(value).filter(|_| take_turns))
            .or(repeated)
            .or(indices().next())
    }
}

/// `values` are the columns of values, in order.
pub(super) fn find(columns: &mut Columns, values: &[usize], request: &Request) -> Result<Times> {
    let finder = Finder { columns, request };
    let options = &request.options;
    let sources = match &options.time_column[..] {
        _ if options.no_times || values.is_empty() => Vec::new(),
        [] => finder.sources()?,
        names => vec![finder.named_source(names)?],
    };
    if sources.is_empty() && !options.no_times && !values.is_empty() {
        finder.refuse_unread_times()?;
    }
    let of_values = values
        .iter()
        .map(|value| finder.source_of(&sources, values, *value))
        .collect();
    sources
        .iter()
        .flat_map(TimeSource::columns)
        .for_each(|column| columns.claim(column));
    Ok(Times { sources, of_values })
}
