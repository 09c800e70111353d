//! The operator's dry baseline of each time.
//!
//! One holds from when it was taken until the next, or until the settings first have other hardware.

use crate::accounting::LONGEST_ABSORBED_STEP;
use crate::meter::overrides::{Baseline, LatestBaseline};
use crate::store::actions::{Actions, StoredAction};
use crate::time::{Millis, Time, overlap};
use crate::timeline::Timeline;
use std::ops::Range;

/// A baseline as the operator took it.
struct Taken {
    baseline: Baseline,
    /// It ends where the hardware changes.
    span: Range<Time>,
}

/// What plain `recalc` gave to a time in which the meter had the present hardware.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BackdatedBaseline {
    pub span: Range<Time>,
    /// `None` for no baseline of the operator's.
    pub plr: Option<f64>,
    pub hardware: String,
}

impl BackdatedBaseline {
    pub(crate) fn to_stored(&self) -> StoredAction {
        StoredAction::BackdatedBaseline {
            start: self.span.start.0,
            end: self.span.end.0,
            plr: self.plr,
            hardware: Some(self.hardware.clone()),
        }
    }
}

/// The lists are in the order stored, and the last that covers a time holds.
#[derive(Default)]
pub(crate) struct Baselines {
    taken: Vec<Taken>,
    backdated: Vec<BackdatedBaseline>,
}

/// When it was taken, unless that was in a repeated time and after an edit of the hardware, which is dated later.
fn start_of_fit(timeline: &Timeline, baseline: &Baseline, taken: Time) -> Time {
    let fits = |time| {
        timeline
            .spec_at(time)
            .is_ok_and(|spec| baseline.fits(&spec))
    };
    let edits = timeline.edits().map(|(since, _)| since);
    let mut near = edits.filter(|since| *since > taken && *since - taken <= LONGEST_ABSORBED_STEP);
    let edit = near.find(|since| !fits(taken) && !fits(*since - Millis(1)) && fits(*since));
    edit.unwrap_or(taken)
}

/// When a baseline first does not fit. While dated changes are in conflict, nothing is known of the hardware.
fn end_of_fit(timeline: &Timeline, baseline: &Baseline, span: Range<Time>) -> Time {
    let mut periods = timeline.periods(span.clone());
    let unfit = periods.find(|period| period.spec.as_ref().is_ok_and(|spec| !baseline.fits(spec)));
    unfit.map_or(span.end, |period| period.span.start)
}

impl Baselines {
    pub(crate) fn new(actions: &Actions, timeline: &Timeline) -> Baselines {
        let mut baselines = Baselines::default();
        if !actions.has_baselines() {
            return baselines;
        }
        // Backdated settings must not end a baseline for the time after their own.
        let timeline = timeline.without_backdating();
        let hardware_or_that_of = |hardware: &Option<String>, time| {
            let of_time = || Some(timeline.spec_at(time).ok()?.baseline_conditions());
            hardware.clone().or_else(of_time).unwrap_or_default()
        };
        for dated in &actions.0 {
            match &dated.action {
                StoredAction::Baseline { plr, hardware } => baselines.taken.push(Taken {
                    baseline: Baseline {
                        plr: *plr,
                        hardware: hardware_or_that_of(hardware, dated.time),
                    },
                    span: dated.time..Time::MAX,
                }),
                StoredAction::BackdatedBaseline {
                    start,
                    end,
                    plr,
                    hardware,
                } => baselines.backdated.push(BackdatedBaseline {
                    span: Time(*start)..Time(*end),
                    plr: *plr,
                    hardware: hardware_or_that_of(hardware, dated.time),
                }),
                StoredAction::Reset | StoredAction::WellTest(_) => {}
            }
        }
        let mut next = Time::MAX;
        for Taken { baseline, span } in baselines.taken.iter_mut().rev() {
            let start = start_of_fit(&timeline, baseline, span.start);
            span.end = end_of_fit(&timeline, baseline, start..next);
            next = next.min(span.start);
        }
        baselines
    }

    /// The last that was taken, and whether it still holds at a time.
    pub(crate) fn latest(&self, time: Time) -> Option<LatestBaseline> {
        self.taken.last().map(|taken| LatestBaseline {
            baseline: taken.baseline.clone(),
            holds: time < taken.span.end,
        })
    }

    /// `hardware` is that of the settings at that time.
    pub(crate) fn at(&self, time: Time, hardware: &str) -> Option<Baseline> {
        let applies = |it: &&BackdatedBaseline| it.span.contains(&time) && it.hardware == hardware;
        if let Some(backdated) = self.backdated.iter().rfind(applies) {
            let hardware = backdated.hardware.clone();
            return backdated.plr.map(|plr| Baseline { plr, hardware });
        }
        let taken = self
            .taken
            .iter()
            .rfind(|taken| taken.span.contains(&time))?;
        Some(taken.baseline.clone())
    }

    /// The span around a time in which no baseline begins or ends.
    pub(crate) fn unchanged_around(&self, time: Time) -> Range<Time> {
        let taken = self.taken.iter().map(|taken| &taken.span);
        let spans = taken.chain(self.backdated.iter().map(|backdated| &backdated.span));
        let edges = spans.flat_map(|span| [span.start, span.end]);
        let start = edges.clone().filter(|edge| *edge <= time).max();
        let end = edges.filter(|edge| *edge > time).min();
        start.unwrap_or(Time::MIN)..end.unwrap_or(Time::MAX)
    }

    /// They count as stored after those that it has.
    pub(crate) fn add(&mut self, backdated: &[BackdatedBaseline]) {
        self.backdated.extend_from_slice(backdated);
    }

    /// What it takes to give the baseline of `now` to all of a span that has the hardware of `now`.
    pub(crate) fn backdating(
        &self,
        timeline: &Timeline,
        span: Range<Time>,
        now: Time,
    ) -> Vec<BackdatedBaseline> {
        let mut changes: Vec<BackdatedBaseline> = Vec::new();
        let (Some(latest), Ok(present)) = (self.latest(now), timeline.spec_at(now)) else {
            return changes;
        };
        let plr = latest.holds.then_some(latest.baseline.plr);
        let hardware = present.baseline_conditions();
        let mut time = span.start;
        while time < span.end {
            let period = timeline.period_at(time);
            let until = overlap(&period.span, &self.unchanged_around(time))
                .end
                .min(span.end);
            let is_alike = period
                .spec
                .is_ok_and(|spec| spec.baseline_conditions() == hardware);
            if is_alike && self.at(time, &hardware).map(|then| then.plr) != plr {
                match changes.last_mut() {
                    Some(last) if last.span.end == time => last.span.end = until,
                    _ => changes.push(BackdatedBaseline {
                        span: time..until,
                        plr,
                        hardware: hardware.clone(),
                    }),
                }
            }
            time = until;
        }
        changes
    }
}
