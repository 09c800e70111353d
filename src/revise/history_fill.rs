//! Inputs for a meter's holes, from its tags' history in the source.

use super::fill::{filled_minutes, runner_for};
use crate::accounting::{Moment, Scan};
use crate::meter::channel::{Channel, Sample};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{Minute, Origin};
use crate::physics::flags::Fault;
use crate::time::{MINUTE, Millis, SECOND, Time};
use std::ops::Range;
use std::sync::Arc;

/// Tags that are stamped this close together belong to one scan.
const SCAN_WIDTH: Millis = Millis(50);
/// With no value of any tag for this many of the usual steps, the plant itself may have been down.
const MOST_STEPS: i64 = 5;
const LEAST_MAX_GAP: Millis = SECOND.times(10);
const MOST_MAX_GAP: Millis = MINUTE.times(15);

#[derive(Clone)]
pub(crate) struct TimedSample {
    pub time: Time,
    pub sample: Sample,
}

/// The history of one channel, oldest first.
#[derive(Clone, Default)]
pub(crate) struct ChannelHistory {
    pub values: Vec<TimedSample>,
    /// Of its quality or fault tag.
    pub statuses: Vec<TimedSample>,
}

pub(super) fn up_to(values: &[TimedSample], time: Time) -> &[TimedSample] {
    &values[..values.partition_point(|value| value.time <= time)]
}

impl ChannelHistory {
    fn sample(&self, channel: &Channel, time: Time) -> Sample {
        let latest = |values| match up_to(values, time).last() {
            Some(value) => value.sample,
            None => Sample::Failed(Fault::Missing),
        };
        let value = latest(&self.values);
        match channel.status_tag() {
            Some(rule) => rule.judge(value, latest(&self.statuses)),
            None => value,
        }
    }
}

/// Whether a tag that is checked for freezing has only one value up to `time`.
pub(crate) fn may_be_frozen(spec: &MeterSpec, histories: &[ChannelHistory], time: Time) -> bool {
    spec.channels
        .iter()
        .zip(histories)
        .any(|(channel, history)| {
            let is_checked = channel.tag().is_some_and(|tag| tag.frozen_after.is_some());
            let mut samples = up_to(&history.values, time).iter().map(|it| it.sample);
            let first = samples.next();
            is_checked && first.is_some_and(|first| samples.all(|sample| sample == first))
        })
}

/// When each scan was complete.
fn scan_times(histories: &[ChannelHistory]) -> Vec<Time> {
    let all = histories
        .iter()
        .flat_map(|history| history.values.iter().chain(&history.statuses));
    let mut times: Vec<Time> = all.map(|value| value.time).collect();
    times.sort_unstable();
    let (mut scans, mut began) = (Vec::new(), Time::MIN);
    for time in times {
        if time < began + SCAN_WIDTH {
            scans.pop();
        } else {
            began = time;
        }
        scans.push(time);
    }
    scans
}

fn max_gap(scans: &[Time]) -> Millis {
    let mut steps: Vec<Millis> = scans.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_unstable();
    // A few values tell nothing of how often they come.
    let usual = if steps.len() < 3 {
        Millis::ZERO
    } else {
        steps[steps.len() / 2]
    };
    usual.times(MOST_STEPS).clamp(LEAST_MAX_GAP, MOST_MAX_GAP)
}

/// `histories` has one for each channel, and they were read up to `end`.
pub(crate) fn fill(
    spec: Arc<MeterSpec>,
    histories: &[ChannelHistory],
    holes: Vec<Range<Time>>,
    end: Time,
) -> Vec<Minute> {
    let scans = scan_times(histories);
    let mut runner = runner_for(spec.clone(), holes, max_gap(&scans).duration());
    for time in scans {
        if runner.next_recording().is_none() {
            break;
        }
        let channels = spec.channels.iter().zip(histories);
        let samples: Vec<Sample> = channels
            .map(|(channel, history)| history.sample(channel, time))
            .collect();
        runner.step(&Scan::new(Moment::of_stored(time.timestamp()), &samples));
    }
    runner.advance(Moment::of_stored(end.timestamp()));
    filled_minutes(runner, Origin::Filled)
}
