//! The gateway's time: monotonic for every duration, with the wall clock as a label on it.

use crate::meter::Now;
use crate::meter::calendar::timestamp;
use jiff::Timestamp;
use std::time::{Duration, Instant};

/// The label follows the wall clock once they are this many milliseconds apart.
/// Until then timestamps are exactly one interval apart, so a recorded run replays to the same values.
const DRIFT: i64 = 100;

pub(super) struct Clock {
    started: Instant,
    /// Added to monotonic time, so that cycles fall on whole seconds of the wall clock.
    head_start: Duration,
    /// Wall time less monotonic time, in milliseconds.
    offset: i64,
}

impl Clock {
    pub(super) fn start() -> Clock {
        let wall = Timestamp::now().as_millisecond();
        let head_start = wall.rem_euclid(1000);
        Clock {
            started: Instant::now(),
            head_start: Duration::from_millis(head_start as u64),
            offset: wall - head_start,
        }
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.started.elapsed() + self.head_start
    }

    /// Monotonic time in whole milliseconds, and how far the wall clock has stepped since the last call, if it has.
    pub(super) fn tick(&mut self) -> (Duration, Option<i64>) {
        let (before, wall) = (
            self.elapsed().as_millis() as i64,
            Timestamp::now().as_millisecond(),
        );
        let monotonic = self.elapsed().as_millis() as i64;
        let step = wall - monotonic - self.offset;
        // Being paused between the two clocks must not look like a step.
        let stepped = step.abs() > DRIFT && monotonic - before < DRIFT / 2;
        self.offset += if stepped { step } else { 0 };
        (
            Duration::from_millis(monotonic as u64),
            stepped.then_some(step),
        )
    }

    pub(super) fn wall(&self, monotonic: Duration) -> i64 {
        self.offset + monotonic.as_millis() as i64
    }

    pub(super) fn at(&self, monotonic: Duration) -> Now {
        Now {
            monotonic,
            wall: timestamp(self.wall(monotonic)),
        }
    }
}

/// The last multiple of `period` at or before `time`.
pub(super) fn on_grid(time: Duration, period: Duration) -> Duration {
    time - Duration::from_millis((time.as_millis() % period.as_millis().max(1)) as u64)
}
