mod clock_steps;
mod corrections;
mod gateway;
mod storage;
mod week;
pub(crate) mod well;

use super::recalc::{Recalculation, SkipReason};
use crate::accounting::{Record, Sum};
use crate::meter::summary::{Minute, Origin};
use crate::separator_tests::NewInputs;
use crate::store::outbox::Outbox;
use crate::time::MINUTE;
use well::{METER, START, Site, Well, config};

const NEVER: std::ops::Range<i64> = 0..0;
const AVERAGED: &str = r#"third_tap = { averaging = "30 s", hold = "15 s" }"#;
const UNAVERAGED: &str = r#"third_tap = { averaging = "0 s" }"#;

fn miss(record: &Record, truth: &Record, sum: Sum) -> f64 {
    (record[sum] / truth[sum] - 1.0).abs()
}

#[track_caller]
fn assert_agrees(record: &Record, truth: &Record, case: impl std::fmt::Debug) {
    let [gas, liquid] = [Sum::GasMass, Sum::LiquidMass].map(|sum| miss(record, truth, sum));
    println!(
        "{case:?}: gas {:.4} %, liquid {:.3} %",
        gas * 100.0,
        liquid * 100.0
    );
    assert!(gas < 5e-4 && liquid < 1e-2, "{case:?}: {gas} {liquid}");
    let gaps = [record, truth].map(|record| record[Sum::GapTime]);
    assert!((gaps[0] - gaps[1]).abs() < 0.1, "{case:?}: {gaps:?}");
}

fn first_hour_recalculated(site: &Site, config: &crate::config::Config) -> Record {
    let original = site.hours().remove(0).original;
    site.with_recalculation(config, |recalculation, connection| {
        let recomputed = recalculation.recompute(
            connection,
            &mut recalculation.past_meters(connection).unwrap(),
            &original,
        );
        recomputed.unwrap().whole().unwrap()
    })
}

#[test]
fn an_hour_from_its_inputs_is_that_of_a_run_with_the_same_config() {
    for well in [Well::Steady, Well::Plunger, Well::Slugging, Well::Faulty] {
        for tap in [AVERAGED, UNAVERAGED] {
            let right = Site::run(config(60.0, tap, 1), well, 1, NEVER, |_| ());
            let truth = right.hours().remove(0).original;
            assert_agrees(
                &first_hour_recalculated(&right, &right.config),
                &truth,
                (well, tap),
            );
            assert!(right.recalculate(&right.config).revised.is_empty());
            // One wrong bore shows too much liquid, and the other none.
            for bore in [55.0, 63.0] {
                let wrong = Site::run(config(bore, tap, 1), well, 1, NEVER, |_| ());
                assert_agrees(
                    &wrong.recalculate(&right.config).revised[0],
                    &truth,
                    (well, tap, bore),
                );
            }
        }
    }
}

/// Takes some minutes' inputs out of what is to be stored.
fn lose(minutes: std::ops::Range<i64>) -> impl Fn(&mut Outbox) {
    move |outbox| {
        outbox
            .inputs
            .retain(|(_, minute)| !minutes.contains(&(((minute.start - START) / MINUTE) as i64)))
    }
}

#[test]
fn a_minute_that_a_crash_lost_keeps_its_gas_and_many_leave_the_hour_alone() {
    let truth = Site::run(config(60.0, AVERAGED, 1), Well::Plunger, 1, NEVER, |_| ());
    // This minute has a surge.
    let crashed = Site::run(
        config(60.0, AVERAGED, 1),
        Well::Plunger,
        1,
        NEVER,
        lose(17..18),
    );
    let recalculated = first_hour_recalculated(&crashed, &crashed.config);
    assert!(miss(&recalculated, &truth.hours()[0].original, Sum::ApparentMass) < 2e-3);
    assert!(crashed.recalculate(&crashed.config).revised.is_empty());

    for (lost, reason) in [
        (0..10, SkipReason::SomeInputs),
        (0..60, SkipReason::NoInputs),
    ] {
        let outcome = Site::run(config(55.0, "", 1), Well::Steady, 1, NEVER, lose(lost))
            .recalculate(&truth.config);
        assert!(outcome.revised.is_empty());
        assert_eq!(outcome.skipped[0].reason, reason);
    }
}

#[test]
fn inputs_that_a_clock_step_left_in_an_hour_of_format_2_add_no_gas() {
    let repeat_ten_minutes = |outbox: &mut Outbox| {
        let again: Vec<_> = outbox.inputs.iter().skip(50).cloned().collect();
        outbox.inputs.extend(again);
    };
    let site = Site::run(
        config(60.0, AVERAGED, 1),
        Well::Slugging,
        1,
        NEVER,
        repeat_ten_minutes,
    );
    assert!(site.recalculate(&site.config).revised.is_empty());
    let truth = Site::run(config(63.0, AVERAGED, 1), Well::Slugging, 1, NEVER, |_| ());
    let revised = site.recalculate(&truth.config).revised.remove(0);
    assert_agrees(&revised, &truth.hours()[0].original, "surplus");
}

#[test]
fn a_config_that_needs_an_input_that_was_never_stored_wipes_out_nothing() {
    let site = Site::run(config(60.0, "", 1), Well::Steady, 1, NEVER, |_| ());
    let outcome = site.recalculate(&config(
        60.0,
        r#"inputs.gas_density = { unit = "kg/m3" }"#,
        1,
    ));
    assert!(outcome.revised.is_empty());
    assert!(
        outcome.skipped[0]
            .reason
            .to_string()
            .contains("gas_density_missing")
    );
}

#[test]
fn filled_time_that_the_original_has_counted_is_not_counted_again() {
    let whole = Site::run(config(60.0, UNAVERAGED, 1), Well::Steady, 1, NEVER, |_| ());
    let truth = whole.hours().remove(0).original;
    let outage = START + MINUTE.times(20)..START + MINUTE.times(30);
    let mut filled: Vec<Minute> =
        crate::store::inputs::minutes(&whole.connection(), METER, &outage).unwrap();
    for part in filled.iter_mut().flat_map(|minute| &mut minute.parts) {
        part.origin = Origin::Filled;
    }
    // The record has 45 s more than the inputs.
    let site = Site::run(
        config(60.0, UNAVERAGED, 1),
        Well::Steady,
        1,
        1245..1800,
        lose(20..21),
    );
    let hour = site.hours().remove(0);
    let holes = super::fill::holes(
        &site.connection(),
        METER,
        &hour.original,
        super::fill::Fills::Keep,
    )
    .unwrap();

    assert_eq!(holes, [outage]);
    site.with_recalculation(&site.config, |recalculation, connection| {
        let recalculation = Recalculation {
            inputs: NewInputs {
                filled: &filled,
                discarded: None,
            },
            ..recalculation
        };
        let added = recalculation
            .add_filled(connection, std::slice::from_ref(&hour))
            .unwrap()
            .revised
            .remove(0);
        let recalculated = recalculation
            .run(connection, || ())
            .unwrap()
            .revised
            .remove(0);
        for record in [added, recalculated] {
            assert_agrees(&record, &truth, "filled");
            assert_eq!(record[Sum::FilledTime], 555.0);
        }
    });
}

#[test]
fn a_gap_is_estimated_only_between_two_measured_hours() {
    let site = Site::run(config(60.0, "", 1), Well::Steady, 4, 3000..7800, |_| ());
    let outcome = site.with_recalculation(&site.config, |recalculation, connection| {
        Recalculation {
            estimates: true,
            ..recalculation
        }
        .run(connection, || ())
        .unwrap()
    });
    assert_eq!(outcome.skipped[0].reason, SkipReason::NoNeighbours);
    let truth = site.hours().remove(3).original;
    let estimated = outcome
        .revised
        .iter()
        .map(|hour| hour.sums.get(Sum::EstimatedTime));
    assert_eq!(estimated.collect::<Vec<_>>(), [Some(3600.0), Some(600.0)]);
    for hour in &outcome.revised {
        assert!(miss(hour, &truth, Sum::GasMass) < 2e-3);
    }
}
