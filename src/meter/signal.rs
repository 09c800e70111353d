//! Values that a source calls Good, and that are no readings.

use super::channel::{Channel, Sample, StatusTag, Tag};
use super::reading::Quality;
use crate::physics::flags::Fault;

/// What a 16-bit analogue card gives on overflow and on underflow.
const CARD_MARKERS: [f64; 2] = [32_767.0, -32_768.0];
/// The underflow, read as an unsigned word.
const UNSIGNED_MARKER: f64 = 32_768.0;
/// NAMUR NE 43: a current at or beyond these, in mA, signals a failure.
const FAILURE_CURRENTS: [f64; 2] = [3.6, 21.0];
/// No transmitter reads further than this share of its span beyond either end.
const FAR_PAST: f64 = 0.5;

/// Of an OPC UA status code. A value that is at a limit, clamped or forced by hand is not Good.
pub(crate) fn quality_of_status(code: u32) -> Quality {
    const LIMIT_BITS: u32 = 0x0300;
    const GOOD_CLAMPED: u32 = 0x0030;
    const GOOD_LOCAL_OVERRIDE: u32 = 0x0096;
    match code >> 30 {
        0 if code & LIMIT_BITS == 0
            && ![GOOD_CLAMPED, GOOD_LOCAL_OVERRIDE].contains(&(code >> 16)) =>
        {
            Quality::Good
        }
        0 | 1 => Quality::Uncertain,
        _ => Quality::Bad,
    }
}

impl StatusTag {
    /// The input's sample, as its status leaves it. With no status to be had, it is in doubt.
    pub(crate) fn judge(&self, sample: Sample, status: Sample) -> Sample {
        match (sample, status) {
            (Sample::Failed(_), _) => sample,
            (_, Sample::Good(code) | Sample::Uncertain(code)) if !self.good.contains(&code) => {
                Sample::Failed(Fault::Bad)
            }
            (_, Sample::Good(_)) => sample,
            (Sample::Good(value) | Sample::Uncertain(value), _) => Sample::Uncertain(value),
        }
    }
}

impl Tag {
    fn is_marker(&self, value: f64) -> bool {
        // A Float on the wire has fewer digits than the config.
        if self
            .fault_values
            .iter()
            .any(|marker| *marker as f32 == value as f32)
        {
            return true;
        }
        let Some((zero, full)) = self.raw else {
            return false;
        };
        let is_within_counts = zero < value && value < full;
        // 4 to 20 mA, in any unit: volts, or counts such as 3277 to 16383.
        let is_current = zero > 0.0 && (full / zero - 5.0).abs() < 0.01;
        let current = (4.0 + 16.0 * (value - zero) / (full - zero)) as f32;
        let [low, high] = FAILURE_CURRENTS.map(|limit| limit as f32);
        (CARD_MARKERS.contains(&value) && !is_within_counts)
            || (value == UNSIGNED_MARKER && full < value)
            || (is_current && (current <= low || current >= high))
    }
}

impl Channel {
    pub(crate) fn status_tag(&self) -> Option<&StatusTag> {
        self.tag()?.status.as_deref()
    }

    /// A tag's value in SI, unless it is no reading. In a stack, a low range may rightly be far over its top.
    pub(crate) fn checked_value(
        &self,
        raw: f64,
        atmosphere: f64,
        has_higher_range: bool,
    ) -> Result<f64, Fault> {
        let value = self.to_si(raw, atmosphere);
        let share = self.share_of_span(value);
        let is_far_past = share < -FAR_PAST || (share > 1.0 + FAR_PAST && !has_higher_range);
        if self.tag().is_some_and(|tag| tag.is_marker(raw)) {
            Err(Fault::Marker)
        } else if is_far_past || !self.input.is_possible(value) {
            Err(Fault::Invalid)
        } else {
            Ok(value)
        }
    }
}
