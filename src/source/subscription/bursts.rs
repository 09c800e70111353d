//! Joins the messages that a server split one publish into, so that a meter's DPs change together.

use crate::source::items::Update;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// Not every server says that it split a publish. After a full message, the rest is this close behind.
const FOLLOW_UP_WAIT: Duration = Duration::from_millis(50);
/// No value waits longer, whatever the server says.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// Nor do more than this wait, however many it sends.
const MOST_VALUES: usize = 200_000;

type Values = Vec<Update>;

/// Whether another message of the same publish follows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum MoreMessages {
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
        more: MoreMessages,
        now: Instant,
    ) -> Option<Values> {
        let mut burst = self.0.remove(&subscription).unwrap_or(Burst {
            values: Vec::new(),
            began: now,
            due: now,
        });
        burst.values.extend(values);
        let wait = if more == MoreMessages::Announced {
            LONGEST_WAIT
        } else {
            FOLLOW_UP_WAIT
        };
        burst.due = (burst.began + LONGEST_WAIT).min(now + wait);
        if burst.due <= now || more == MoreMessages::None || burst.values.len() > MOST_VALUES {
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
        let mut bursts = Bursts::default();
        let now = Instant::now();
        let value = |handle| Update {
            handle,
            place: 0,
            received: Sample::Good(1.0).into(),
        };
        let whole = bursts.add(7, vec![value(1)], MoreMessages::Possible, now);
        assert_eq!(whole, None);
        let whole = bursts.add(8, vec![value(9)], MoreMessages::None, now);
        assert_eq!(whole, Some(vec![value(9)]));
        let whole = bursts.add(7, vec![value(2)], MoreMessages::None, now);
        assert_eq!(whole, Some(vec![value(1), value(2)]));

        let whole = bursts.add(7, vec![value(3)], MoreMessages::Possible, now);
        assert_eq!(whole, None);
        let whole = bursts.add(8, vec![value(4)], MoreMessages::Announced, now);
        assert_eq!(whole, None);
        let whole = bursts.take_due(now + FOLLOW_UP_WAIT).collect::<Vec<_>>();
        assert_eq!(whole, [vec![value(3)]]);
        let whole = bursts.add(8, Vec::new(), MoreMessages::Announced, now + LONGEST_WAIT);
        assert_eq!(whole, Some(vec![value(4)]));
    }
}
