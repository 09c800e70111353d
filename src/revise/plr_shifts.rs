//! How far a late gain or offset moves the sliding mean of the PLR.
//!
//! An offset moves the PLR of a low DP more than that of a high one, and the mean has scans of both.

use crate::time::{Millis, Time, overlap};
use std::ops::Range;
use std::time::Duration;

/// The window is placed at so many moments of a part.
const MOMENTS: i64 = 6;

struct ShiftedPart {
    span: Range<Time>,
    /// The share of its span that it fills. Unlike scans take turns within a minute.
    density: f64,
    shift: f64,
}

/// Of the parts that a window can still reach.
#[derive(Default)]
pub(super) struct PlrShifts(Vec<ShiftedPart>);

impl PlrShifts {
    pub(super) fn add(&mut self, span: Range<Time>, seconds: f64, shift: f64) {
        self.0.push(ShiftedPart {
            density: seconds / (span.end - span.start).seconds(),
            span,
            shift,
        });
    }

    pub(super) fn forget_before(&mut self, time: Time) {
        self.0.retain(|part| part.span.end > time);
    }

    /// The mean shift in a window that ends within a span. `None` if nothing has moved.
    pub(super) fn in_window(&self, span: &Range<Time>, window: Duration) -> Option<f64> {
        if self.0.iter().all(|part| part.shift == 0.0) {
            return None;
        }
        let length = (span.end - span.start).0;
        let (mut seconds, mut sum) = (0.0, 0.0);
        for moment in 0..MOMENTS {
            let end = span.start + Millis(length * (2 * moment + 1) / (2 * MOMENTS));
            for part in &self.0 {
                let shared = overlap(&part.span, &(end - window..end));
                let weight = part.density * (shared.end - shared.start).seconds().max(0.0);
                seconds += weight;
                sum += weight * part.shift;
            }
        }
        (seconds > 0.0).then(|| sum / seconds)
    }
}
