//! Measured hours, and the mean and the scatter of some of them.

use super::HOURS_OF_A_DAY;
use crate::accounting::{Record, Share, Sum, Sums};
use crate::meter::spec::MeterSpec;
use crate::student::student_t;
use crate::time::Time;
use crate::timeline::Timeline;
use std::rc::Rc;

/// A standard volume goes inversely with this. The change of compressibility between two bases is left out.
pub(super) fn base_density(spec: &MeterSpec) -> f64 {
    spec.basis.base_pressure / spec.basis.base_temperature
}

/// The standard deviation of two values or more.
pub(super) fn deviation(values: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
    let count = values.len() as f64;
    let mean = values.clone().sum::<f64>() / count;
    let squares: f64 = values.map(|value| (value - mean).powi(2)).sum();
    (squares / (count - 1.0)).sqrt()
}

pub(super) struct MeasuredHour {
    pub record: Record,
    /// `None`, as the next is, where the settings of its time make no meter.
    pub hardware: Option<Rc<str>>,
    base_density: Option<f64>,
    /// It is one of a day's hours in a row, or more, that had no flow.
    pub is_in_long_shut_in: bool,
}

impl MeasuredHour {
    /// The records come oldest first.
    pub(super) fn all(timeline: &Timeline, records: Vec<Record>) -> Vec<MeasuredHour> {
        let mut hours: Vec<MeasuredHour> = Vec::with_capacity(records.len());
        let (mut valid_until, mut hardware, mut density) = (Time::MIN, None, None);
        for mut record in records {
            if record.start >= valid_until {
                let period = timeline.period_at(record.start);
                let spec = period.spec.as_deref().ok();
                valid_until = period.span.end;
                hardware = spec.map(|spec| spec.hardware().into());
                density = spec.map(base_density);
            }
            record.sums = record.sums.with_format_2_sums();
            hours.push(MeasuredHour {
                record,
                hardware: hardware.clone(),
                base_density: density,
                is_in_long_shut_in: false,
            });
        }
        let stays_shut_in = |a: &MeasuredHour, b: &MeasuredHour| {
            !a.has_flow() && !b.has_flow() && a.record.end == b.record.start
        };
        for run in hours.chunk_by_mut(stays_shut_in) {
            let is_long = run.len() >= HOURS_OF_A_DAY;
            for hour in run {
                hour.is_in_long_shut_in = is_long;
            }
        }
        hours
    }

    pub(super) fn has_flow(&self) -> bool {
        self.record[Sum::GasMass] > 0.0
    }

    /// For each measured second.
    pub(super) fn rate(&self, sum: Sum) -> f64 {
        self.record[sum] / self.record[Sum::MeasuredTime]
    }

    /// Of the rate from second to second. Flow goes with √(dp·p), so the mean of dp·p is its mean square.
    fn variance_within(&self, sum: Sum) -> f64 {
        let (flowing, mean) = (self.rate(Sum::FlowTime), self.rate(Sum::IntegralValue));
        if flowing == 0.0 || mean == 0.0 {
            return 0.0;
        }
        let mean_square = self.rate(Sum::Dp) * self.rate(Sum::Pressure) / flowing;
        self.rate(sum).powi(2) * (mean_square / mean.powi(2) - 1.0).max(0.0)
    }
}

#[derive(Clone, Copy)]
struct Member<'a> {
    hour: &'a MeasuredHour,
    weight: f64,
}

/// Some hours, with weights that add up to one.
pub(super) struct Sample<'a>(Vec<Member<'a>>);

impl<'a> Sample<'a> {
    fn normalised(mut members: Vec<Member<'a>>) -> Sample<'a> {
        let total: f64 = members.iter().map(|member| member.weight).sum();
        for member in &mut members {
            member.weight /= total;
        }
        Sample(members)
    }

    pub(super) fn weighted(
        hours: Vec<&'a MeasuredHour>,
        weight: impl Fn(&MeasuredHour) -> f64,
    ) -> Sample<'a> {
        let member = |hour| Member {
            hour,
            weight: weight(hour),
        };
        Sample::normalised(hours.into_iter().map(member).collect())
    }

    pub(super) fn even(hours: Vec<&'a MeasuredHour>) -> Sample<'a> {
        Sample::weighted(hours, |_| 1.0)
    }

    pub(super) fn filtered(&self, keeps: impl Fn(&MeasuredHour) -> bool) -> Sample<'a> {
        let kept = self.0.iter().filter(|member| keeps(member.hour));
        Sample::normalised(kept.copied().collect())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn hours(&self) -> impl Iterator<Item = &'a MeasuredHour> {
        self.0.iter().map(|member| member.hour)
    }

    fn mean_of(&self, value: impl Fn(&MeasuredHour) -> f64) -> f64 {
        self.0.iter().map(|it| it.weight * value(it.hour)).sum()
    }

    pub(super) fn mean_rate(&self, sum: Sum) -> f64 {
        self.mean_of(|hour| hour.rate(sum))
    }

    /// The mean of a share of each hour's sums, with the standard volumes at one base.
    pub(super) fn mix(&self, base_density: f64, share: impl Fn(&MeasuredHour) -> f64) -> Sums {
        let mut mixed = Sums::default();
        for Member { hour, weight } in &self.0 {
            let mut sums = hour.record.sums;
            for volume in [Sum::GasStandard, Sum::ApparentStandard] {
                sums[volume] *= hour.base_density.unwrap_or(base_density) / base_density;
            }
            mixed.add_share(&sums, Share::of_both(weight * share(hour)));
        }
        mixed
    }

    /// Of one second.
    pub(super) fn mean(&self, base_density: f64) -> Sums {
        self.mix(base_density, |hour| 1.0 / hour.record[Sum::MeasuredTime])
    }

    /// Half the prediction interval round a rate, for one more such hour or for a share of one. It takes two hours.
    pub(super) fn interval(&self, sum: Sum, rate: f64, share_of_hour: f64) -> f64 {
        let degrees_of_freedom = self.len() - 1;
        let squares = self.0.iter().map(|it| (it.hour.rate(sum) - rate).powi(2));
        let between = squares.sum::<f64>() / degrees_of_freedom as f64;
        let of_mean: f64 = self.0.iter().map(|it| it.weight.powi(2)).sum();
        let within = self.mean_of(|hour| hour.variance_within(sum));
        let variance = between * (1.0 + of_mean) + within * (1.0 - share_of_hour).max(0.0);
        student_t(degrees_of_freedom) * variance.sqrt()
    }
}
