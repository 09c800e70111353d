//! Plans a session's Reads, so that a slow tag holds up only its own meter. No clock and no I/O.
//!
//! Tags are read together. Those of a read that is overdue are tried meter by meter, and a slow meter's one by one.
//! Some servers work on one request at a time, so nothing is piled on a slow read until a later one has overtaken it.

#[cfg(test)]
mod tests;

use super::items::{Group, Item, ItemNode, Items};
use super::link::Pace;
use crate::config::settings::SourceSettings;
use std::collections::{BTreeMap, HashSet, VecDeque};
use std::time::{Duration, Instant};

const STATUS_INTERVAL: Duration = Duration::from_secs(1);
/// Tags that sent nothing for this long are read, which finds deleted ones and items that the server forgot.
const REREAD_AFTER: Duration = Duration::from_secs(2);
const MOST_REREAD: usize = 5000;
/// A read is prompt if it takes no more than this beyond what the server needs for its own status.
const PROMPT: Duration = Duration::from_millis(500);
/// After a read that the meters do not wait for, we rest this many times as long as it took.
const REST_FACTOR: u32 = 3;
/// The same, after one that held up the whole session until values went Bad.
const LONG_REST_FACTOR: u32 = 20;
/// An overdue read of more tags than this, with no Bad one to blame, may just be too large.
const LARGE: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    /// The server's own state.
    Status,
    Poll,
    /// Of subscribed tags that are quiet.
    Reread,
    /// Of one group's suspect tags.
    GroupProbe(Group),
    /// Of one slow tag.
    TagProbe(Group),
}

impl Kind {
    fn is_probe(self) -> bool {
        matches!(self, Kind::GroupProbe(_) | Kind::TagProbe(_))
    }
}

/// Tells a planner's reads apart. A later one has a greater id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ReadId(u64);

pub(super) struct Request {
    pub id: ReadId,
    pub kind: Kind,
    pub items: Vec<ItemNode>,
    pub max_age: Duration,
}

/// A read that has not been answered.
struct OpenRead {
    kind: Kind,
    handles: Vec<u32>,
    sent: Instant,
    /// When the server can have begun on it.
    started: Instant,
    /// A later read has been answered, so this one holds up nothing.
    is_overtaken: bool,
    is_overdue: bool,
}

/// How a read has ended.
pub(super) enum Outcome<'a> {
    /// With the handles of the tags whose value is Bad.
    Answered(&'a HashSet<u32>),
    Failed,
}

struct Batch {
    kind: Kind,
    items: Vec<ItemNode>,
}

pub(super) struct Planner {
    timeout: Duration,
    interval: Duration,
    /// What the server takes for a read that asks no device.
    latency: Duration,
    last_status_time: Duration,
    last_id: ReadId,
    open: BTreeMap<ReadId, OpenRead>,
    /// What is still to be sent of this round's polls and rereads.
    round: VecDeque<Batch>,
    most_in_batch: usize,
    next_status: Instant,
    next_poll: Instant,
    next_reread: Instant,
    next_tag_probe: Instant,
    may_have_suspects: bool,
    /// One read of tags has overtaken a slow one, so a slow device holds up no other.
    reads_in_parallel: bool,
    /// For each group that was found slow, when it may be tried again.
    resting_until: BTreeMap<Group, Instant>,
    /// The latest item that was slow when read alone, for the log.
    pub slow_item: Option<u32>,
}

fn set_pace(items: &Items, handle: u32, pace: Pace) {
    if let Some(item) = items.by_handle.get(&handle) {
        item.set_pace(pace);
    }
}

impl Planner {
    pub(super) fn new(settings: &SourceSettings, latency: Duration, now: Instant) -> Planner {
        let mut planner = Planner {
            timeout: settings.timeout,
            interval: settings.interval,
            latency,
            last_status_time: latency,
            last_id: ReadId(0),
            open: BTreeMap::new(),
            round: VecDeque::new(),
            most_in_batch: usize::MAX,
            next_status: now,
            next_poll: now,
            next_reread: now + REREAD_AFTER,
            next_tag_probe: now,
            may_have_suspects: true,
            reads_in_parallel: false,
            resting_until: BTreeMap::new(),
            slow_item: None,
        };
        planner.next_status += planner.status_interval();
        planner
    }

    fn status_interval(&self) -> Duration {
        STATUS_INTERVAL.max((REST_FACTOR + 1) * self.latency)
    }

    fn prompt(&self) -> Duration {
        PROMPT + self.latency.mul_f64(1.5)
    }

    /// A read that takes longer is overdue, and its values are too old to use.
    fn time_limit(&self) -> Duration {
        self.timeout.max(self.prompt())
    }

    /// New tags are read at once, whatever the interval.
    pub(super) fn poll_now(&mut self, now: Instant) {
        self.next_poll = now;
    }

    /// When to call `next` again, if no answer comes first.
    pub(super) fn next_due(&self, now: Instant) -> Instant {
        let latest = now + PROMPT / 2;
        if self.next_poll > now {
            return latest.min(self.next_poll);
        }
        latest
    }

    /// A read to send now. `batch` is the most tags that the server takes in one.
    pub(super) fn next(
        &mut self,
        items: &mut Items,
        batch: usize,
        last_heard: Instant,
        now: Instant,
    ) -> Option<Request> {
        self.note_overdue(items, now);
        let Batch {
            kind,
            items: chosen,
        } = self
            .status(last_heard, now)
            .or_else(|| self.batch_of_round(items, batch, now))
            .or_else(|| self.probe(items, now))?;
        let mut is_polled = false;
        for ItemNode { handle, .. } in &chosen {
            is_polled |= items
                .by_handle
                .get(handle)
                .is_some_and(|it| items.is_polled(it));
            if let Some(item) = items.by_handle.get_mut(handle) {
                item.last_read = Some(now);
                item.unanswered_since.get_or_insert(now);
            }
        }
        self.last_id.0 += 1;
        let read = OpenRead {
            kind,
            handles: chosen.iter().map(|item| item.handle).collect(),
            sent: now,
            started: now,
            is_overtaken: false,
            is_overdue: false,
        };
        self.open.insert(self.last_id, read);
        Some(Request {
            id: self.last_id,
            kind,
            items: chosen,
            // A subscription would be no fresher, so no server need ask its device.
            max_age: match is_polled {
                true => Duration::ZERO,
                false => REREAD_AFTER.max(self.interval),
            },
        })
    }

    fn note_overdue(&mut self, items: &Items, now: Instant) {
        let (time_limit, prompt) = (self.time_limit(), self.prompt());
        let mut hanging = Vec::new();
        for read in self.open.values_mut() {
            // Its tags have waited for one overdue read already.
            let limit = match read.kind {
                Kind::GroupProbe(_) if read.is_overtaken => prompt,
                _ => time_limit,
            };
            if read.is_overdue || now <= read.sent + limit {
                continue;
            }
            read.is_overdue = true;
            let pace = match read.kind {
                Kind::Status => continue,
                Kind::Poll | Kind::Reread => Pace::Suspect,
                Kind::GroupProbe(_) => Pace::Slow,
                Kind::TagProbe(group) => {
                    hanging.push((group, read.handles[0]));
                    Pace::Slow
                }
            };
            read.handles
                .iter()
                .for_each(|it| set_pace(items, *it, pace));
            self.may_have_suspects = true;
            // Its answer tells whether the server still works beside this read.
            self.next_status = now;
        }
        for (group, handle) in hanging {
            self.rest_slow_tag(group, handle, time_limit, now);
        }
    }

    fn status(&mut self, last_heard: Instant, now: Instant) -> Option<Batch> {
        let is_awaited = |read: &&OpenRead| read.kind == Kind::Status && !read.is_overdue;
        // A second may go, since the first may have lost its answer.
        let has_room = self.open.values().filter(is_awaited).count() < 2;
        let is_idle = self.open.is_empty() && now >= last_heard + 2 * STATUS_INTERVAL;
        if !(is_idle || (has_room && now >= self.next_status)) {
            return None;
        }
        self.next_status = now + self.status_interval();
        Some(Batch {
            kind: Kind::Status,
            items: Vec::new(),
        })
    }

    /// Whether another read should wait for this one.
    fn is_in_the_way(&self, read: &OpenRead, now: Instant) -> bool {
        !read.is_overtaken || now <= read.sent + self.prompt()
    }

    fn batch_of_round(&mut self, items: &Items, batch: usize, now: Instant) -> Option<Batch> {
        let is_of_round = |read: &&OpenRead| matches!(read.kind, Kind::Poll | Kind::Reread);
        let mut others = self.open.values().filter(is_of_round);
        if others.any(|read| self.is_in_the_way(read, now)) {
            return None;
        }
        if self.round.is_empty() {
            self.plan_round(items, batch.min(self.most_in_batch), now);
        }
        self.round.pop_front()
    }

    /// The items that have this pace, and that no read is about to answer for.
    fn idle(&self, items: &Items, pace: Pace, test: impl Fn(u32, &Item) -> bool) -> Vec<ItemNode> {
        let awaited = self.open.values().filter(|read| !read.is_overdue);
        let awaited: HashSet<u32> = awaited.flat_map(|read| &read.handles).copied().collect();
        items.select(|handle, item| {
            test(handle, item) && item.pace() == pace && !awaited.contains(&handle)
        })
    }

    fn plan_round(&mut self, items: &Items, batch: usize, now: Instant) {
        if now >= self.next_poll {
            let has_polled = items.by_handle.values().any(|item| items.is_polled(item));
            let period = if has_polled {
                self.interval
            } else {
                STATUS_INTERVAL
            };
            // On its grid, unless it has fallen a whole period behind.
            self.next_poll = now.max(self.next_poll + period);
            let polled = self.idle(items, Pace::Quick, |_, item| items.is_polled(item));
            self.add_batches(Kind::Poll, polled, items, batch);
        }
        if now >= self.next_reread {
            self.next_reread = now + REREAD_AFTER;
            let is_quiet = |item: &Item| now >= item.as_of + REREAD_AFTER.mul_f64(0.8);
            let mut quiet = self.idle(items, Pace::Quick, |_, item| {
                is_quiet(item) && !items.is_polled(item)
            });
            quiet.sort_by_cached_key(|it| items.by_handle.get(&it.handle).map(|it| it.as_of));
            quiet.truncate(MOST_REREAD);
            self.add_batches(Kind::Reread, quiet, items, batch);
        }
    }

    /// A meter's tags stay in one batch where they fit, so that its DPs are of one moment.
    fn add_batches(&mut self, kind: Kind, chosen: Vec<ItemNode>, items: &Items, most: usize) {
        let mut groups = BTreeMap::<Option<Group>, Vec<ItemNode>>::new();
        for node in chosen {
            let item = items.by_handle.get(&node.handle);
            let group = item.map(|item| item.group(node.handle));
            groups.entry(group).or_default().push(node);
        }
        for group in groups.values().flat_map(|group| group.chunks(most)) {
            match self.round.back_mut() {
                Some(last) if last.kind == kind && last.items.len() + group.len() <= most => {
                    last.items.extend_from_slice(group);
                }
                _ => self.round.push_back(Batch {
                    kind,
                    items: group.to_vec(),
                }),
            }
        }
    }

    fn probe(&mut self, items: &Items, now: Instant) -> Option<Batch> {
        let may_be_slow = |read: &&OpenRead| {
            read.kind.is_probe() || (read.is_overdue && read.kind != Kind::Status)
        };
        let mut others = self.open.values().filter(may_be_slow);
        if others.any(|read| self.is_in_the_way(read, now)) {
            return None;
        }
        self.group_probe(items)
            .or_else(|| self.tag_probe(items, now))
    }

    fn group_probe(&mut self, items: &Items) -> Option<Batch> {
        if !self.may_have_suspects {
            return None;
        }
        let suspects = self.idle(items, Pace::Suspect, |_, _| true);
        self.may_have_suspects = !suspects.is_empty();
        let first = suspects.first()?.handle;
        let group = items.by_handle.get(&first)?.group(first);
        Some(Batch {
            kind: Kind::GroupProbe(group),
            items: self.idle(items, Pace::Suspect, |handle, item| {
                item.group(handle) == group
            }),
        })
    }

    /// The groups take turns, and so do the tags of each.
    fn tag_probe(&mut self, items: &Items, now: Instant) -> Option<Batch> {
        let awaited = self.open.values().filter(|read| !read.is_overdue);
        let awaited = Vec::from_iter(awaited.map(|read| read.kind));
        let is_probing = awaited.iter().any(|kind| matches!(kind, Kind::TagProbe(_)));
        if now < self.next_tag_probe || (is_probing && !self.reads_in_parallel) {
            return None;
        }
        self.next_tag_probe = now + STATUS_INTERVAL;
        let has_rested = |handle, item: &Item| {
            let group = item.group(handle);
            self.resting_until
                .get(&group)
                .is_none_or(|until| now >= *until)
                && !awaited.contains(&Kind::TagProbe(group))
        };
        let slow = self.idle(items, Pace::Slow, has_rested).into_iter();
        let slow = slow.filter_map(|node| Some((items.by_handle.get(&node.handle)?, node)));
        let (item, node) = slow.min_by_key(|(item, node)| {
            (
                self.resting_until.get(&item.group(node.handle)),
                item.last_read,
            )
        })?;
        Some(Batch {
            kind: Kind::TagProbe(item.group(node.handle)),
            items: vec![node],
        })
    }

    /// Returns whether its values are fresh enough to use.
    pub(super) fn finish(
        &mut self,
        id: ReadId,
        outcome: Outcome,
        items: &mut Items,
        now: Instant,
    ) -> bool {
        let Some(read) = self.open.remove(&id) else {
            return false;
        };
        let is_answered = matches!(outcome, Outcome::Answered(_));
        let prompt = self.prompt();
        for (other_id, other) in &mut self.open {
            if *other_id < id {
                other.is_overtaken |= is_answered;
                let are_of_tags = read.kind != Kind::Status && other.kind != Kind::Status;
                self.reads_in_parallel |= is_answered && are_of_tags && now > other.sent + prompt;
            } else if !read.is_overtaken && !other.is_overtaken {
                other.started = now;
            }
        }
        let took = now - read.started;
        let is_prompt = is_answered && took <= self.prompt();
        let is_fresh = took <= self.time_limit();
        if read.kind == Kind::Status {
            // One slow answer may be the network's doing.
            self.latency = took.min(std::mem::replace(&mut self.last_status_time, took));
            return true;
        }
        if is_answered && now - read.sent < self.latency {
            self.latency = now - read.sent;
        }
        for handle in read.handles.iter().filter(|_| is_answered) {
            if let Some(item) = items.by_handle.get_mut(handle) {
                item.unanswered_since = None;
            }
        }
        self.judge(&read, &outcome, is_prompt, items);
        self.rest(&read, took, is_prompt, now);
        is_fresh
    }

    /// Gives each of a read's items its pace.
    fn judge(&mut self, read: &OpenRead, outcome: &Outcome, is_prompt: bool, items: &Items) {
        let (is_answered, bad) = match outcome {
            Outcome::Answered(bad) => (true, *bad),
            Outcome::Failed => (false, &HashSet::new()),
        };
        let is_blameless = is_prompt || !bad.is_empty();
        for handle in &read.handles {
            // One that has been read since is judged by that read.
            let item = items.by_handle.get(handle);
            let Some(item) = item.filter(|item| item.last_read <= Some(read.sent)) else {
                continue;
            };
            item.set_pace(match item.pace() {
                _ if is_prompt => Pace::Quick,
                _ if bad.contains(handle) => Pace::Slow,
                _ if is_blameless => Pace::Quick,
                _ if read.kind.is_probe() => Pace::Slow,
                Pace::Quick if !is_answered && !read.is_overdue => Pace::Suspect,
                pace => pace,
            });
        }
        self.may_have_suspects |= !is_answered;
        if is_answered && read.is_overdue && !is_blameless && read.handles.len() > LARGE {
            self.most_in_batch = read.handles.len() / 2;
        }
    }

    fn rest(&mut self, read: &OpenRead, took: Duration, is_prompt: bool, now: Instant) {
        match read.kind {
            Kind::Reread => self.next_reread = self.next_reread.max(now + REST_FACTOR * took),
            Kind::TagProbe(group) if is_prompt => {
                self.resting_until.remove(&group);
                self.next_tag_probe = now + REST_FACTOR * took;
            }
            // It has had its rest since it was overdue.
            Kind::TagProbe(_) if read.is_overdue && read.is_overtaken => {}
            Kind::TagProbe(group) => {
                let factor = if read.is_overdue {
                    LONG_REST_FACTOR
                } else {
                    REST_FACTOR
                };
                let rest = STATUS_INTERVAL.max(factor * took);
                self.rest_slow_tag(group, read.handles[0], rest, now);
            }
            _ => {}
        }
    }

    /// Its group rests, and so do all the others unless the server reads in parallel.
    fn rest_slow_tag(&mut self, group: Group, handle: u32, rest: Duration, now: Instant) {
        // Once may be the network's doing.
        let is_repeated = self.resting_until.contains_key(&group);
        let until = if is_repeated { now + rest } else { now };
        self.resting_until.insert(group, until);
        self.next_tag_probe = if self.reads_in_parallel { now } else { until };
        if is_repeated {
            self.slow_item = Some(handle);
        }
    }
}
