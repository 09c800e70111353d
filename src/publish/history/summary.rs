//! What the aggregates need to know of an interval's samples. Its size does not depend on their number.

use super::rules::AggregateRules;
use super::series::{Point, Sample, Series, Step};
use crate::opcua::time::Ticks;
use async_opcua::types::StatusCode;

/// It includes `early` and not `late`; in a read that runs backwards, `late` and not `early`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Interval {
    pub early: Ticks,
    pub late: Ticks,
    pub backward: bool,
    /// The end of the read cut it short.
    pub is_short: bool,
}

impl Interval {
    /// The time that its result carries.
    pub(super) fn start(&self) -> Ticks {
        if self.backward { self.late } else { self.early }
    }

    pub(super) fn end(&self) -> Ticks {
        if self.backward { self.early } else { self.late }
    }

    fn includes(&self, time: Ticks) -> bool {
        time == self.start() || (self.early < time && time < self.late)
    }
}

/// The least or the greatest Good value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extreme {
    pub value: f64,
    pub is_at_start: bool,
    pub is_repeated: bool,
}

impl Extreme {
    fn update(extreme: &mut Option<Extreme>, new: Extreme, beats: fn(&f64, &f64) -> bool) {
        match extreme {
            Some(old) if old.value == new.value => {
                old.is_at_start |= new.is_at_start;
                old.is_repeated = true;
            }
            Some(old) if beats(&old.value, &new.value) => {}
            _ => *extreme = Some(new),
        }
    }
}

/// The area under the lines that join some points, in the order of time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Area {
    pub first: Point,
    pub last: Point,
    pub size: f64,
}

impl Area {
    pub(super) fn new(point: Point) -> Area {
        Area {
            first: point,
            last: point,
            size: 0.0,
        }
    }

    pub(super) fn between(earlier: Point, later: Point) -> f64 {
        (earlier.value + later.value) / 2.0 * (later.time - earlier.time).0 as f64
    }

    pub(super) fn extend(&mut self, point: Point) {
        self.size += Area::between(self.last, point);
        self.last = point;
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct IntervalSummary {
    /// How far the interval has been gone through. `None` before the first step.
    reached: Option<Ticks>,
    pub samples: u64,
    pub good: u64,
    /// With the Uncertain ones, if they count as Bad.
    pub bad: u64,
    pub first: Option<Sample>,
    pub last: Option<Sample>,
    /// These five are of the Good samples.
    pub sum: f64,
    pub least: Option<Extreme>,
    pub greatest: Option<Extreme>,
    pub first_good: Option<f64>,
    pub last_good: Option<f64>,
    /// What a total fell by at its resets.
    pub reset_amount: f64,
    is_reset_pending: bool,
    /// Under the usable samples.
    pub area: Option<Area>,
    pub has_gap: bool,
    pub has_reset: bool,
    /// Some of the interval is before the first sample of the history, or after the last.
    pub is_past_data: bool,
}

impl IntervalSummary {
    /// Takes in up to `most` more steps. Returns whether the interval is done.
    pub(super) fn accumulate(
        &mut self,
        series: &mut impl Series,
        rules: &AggregateRules,
        interval: &Interval,
        most: usize,
    ) -> Result<bool, StatusCode> {
        for _ in 0..most {
            let step = series.step_at(self.reached.unwrap_or(interval.early))?;
            if self.reached.is_none()
                && let Some(sample) = step.from
            {
                self.add(sample, rules, interval);
            }
            self.cross(&step);
            let Some(sample) = step.to else {
                // The last sample stands for a while, so only the end can tell whether a gap follows.
                self.has_gap |= series.step_at(interval.late)?.has_gap;
                return Ok(true);
            };
            self.add(sample, rules, interval);
            if sample.time >= interval.late {
                return Ok(true);
            }
            self.reached = Some(sample.time);
        }
        Ok(false)
    }

    fn cross(&mut self, step: &Step) {
        self.has_gap |= step.has_gap;
        self.has_reset |= step.has_reset;
        self.is_reset_pending |= step.has_reset;
        self.is_past_data |= step.from.is_none() || step.to.is_none();
    }

    fn add(&mut self, sample: Sample, rules: &AggregateRules, interval: &Interval) {
        if !interval.includes(sample.time) {
            return;
        }
        self.samples += 1;
        self.first.get_or_insert(sample);
        self.last = Some(sample);
        let Some(point) = rules.usable(&sample) else {
            self.bad += 1;
            return;
        };
        self.area.get_or_insert(Area::new(point)).extend(point);
        if sample.status.is_good() {
            self.add_good(point.value, point.time == interval.start());
        }
    }

    fn add_good(&mut self, value: f64, is_at_start: bool) {
        self.good += 1;
        self.sum += value;
        let extreme = Extreme {
            value,
            is_at_start,
            is_repeated: false,
        };
        Extreme::update(&mut self.least, extreme, f64::lt);
        Extreme::update(&mut self.greatest, extreme, f64::gt);
        if self.is_reset_pending
            && let Some(before) = self.last_good
        {
            self.reset_amount += before - value;
        }
        self.is_reset_pending = false;
        self.first_good.get_or_insert(value);
        self.last_good = Some(value);
    }
}
