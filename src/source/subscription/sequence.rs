//! Puts one subscription's messages in order, and finds those that are missing. No clock and no I/O.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// A message that was overtaken is this close behind. After that, it is asked for again.
const REORDER_WAIT: Duration = Duration::from_millis(250);
/// A request for a missing message may lose its answer too. This is also how long one that the server has not kept may still come.
const REPUBLISH_WAIT: Duration = Duration::from_secs(1);
const MOST_HELD: usize = 200;
/// So many messages are remembered, to know one that comes again.
const MOST_REMEMBERED: usize = 64;

/// The messages can no longer be trusted to be all there, or in order.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum Broken {
    #[error("a notification was lost on the way, and the server did not send it again")]
    Lost,
    #[error("the server's notifications are numbered out of order")]
    Renumbered,
}

/// Tells a message that comes twice from a new one under the same number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Stamp {
    pub number: u32,
    /// Of its time and its values. `None` from a server that gives it no time.
    pub digest: Option<u64>,
}

pub(super) struct Message<T> {
    pub stamp: Stamp,
    /// `None` for a keep-alive, which has the number of the next message.
    pub content: Option<T>,
}

/// The wait for one missing message.
struct Gap {
    since: Instant,
    ask_at: Instant,
    is_unavailable: bool,
}

pub(super) struct Sequence<T> {
    next: u32,
    /// In the order of their arrival.
    held: Vec<Message<T>>,
    gap: Option<Gap>,
    passed: VecDeque<Stamp>,
    /// Whether a keep-alive has had the number `next`.
    is_next_announced: bool,
    /// Some servers use up a number for a keep-alive. This one has shown that it does not.
    keeps_numbers: bool,
    /// For a missing message.
    time_limit: Duration,
}

/// Numbers wrap to 1, so 0 is the same as the greatest.
fn steps(from: u32, to: u32) -> i64 {
    let cycle = i64::from(u32::MAX);
    (i64::from(to) - i64::from(from) + cycle / 2).rem_euclid(cycle) - cycle / 2
}

fn after(number: u32) -> u32 {
    number.checked_add(1).unwrap_or(1)
}

impl<T> Sequence<T> {
    pub(super) fn new(time_limit: Duration) -> Sequence<T> {
        Sequence {
            next: 1,
            held: Vec::new(),
            gap: None,
            passed: VecDeque::new(),
            is_next_announced: false,
            keeps_numbers: false,
            time_limit,
        }
    }

    pub(super) fn add(&mut self, message: Message<T>) -> Result<(), Broken> {
        let stamp = message.stamp;
        if message.content.is_some() {
            let ahead = steps(self.next, stamp.number);
            let held = self.held.iter().filter(|held| held.content.is_some());
            let mut known = self.passed.iter().chain(held.map(|held| &held.stamp));
            let may_be_new = stamp.digest.is_none() && ahead >= -1;
            if known.any(|known| *known == stamp) && !may_be_new {
                return Ok(());
            }
            if ahead < -1 && !self.passed.is_empty() {
                return Err(Broken::Renumbered);
            }
        }
        if self.held.len() >= MOST_HELD {
            return Err(Broken::Lost);
        }
        self.held.push(message);
        Ok(())
    }

    /// The next message that has none missing before it. Call it after each change, until it gives `None`.
    pub(super) fn take(&mut self, now: Instant) -> Option<Message<T>> {
        let ahead = |place: &usize| steps(self.next, self.held[*place].stamp.number);
        let Some(first) = (0..self.held.len()).min_by_key(ahead) else {
            self.gap = None;
            return None;
        };
        let is_next = match ahead(&first) {
            0 => true,
            ..0 => false,
            1.. => {
                self.gap.get_or_insert(Gap {
                    since: now,
                    ask_at: now + REORDER_WAIT,
                    is_unavailable: false,
                });
                return None;
            }
        };
        let message = self.held.remove(first);
        if message.content.is_none() {
            self.is_next_announced |= is_next;
            return Some(message);
        }
        if is_next || self.passed.is_empty() {
            self.keeps_numbers |= is_next && self.is_next_announced;
            self.go_on_at(after(message.stamp.number), now);
        }
        if self.passed.len() == MOST_REMEMBERED {
            self.passed.pop_front();
        }
        self.passed.push_back(message.stamp);
        Some(message)
    }

    fn go_on_at(&mut self, number: u32, now: Instant) {
        self.next = number;
        self.is_next_announced = false;
        // If this one is missing too, it has had its time to come.
        self.gap = self.gap.take().map(|gap| Gap {
            since: now,
            ask_at: now.max(gap.since + REORDER_WAIT),
            is_unavailable: false,
        });
    }

    /// When `overdue` may next have something to say.
    pub(super) fn next_due(&self) -> Option<Instant> {
        Some(self.gap.as_ref()?.ask_at)
    }

    /// The number of a message to ask for again.
    pub(super) fn overdue(&mut self, now: Instant) -> Result<Option<u32>, Broken> {
        let Some(gap) = self.gap.as_mut().filter(|gap| gap.ask_at <= now) else {
            return Ok(None);
        };
        if gap.is_unavailable || now >= gap.since + self.time_limit {
            return Err(Broken::Lost);
        }
        gap.ask_at = now + REPUBLISH_WAIT;
        Ok(Some(self.next))
    }

    /// The server cannot send this message again.
    pub(super) fn note_unavailable(&mut self, number: u32, now: Instant) {
        let Some(gap) = self.gap.as_mut().filter(|_| number == self.next) else {
            return;
        };
        let numbers = self.held.iter().map(|held| held.stamp.number);
        let first_held = numbers.min_by_key(|held| steps(number, *held));
        if self.is_next_announced && !self.keeps_numbers {
            self.go_on_at(after(number), now);
        } else if let Some(first) = first_held.filter(|_| self.passed.is_empty()) {
            // Not every server begins at 1. An item that has had no value is read.
            self.go_on_at(first, now);
        } else {
            gap.is_unavailable = true;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    const STEP: Duration = Duration::from_millis(50);

    /// Its content is a value, which also stands for its time.
    fn data(number: u32, value: u64) -> Message<u64> {
        let digest = Some(value);
        Message {
            stamp: Stamp { number, digest },
            content: Some(value),
        }
    }

    fn keep_alive(number: u32) -> Message<u64> {
        Message {
            content: None,
            ..data(number, 0)
        }
    }

    struct Receiver {
        sequence: Sequence<u64>,
        now: Instant,
        values: Vec<u64>,
    }

    impl Receiver {
        fn new() -> Receiver {
            Receiver {
                sequence: Sequence::new(Duration::from_secs(4)),
                now: Instant::now(),
                values: Vec::new(),
            }
        }

        fn take_all(&mut self) {
            while let Some(message) = self.sequence.take(self.now) {
                self.values.extend(message.content);
            }
        }

        fn receive(&mut self, message: Message<u64>) -> Result<(), Broken> {
            self.sequence.add(message)?;
            self.take_all();
            Ok(())
        }

        /// `kept` is what the server has under a number.
        fn wait(&mut self, kept: impl Fn(u32) -> Option<u64>) -> Result<(), Broken> {
            self.now += STEP;
            if let Some(number) = self.sequence.overdue(self.now)? {
                match kept(number) {
                    Some(value) => self.sequence.add(data(number, value))?,
                    None => self.sequence.note_unavailable(number, self.now),
                }
                self.take_all();
            }
            Ok(())
        }
    }

    /// From a server that keeps no message.
    fn values_of(messages: Vec<Message<u64>>) -> Result<Vec<u64>, Broken> {
        let mut receiver = Receiver::new();
        for message in messages {
            receiver.receive(message)?;
            (0..40).try_for_each(|_| receiver.wait(|_| None))?;
        }
        Ok(receiver.values)
    }

    #[test]
    fn messages_that_are_late_repeated_or_dropped_are_each_given_once_and_in_order() {
        for seed in 0..200 {
            let mut random = StdRng::seed_from_u64(seed);
            let first = if seed % 2 == 0 { 1 } else { u32::MAX - 50 };
            let numbers: Vec<u32> = std::iter::successors(Some(first), |it| Some(after(*it)))
                .take(101)
                .collect();
            let mut arrivals = vec![(120, keep_alive(numbers[100]))];
            for (value, number) in numbers[..100].iter().enumerate() {
                for _ in 0..[0, 1, 1, 1, 2][random.random_range(0..5)] {
                    let delay = [0, 0, 2, 12][random.random_range(0..4)];
                    arrivals.push((value + delay, data(*number, value as u64)));
                }
            }
            let mut receiver = Receiver::new();
            receiver.sequence.next = first;
            for step in 0..300 {
                for (_, message) in arrivals.extract_if(.., |(time, _)| *time == step) {
                    receiver.receive(message).unwrap();
                }
                let kept = |number| Some(numbers.iter().position(|it| *it == number)? as u64);
                receiver.wait(kept).unwrap();
            }
            assert_eq!(receiver.values, Vec::from_iter(0..100), "seed {seed}");
        }
    }

    #[test]
    fn odd_numbering_loses_nothing() {
        let numbered =
            |numbers: [u32; 3]| Vec::from_iter((0..3).map(|it| data(numbers[it], it as u64)));
        let greatest = u32::MAX;
        for numbers in [
            [1, 1, 2],
            [0, 1, 2],
            [7, 7, 7],
            [greatest, 0, 1],
            [greatest - 1, greatest, 1],
        ] {
            assert_eq!(
                values_of(numbered(numbers)),
                Ok(vec![0, 1, 2]),
                "{numbers:?}"
            );
        }
        let used_up = vec![data(1, 0), keep_alive(2), keep_alive(3), data(4, 1)];
        assert_eq!(values_of(used_up), Ok(vec![0, 1]));
    }

    #[test]
    fn a_loss_that_cannot_be_mended_is_never_passed_over() {
        assert_eq!(values_of(vec![data(1, 0), data(3, 2)]), Err(Broken::Lost));
        let last_is_lost = vec![data(1, 0), keep_alive(3)];
        assert_eq!(values_of(last_is_lost), Err(Broken::Lost));
        let after_a_keep_alive = vec![keep_alive(1), data(1, 0), keep_alive(2), data(3, 2)];
        assert_eq!(values_of(after_a_keep_alive), Err(Broken::Lost));
        let restarted = vec![data(1, 0), data(2, 1), data(3, 2), data(1, 3)];
        assert_eq!(values_of(restarted), Err(Broken::Renumbered));
    }
}
