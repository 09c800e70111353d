//! Joins the messages that a server split one publish into, so that a meter's DPs change together.

use super::items::Update;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// Not every server says that it split a publish. After a full message, the rest is this close behind.
const GAP: Duration = Duration::from_millis(50);
/// No value waits longer, whatever the server says.
const LONGEST: Duration = Duration::from_secs(2);

/// Nor do more than this wait, however many it sends.
const MOST_VALUES: usize = 200_000;

type Values = Vec<Update>;

/// Whether another message of the same publish follows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sequel {
    None,
    /// The message was full.
    Possible,
    Announced,
}

struct Burst {
    values: Values,
    began: Instant,
    due: Instant,
}

/// The unfinished burst of each subscription.
#[derive(Default)]
pub(super) struct Bursts(BTreeMap<u32, Burst>);

impl Bursts {
    /// Returns the burst if this message ends it.
    pub(super) fn add(
        &mut self,
        subscription: u32,
        values: Values,
        sequel: Sequel,
        now: Instant,
    ) -> Option<Values> {
        let mut burst = self.0.remove(&subscription).unwrap_or(Burst {
            values: Vec::new(),
            began: now,
            due: now,
        });
        burst.values.extend(values);
        let wait = if sequel == Sequel::Announced {
            LONGEST
        } else {
            GAP
        };
        burst.due = (burst.began + LONGEST).min(now + wait);
        if burst.due <= now || sequel == Sequel::None || burst.values.len() > MOST_VALUES {
            return Some(burst.values);
        }
        self.0.insert(subscription, burst);
        None
    }

    pub(super) fn next_due(&self) -> Option<Instant> {
        self.0.values().map(|burst| burst.due).min()
    }

    /// The bursts whose rest has not come.
    pub(super) fn take_due(&mut self, now: Instant) -> impl Iterator<Item = Values> {
        self.0
            .extract_if(.., move |_, burst| burst.due <= now)
            .map(|(_, burst)| burst.values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::meter::channel::Sample;

    #[test]
    fn a_split_publish_is_given_whole_and_never_waits_for_ever() {
        let (mut bursts, now, value) = (Bursts::default(), Instant::now(), |handle| Update {
            handle,
            place: 0,
            received: Sample::Good(1.0).into(),
        });
        assert_eq!(bursts.add(7, vec![value(1)], Sequel::Possible, now), None);
        assert_eq!(
            bursts.add(8, vec![value(9)], Sequel::None, now),
            Some(vec![value(9)])
        );
        assert_eq!(
            bursts.add(7, vec![value(2)], Sequel::None, now),
            Some(vec![value(1), value(2)])
        );

        assert_eq!(bursts.add(7, vec![value(3)], Sequel::Possible, now), None);
        assert_eq!(bursts.add(8, vec![value(4)], Sequel::Announced, now), None);
        assert_eq!(
            bursts.take_due(now + GAP).collect::<Vec<_>>(),
            [vec![value(3)]]
        );
        assert_eq!(
            bursts.add(8, Vec::new(), Sequel::Announced, now + LONGEST),
            Some(vec![value(4)])
        );
    }
}
