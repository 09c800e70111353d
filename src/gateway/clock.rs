//! The gateway's time: monotonic for every duration, and a wall time that only dates things.
//!
//! Our wall time follows the system clock while that is plausible. Otherwise it runs on by itself.

use crate::accounting::{CLOCK_SLIP, EARLIEST, Moment};
use crate::store::clock_log::{LONGEST_ON_SAVED_TIME, SHORTEST_OUTAGE};
use crate::store::outbox::PendingClockJump;
use crate::time::{DAY, HOUR, MINUTE, Millis, SECOND, Time};
use std::time::{Duration, Instant};

/// Our wall time follows the system clock once they are this far apart.
/// Until then timestamps are exactly one interval apart, so a recorded run replays to the same values.
const DRIFT: Millis = Millis(100);
/// A box may well have been off for this long.
const LONGEST_PLAUSIBLE_GAP: Millis = DAY.times(400);
/// A jump ahead ages nothing away until it has stood for this long.
const JUMP_CONFIRMED_AFTER: Duration = Duration::from_secs(24 * 3600);
/// A start within this long of the last stored time may be on the time that the box saved as it went down.
const SAVED_TIME_WITHIN: Millis = MINUTE.times(15);

/// Why the system clock is not followed.
#[derive(Clone, Copy, Debug)]
struct Untrusted {
    /// Since when it has run steadily, and what it would have read at monotonic zero.
    since: Duration,
    system_origin: Time,
    kind: UntrustedKind,
}

#[derive(Clone, Copy, Debug)]
enum UntrustedKind {
    /// It leapt while we ran, so our wall time is still the true time.
    Jumped,
    /// It was wrong from the start, so no one knows how long the box was off.
    Unknown { last_stored: Option<Time> },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum ClockEvent {
    Stepped(Millis),
    /// It had gone on from the last stored time after a start, and has now stepped over the time that the box was off.
    SetAfterOutage {
        step: Millis,
        last_stored: Time,
    },
    /// The system clock, which reads this, is not believed.
    Distrusted(Time),
    /// It is believed again, and our wall time has moved by this much.
    Trusted(Millis),
}

#[derive(Clone, Copy, Debug, Default)]
struct Jump {
    size: Millis,
    pending_until: Duration,
}

/// Decides what our wall time is. It reads no clock itself.
#[derive(Debug)]
struct WallClock {
    /// The wall time at which monotonic time was zero.
    origin: Time,
    untrusted: Option<Untrusted>,
    jump: Jump,
    trust_after: Duration,
    /// The last stored time, while the clock may merely have gone on from it.
    saved_time: Option<Time>,
}

impl WallClock {
    fn new(
        now: Duration,
        system: Time,
        last_stored: Option<Time>,
        pending_jump: PendingClockJump,
        trust_after: Duration,
    ) -> WallClock {
        let last_stored = last_stored.filter(|last| *last >= EARLIEST);
        let system_origin = system - now;
        let mut wall_clock = WallClock {
            origin: last_stored.unwrap_or(system) - now,
            untrusted: Some(Untrusted {
                since: now,
                system_origin,
                kind: UntrustedKind::Unknown { last_stored },
            }),
            jump: Jump {
                size: pending_jump.size,
                pending_until: now + pending_jump.left,
            },
            trust_after,
            saved_time: None,
        };
        wall_clock.follow(now, system);
        wall_clock
    }

    fn is_plausible(&self, system: Time, step: Millis) -> bool {
        let is_near = match self.untrusted.map(|untrusted| untrusted.kind) {
            Some(UntrustedKind::Unknown { last_stored: None }) => true,
            Some(UntrustedKind::Unknown {
                last_stored: Some(last),
            }) => system >= last - CLOCK_SLIP && step <= LONGEST_PLAUSIBLE_GAP,
            Some(UntrustedKind::Jumped) | None => (-DAY..=LONGEST_PLAUSIBLE_GAP).contains(&step),
        };
        is_near && system >= EARLIEST
    }

    fn follow(&mut self, now: Duration, system: Time) -> Option<ClockEvent> {
        let system_origin = system - now;
        let step = system_origin - self.origin;
        if self.untrusted.is_none() && step.abs() <= DRIFT {
            return None;
        }
        if !self.is_plausible(system, step) {
            let Some(untrusted) = &mut self.untrusted else {
                self.untrusted = Some(Untrusted {
                    since: now,
                    system_origin,
                    kind: UntrustedKind::Jumped,
                });
                return Some(ClockEvent::Distrusted(system));
            };
            if (system_origin - untrusted.system_origin).abs() > HOUR {
                untrusted.since = now;
                untrusted.system_origin = system_origin;
            }
            if system < EARLIEST || now - untrusted.since < self.trust_after {
                return None;
            }
        }
        self.origin = system_origin;
        let size = self.pending_jump(now).size + step;
        if step > DAY {
            self.jump = Jump {
                size,
                pending_until: now + JUMP_CONFIRMED_AFTER,
            };
        } else if step < -DAY {
            self.jump.size = size.max(Millis::ZERO);
        }
        let Some(untrusted) = self.untrusted.take() else {
            return self.stepped(now, step);
        };
        if let UntrustedKind::Unknown { last_stored } = untrusted.kind {
            self.saved_time =
                last_stored.filter(|last| (system - *last).abs() <= SAVED_TIME_WITHIN);
        }
        Some(ClockEvent::Trusted(step))
    }

    fn stepped(&mut self, now: Duration, step: Millis) -> Option<ClockEvent> {
        match self.saved_time.take_if(|_| step.abs() >= SHORTEST_OUTAGE) {
            Some(last_stored) if step > Millis::ZERO && now <= LONGEST_ON_SAVED_TIME.duration() => {
                Some(ClockEvent::SetAfterOutage { step, last_stored })
            }
            _ => (step.abs() > CLOCK_SLIP).then_some(ClockEvent::Stepped(step)),
        }
    }

    fn pending_jump(&self, now: Duration) -> PendingClockJump {
        let left = self.jump.pending_until.saturating_sub(now);
        let size = if left.is_zero() {
            Millis::ZERO
        } else {
            self.jump.size
        };
        PendingClockJump { size, left }
    }
}

pub(super) struct Clock {
    started: Instant,
    /// Added to monotonic time, so that cycles fall on whole seconds of the wall clock.
    phase: Duration,
    wall_clock: WallClock,
}

pub(super) struct Tick {
    /// Monotonic time in whole milliseconds.
    pub now: Duration,
    pub event: Option<ClockEvent>,
}

impl Clock {
    /// A system clock that is not believed is accepted after running steadily for `trust_after`.
    pub(super) fn start(
        last_stored: Option<Time>,
        pending_jump: PendingClockJump,
        trust_after: Duration,
    ) -> Clock {
        let system = Time::now();
        let phase = (system - system.floor(SECOND)).duration();
        Clock {
            started: Instant::now(),
            phase,
            wall_clock: WallClock::new(phase, system, last_stored, pending_jump, trust_after),
        }
    }

    pub(super) fn set_trust_after(&mut self, trust_after: Duration) {
        self.wall_clock.trust_after = trust_after;
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.started.elapsed() + self.phase
    }

    pub(super) fn tick(&mut self) -> Tick {
        let before = self.elapsed();
        let system = Time::now();
        let now = Duration::from_millis(self.elapsed().as_millis() as u64);
        // Being paused between the two clocks must not look like a step.
        let was_paused = now.saturating_sub(before) >= DRIFT.duration() / 2;
        Tick {
            now,
            event: if was_paused {
                None
            } else {
                self.wall_clock.follow(now, system)
            },
        }
    }

    pub(super) fn is_trusted(&self) -> bool {
        self.wall_clock.untrusted.is_none()
    }

    pub(super) fn is_on_saved_time(&self) -> bool {
        self.wall_clock.saved_time.is_some()
    }

    /// Whether our wall time is the true time, so that gas can be dated by it.
    fn knows_the_time(&self) -> bool {
        self.wall_clock
            .untrusted
            .is_none_or(|untrusted| matches!(untrusted.kind, UntrustedKind::Jumped))
    }

    /// How far it has jumped ahead too lately to be sure of.
    pub(super) fn pending_jump(&self, now: Duration) -> PendingClockJump {
        self.wall_clock.pending_jump(now)
    }

    pub(super) fn wall(&self, monotonic: Duration) -> Time {
        self.wall_clock.origin + monotonic
    }

    pub(super) fn at(&self, monotonic: Duration) -> Moment {
        Moment {
            monotonic,
            wall: self.wall(monotonic),
            is_dated: self.knows_the_time(),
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

    const LAST: Time = Time(EARLIEST.0 + DAY.times(1000).0);

    fn start(system: Time) -> WallClock {
        WallClock::new(
            Duration::ZERO,
            system,
            Some(LAST),
            PendingClockJump::default(),
            hours(6),
        )
    }

    fn hours(count: i64) -> Duration {
        Duration::from_secs(count as u64 * 3600)
    }

    #[test]
    fn a_box_that_was_off_for_months_is_believed_but_ages_nothing_for_a_day() {
        let wall_clock = start(LAST + DAY.times(200));
        assert!(wall_clock.untrusted.is_none());
        assert_eq!(
            [23, 24].map(|hour| wall_clock.pending_jump(hours(hour)).size),
            [DAY.times(200), Millis::ZERO]
        );
        let (later, pending_jump) = (LAST + DAY.times(201), wall_clock.pending_jump(hours(20)));
        let restarted = WallClock::new(Duration::ZERO, later, Some(later), pending_jump, hours(6));
        assert_eq!(
            [3, 4].map(|hour| restarted.pending_jump(hours(hour)).size),
            [DAY.times(200), Millis::ZERO]
        );
    }

    #[test]
    fn a_wrong_clock_at_boot_runs_on_from_the_last_stored_time_until_it_is_set() {
        for system in [Time::EPOCH, LAST - HOUR.times(3), LAST + DAY.times(3650)] {
            let mut wall_clock = start(system);
            assert_eq!(
                (
                    wall_clock.follow(hours(1), system + HOUR),
                    wall_clock.origin
                ),
                (None, LAST)
            );
            assert_eq!(
                wall_clock.follow(hours(2), LAST + HOUR.times(5)),
                Some(ClockEvent::Trusted(HOUR.times(3)))
            );
        }
    }

    #[test]
    fn a_clock_that_stays_far_off_is_accepted_in_the_end_unless_it_is_impossible() {
        for (system, is_accepted) in [
            (LAST + DAY.times(900), true),
            (LAST - DAY.times(900), true),
            (Time::EPOCH, false),
        ] {
            let mut wall_clock = start(system);
            assert_eq!(wall_clock.follow(hours(5), system + HOUR.times(5)), None);
            assert_eq!(
                wall_clock
                    .follow(hours(6), system + HOUR.times(6))
                    .is_some(),
                is_accepted
            );
        }
    }

    #[test]
    fn only_the_first_step_forward_soon_after_a_start_on_the_saved_time_is_an_outage() {
        let step_at = |wall_clock: &mut WallClock, hour, step| {
            wall_clock.follow(hours(hour), wall_clock.origin + hours(hour) + step)
        };
        let outage = Some(ClockEvent::SetAfterOutage {
            step: HOUR,
            last_stored: LAST,
        });
        let plain = Some(ClockEvent::Stepped(HOUR));

        let mut wall_clock = start(LAST + MINUTE);
        assert_eq!(
            [1, 2].map(|hour| step_at(&mut wall_clock, hour, HOUR)),
            [outage, plain]
        );
        assert_eq!(step_at(&mut start(LAST + MINUTE), 25, HOUR), plain);
        assert_eq!(step_at(&mut start(LAST + HOUR), 1, HOUR), plain);

        // It was saved a little before the box went down, and is believed once it has caught up.
        let mut wall_clock = start(LAST - MINUTE);
        wall_clock.follow(MINUTE.duration(), LAST);
        assert_eq!(step_at(&mut wall_clock, 1, HOUR), outage);
    }

    #[test]
    fn a_leap_while_running_is_not_followed() {
        let mut wall_clock = start(LAST);
        let jumped = LAST + DAY.times(3650);
        assert_eq!(
            wall_clock.follow(hours(1), jumped),
            Some(ClockEvent::Distrusted(jumped))
        );
        assert_eq!(wall_clock.origin, LAST);
        assert_eq!(
            wall_clock.follow(hours(2), LAST + HOUR.times(2)),
            Some(ClockEvent::Trusted(Millis::ZERO))
        );
        assert_eq!(
            wall_clock.follow(hours(3), LAST + HOUR),
            Some(ClockEvent::Stepped(HOUR.times(-2)))
        );
    }
}
