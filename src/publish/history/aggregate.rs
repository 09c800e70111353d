//! The aggregates of OPC UA Part 13 that we offer. None is Good across a gap in the history.

use super::bounds;
use super::rules::AggregateRules;
use super::series::{Sample, Series, with_historian_bits};
use super::summary::{Area, Extreme, Interval, IntervalSummary};
use crate::opcua::time::Ticks;
use async_opcua::types::StatusCodeValueType::{Calculated, Raw};
use async_opcua::types::{NodeId, ObjectId as Id, StatusCode};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Aggregate {
    Interpolative,
    Average,
    TimeAverage,
    Minimum,
    Maximum,
    Count,
    Start,
    End,
    Delta,
}

pub(super) const AGGREGATES: [(Id, Aggregate); 9] = [
    (
        Id::AggregateFunction_Interpolative,
        Aggregate::Interpolative,
    ),
    (Id::AggregateFunction_Average, Aggregate::Average),
    (Id::AggregateFunction_TimeAverage, Aggregate::TimeAverage),
    (Id::AggregateFunction_Minimum, Aggregate::Minimum),
    (Id::AggregateFunction_Maximum, Aggregate::Maximum),
    (Id::AggregateFunction_Count, Aggregate::Count),
    (Id::AggregateFunction_Start, Aggregate::Start),
    (Id::AggregateFunction_End, Aggregate::End),
    (Id::AggregateFunction_Delta, Aggregate::Delta),
];

impl Aggregate {
    pub(super) fn with_id(id: &NodeId) -> Option<Aggregate> {
        let (_, aggregate) = AGGREGATES.iter().find(|(offered, _)| id == offered)?;
        Some(*aggregate)
    }

    pub(super) fn applies_to_text(self) -> bool {
        matches!(self, Aggregate::Count | Aggregate::Start | Aggregate::End)
    }

    pub(super) fn needs_summary(self) -> bool {
        self != Aggregate::Interpolative
    }

    pub(super) fn of(
        self,
        series: &mut impl Series,
        rules: &AggregateRules,
        interval: &Interval,
        summary: &IntervalSummary,
    ) -> Result<Sample, StatusCode> {
        let time = interval.start();
        let lacks_data = summary.has_gap || summary.is_past_data;
        let result = match self {
            Aggregate::Interpolative => {
                let is_stepped = series.is_stepped();
                return bounds::interpolated(series, rules, time, is_stepped);
            }
            _ if summary.samples == 0 && lacks_data => None,
            Aggregate::Average => average(summary, rules, time),
            Aggregate::TimeAverage => time_average(series, rules, interval, summary)?,
            Aggregate::Minimum => extreme(summary.least, summary, time),
            Aggregate::Maximum => extreme(summary.greatest, summary, time),
            Aggregate::Count => Some(with_status_by_percent(
                summary.good as f64,
                summary,
                rules,
                time,
            )),
            Aggregate::Start => summary.first,
            Aggregate::End => summary.last,
            Aggregate::Delta => delta(summary, time),
        };
        let mut result = result.unwrap_or(Sample::no_data(time));
        // Part 13 never marks an Average as partial.
        let can_be_partial = self != Aggregate::Average && !result.status.is_bad();
        if can_be_partial && (lacks_data || interval.is_short) {
            result.status = with_historian_bits(result.status.set_partial(true));
        }
        Ok(result)
    }
}

/// A result whose status follows from the shares of Good and of Bad samples.
fn with_status_by_percent(
    value: f64,
    summary: &IntervalSummary,
    rules: &AggregateRules,
    time: Ticks,
) -> Sample {
    let reaches = |count: u64, percent: u8| 100 * count >= u64::from(percent) * summary.samples;
    let is_good = reaches(summary.good, rules.percent_good);
    if !is_good && summary.bad > 0 && reaches(summary.bad, rules.percent_bad) {
        return Sample::bad(time, StatusCode::Bad);
    }
    Sample::derived(time, value, is_good && !summary.has_gap, Calculated)
}

fn average(summary: &IntervalSummary, rules: &AggregateRules, time: Ticks) -> Option<Sample> {
    if summary.good == 0 {
        return None;
    }
    let mean = summary.sum / summary.good as f64;
    Some(with_status_by_percent(mean, summary, rules, time))
}

/// Lines join the samples even of a stepped output, as in Part 13's examples.
fn time_average(
    series: &mut impl Series,
    rules: &AggregateRules,
    interval: &Interval,
    summary: &IntervalSummary,
) -> Result<Option<Sample>, StatusCode> {
    let opening = bounds::interpolated(series, rules, interval.early, false)?;
    let closing = bounds::interpolated(series, rules, interval.late, false)?;
    let Some(mut area) = summary.area.or(opening.point().map(Area::new)) else {
        return Ok(None);
    };
    if let Some(point) = opening.point() {
        area.size += Area::between(point, area.first);
        area.first = point;
    }
    if let Some(point) = closing.point() {
        area.extend(point);
    }
    let length = (area.last.time - area.first.time).0;
    if length == 0 {
        return Ok(None);
    }
    let bounds_are_good = opening.status.is_good() && closing.status.is_good();
    let is_unbroken = !summary.has_gap && !summary.has_reset;
    let is_good = bounds_are_good && is_unbroken && summary.good == summary.samples;
    let mean = area.size / length as f64;
    let time = interval.start();
    Ok(Some(Sample::derived(time, mean, is_good, Calculated)))
}

fn extreme(extreme: Option<Extreme>, summary: &IntervalSummary, time: Ticks) -> Option<Sample> {
    let extreme = extreme?;
    let is_good = summary.bad == 0 && !summary.has_gap;
    let how = if extreme.is_at_start { Raw } else { Calculated };
    let mut result = Sample::derived(time, extreme.value, is_good, how);
    result.status = with_historian_bits(result.status.set_multi_value(extreme.is_repeated));
    Some(result)
}

/// The step in which a total was reset is left out, since what it held is not known.
fn delta(summary: &IntervalSummary, time: Ticks) -> Option<Sample> {
    let change = summary.last_good? - summary.first_good? + summary.reset_amount;
    let ends_are_good = summary.first?.status.is_good() && summary.last?.status.is_good();
    let is_good = ends_are_good && !summary.has_gap && !summary.has_reset;
    Some(Sample::derived(time, change, is_good, Calculated))
}
