//! The value at a time between samples: the bounding values of OPC UA Part 13.

use super::rules::AggregateRules;
use super::series::{Point, Sample, Series};
use crate::opcua::time::Ticks;
use async_opcua::types::StatusCode;
use async_opcua::types::StatusCodeValueType::Interpolated;

/// How many samples a search for a usable one looks at, each way.
pub(super) const MOST_SEARCHED: usize = 1000;

/// A usable sample, and what lay on the way to it.
struct UsableSample {
    point: Point,
    status: StatusCode,
    /// It is Good, and no Bad sample, gap or reset was passed.
    is_clean: bool,
    past_reset: bool,
}

#[derive(Clone, Copy)]
enum Direction {
    AtOrBefore,
    After,
}

fn search(
    series: &mut impl Series,
    rules: &AggregateRules,
    mut time: Ticks,
    direction: Direction,
) -> Result<Option<UsableSample>, StatusCode> {
    let mut is_clean = true;
    let mut past_reset = false;
    for _ in 0..MOST_SEARCHED {
        let step = series.step_at(time)?;
        is_clean &= !step.has_gap && !step.has_reset;
        past_reset |= step.has_reset;
        let next = match direction {
            Direction::AtOrBefore => step.from,
            Direction::After => step.to,
        };
        let Some(sample) = next else { break };
        if let Some(point) = rules.usable(&sample) {
            return Ok(Some(UsableSample {
                point,
                status: sample.status,
                is_clean: is_clean && sample.status.is_good(),
                past_reset,
            }));
        }
        is_clean = false;
        time = match direction {
            Direction::AtOrBefore => sample.time - Ticks(1),
            Direction::After => sample.time,
        };
    }
    Ok(None)
}

/// From the nearest usable samples. It is Uncertain if it bridges a Bad sample or a gap.
pub(super) fn interpolated(
    series: &mut impl Series,
    rules: &AggregateRules,
    time: Ticks,
    is_stepped: bool,
) -> Result<Sample, StatusCode> {
    let Some(before) = search(series, rules, time, Direction::AtOrBefore)? else {
        return Ok(Sample::no_data(time));
    };
    let held = before.point.value;
    if before.point.time == time {
        return Ok(Sample {
            time,
            value: Some(held),
            status: before.status,
        });
    }
    let estimate = |value, is_good| Sample::derived(time, value, is_good, Interpolated);
    if is_stepped {
        let is_within_data = series.step_at(time)?.to.is_some();
        return Ok(estimate(held, before.is_clean && is_within_data));
    }
    Ok(match search(series, rules, time, Direction::After)? {
        // The total never passed through the values on a line across a reset.
        Some(after) if before.past_reset || after.past_reset => estimate(held, false),
        Some(after) => {
            let value = before.point.towards(after.point, time);
            estimate(value, before.is_clean && after.is_clean)
        }
        None => estimate(extrapolated(series, rules, before.point, time)?, false),
    })
}

fn extrapolated(
    series: &mut impl Series,
    rules: &AggregateRules,
    last: Point,
    time: Ticks,
) -> Result<f64, StatusCode> {
    if !rules.sloped_extrapolation {
        return Ok(last.value);
    }
    let earlier = search(series, rules, last.time - Ticks(1), Direction::AtOrBefore)?;
    let earlier = earlier.filter(|earlier| !earlier.past_reset);
    Ok(earlier.map_or(last.value, |earlier| earlier.point.towards(last, time)))
}

/// From the two neighbouring samples alone. There is none after a Bad sample, or in a gap.
pub(super) fn simple(
    series: &mut impl Series,
    rules: &AggregateRules,
    time: Ticks,
) -> Result<Sample, StatusCode> {
    let step = series.step_at(time)?;
    let Some(from) = step.from else {
        return Ok(Sample::no_data(time));
    };
    let Some(before) = rules.usable(&from) else {
        return Ok(Sample::no_data(time));
    };
    if from.time == time {
        return Ok(from);
    }
    if step.has_gap {
        return Ok(Sample::no_data(time));
    }
    let estimate = |value, is_good| Sample::derived(time, value, is_good, Interpolated);
    let Some(to) = step.to else {
        return Ok(estimate(before.value, false));
    };
    if series.is_stepped() {
        return Ok(estimate(before.value, from.status.is_good()));
    }
    Ok(match rules.usable(&to) {
        Some(after) if !step.has_reset => {
            let is_good = from.status.is_good() && to.status.is_good();
            estimate(before.towards(after, time), is_good)
        }
        _ => estimate(before.value, false),
    })
}
