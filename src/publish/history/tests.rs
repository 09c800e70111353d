//! The calculations on samples in memory. The reference rows are the OPC Foundation's: see `tests/data/README.md`.

use super::aggregate::Aggregate;
use super::rules::AggregateRules;
use super::series::{Sample, Series, Step};
use super::{AGGREGATES, ResponseBudget, bounds, processed};
use crate::opcua::time::Ticks;
use async_opcua::types::{AggregateConfiguration, DateTime, ReadProcessedDetails, StatusCode};
use std::collections::HashMap;
use std::time::{Duration, Instant};

const RAW: &str = include_str!("../../../tests/data/aggregates-raw.csv");
const EXPECTED: &str = include_str!("../../../tests/data/aggregates-expected.csv");
const SECOND: i64 = 10_000_000;
const NOON: i64 = 12 * 3600 * SECOND;

#[derive(Default)]
struct MemorySeries {
    samples: Vec<Sample>,
    is_stepped: bool,
    /// The seconds of the samples that a gap or a reset follows.
    gap_after: Option<i64>,
    reset_after: Option<i64>,
}

impl Series for MemorySeries {
    fn step_at(&mut self, time: Ticks) -> Result<Step, StatusCode> {
        let place = self.samples.partition_point(|sample| sample.time <= time);
        let from = self.samples[..place].last().copied();
        let is_from = |second| from.is_some_and(|from| from.time == at(second));
        Ok(Step {
            from,
            to: self.samples.get(place).copied(),
            has_gap: self.gap_after.is_some_and(is_from),
            has_reset: self.reset_after.is_some_and(is_from),
        })
    }

    fn is_stepped(&self) -> bool {
        self.is_stepped
    }
}

fn at(second: i64) -> Ticks {
    Ticks(NOON + second * SECOND)
}

/// Good samples, ten seconds apart.
fn series_of(values: impl IntoIterator<Item = f64>) -> MemorySeries {
    let sample = |(value, place): (f64, i64)| Sample {
        time: at(10 * place),
        value: Some(value),
        status: StatusCode::Good,
    };
    MemorySeries {
        samples: values.into_iter().zip(0_i64..).map(sample).collect(),
        ..MemorySeries::default()
    }
}

/// From the reference's words, by the bits of Part 4.
fn status(words: &str) -> StatusCode {
    let bits = words.split(", ").map(|word| match word {
        "Good" => 0,
        "Uncertain" => 0x4000_0000,
        "UncertainDataSubNormal" => 0x40A4_0000,
        "Bad" => 0x8000_0000,
        "BadNoData" => 0x809B_0000,
        "Calculated" => 0x401,
        "Interpolated" => 0x402,
        "Partial" => 0x404,
        "MultipleValues" => 0x410,
        _ => panic!("{word}"),
    });
    StatusCode::from(bits.fold(0_u32, |all, bits| all | bits))
}

#[track_caller]
fn check(found: Sample, value: Option<f64>, words: &str) {
    let is_close = match (found.value, value) {
        (Some(found), Some(value)) => (found - value).abs() <= 0.001,
        (found, value) => found == value,
    };
    let is_right = is_close && found.status.bits() == status(words).bits();
    assert!(is_right, "{found:?} is not {value:?}, {words}");
}

type Row = HashMap<String, String>;

fn rows(text: &str) -> Vec<Row> {
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    reader.deserialize().map(Result::unwrap).collect()
}

fn sample(row: &Row) -> Sample {
    let parts = row["time"]
        .split(':')
        .map(|part| part.parse::<f64>().unwrap());
    let seconds = parts.fold(0.0, |sum, part| 60.0 * sum + part);
    let value = match row["value"].as_str() {
        "" => None,
        "true" => Some(1.0),
        "false" => Some(0.0),
        number => Some(number.parse().unwrap()),
    };
    Sample {
        time: Ticks(seconds as i64 * SECOND),
        value,
        status: status(&row["status"]),
    }
}

fn historian(name: &str) -> MemorySeries {
    let mut rows = rows(RAW);
    // The first row of each only says when the archive was made.
    rows.retain(|row| row["historian"] == name && row["status"] != "Bad_NoData");
    MemorySeries {
        samples: rows.iter().map(sample).collect(),
        is_stepped: rows[0]["stepped"] == "true",
        ..MemorySeries::default()
    }
}

fn details(start: i64, end: i64, interval_ms: f64) -> ReadProcessedDetails {
    ReadProcessedDetails {
        start_time: DateTime::from(at(start)),
        end_time: DateTime::from(at(end)),
        processing_interval: interval_ms,
        aggregate_type: None,
        aggregate_configuration: AggregateConfiguration {
            use_server_capabilities_defaults: true,
            ..Default::default()
        },
    }
}

fn ample() -> ResponseBudget {
    ResponseBudget {
        values: 100,
        deadline: Instant::now() + Duration::from_secs(3600),
    }
}

fn process(
    series: &mut MemorySeries,
    aggregate: Aggregate,
    asked: &ReadProcessedDetails,
) -> Vec<Sample> {
    let mut cursor = processed::Cursor::new(asked, aggregate).unwrap();
    cursor.page(series, ample()).unwrap()
}

fn offered(name: &str) -> Aggregate {
    let wanted = format!("AggregateFunction_{name}");
    let mut ids = AGGREGATES.iter().map(|(id, _)| *id);
    let id = ids.find(|id| format!("{id:?}") == wanted).unwrap();
    Aggregate::with_id(&id.into()).unwrap()
}

#[test]
fn every_reference_row_is_met() {
    let rows = rows(EXPECTED);
    assert_eq!(rows.len(), 415);
    let same_read =
        |a: &Row, b: &Row| a["aggregate"] == b["aggregate"] && a["historian"] == b["historian"];
    for expected in rows.chunk_by(same_read) {
        let row = &expected[0];
        println!("{} of {}", row["aggregate"], row["historian"]);
        let mut asked = details(0, 100, row["interval_ms"].parse().unwrap());
        asked.aggregate_configuration = AggregateConfiguration {
            use_server_capabilities_defaults: false,
            treat_uncertain_as_bad: row["uncertain_as_bad"] == "true",
            percent_data_bad: row["percent_bad"].parse().unwrap(),
            percent_data_good: row["percent_good"].parse().unwrap(),
            use_sloped_extrapolation: row["sloped_extrapolation"] == "true",
        };
        let mut series = historian(&row["historian"]);
        let found = process(&mut series, offered(&row["aggregate"]), &asked);
        assert_eq!(found.len(), expected.len());
        for (found, row) in found.into_iter().zip(expected) {
            assert_eq!(found.time, sample(row).time, "{row:?}");
            check(found, sample(row).value, &row["status"]);
        }
    }
}

#[test]
fn simple_bounds_look_only_at_the_neighbours() {
    let simple = |name, second| {
        bounds::simple(&mut historian(name), &AggregateRules::DEFAULT, at(second)).unwrap()
    };
    let doubtful = "UncertainDataSubNormal, Interpolated";
    check(simple("Historian1", 5), None, "BadNoData");
    check(simple("Historian1", 10), Some(10.0), "Good");
    check(simple("Historian1", 15), Some(15.0), "Good, Interpolated");
    check(simple("Historian1", 35), Some(30.0), doubtful);
    check(simple("Historian1", 40), None, "BadNoData");
    check(simple("Historian1", 45), None, "BadNoData");
    check(simple("Historian1", 65), Some(65.0), doubtful);
    check(simple("Historian1", 70), Some(70.0), "Uncertain");
    check(simple("Historian1", 95), Some(90.0), doubtful);
    check(simple("Historian3", 40), Some(30.0), "Good, Interpolated");
    check(simple("Historian3", 80), Some(70.0), doubtful);
}

#[test]
fn nothing_worked_out_is_good_if_it_touches_a_gap() {
    for is_stepped in [false, true] {
        let mut series = MemorySeries {
            gap_after: Some(20),
            is_stepped,
            ..series_of([1.0, 2.0, 3.0, 4.0, 5.0, 6.0])
        };
        for name in [
            "Average",
            "TimeAverage",
            "Minimum",
            "Maximum",
            "Count",
            "Delta",
        ] {
            let mut over =
                |start, end| process(&mut series, offered(name), &details(start, end, 0.0))[0];
            for (start, end) in [(0, 50), (0, 21), (29, 50), (50, 0), (30, 20)] {
                assert!(
                    over(start, end).status.is_uncertain(),
                    "{name} {start} {end}"
                );
            }
            assert!(over(0, 20).status.is_good(), "{name}");
            assert!(over(30, 50).status.is_good(), "{name}");
            check(over(21, 29), None, "BadNoData");
        }
        let bridged =
            bounds::interpolated(&mut series, &AggregateRules::DEFAULT, at(25), is_stepped);
        assert!(bridged.unwrap().status.is_uncertain());
        let found = bounds::simple(&mut series, &AggregateRules::DEFAULT, at(25)).unwrap();
        check(found, None, "BadNoData");
        let found = bounds::simple(&mut series, &AggregateRules::DEFAULT, at(20)).unwrap();
        check(found, Some(3.0), "Good");
    }
}

#[test]
fn no_line_is_drawn_across_a_reset() {
    let mut series = MemorySeries {
        reset_after: Some(10),
        ..series_of([100.0, 110.0, 4.0, 14.0, 24.0])
    };
    let delta = process(&mut series, Aggregate::Delta, &details(0, 40, 0.0));
    check(delta[0], Some(20.0), "UncertainDataSubNormal, Calculated");
    let held = "UncertainDataSubNormal, Interpolated";
    let mut rules = AggregateRules::DEFAULT;
    let found = bounds::simple(&mut series, &rules, at(15)).unwrap();
    check(found, Some(110.0), held);
    let found = bounds::interpolated(&mut series, &rules, at(15), false).unwrap();
    check(found, Some(110.0), held);
    series.samples.truncate(3);
    rules.sloped_extrapolation = true;
    let found = bounds::interpolated(&mut series, &rules, at(25), false).unwrap();
    check(found, Some(4.0), held);
}

#[test]
fn a_backward_interval_includes_its_later_end_and_is_dated_by_it() {
    let mut series = series_of([1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    let asked = details(50, 0, 20_000.0);
    let maxima = process(&mut series, Aggregate::Maximum, &asked);
    let times: Vec<_> = maxima.iter().map(|found| found.time).collect();
    assert_eq!(times, [at(50), at(30), at(10)]);
    check(maxima[0], Some(6.0), "Good");
    check(maxima[2], Some(2.0), "Good, Partial");
    let found = process(&mut series, Aggregate::Minimum, &asked)[1];
    check(found, Some(3.0), "Good, Calculated");
    let found = process(&mut series, Aggregate::TimeAverage, &asked)[0];
    check(found, Some(5.0), "Good, Calculated");
}

#[test]
fn a_long_interval_goes_on_over_several_pages() {
    let mut series = series_of((0..=3500).map(f64::from));
    let mut cursor = processed::Cursor::new(&details(0, 35_000, 0.0), Aggregate::Average).unwrap();
    let spent = ResponseBudget {
        deadline: Instant::now(),
        ..ample()
    };
    for _ in 0..3 {
        assert_eq!(cursor.page(&mut series, spent).unwrap(), []);
    }
    let found = cursor.page(&mut series, spent).unwrap()[0];
    check(found, Some(1749.5), "Good, Calculated");
    assert!(cursor.is_done());
}

#[test]
fn the_search_for_a_usable_sample_ends() {
    let mut series = series_of([1.0; bounds::MOST_SEARCHED + 1]);
    for sample in &mut series.samples[1..] {
        *sample = Sample::no_data(sample.time);
    }
    let last = at(10 * bounds::MOST_SEARCHED as i64);
    let mut value =
        |time| bounds::interpolated(&mut series, &AggregateRules::DEFAULT, time, true).unwrap();
    check(
        value(last - Ticks(1)),
        Some(1.0),
        "UncertainDataSubNormal, Interpolated",
    );
    check(value(last), None, "BadNoData");
}

#[test]
fn extreme_requests_are_answered_or_refused() {
    let mut asked = details(0, 0, 0.0);
    for interval in [f64::MIN_POSITIVE, 1.0, 1e18, f64::MAX] {
        for (start, end) in [(1, i64::MAX), (i64::MAX - 1, 1)] {
            asked.start_time = DateTime::from(start);
            asked.end_time = DateTime::from(end);
            asked.processing_interval = interval;
            for (_, aggregate) in AGGREGATES {
                let found = process(&mut historian("Historian1"), aggregate, &asked);
                assert_eq!(found.len(), if interval > 1.0 { 1 } else { 100 });
            }
        }
    }
    for asked in [
        details(5, 5, 1.0),
        details(0, 5, -1.0),
        details(0, 5, f64::NAN),
    ] {
        let refusal = processed::Cursor::new(&asked, Aggregate::Count).unwrap_err();
        assert_eq!(refusal, StatusCode::BadInvalidArgument);
    }
}
