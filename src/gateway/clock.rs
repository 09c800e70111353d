//! The gateway's time: monotonic for every duration, with the wall clock as a label on it.
//!
//! The label follows the system clock while that is plausible. Otherwise it runs on by itself.

use crate::meter::Now;
use crate::meter::calendar::{HOUR, timestamp};
use crate::meter::undated::EARLIEST;
use crate::store::outbox::Unproven;
use jiff::Timestamp;
use std::time::{Duration, Instant};

// In milliseconds.
/// The label follows the wall clock once they are this far apart.
/// Until then timestamps are exactly one interval apart, so a recorded run replays to the same values.
const DRIFT: i64 = 100;
/// A smaller difference is no step worth telling of.
const SLIP: i64 = 2000;
const DAY: i64 = 24 * HOUR;
/// A box may well have been off for this long.
const LONGEST_PLAUSIBLE_GAP: i64 = 400 * DAY;
/// A jump ahead ages nothing away until it has stood for this long.
const PROOF: Duration = Duration::from_secs(24 * 3600);

/// Why the system clock is not followed.
#[derive(Clone, Copy, Debug)]
struct Doubt {
    /// Since when it has run steadily, and its offset from monotonic time.
    since: Duration,
    system_offset: i64,
    kind: DoubtKind,
}

#[derive(Clone, Copy, Debug)]
enum DoubtKind {
    /// It leapt while we ran, so the label is still the true time.
    Leapt,
    /// It was wrong from the start, so no one knows how long the box was off.
    Unknown { last_stored: Option<i64> },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum ClockEvent {
    /// By this many milliseconds.
    Stepped(i64),
    /// The system clock, which reads this, is not believed.
    Doubted(i64),
    /// It is believed again, and the label has moved by this much.
    Trusted(i64),
}

#[derive(Clone, Copy, Debug, Default)]
struct Jump {
    size: i64,
    proven_at: Duration,
}

/// Decides what the label is. It reads no clock itself.
#[derive(Debug)]
struct Label {
    /// Wall time less monotonic time.
    offset: i64,
    doubt: Option<Doubt>,
    jump: Jump,
    probation: Duration,
}

impl Label {
    fn new(
        now: Duration,
        system: i64,
        last_stored: Option<i64>,
        unproven: Unproven,
        probation: Duration,
    ) -> Label {
        let last_stored = last_stored.filter(|last| *last >= EARLIEST);
        let system_offset = system - now.as_millis() as i64;
        let mut label = Label {
            offset: last_stored.unwrap_or(system) - now.as_millis() as i64,
            doubt: Some(Doubt {
                since: now,
                system_offset,
                kind: DoubtKind::Unknown { last_stored },
            }),
            jump: Jump {
                size: unproven.size,
                proven_at: now + unproven.left,
            },
            probation,
        };
        label.follow(now, system);
        label
    }

    fn is_plausible(&self, system: i64, step: i64) -> bool {
        let is_near = match self.doubt.map(|doubt| doubt.kind) {
            Some(DoubtKind::Unknown { last_stored: None }) => true,
            Some(DoubtKind::Unknown {
                last_stored: Some(last),
            }) => system >= last - SLIP && step <= LONGEST_PLAUSIBLE_GAP,
            Some(DoubtKind::Leapt) | None => (-DAY..=LONGEST_PLAUSIBLE_GAP).contains(&step),
        };
        is_near && system >= EARLIEST
    }

    fn follow(&mut self, now: Duration, system: i64) -> Option<ClockEvent> {
        let system_offset = system - now.as_millis() as i64;
        let step = system_offset - self.offset;
        if self.doubt.is_none() && step.abs() <= DRIFT {
            return None;
        }
        if !self.is_plausible(system, step) {
            let Some(doubt) = &mut self.doubt else {
                self.doubt = Some(Doubt {
                    since: now,
                    system_offset,
                    kind: DoubtKind::Leapt,
                });
                return Some(ClockEvent::Doubted(system));
            };
            if (system_offset - doubt.system_offset).abs() > HOUR {
                doubt.since = now;
                doubt.system_offset = system_offset;
            }
            if system < EARLIEST || now - doubt.since < self.probation {
                return None;
            }
        }
        self.offset = system_offset;
        let size = self.unproven(now).size + step;
        if step > DAY {
            self.jump = Jump {
                size,
                proven_at: now + PROOF,
            };
        } else if step < -DAY {
            self.jump.size = size.max(0);
        }
        match self.doubt.take() {
            Some(_) => Some(ClockEvent::Trusted(step)),
            None => (step.abs() > SLIP).then_some(ClockEvent::Stepped(step)),
        }
    }

    fn unproven(&self, now: Duration) -> Unproven {
        let left = self.jump.proven_at.saturating_sub(now);
        let size = if left.is_zero() { 0 } else { self.jump.size };
        Unproven { size, left }
    }
}

pub(super) struct Clock {
    started: Instant,
    /// Added to monotonic time, so that cycles fall on whole seconds of the wall clock.
    head_start: Duration,
    label: Label,
}

pub(super) struct Tick {
    /// Monotonic time in whole milliseconds.
    pub now: Duration,
    pub event: Option<ClockEvent>,
}

impl Clock {
    /// A system clock that is not believed is accepted after running steadily for `probation`.
    pub(super) fn start(
        last_stored: Option<i64>,
        unproven: Unproven,
        probation: Duration,
    ) -> Clock {
        let system = Timestamp::now().as_millisecond();
        let head_start = Duration::from_millis(system.rem_euclid(1000) as u64);
        Clock {
            started: Instant::now(),
            head_start,
            label: Label::new(head_start, system, last_stored, unproven, probation),
        }
    }

    pub(super) fn set_probation(&mut self, probation: Duration) {
        self.label.probation = probation;
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.started.elapsed() + self.head_start
    }

    pub(super) fn tick(&mut self) -> Tick {
        let before = self.elapsed();
        let system = Timestamp::now().as_millisecond();
        let now = Duration::from_millis(self.elapsed().as_millis() as u64);
        // Being paused between the two clocks must not look like a step.
        let was_paused = now.saturating_sub(before).as_millis() as i64 >= DRIFT / 2;
        Tick {
            now,
            event: if was_paused {
                None
            } else {
                self.label.follow(now, system)
            },
        }
    }

    pub(super) fn is_trusted(&self) -> bool {
        self.label.doubt.is_none()
    }

    /// Whether the label is the true time, so that gas can be booked by it.
    pub(super) fn knows_the_time(&self) -> bool {
        self.label
            .doubt
            .is_none_or(|doubt| matches!(doubt.kind, DoubtKind::Leapt))
    }

    /// How far it has jumped ahead too lately to be sure of.
    pub(super) fn unproven(&self, now: Duration) -> Unproven {
        self.label.unproven(now)
    }

    pub(super) fn wall(&self, monotonic: Duration) -> i64 {
        self.label.offset + monotonic.as_millis() as i64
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

#[cfg(test)]
mod tests {
    use super::*;

    const LAST: i64 = EARLIEST + 1000 * DAY;

    fn start(system: i64) -> Label {
        Label::new(
            Duration::ZERO,
            system,
            Some(LAST),
            Unproven::default(),
            hours(6),
        )
    }

    fn hours(count: i64) -> Duration {
        Duration::from_secs(count as u64 * 3600)
    }

    #[test]
    fn a_box_that_was_off_for_months_is_believed_but_ages_nothing_for_a_day() {
        let label = start(LAST + 200 * DAY);
        assert!(label.doubt.is_none());
        assert_eq!(
            [23, 24].map(|hour| label.unproven(hours(hour)).size),
            [200 * DAY, 0]
        );
        let (later, unproven) = (LAST + 201 * DAY, label.unproven(hours(20)));
        let restarted = Label::new(Duration::ZERO, later, Some(later), unproven, hours(6));
        assert_eq!(
            [3, 4].map(|hour| restarted.unproven(hours(hour)).size),
            [200 * DAY, 0]
        );
    }

    #[test]
    fn a_wrong_clock_at_boot_runs_on_from_the_last_stored_time_until_it_is_set() {
        for system in [0, LAST - HOUR * 3, LAST + 3650 * DAY] {
            let mut label = start(system);
            assert_eq!(
                (label.follow(hours(1), system + HOUR), label.offset),
                (None, LAST)
            );
            assert_eq!(
                label.follow(hours(2), LAST + 5 * HOUR),
                Some(ClockEvent::Trusted(3 * HOUR))
            );
        }
    }

    #[test]
    fn a_clock_that_stays_far_off_is_accepted_in_the_end_unless_it_is_impossible() {
        for (system, is_accepted) in [
            (LAST + 900 * DAY, true),
            (LAST - 900 * DAY, true),
            (0, false),
        ] {
            let mut label = start(system);
            assert_eq!(label.follow(hours(5), system + 5 * HOUR), None);
            assert_eq!(
                label.follow(hours(6), system + 6 * HOUR).is_some(),
                is_accepted
            );
        }
    }

    #[test]
    fn a_leap_while_running_is_not_followed() {
        let mut label = start(LAST);
        let leapt = LAST + 3650 * DAY;
        assert_eq!(
            label.follow(hours(1), leapt),
            Some(ClockEvent::Doubted(leapt))
        );
        assert_eq!(label.offset, LAST);
        assert_eq!(
            label.follow(hours(2), LAST + 2 * HOUR),
            Some(ClockEvent::Trusted(0))
        );
        assert_eq!(
            label.follow(hours(3), LAST + HOUR),
            Some(ClockEvent::Stepped(-2 * HOUR))
        );
    }
}
