//! The time whose gas is a meter's own.

use super::Timeline;
use crate::meter::summary::{Minute, Origin, Part};
use crate::time::{Time, overlap};
use std::ops::Range;

impl Timeline {
    /// The parts of a span in which the meter was in the config, or had not yet run.
    pub(crate) fn own_time(&self, span: &Range<Time>) -> Vec<Range<Time>> {
        let mut own = self.configured.to_vec();
        let first_run = own.first().map_or(Time::MAX, |first| first.start);
        own.insert(0, Time::MIN..first_run);
        own.dedup_by(|later, earlier| {
            let is_joined = later.start == earlier.end;
            if is_joined {
                earlier.end = later.end;
            }
            is_joined
        });
        let within = own.iter().map(|own| overlap(own, span));
        within.filter(|own| !own.is_empty()).collect()
    }

    /// Leaves out what was filled in for time in which the meter was out of the config, as format 2 allowed.
    /// That gas may be another meter's. Returns the seconds of it that were within `counted`.
    pub(crate) fn keep_own_fills(&self, minute: &mut Minute, counted: &Range<Time>) -> f64 {
        let start = minute.start;
        let mut left_out = 0.0;
        for part in std::mem::take(&mut minute.parts) {
            let span = part.span(start);
            if part.origin != Origin::Filled || span.is_empty() {
                minute.parts.push(part);
                continue;
            }
            let mut kept_seconds = 0.0;
            for own in self.own_time(&span) {
                let mut kept = Part {
                    from: (own.start - start).0 as u16,
                    to: (own.end - start).0 as u16,
                    ..part.clone()
                };
                kept.summary.seconds *= (own.end - own.start) / (span.end - span.start);
                kept_seconds += kept.summary.seconds;
                minute.parts.push(kept);
            }
            if counted.contains(&part.middle(start)) {
                left_out += part.summary.seconds - kept_seconds;
            }
        }
        left_out
    }
}
