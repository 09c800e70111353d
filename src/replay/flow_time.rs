//! A column that says for how much of each row's time the well flowed.
//!
//! Flow goes as √dp, so a DP that was averaged over flowing and shut-in time together reads high.

use crate::import::table::{RequestedValue, Table};
use crate::meter::channel::{Channel, Sample};
use crate::meter::spec::MeterSpec;
use crate::physics::flags::Fault;
use crate::units::{Dimension, Unit};
use anyhow::{Context, Result, ensure};
use std::time::Duration;

const NAMES: [&str; 5] = [
    "flow_time",
    "flowing_time",
    "flow_duration",
    "time_on_flow",
    "on_stream_time",
];
/// Rows this far apart may well be averages.
const LONG_STEP: Duration = Duration::from_secs(120);

/// The time that a file's DPs are averaged over.
#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub(crate) enum Means {
    /// The flowing time, as a flow computer logs them
    #[default]
    Flowing,
    /// The whole of each row's time, as a historian averages them
    Whole,
}

pub(super) fn wanted(spec: &MeterSpec) -> RequestedValue {
    RequestedValue {
        meter: spec.name.clone(),
        title: "flow_time".to_owned(),
        names: NAMES.map(String::from).into(),
        unit: Unit::find("s", Dimension::Time),
        ..RequestedValue::default()
    }
}

#[derive(Clone)]
pub(super) struct FlowTime {
    /// What its numbers are taken in, if the file does not say.
    assumed_unit: Option<Unit>,
    means: Means,
    step: Duration,
}

fn is_dp(channel: &Channel) -> bool {
    channel.input.dimension() == Dimension::DifferentialPressure && channel.tag().is_some()
}

/// The largest unit in which every value fits into a row's time.
fn likely_unit(table: &Table, place: usize) -> Result<Unit> {
    let mut longest = 0.0_f64;
    table.each_row(|row| {
        if let Sample::Good(value) = row.sample(place) {
            longest = longest.max(value);
        }
        Ok(())
    })?;
    let step = table.timing.usual_step.as_secs_f64();
    let mut units = ["h", "min", "s"]
        .into_iter()
        .filter_map(|unit| Unit::find(unit, Dimension::Time));
    // A day on which the clocks change has 25 hours.
    let unit = units.find(|unit| longest * unit.scale <= 1.05 * step);
    unit.context("the flow time is longer than a row's time in any unit; give its unit, as in `flow_time [min]`")
}

impl FlowTime {
    /// `place` is the column's among the wanted values.
    pub(super) fn find(
        table: &Table,
        place: usize,
        means: Means,
        spec: &MeterSpec,
    ) -> Result<Option<FlowTime>> {
        if !table.has(place) || !table.has_times() || table.timing.usual_step.is_zero() {
            ensure!(
                means == Means::Flowing,
                "--means whole needs a `flow_time` column, and rows with times"
            );
            return Ok(None);
        }
        let is_raw = |channel: &Channel| {
            is_dp(channel) && channel.tag().is_some_and(|tag| tag.raw.is_some())
        };
        ensure!(
            means == Means::Flowing || !spec.channels.iter().any(is_raw),
            "--means whole needs the DPs in their own unit, and not `raw` or `square_root`"
        );
        let assumed_unit = if table.has_unit(place) {
            None
        } else {
            Some(likely_unit(table, place)?)
        };
        Ok(Some(FlowTime {
            assumed_unit,
            means,
            step: table.timing.usual_step,
        }))
    }

    /// Makes the DPs those of the flowing time, and returns that time. With no flow time, the row has no DP.
    pub(super) fn apply(
        &self,
        cell: Sample,
        channels: &[Channel],
        samples: &mut [Sample],
    ) -> Option<Duration> {
        let scale = self.assumed_unit.map_or(1.0, |unit| unit.scale);
        let flow_time = match cell {
            Sample::Good(value) | Sample::Uncertain(value) => {
                Duration::try_from_secs_f64(value * scale).ok()
            }
            Sample::Failed(_) => None,
        };
        for (_, sample) in channels
            .iter()
            .zip(samples)
            .filter(|(channel, _)| is_dp(channel))
        {
            match (flow_time, sample) {
                (None, sample) => *sample = Sample::Failed(Fault::Missing),
                // A day of 25 hours, or a long month, is within this.
                (Some(time), sample @ &mut Sample::Good(dp)) if time > self.step.mul_f64(1.12) => {
                    *sample = Sample::Uncertain(dp);
                }
                (Some(time), Sample::Good(dp) | Sample::Uncertain(dp))
                    if self.means == Means::Whole && !time.is_zero() =>
                {
                    *dp *= self.step.div_duration_f64(time).max(1.0);
                }
                _ => {}
            }
        }
        flow_time
    }
}

/// What the summary says of averaged rows.
pub(super) fn notes(flow_time: Option<&FlowTime>, table: &Table) -> impl Iterator<Item = String> {
    let warning = square_root_warning(flow_time.is_some(), table);
    warning.into_iter().chain(flow_time.map(how_it_is_used))
}

/// A flow time takes out the shut-in time, but not the swings while the well flows.
fn square_root_warning(has_flow_time: bool, table: &Table) -> Option<String> {
    if !table.has_times() || table.timing.usual_step < LONG_STEP {
        return None;
    }
    let step = jiff::SignedDuration::try_from(table.timing.usual_step).ok()?;
    let advice = if has_flow_time {
        "Use raw data: a flow time takes out only the time shut in"
    } else {
        "Use raw data, or add a `flow_time` column"
    };
    Some(format!(
        "warning: the rows are {step:#} apart. If they are averages and the flow varies within a row, the totals read high \
         by the square-root error. {advice}"
    ))
}

fn how_it_is_used(flow_time: &FlowTime) -> String {
    let unit = flow_time
        .assumed_unit
        .map(|unit| format!(", which has no unit and is taken in {}", unit.symbol));
    let means = match flow_time.means {
        Means::Flowing => {
            "over that time; if they are over each row's whole time, say --means whole"
        }
        Means::Whole => "over each row's whole time",
    };
    format!(
        "Each row counts for its flow time{}. Its DPs are taken as means {means}",
        unit.unwrap_or_default()
    )
}
