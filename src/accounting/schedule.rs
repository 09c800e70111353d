//! The settings that a live meter runs on now, and those that come next.

use super::{Moment, Runner};
use crate::meter::learning::TestCalibration;
use crate::meter::overrides::LatestBaseline;
use crate::meter::spec::MeterSpec;
use crate::time::Time;
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) struct ScheduledSettings {
    pub span: Range<Time>,
    pub spec: Arc<MeterSpec>,
    /// From separator tests, for this spec.
    pub calibration: Option<Arc<TestCalibration>>,
    pub baseline: Option<LatestBaseline>,
    /// The dated changes of this time give no valid meter, so `spec` is the config file's.
    pub is_in_conflict: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    /// The config file's.
    file: Arc<MeterSpec>,
    /// Oldest first. It is never empty.
    periods: Vec<ScheduledSettings>,
    /// The place of the one that the runner has.
    in_force: Option<usize>,
}

impl Schedule {
    /// With no periods, the file holds for all time.
    pub(crate) fn new(file: Arc<MeterSpec>, mut periods: Vec<ScheduledSettings>) -> Schedule {
        if periods.is_empty() {
            periods = vec![ScheduledSettings {
                span: Time::ALWAYS,
                spec: file.clone(),
                calibration: None,
                baseline: None,
                is_in_conflict: false,
            }];
        }
        Schedule {
            file,
            periods,
            in_force: None,
        }
    }

    pub(crate) fn file(&self) -> &Arc<MeterSpec> {
        &self.file
    }

    /// Beyond its periods, the nearest holds.
    fn place_at(&self, time: Time) -> usize {
        self.periods[1..].partition_point(|period| period.span.start <= time)
    }

    pub(crate) fn at(&self, time: Time) -> &ScheduledSettings {
        &self.periods[self.place_at(time)]
    }

    pub(crate) fn is_due(&self, time: Time) -> bool {
        self.in_force != Some(self.place_at(time))
    }

    /// Gives a runner the settings of this moment, unless it has them.
    pub(crate) fn apply(&mut self, runner: &mut Runner, moment: Moment) {
        if !self.is_due(moment.wall) {
            return;
        }
        self.in_force = Some(self.place_at(moment.wall));
        let period = self.at(moment.wall);
        if period.spec.settings != runner.spec().settings {
            runner.advance(moment);
        }
        runner.set_spec(period.spec.clone(), &self.file);
        if let Some(latest) = &period.baseline {
            runner.meter.follow_baseline(latest);
        }
        if let Some(calibration) = &period.calibration {
            runner.meter.set_calibration(calibration.clone());
        }
    }
}
