//! One output's samples, as the calculations see them. Times are OPC UA's ticks of 100 ns.

use opcua::types::{DateTime, StatusCode, StatusCodeInfoType, StatusCodeValueType};

pub(super) use crate::ua::TICKS_PER_MILLISECOND;

/// A stored sample, or a result. It has a value unless it is Bad.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Sample {
    pub time: i64,
    pub value: Option<f64>,
    pub status: StatusCode,
}

impl Sample {
    pub(super) fn no_data(time: i64) -> Sample {
        Sample {
            time,
            value: None,
            status: StatusCode::BadNoData,
        }
    }

    /// A value that was worked out, with the historian bits that say how.
    pub(super) fn derived(
        time: i64,
        value: f64,
        is_good: bool,
        how: StatusCodeValueType,
    ) -> Sample {
        let status = if is_good {
            StatusCode::Good
        } else {
            StatusCode::UncertainDataSubNormal
        };
        Sample {
            time,
            value: Some(value),
            status: with_bits(status.set_value_type(how)),
        }
    }

    pub(super) fn point(&self) -> Option<Point> {
        Some(Point {
            time: self.time,
            value: self.value?,
        })
    }
}

/// Historian bits count only beside the bit that announces them.
pub(super) fn with_bits(status: StatusCode) -> StatusCode {
    const HISTORIAN_BITS: u32 = 0x1f;
    if status.bits() & HISTORIAN_BITS == 0 {
        return status;
    }
    status.set_info_type(StatusCodeInfoType::DataValue)
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub time: i64,
    pub value: f64,
}

impl Point {
    /// The value at `time` on the line through this point and a later one.
    pub(super) fn towards(self, later: Point, time: i64) -> f64 {
        let share = (time - self.time) as f64 / (later.time - self.time) as f64;
        self.value + share * (later.value - self.value)
    }
}

/// The stretch from one sample to the next.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    /// `None` before the first sample.
    pub from: Option<Sample>,
    /// `None` after the last.
    pub to: Option<Sample>,
    /// For some of it, nothing was being recorded.
    pub has_gap: bool,
    /// The output is a total, and was set back in it.
    pub has_reset: bool,
}

pub(super) trait Series {
    /// The step from the last sample at or before `time` to the first one after it.
    fn step_at(&mut self, time: i64) -> Result<Step, StatusCode>;

    /// Whether a value stands until the next one. If not, a line joins them.
    fn is_stepped(&self) -> bool;
}

/// A client's time, held to the years 1601 to 9999, so that no sum or difference of two overflows.
pub(super) fn ticks(time: DateTime) -> i64 {
    time.ticks().clamp(0, DateTime::endtimes_ticks())
}
