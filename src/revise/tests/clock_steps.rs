//! An edit of the config file applies to what was measured after it, whatever the clock said.

use super::gateway::Gateway;
use super::week::File;
use super::well::START;
use crate::accounting::{Moment, Record, Sum};
use crate::meter::channel::Sample;
use crate::physics::input::Input;
use crate::store::timeline;
use crate::time::{DAY, MINUTE, Millis, SECOND};
use Event::*;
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
    Kill,
    Start,
}

fn sample(input: Input) -> Sample {
    Sample::Good(match input {
        Input::Dp => 50.0,
        Input::Ppl => 32.5,
        Input::Pressure => 40.0,
        _ => 30.0,
    })
}

/// Nothing is entered late, so the live records are the truth.
fn assert_nothing_to_revise(events: &[Event]) {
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
                    let samples: Vec<Sample> = channels.map(|it| sample(it.input)).collect();
                    gateway.step(now, &samples);
                    now = now.later_by(SCAN.duration());
                }
            }
            StepClock(minutes) => now.wall += MINUTE.times(minutes),
            EditBore(bore) => gateway.reload(config(bore), now),
            Kill => gateway.kill(now),
            Start => gateway.start(now),
        }
    }
    gateway.kill(now);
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
