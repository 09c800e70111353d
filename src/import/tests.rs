//! The spellings of a time, and generated bad input for each parser.

use super::time::local::{OffsetFinder, Offsets, ZoneRule};
use super::time::order::{DateEvidence, Rows};
use super::time::{self, DateOrder, Format, ParsedTime, ZoneSuffix};
use super::{file::lvm, header::heading::Heading, number, time::zone};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn in_utc(stamp: ParsedTime) -> Option<String> {
    let time = match stamp {
        ParsedTime::Absolute(time) => time,
        ParsedTime::Local(civil) => {
            let local = civil
                .read(DateOrder::DayFirst)
                .or(civil.read(DateOrder::MonthFirst))?;
            let site = if civil.suffix == ZoneSuffix::None {
                "UTC"
            } else {
                "America/Chicago"
            };
            let rule = ZoneRule::new(None, &zone::parse(site).ok()?);
            let mut finder = OffsetFinder::FOR_ONE_TIME;
            match finder.find(local, &civil.suffix, &rule).ok()? {
                Offsets::One(offset) => offset.to_timestamp(local).ok()?,
                Offsets::Two { .. } => return None,
            }
        }
    };
    Some(time.to_string())
}

#[test]
fn one_instant_in_many_spellings() {
    #[rustfmt::skip]
    let spellings = [
        "2026-03-14 08:00:00", "2026-03-14T08:00", "2026/3/14 8:00:00 AM", "14/03/2026 08.00.00", "14.03.26 08:00", "3/14/2026 8 am",
        "14. Mrz 2026 08:00:00", "14 mars 2026 08h00", "14 de marzo de 2026, 8:00", "14 mrt. 2026 08:00", "14.03.2026 08:00 Uhr",
        "14MAR2026:08:00:00", "14/Mar/2026:09:00:00 +0100", "14-MAR-26 08.00.00.000000 AM", "2026-03-14-08.00.00.000000",
        "2026-03-14_08-00-00", "20260314T080000Z", "20260314 0800", "202603140800", "20260314080000", "2026年3月14日 8:00:00",
        "2026年03月14日 08时00分00秒", "DT#2026-03-14-08:00:00", "Sat Mar 14 03:00:00 CDT 2026", "Sat Mar 14 08:00:00 2026",
        "Sat Mar 14 2026 03:00:00 GMT-0500 (Central Daylight Time)", "Saturday, March 14th, 2026 at 8:00 a.m.",
        "2026-03-14T03:00:00-05:00[America/Chicago]", "2026-03-14 09:00:00 Europe/Oslo", "2026-03-14 03:00:00 -0500 CDT",
        "2026-03-14 13:30:00 UTC+5:30", "2026-03-14 08:00:00,000", "2026-03-14 08:00:00:000", "08:00:00 14/03/2026",
        "1773475200", "1773475200000", "/Date(1773475200000)/", "134179488000000000", "639090720000000000", "46095.333333333336",
    ];
    for text in spellings {
        let read = time::parse(text).and_then(in_utc);
        assert_eq!(read.as_deref(), Some("2026-03-14T08:00:00Z"), "{text}");
    }
    for (format, text) in [
        ("%Y %j %H%M", "2026 073 0800"),
        ("yy.MM.dd hh:mm:ss.fff tt", "26.03.14 08:00:00.000 AM"),
    ] {
        let read = Format::new(format).unwrap().parse(text).and_then(in_utc);
        assert_eq!(read.as_deref(), Some("2026-03-14T08:00:00Z"), "{format}");
    }
}

#[test]
fn what_is_no_time_is_not_read_as_one() {
    #[rustfmt::skip]
    let texts = [
        "14 jui 2026", "2026-02-30", "2026-03-14 25:00", "2026-03-14 08", "2026-03-14 08.5", "08:00", "1.2.3", "10.0.0.1",
        "2026-03-14 08:00 +99", "March 2026", "2026-03-14 13:00 pm", "FT-101-2",
    ];
    for text in texts {
        assert_eq!(time::parse(text), None, "{text}");
    }
}

#[test]
fn the_order_of_rows_is_evidence_only_if_they_are_samples() {
    let decide = |rows, dates: &[&str]| {
        let mut evidence = DateEvidence::new(rows);
        for text in dates {
            let Some(ParsedTime::Local(civil)) = time::parse(text) else {
                panic!("{text}")
            };
            evidence.add(&civil, 1, String::new);
        }
        evidence.decide().map_err(|error| error.doubt)
    };
    for rows in [Rows::InTime, Rows::Separate] {
        let month_first = decide(rows, &["03/04/2024", "03/14/2024"]);
        assert_eq!(month_first, Ok(Some(DateOrder::MonthFirst)));
        let neither = decide(rows, &["03/04/2024", "03/05/2024"]);
        assert_eq!(neither, Err("could be day first or month first"));
    }
    // Day first, these run forward from 2010. Year first, they are three days of 2024 in no order.
    let dates = ["24/06/10", "24/01/11", "24/12/12"];
    assert_eq!(decide(Rows::InTime, &dates), Ok(Some(DateOrder::DayFirst)));
    assert_eq!(
        decide(Rows::Separate, &dates),
        Err("could have its year first")
    );
}

/// Pieces that the parsers give a meaning to, in any order.
fn parser_fragments() -> impl Strategy<Value = String> {
    let piece = r#"[0-9]{1,4}|[0-9]{8,22}|[-+:./, TZeh_\t\n"'()\[\]−½°″年时]|am|pm|mar|UTC|CDT|/Date\(|in|kPa|%[YdfzQ]|\PC"#;
    let pieces = proptest::collection::vec(proptest::string::string_regex(piece).unwrap(), 0..16);
    pieces.prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(15), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_text_makes_a_parser_panic_or_give_what_is_no_number(text in parser_fragments(), date in prop::sample::select(vec!["", "2026-03-14 ", "14 Mar "])) {
        let time = format!("{date}{text}");
        if let Some(stamp) = time::parse(&time) {
            prop_assert!(stamp.wall_clock().is_some());
        }
        if let Some(clock) = time::time_of_day(&text) {
            prop_assert!((0..=86_401).contains(&clock.since_midnight.as_secs()));
        }
        if let Some((number, _)) = number::with_unit(&text) {
            prop_assert!(number.value(number::Decimal::Comma).is_finite());
        }
        let _ = (zone::mentioned(&text), zone::offset(&text), Heading::new(&text).with_trailing_unit());
        let _ = Format::new(&format!("%Y{text}")).map(|format| format.parse(&time));
    }

    #[test]
    fn a_labview_file_keeps_its_lines_or_is_refused(fields in proptest::collection::vec(parser_fragments(), 6)) {
        let [date, clock, origin, step, x, value] = &fields[..] else { unreachable!() };
        let text = format!(
            "LabVIEW Measurement\t\nDate\t2026/03/14\nTime\t08:00:00\nX0\t{origin}\nDelta_X\t{step}\nX_Value\tDP\n{x}\t{value}\n\
             Date\t{date}\nTime\t{clock}\nX_Value\tDP\n\t{value}"
        );
        let mut out = Vec::new();
        if lvm::convert(text.split('\n').map(|line| Ok(line.to_owned())), &mut out).is_ok() {
            prop_assert_eq!(out.iter().filter(|byte| **byte == b'\n').count(), text.split('\n').count());
        }
    }
}
