//! Whatever the clock said, an edit of the config file applies to what was measured after it, and gas is counted once.

use super::gateway::Gateway;
use super::week::File;
use super::well::START;
use crate::accounting::{Moment, Record, Sum};
use crate::meter::channel::Sample;
use crate::meter::learning::{InputsDuringTest, Liquids, SeparatorTest};
use crate::meter::overrides::Rate;
use crate::meter::summary::{Minute, Origin};
use crate::physics::input::Input;
use crate::revise::fill::{hours_with_stepped_gaps, leave_out_stepped_time};
use crate::revise::recalc::Recalculation;
use crate::separator_tests::{NewInputs, PairedTests};
use crate::store::audit::Actor;
use crate::store::clock_log::ClockEntry;
use crate::store::{inputs, separator_tests, timeline};
use crate::time::{DAY, MINUTE, Millis, SECOND, Time};
use Event::*;
use std::ops::Range;
use std::time::Duration;

const SCAN: Millis = SECOND.times(30);

#[derive(Clone, Copy, Debug)]
enum Event {
    /// For so many minutes.
    Run(i64),
    /// By so many minutes.
    StepClock(i64),
    /// In mm. A gateway that is up reloads the file.
    EditBore(f64),
    /// In kPa.
    SetDp(f64),
    Kill,
    Start,
}

/// The last digits move, so that no tag is frozen.
fn sample(input: Input, dp: f64, now: Moment) -> Sample {
    let ripple = 1e-6 * (now.monotonic.as_secs() % 7) as f64;
    let value = match input {
        Input::Dp => dp,
        Input::Ppl => 0.65 * dp,
        Input::Pressure => 40.0,
        _ => 30.0,
    };
    Sample::Good(value + ripple)
}

/// Returns the gateway, which is down, and the last moment.
fn play(events: &[Event]) -> (Gateway, Moment) {
    let mut dp = 50.0;
    let config = |bore| File::new("plr-iso-11583", bore).config();
    let mut gateway = Gateway::new(config(60.0));
    let mut now = Moment {
        monotonic: Duration::ZERO,
        wall: START,
        is_dated: true,
    };
    gateway.start(now);
    for event in events {
        match *event {
            Run(minutes) => {
                for _ in 0..2 * minutes {
                    let channels = gateway.file().channels.iter();
                    let samples: Vec<Sample> =
                        channels.map(|it| sample(it.input, dp, now)).collect();
                    gateway.step(now, &samples);
                    now = now.later_by(SCAN.duration());
                }
            }
            StepClock(minutes) => {
                let before = now.wall;
                now.wall += MINUTE.times(minutes);
                gateway.log_clock(ClockEntry::Step {
                    before,
                    after: now.wall,
                    last_stored: None,
                });
            }
            SetDp(new) => dp = new,
            EditBore(bore) => gateway.reload(config(bore), now),
            Kill => gateway.kill(now),
            Start => gateway.start(now),
        }
    }
    gateway.kill(now);
    (gateway, now)
}

/// Nothing is entered late, so the live records are the truth.
fn assert_nothing_to_revise(events: &[Event]) {
    let (gateway, now) = play(events);
    let outcome = gateway.recalculate(now);
    assert!(outcome.before[0][Sum::GasMass] > 0.0, "{events:?}");
    let mut measured = outcome
        .before
        .iter()
        .filter(|hour| hour.sums.has_measured());
    let is_skipped = |hour: &Record| {
        outcome
            .skipped
            .iter()
            .any(|it| it.time.contains(&hour.start))
    };
    assert_eq!(measured.find(|hour| is_skipped(hour)), None, "{events:?}");
    assert_eq!(outcome.revised, [], "{events:?}");
    let timeline = timeline::read(&gateway.connection, gateway.file(), now.wall).unwrap();
    assert_eq!(
        timeline.spec_at(now.wall).unwrap().settings,
        gateway.file().settings
    );
}

#[test]
fn an_edit_near_a_step_back_applies_to_what_was_measured_after_it() {
    let (back, edit) = (StepClock(-30), EditBore(62.0));
    let cases: [&[Event]; 9] = [
        &[edit, Run(1), back],
        &[back, edit],
        &[back, Run(1), edit],
        &[back, Run(15), edit],
        &[back, Run(25), edit],
        &[
            edit,
            Run(2),
            back,
            Run(5),
            EditBore(58.0),
            Run(5),
            EditBore(60.0),
        ],
        &[edit, Run(1), back, Run(22), Kill, Start],
        &[back, Run(10), Kill, edit, Start],
        &[Kill, back, edit, Start],
    ];
    for case in cases {
        assert_nothing_to_revise(&[&[Run(70)], case, &[Run(150)]].concat());
    }
}

#[test]
fn a_recalculation_within_the_repeated_time_leaves_the_first_pass_alone() {
    assert_nothing_to_revise(&[Run(70), StepClock(-30), Run(1), EditBore(62.0), Run(5)]);
}

#[test]
fn an_edit_under_a_clock_that_was_weeks_ahead_holds_once_the_clock_is_right() {
    let weeks = (DAY.times(21) / MINUTE) as i64;
    let ahead = [
        Kill,
        StepClock(weeks),
        Start,
        Run(5),
        EditBore(62.0),
        Run(5),
    ];
    let right = [StepClock(-weeks), Run(5), Kill, Start, Run(200)];
    assert_nothing_to_revise(&[&[Run(60)], &ahead[..], &right].concat());
}

#[test]
fn plain_recalc_gives_the_present_file_to_what_was_measured_after_an_edit_in_the_second_pass() {
    // The second hour has all of that pass, also where the step goes back to before its start.
    for first_pass in [110, 70] {
        let with_bore = |bore| {
            let second_pass = [Run(5), EditBore(bore), Run(10), EditBore(60.0), Run(150)];
            play(&[&[Run(first_pass), StepClock(-30)], &second_pass[..]].concat())
        };
        let (truth, _) = with_bore(60.0);
        let (gateway, now) = with_bore(50.0);
        let gas = |gateway: &Gateway| gateway.hours()[1][Sum::GasMass];
        let error = || (gas(&gateway) / gas(&truth) - 1.0).abs();
        assert!(error() > 0.01, "{first_pass}: {}", error());

        let hour = at(60)..at(120);
        let mut timeline = timeline::read(&gateway.connection, gateway.file(), now.wall).unwrap();
        timeline.add(timeline.backdating(hour.clone()).changes);
        let run = |it: Recalculation| it.run(&gateway.connection, || ()).unwrap();
        gateway.revise(&timeline, hour.clone(), &[], run);
        assert!(error() < 1e-4, "{first_pass}: {}", error());
        assert_eq!(timeline.backdating(hour).changes, []);
    }
}

fn at(minutes: i64) -> Time {
    START + MINUTE.times(minutes)
}

/// Enters the gateway's only test, and pairs it.
fn pair(
    gateway: &Gateway,
    now: Moment,
    minutes: Range<i64>,
    filled: &[Minute],
) -> InputsDuringTest {
    let test = SeparatorTest {
        start: at(minutes.start),
        end: at(minutes.end),
        gas: Rate::Mass(3.0),
        liquid: Liquids::Whole(Rate::Mass(0.5)),
        gas_uncertainty: 0.1,
        liquid_uncertainty: 0.1,
    };
    let connection = &gateway.connection;
    separator_tests::insert(connection, gateway.file(), &test, Actor::now("test")).unwrap();
    let timeline = timeline::read(connection, gateway.file(), now.wall).unwrap();
    let new = NewInputs {
        filled,
        discarded: None,
    };
    let mut paired = PairedTests::since(connection, &timeline, START, &new).unwrap();
    paired.tests.remove(0).test_inputs.unwrap()
}

fn minutes_seen(inputs: &InputsDuringTest) -> f64 {
    (inputs.summaries.iter().map(|it| it.seconds).sum::<f64>() / 60.0).round()
}

#[test]
fn a_test_that_begins_in_a_repeated_time_has_its_second_pass_alone() {
    // The minutes from 80 to 110 come twice.
    let events = [Run(110), StepClock(-30), SetDp(20.0), Run(100)];
    for (test, seen) in [(85..105, 20.0), (85..130, 45.0), (70..130, 90.0)] {
        let (gateway, now) = play(&events);
        let inputs = pair(&gateway, now, test.clone(), &[]);
        assert_eq!(minutes_seen(&inputs), seen, "{test:?}");
        let mut root_dps = inputs.summaries.iter().map(|it| it.root_dp);
        let is_second_pass = root_dps.all(|root| (root * root - 20e3).abs() < 1.0);
        assert_eq!(is_second_pass, test.start > 80, "{test:?}");
    }
}

#[test]
fn a_test_is_not_paired_with_what_another_plate_measured_in_the_second_pass() {
    let (gateway, now) = play(&[Run(110), StepClock(-30), Run(10), EditBore(62.0), Run(100)]);
    assert_eq!(minutes_seen(&pair(&gateway, now, 85..105, &[])), 5.0);
}

#[test]
fn a_test_is_not_paired_with_a_fill_of_time_out_of_the_config() {
    let (gateway, now) = play(&[Run(60), Kill, StepClock(60), Start, Run(60)]);
    let meter = gateway.meter();
    let config = gateway.file().config_id();
    let sql = "INSERT INTO versions VALUES (NULL, ?1, ?2, NULL), (NULL, ?1, ?3, ?4)";
    let absence = (meter, at(80), at(120), config);
    gateway.connection.execute(sql, absence).unwrap();
    let mut filled = inputs::minutes(&gateway.connection, meter, &(at(10)..at(50))).unwrap();
    for minute in &mut filled {
        minute.start += MINUTE.times(60);
        minute
            .parts
            .iter_mut()
            .for_each(|part| part.origin = Origin::Filled);
    }
    assert_eq!(minutes_seen(&pair(&gateway, now, 70..110, &filled)), 10.0);
}

/// A check meter's inputs for some minutes, at the gateway's first DP.
fn check_meter(minutes: Range<i64>) -> Vec<Minute> {
    let (other, _) = play(&[Run(minutes.end + 1)]);
    let span = at(minutes.start)..at(minutes.end);
    let mut all = inputs::minutes(&other.connection, other.meter(), &span).unwrap();
    for part in all.iter_mut().flat_map(|minute| &mut minute.parts) {
        part.origin = Origin::Replacement;
    }
    all
}

/// As `recalc --file --replace`. Returns the repeated time that it leaves alone.
fn replace(gateway: &Gateway, now: Moment, minutes: Range<i64>) -> Vec<Range<Time>> {
    let (connection, starts) = (&gateway.connection, at(minutes.start)..at(minutes.end));
    let mut hours = gateway.hours();
    hours.retain(|hour| starts.contains(&hour.start));
    let mut filled = check_meter(minutes);
    let repeated = leave_out_stepped_time(connection, gateway.meter(), &hours, &mut filled, None);
    let timeline = timeline::read(connection, gateway.file(), now.wall).unwrap();
    let run = |it: Recalculation| it.run(connection, || ()).unwrap();
    assert!(
        gateway
            .revise(&timeline, starts, &filled, run)
            .skipped
            .is_empty()
    );
    repeated.unwrap()
}

#[track_caller]
fn assert_same_gas(after: &[Record], before: &[Record]) {
    for (after, before) in after.iter().zip(before) {
        for sum in [Sum::GasMass, Sum::MeasuredTime, Sum::GapTime] {
            let (new, old) = (after[sum], before[sum]);
            assert!((new - old).abs() <= 1e-4 * old, "{sum:?}: {new}, {old}");
        }
    }
}

#[test]
fn a_replacement_leaves_both_passes_of_a_repeated_time_alone() {
    // The second pass has less flow. It goes into the next hour, or into the same one.
    for (step_at, replaced) in [
        (121, 60..120),
        (121, 60..180),
        (130, 60..180),
        (110, 60..120),
    ] {
        let second_pass = [StepClock(-40), SetDp(20.0), Run(30), SetDp(50.0), Run(110)];
        let (gateway, now) = play(&[&[Run(step_at)], &second_pass[..]].concat());
        let before = gateway.hours();
        // The scan in which the clock steps is dated by its end, so one more minute has two passes.
        let repeated = at(step_at - 41)..at(replaced.end.min(step_at));
        assert_eq!(replace(&gateway, now, replaced), [repeated]);
        assert!(gateway.hours()[1][Sum::FilledTime] >= 1140.0);
        gateway.recalculate(now);
        assert_same_gas(&gateway.hours(), &before);
    }
}

#[test]
fn a_replacement_from_before_a_step_back_stands_for_the_first_pass_alone() {
    let (gateway, now) = play(&[Run(125), StepClock(-45), SetDp(20.0), Run(120)]);
    let before = gateway.hours();
    let timeline = timeline::read(&gateway.connection, gateway.file(), now.wall).unwrap();
    let run = |it: Recalculation| it.run(&gateway.connection, || ()).unwrap();
    gateway.revise(&timeline, at(60)..at(120), &check_meter(60..120), run);
    assert_eq!(gateway.recalculate(now).revised, []);
    assert_same_gas(&gateway.hours(), &before);

    // A later file discards it only where it is used.
    let (hour, mut filled) = (&before[1..2], Vec::new());
    let discarded = Some(at(60)..at(120));
    let (connection, meter) = (&gateway.connection, gateway.meter());
    leave_out_stepped_time(connection, meter, hour, &mut filled, discarded.as_ref()).unwrap();
    let kept: Vec<Time> = filled.iter().map(|minute| minute.start).collect();
    assert_eq!(kept, (79..120).map(at).collect::<Vec<_>>());
}

#[test]
fn a_replacement_adds_no_gas_for_the_time_that_a_step_skipped() {
    let (gateway, now) = play(&[Run(70), StepClock(30), Run(100)]);
    let before = gateway.hours();
    assert_eq!(replace(&gateway, now, 60..120), []);
    assert!(gateway.hours()[1][Sum::FilledTime] > 1600.0);
    assert_same_gas(&gateway.hours(), &before);
    let named = hours_with_stepped_gaps(&gateway.connection, &before).unwrap();
    assert_eq!(named, [at(60)..at(120)]);
}

#[test]
fn a_replacement_finds_a_repeated_time_of_format_2_by_its_inputs() {
    let (gateway, now) = play(&[Run(190)]);
    let before = gateway.hours();
    // There is no log of the step, and the second pass is stored as if it were the first hour's.
    let sql = "UPDATE inputs SET entries = CAST(entries || entries AS BLOB)
        WHERE id IN (SELECT id FROM inputs ORDER BY id LIMIT 40 OFFSET 80)";
    gateway.connection.execute(sql, []).unwrap();
    assert_eq!(replace(&gateway, now, 60..120), [at(80)..at(120)]);
    assert_same_gas(&gateway.hours(), &before);
}

#[test]
fn the_minute_that_a_kill_loses_is_made_up_however_short_the_hour_is() {
    // The second hour has three minutes, and then the box is off.
    let off = [Kill, StepClock(120), Start, Run(70)];
    let events = [&[Run(61), StepClock(-40), Run(2)], &off[..]].concat();
    assert_nothing_to_revise(&events);

    let (gateway, now) = play(&events);
    let (truth, _) = play(&[&[EditBore(62.0)], &events[..]].concat());
    let file = truth.file();
    let mut timeline = timeline::read(&gateway.connection, file, now.wall).unwrap();
    timeline.add(timeline.backdating(at(0)..at(120)).changes);
    let run = |it: Recalculation| it.run(&gateway.connection, || ()).unwrap();
    gateway.revise(&timeline, at(0)..at(120), &[], run);
    assert_same_gas(&gateway.hours()[..2], &truth.hours());
}
