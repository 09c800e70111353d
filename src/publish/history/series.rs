//! One output's samples, as the calculations see them.

use crate::opcua::time::Ticks;
use async_opcua::types::{StatusCode, StatusCodeInfoType, StatusCodeValueType};

/// A stored sample, or a result. It has a value unless it is Bad.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Sample {
    pub time: Ticks,
    pub value: Option<f64>,
    pub status: StatusCode,
}

impl Sample {
    pub(super) fn bad(time: Ticks, status: StatusCode) -> Sample {
        Sample {
            time,
            value: None,
            status,
        }
    }

    pub(super) fn no_data(time: Ticks) -> Sample {
        Sample::bad(time, StatusCode::BadNoData)
    }

    /// A value that was worked out, with the historian bits that say how.
    pub(super) fn derived(
        time: Ticks,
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
            status: with_historian_bits(status.set_value_type(how)),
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
pub(super) fn with_historian_bits(status: StatusCode) -> StatusCode {
    const HISTORIAN_BITS: u32 = 0x1f;
    if status.bits() & HISTORIAN_BITS == 0 {
        return status;
    }
    status.set_info_type(StatusCodeInfoType::DataValue)
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub time: Ticks,
    pub value: f64,
}

impl Point {
    /// The value at `time` on the line through this point and a later one.
    pub(super) fn towards(self, later: Point, time: Ticks) -> f64 {
        let share = (time - self.time).0 as f64 / (later.time - self.time).0 as f64;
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
    fn step_at(&mut self, time: Ticks) -> Result<Step, StatusCode>;

    /// Whether a value stands until the next one. If not, a line joins them.
    fn is_stepped(&self) -> bool;
}
