//! The aggregates of OPC UA Part 13 that we offer. None is Good across a gap in the history.

use super::bounds;
use super::rules::Rules;
use super::series::{Sample, Series, with_bits};
use super::summary::{Area, Extreme, Interval, Summary};
use opcua::types::StatusCodeValueType::{Calculated, Raw};
use opcua::types::{NodeId, ObjectId, StatusCode};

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

impl Aggregate {
    pub(super) fn with_id(id: &NodeId) -> Option<Aggregate> {
        Some(match id.as_object_id().ok()? {
            ObjectId::AggregateFunction_Interpolative => Aggregate::Interpolative,
            ObjectId::AggregateFunction_Average => Aggregate::Average,
            ObjectId::AggregateFunction_TimeAverage => Aggregate::TimeAverage,
            ObjectId::AggregateFunction_Minimum => Aggregate::Minimum,
            ObjectId::AggregateFunction_Maximum => Aggregate::Maximum,
            ObjectId::AggregateFunction_Count => Aggregate::Count,
            ObjectId::AggregateFunction_Start => Aggregate::Start,
            ObjectId::AggregateFunction_End => Aggregate::End,
            ObjectId::AggregateFunction_Delta => Aggregate::Delta,
            _ => return None,
        })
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
        rules: &Rules,
        interval: &Interval,
        summary: &Summary,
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
            Aggregate::Count => Some(by_shares(summary.good as f64, summary, rules, time)),
            Aggregate::Start => summary.first,
            Aggregate::End => summary.last,
            Aggregate::Delta => delta(summary, time),
        };
        let mut result = result.unwrap_or(Sample::no_data(time));
        // Part 13 never marks an Average as partial.
        let can_be_partial = self != Aggregate::Average && !result.status.is_bad();
        if can_be_partial && (lacks_data || interval.is_short) {
            result.status = with_bits(result.status.set_partial(true));
        }
        Ok(result)
    }
}

/// A result whose status follows from the shares of Good and of Bad samples.
fn by_shares(value: f64, summary: &Summary, rules: &Rules, time: i64) -> Sample {
    let reaches = |count: u64, percent: u8| 100 * count >= u64::from(percent) * summary.samples;
    let is_good = reaches(summary.good, rules.percent_good);
    if !is_good && summary.bad > 0 && reaches(summary.bad, rules.percent_bad) {
        return Sample {
            time,
            value: None,
            status: StatusCode::Bad,
        };
    }
    Sample::derived(time, value, is_good && !summary.has_gap, Calculated)
}

fn average(summary: &Summary, rules: &Rules, time: i64) -> Option<Sample> {
    if summary.good == 0 {
        return None;
    }
    let mean = summary.sum / summary.good as f64;
    Some(by_shares(mean, summary, rules, time))
}

/// Lines join the samples even of a stepped output, as in Part 13's examples.
fn time_average(
    series: &mut impl Series,
    rules: &Rules,
    interval: &Interval,
    summary: &Summary,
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
    let length = area.last.time - area.first.time;
    if length == 0 {
        return Ok(None);
    }
    let bounds_are_good = opening.status.is_good() && closing.status.is_good();
    let is_unbroken = !summary.has_gap && !summary.has_reset;
    let is_good = bounds_are_good && is_unbroken && summary.good == summary.samples;
    let mean = area.size / length as f64;
    Ok(Some(Sample::derived(
        interval.start(),
        mean,
        is_good,
        Calculated,
    )))
}

fn extreme(extreme: Option<Extreme>, summary: &Summary, time: i64) -> Option<Sample> {
    let extreme = extreme?;
    let is_good = summary.bad == 0 && !summary.has_gap;
    let how = if extreme.is_at_start { Raw } else { Calculated };
    let mut result = Sample::derived(time, extreme.value, is_good, how);
    result.status = with_bits(result.status.set_multi_value(extreme.is_repeated));
    Some(result)
}

/// The step in which a total was reset is left out, since what it held is not known.
fn delta(summary: &Summary, time: i64) -> Option<Sample> {
    let change = summary.last_good? - summary.first_good? + summary.set_back;
    let ends_are_good = summary.first?.status.is_good() && summary.last?.status.is_good();
    let is_good = ends_are_good && !summary.has_gap && !summary.has_reset;
    Some(Sample::derived(time, change, is_good, Calculated))
}
