//! Runs a meter over its tags' stored values.

use crate::meter::calendar::timestamp;
use crate::meter::channel::{Channel, Sample};
use crate::meter::spec::MeterSpec;
use crate::meter::{Meter, Now};
use crate::physics::flags::Fault;
use crate::records::fill::Filler;
use crate::source::history::Stored;
use std::sync::Arc;
use std::time::Duration;

/// Milliseconds. Tags that are stamped this close together belong to one scan.
const SCAN: i64 = 50;
/// With no value of any tag for this many of the usual steps, the plant itself may have been down.
const MOST_STEPS: i64 = 5;
/// Milliseconds: the least and the most that a scan may stand.
const STANDS: std::ops::RangeInclusive<i64> = 10_000..=900_000;

const LONGEST_LOOKBACK: Duration = Duration::from_secs(24 * 3600);

/// The history of one channel, oldest first.
#[derive(Default)]
pub(super) struct Trace {
    pub values: Vec<Stored>,
    /// Of its quality or fault tag.
    pub statuses: Vec<Stored>,
}

fn at(values: &[Stored], time: i64, is_status: bool) -> Sample {
    let known = values.partition_point(|stored| stored.time <= time);
    values[..known]
        .last()
        .map_or(Sample::Failed(Fault::Missing), |stored| {
            stored.sample(is_status)
        })
}

/// How many milliseconds further back to read. A tag that is still from before `start` may have been frozen for long.
pub(super) fn lookback_for_frozen(spec: &MeterSpec, traces: &[Trace], start: i64) -> Option<i64> {
    let of_channel = |(channel, trace): (&Channel, &Trace)| {
        let limit = channel.tag()?.frozen_after?.min(LONGEST_LOOKBACK);
        let before = trace.values.partition_point(|stored| stored.time <= start);
        let mut samples = trace.values[..before]
            .iter()
            .map(|stored| stored.sample(false));
        let first = samples.next()?;
        samples
            .all(|sample| sample == first)
            .then_some(limit.as_millis() as i64)
    };
    spec.channels
        .iter()
        .zip(traces)
        .filter_map(of_channel)
        .max()
}

/// When each scan was complete.
fn scan_times(traces: &[Trace]) -> Vec<i64> {
    let all = traces
        .iter()
        .flat_map(|trace| trace.values.iter().chain(&trace.statuses));
    let mut times: Vec<i64> = all.map(|stored| stored.time).collect();
    times.sort_unstable();
    let (mut scans, mut began) = (Vec::new(), i64::MIN);
    for time in times {
        if time < began.saturating_add(SCAN) {
            scans.pop();
        } else {
            began = time;
        }
        scans.push(time);
    }
    scans
}

fn longest_stand(scans: &[i64]) -> i64 {
    let mut steps: Vec<i64> = scans.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_unstable();
    // A few values tell nothing of how often they come.
    let usual = if steps.len() < 3 {
        0
    } else {
        steps[steps.len() / 2]
    };
    usual
        .saturating_mul(MOST_STEPS)
        .clamp(*STANDS.start(), *STANDS.end())
}

/// `traces` has one for each channel. They were read up to `end`, and only the time before `until` is counted.
pub(super) fn rerun(
    spec: &Arc<MeterSpec>,
    traces: &[Trace],
    filler: &mut Filler,
    until: i64,
    end: i64,
) {
    let mut meter = Meter::new(spec.clone());
    let scans = scan_times(traces);
    let longest = longest_stand(&scans);
    for (place, &time) in scans
        .iter()
        .enumerate()
        .take_while(|(_, time)| **time < until)
    {
        let sample = |(channel, trace): (&Channel, &Trace)| {
            let value = at(&trace.values, time, false);
            channel.status_tag().map_or(value, |rule| {
                rule.judge(value, at(&trace.statuses, time, true))
            })
        };
        let samples: Vec<Sample> = spec.channels.iter().zip(traces).map(sample).collect();
        let monotonic = Duration::from_millis(time.abs_diff(scans[0]));
        let reading = meter.step(
            Now {
                monotonic,
                wall: timestamp(time),
            },
            &samples,
        );
        filler.observe(&meter, &reading);
        let next = scans.get(place + 1).copied().unwrap_or(end);
        if next - time <= longest {
            filler.count(time..next.min(until));
        }
    }
}
