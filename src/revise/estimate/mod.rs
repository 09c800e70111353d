//! Estimates what stays a gap from the same hour of nearby days, with an uncertainty from their scatter.

mod neighbours;
mod sample;
#[cfg(test)]
mod tests;

use super::hour::SkipReason;
use crate::accounting::{Record, Share, Sum, Sums};
use crate::physics::flags::Finding;
use crate::student::student_t;
use crate::time::{Calendar, DAY, HOUR, Millis, Time, overlap};
use crate::timeline::Timeline;
use sample::{MeasuredHour, Sample};
use std::ops::Range;

/// So much is looked at before a gap, and so much after it.
const NEARBY: Millis = DAY.times(7);
/// A gap must have a measured hour within this on each side.
const REACH: Millis = DAY.times(366);
/// Seconds that an hour must have measured, to be estimated from.
const LEAST_MEASURED: f64 = 1800.0;
/// Fewer days have no scatter to speak of.
const LEAST_DAYS: usize = 3;
/// Fewer hours cannot show a daily cycle.
const HOURS_OF_A_DAY: usize = 24;
/// Up to this length, the hours beside a gap can stand for it.
const SHORT_GAP: Millis = HOUR.times(6);
/// Seconds by which a cycle's flowing time may differ from day to day, and be the same cycle.
const FLOW_TIME_SLACK: f64 = 60.0;

/// A quantity that has an uncertainty of its own.
#[derive(Clone, Copy)]
struct Fluid {
    mass: Sum,
    uncertainty: Sum,
}

const GAS: Fluid = Fluid {
    mass: Sum::GasMass,
    uncertainty: Sum::GasUncertainty,
};
const LIQUID: Fluid = Fluid {
    mass: Sum::LiquidMass,
    uncertainty: Sum::LiquidUncertainty,
};

/// The measured hours round one gap.
struct Surroundings<'a> {
    calendar: &'a Calendar,
    /// The nearest before the gap, and the nearest after it.
    sides: [&'a MeasuredHour; 2],
    /// Oldest first.
    nearby: Vec<&'a MeasuredHour>,
}

impl<'a> Surroundings<'a> {
    fn gap_length(&self) -> Millis {
        self.sides[1].record.start - self.sides[0].record.end
    }

    /// The hours of other days that the clocks showed alike. The nearer a day, the more it counts.
    fn same_hours(&self, start: Time, hardware: Option<&str>) -> Sample<'a> {
        let on_clock = |time: Time| self.calendar.zone.to_datetime(time.timestamp()).hour();
        let wanted = on_clock(start);
        let mut hours = self.nearby.clone();
        hours.retain(|hour| hour.record.start != start && on_clock(hour.record.start) == wanted);
        // Days of a shut-in say nothing of a few hours. A longer gap may hold such days itself.
        if self.gap_length() <= DAY {
            hours.retain(|hour| !hour.is_in_long_shut_in);
        }
        // A plate is changed because the flow has.
        let is_alike = |hour: &&MeasuredHour| hour.hardware.as_deref() == hardware;
        if hours.iter().copied().filter(is_alike).count() >= LEAST_DAYS {
            hours.retain(is_alike);
        }
        Sample::weighted(hours, |hour| {
            1.0 / ((hour.record.start - start).abs() / DAY).max(1.0)
        })
    }

    /// For each side, by how much its rate is above that of its own same hours. Zero if their scatter explains it.
    fn anomalies(&self, fluid: Fluid) -> [f64; 2] {
        self.sides.map(|side| {
            let usual = self.same_hours(side.record.start, side.hardware.as_deref());
            if usual.len() < LEAST_DAYS {
                return 0.0;
            }
            let mean = usual.mean_rate(fluid.mass);
            let anomaly = side.rate(fluid.mass) - mean;
            // A side that is cut by the gap may have just the surge, or none of it.
            let measured = side.record[Sum::MeasuredTime] / HOUR.seconds();
            let is_explained = anomaly.abs() <= usual.interval(fluid.mass, mean, measured);
            if is_explained { 0.0 } else { anomaly }
        })
    }

    /// Whether the well was doing something else on both sides than on the nearby days, and likely so in between.
    fn follows_sides(&self) -> bool {
        let [before, after] = self.anomalies(GAS);
        let is_unusual = before * after > 0.0;
        let is_shut_in = self.sides.iter().all(|side| !side.has_flow());
        let has_stayed_shut_in = self.sides.iter().all(|side| side.is_in_long_shut_in);
        has_stayed_shut_in || (is_unusual && (is_shut_in || self.gap_length() <= SHORT_GAP))
    }

    /// The share of a missing hour's scatter that the gap's other hours of its contract day make up for.
    /// Where a well cycles out of step with the day, an hour that has too much is followed by some with too little.
    fn share_that_cancels(&self, start: Time, days: &Sample, fluid: Fluid) -> f64 {
        let gap = self.sides[0].record.end..self.sides[1].record.start;
        let missing = overlap(&gap, &self.calendar.day_at(start));
        let place = |time| self.nearby.partition_point(|it| it.record.start < time);
        let same_time = |other: &MeasuredHour| {
            let shift = other.record.start - start;
            let hours = &self.nearby[place(missing.start + shift)..place(missing.end + shift)];
            let is_whole = HOUR.times(hours.len() as i64) == missing.end - missing.start;
            is_whole.then(|| hours.iter().map(|hour| hour.rate(fluid.mass)).collect())
        };
        let rates: Vec<Vec<f64>> = days.hours().filter_map(same_time).collect();
        if rates.len() < LEAST_DAYS {
            return 0.0;
        }
        let of_hour = |place| sample::deviation(rates.iter().map(|day| day[place]));
        let of_hours: f64 = (0..rates[0].len()).map(of_hour).sum();
        let of_sums = sample::deviation(rates.iter().map(|day| day.iter().sum()));
        if of_hours == 0.0 {
            return 0.0;
        }
        // Fewer days may be whole than have this hour.
        let widening = student_t(rates.len() - 1) / student_t(days.len() - 1);
        (1.0 - widening * of_sums / of_hours).max(0.0)
    }

    /// How far the true rate may lie from an estimated one, at 95 %. `covered` is the gap's share of its hour.
    fn interval(&self, days: &Sample, fluid: Fluid, rate: f64, covered: f64) -> f64 {
        if days.len() >= LEAST_DAYS {
            let [before, after] = self.anomalies(fluid).map(f64::abs);
            let of_days = days.interval(fluid.mass, rate, covered);
            return of_days.max(before).max(after);
        }
        let all = Sample::even(self.nearby.clone());
        let of_all_hours = all.interval(fluid.mass, rate, covered);
        if all.len() >= HOURS_OF_A_DAY {
            return of_all_hours;
        }
        let rates = self.nearby.iter().map(|hour| hour.rate(fluid.mass));
        rates.fold(of_all_hours, f64::max)
    }
}

/// One second of an hour's gap, as the same hours would have filled it that can hold what this one measured.
/// A well that flows for 20 minutes of this hour each day has not flowed in the gap if those were all measured.
fn rest_of_cycle(hour: &Record, days: &Sample, base_density: f64) -> Option<Sums> {
    let (length, gap) = ((hour.end - hour.start).seconds(), hour[Sum::GapTime]);
    let lacking = |other: &MeasuredHour| other.rate(Sum::FlowTime) * length - hour[Sum::FlowTime];
    let possible = -FLOW_TIME_SLACK..=gap + FLOW_TIME_SLACK;
    let alike = days.filtered(|other| possible.contains(&lacking(other)));
    let flowing_share = |other: &MeasuredHour| match other.record[Sum::FlowTime] {
        0.0 => 0.0,
        flow_time => lacking(other).clamp(0.0, gap) / gap / flow_time,
    };
    (alike.len() >= LEAST_DAYS).then(|| alike.mix(base_density, flowing_share))
}

pub(super) struct Estimator<'a> {
    timeline: &'a Timeline,
    /// Oldest first.
    hours: Vec<MeasuredHour>,
}

impl<'a> Estimator<'a> {
    /// The hours come oldest first, and have no estimate in them.
    fn new(timeline: &'a Timeline, mut hours: Vec<Record>) -> Estimator<'a> {
        hours.retain(|hour| hour[Sum::MeasuredTime] >= LEAST_MEASURED);
        Estimator {
            timeline,
            hours: MeasuredHour::all(timeline, hours),
        }
    }

    fn surroundings<'s>(
        &'s self,
        hour: &Record,
        calendar: &'s Calendar,
    ) -> Option<Surroundings<'s>> {
        let place = |time| self.hours.partition_point(|it| it.record.start < time);
        let earlier = &self.hours[place(hour.start - REACH)..place(hour.start)];
        let later = &self.hours[place(hour.end)..place(hour.end + REACH)];
        let (before, after) = (earlier.last()?, later.first()?);
        let week_before = place(before.record.end - NEARBY)..place(hour.start);
        let week_after = place(hour.end)..place(after.record.start + NEARBY);
        let nearby = self.hours[week_before]
            .iter()
            .chain(&self.hours[week_after]);
        Some(Surroundings {
            calendar,
            sides: [before, after],
            nearby: nearby.collect(),
        })
    }

    /// Seconds of a span in which the meter was out of the config, after it had first run.
    fn time_out_of_config(&self, span: &Range<Time>) -> f64 {
        let configured = self.timeline.configured();
        let returns = configured.iter().skip(1).map(|next| next.start);
        let absences = configured.iter().zip(returns.chain([Time::MAX]));
        absences
            .map(|(last, next_start)| overlap(&(last.end..next_start), span))
            .filter(|absence| !absence.is_empty())
            .map(|absence| (absence.end - absence.start).seconds())
            .sum()
    }

    /// An hour with its gap estimated. Time before the meter first ran has no measured hour before it, so it has none.
    pub(super) fn estimate(
        &self,
        hour: &Record,
        calendar: &Calendar,
    ) -> Result<Record, SkipReason> {
        let seconds = hour[Sum::GapTime] - self.time_out_of_config(&hour.span());
        if seconds < 1.0 {
            return Err(SkipReason::NotConfigured);
        }
        let around = self.surroundings(hour, calendar);
        let around = around.ok_or(SkipReason::NoNeighbours)?;
        let spec = self.timeline.spec_at(hour.start);
        let spec = spec.map_err(SkipReason::Conflict)?;
        let base_density = sample::base_density(&spec);
        let days = around.same_hours(hour.start, Some(&spec.hardware()));

        let follows_sides = days.len() == 0 || around.follows_sides();
        let mut guess = if follows_sides {
            Sample::even(around.sides.into()).mean(base_density)
        } else {
            let rest = hour.sums.has_measured();
            let rest = rest.then(|| rest_of_cycle(hour, &days, base_density));
            rest.flatten().unwrap_or_else(|| days.mean(base_density))
        };
        // The uncertainty is a mass, and no share of the estimate: a guess of no flow may be wrong too.
        let covered = seconds / (hour.end - hour.start).seconds();
        for fluid in [GAS, LIQUID] {
            let rate = guess[fluid.mass];
            let mut of_guessing = around.interval(&days, fluid, rate, covered);
            if !follows_sides && !hour.sums.has_measured() && days.len() >= LEAST_DAYS {
                let of_days = days.interval(fluid.mass, rate, 1.0);
                of_guessing -= of_days * around.share_that_cancels(hour.start, &days, fluid);
            }
            guess[fluid.uncertainty] = guess[fluid.uncertainty].hypot(of_guessing);
        }
        guess[Sum::MeasuredTime] = 1.0;
        guess[Sum::UncertainTime] = 1.0;

        let mut record = hour.clone();
        if !hour.sums.has_measured() {
            record.configs = spec.config_id();
        }
        record.sums = hour.sums.with_format_2_sums();
        record.sums.add_share(&guess, Share::of_both(seconds));
        record.recount_gap(hour);
        record[Sum::EstimatedTime] = seconds;
        record.flag(Finding::Estimated);
        Ok(record)
    }
}
