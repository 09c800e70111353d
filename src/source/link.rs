//! What a source's task shares with the rest of the gateway: its state, and the latest value of each tag.

use crate::config::settings::SourceSettings;
use crate::meter::channel::Sample;
use crate::physics::flags::Fault;
use crate::units::Unit;
use parking_lot::{Mutex, MutexGuard};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use tokio::sync::watch;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum LinkState {
    Connecting,
    Up,
    Down { cause: String, retry_in: Duration },
}

#[derive(Clone, Debug)]
pub(crate) struct LinkStatus {
    pub state: LinkState,
    /// The endpoint in use, or last tried.
    pub endpoint: String,
    /// How often the link came up.
    pub connects: u64,
    pub last_heard: Option<Instant>,
    /// The server's clock less ours, in seconds.
    pub clock_skew: Option<f64>,
    /// Why its tags are polled, while its subscription keeps failing.
    pub polled_because: Option<String>,
    /// When the heartbeat tag last changed.
    pub(super) last_heartbeat: Option<Instant>,
}

/// What a tag is read for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Purpose {
    Measurement,
    /// An input's quality or fault.
    Status,
    Heartbeat,
}

/// How promptly a tag is read. It outlasts a session, since a slow tag may be what ended that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Pace {
    /// It is read with all the others.
    Quick,
    /// It was in a slow read, and is tried with its own meter's tags.
    Suspect,
    /// It is read alone, with a rest after each try.
    Slow,
}

/// One value of a source, however many meters read it.
#[derive(Debug)]
pub(crate) struct LiveTag {
    pub node: String,
    /// Of its element, if the node is an array.
    pub index: Option<u32>,
    pub purpose: Purpose,
    /// The unit that the config gives it, unless it is in raw counts.
    pub unit: Option<Unit>,
    sample: Mutex<Sample>,
    /// Nothing has confirmed its value for too long.
    is_stale: AtomicBool,
    /// The place in the config of the meter that reads it, if only one does.
    pub meter: Mutex<Option<usize>>,
    pub(super) pace: Mutex<Pace>,
    /// For an `ns=` id: the namespace that the index meant when first seen. It is followed from then on.
    pub(super) namespace: OnceLock<String>,
    pub(super) unit_checked: AtomicBool,
}

impl LiveTag {
    /// `namespace` is what its `ns=` index meant in an earlier run.
    pub(crate) fn new(
        node: &str,
        index: Option<u32>,
        unit: Option<Unit>,
        purpose: Purpose,
        namespace: Option<String>,
    ) -> LiveTag {
        let sample = Mutex::new(Sample::Failed(Fault::Missing));
        LiveTag {
            node: node.to_owned(),
            index,
            purpose,
            unit,
            sample,
            is_stale: AtomicBool::new(false),
            meter: Mutex::new(None),
            pace: Mutex::new(Pace::Quick),
            namespace: namespace.map_or_else(OnceLock::new, OnceLock::from),
            unit_checked: AtomicBool::new(false),
        }
    }

    pub(crate) fn sample(&self) -> Sample {
        match *self.sample.lock() {
            Sample::Good(_) | Sample::Uncertain(_) if self.is_stale.load(Relaxed) => {
                Sample::Failed(Fault::NoCommunication)
            }
            sample => sample,
        }
    }

    pub(super) fn set(&self, sample: Sample) {
        *self.sample.lock() = sample;
        self.set_stale(false);
    }

    /// Its value is kept, since a subscription that goes on does not send it again.
    pub(super) fn set_stale(&self, is_stale: bool) {
        self.is_stale.store(is_stale, Relaxed);
    }
}

pub(crate) struct Link {
    pub settings: SourceSettings,
    pub(super) status: Mutex<LinkStatus>,
    pub(super) tags: watch::Sender<Vec<Arc<LiveTag>>>,
}

/// While this is held no update is applied, so a meter's DP and third tap come from one message.
pub(crate) struct LockedTags<'a> {
    _status: MutexGuard<'a, LinkStatus>,
    /// What is wrong with every tag of the link.
    fault: Option<Fault>,
}

impl LockedTags<'_> {
    pub(crate) fn sample(&self, tag: &LiveTag) -> Sample {
        self.fault.map_or_else(|| tag.sample(), Sample::Failed)
    }
}

impl Link {
    pub(crate) fn new(settings: SourceSettings) -> Link {
        let endpoint = settings.endpoints.first().cloned().unwrap_or_default();
        let status = LinkStatus {
            state: LinkState::Connecting,
            endpoint,
            connects: 0,
            last_heard: None,
            clock_skew: None,
            polled_because: None,
            last_heartbeat: None,
        };
        Link {
            settings,
            status: Mutex::new(status),
            tags: watch::Sender::new(Vec::new()),
        }
    }

    pub(crate) fn status(&self) -> LinkStatus {
        self.status.lock().clone()
    }

    pub(crate) fn tags(&self) -> Vec<Arc<LiveTag>> {
        self.tags.borrow().clone()
    }

    /// Tags that stay are not disturbed.
    pub(crate) fn set_tags(&self, tags: Vec<Arc<LiveTag>>) {
        self.tags.send_replace(tags);
    }

    pub(crate) fn bad_tags(&self) -> usize {
        let tags = self.tags();
        let view = self.view(Instant::now());
        tags.iter()
            .filter(|tag| matches!(view.sample(tag), Sample::Failed(_)))
            .count()
    }

    /// After so long without a word from the server, its values are not used.
    pub(super) fn silence_limit(&self) -> Duration {
        self.settings.timeout + Duration::from_secs(2)
    }

    pub(super) fn note_heard(&self) {
        self.status.lock().last_heard = Some(Instant::now());
    }

    /// Silence is checked here too, so that values go Bad even if the source's task is stuck.
    pub(crate) fn view(&self, now: Instant) -> LockedTags<'_> {
        let status = self.status.lock();
        let silence_limit = self.silence_limit();
        let is_recent = |heard| now.saturating_duration_since(heard) <= silence_limit;
        let heard = status.last_heard.is_some_and(is_recent);
        let fault = if status.state != LinkState::Up || !heard {
            Some(Fault::NoCommunication)
        } else {
            (!self.has_recent_heartbeat(&status, now)).then_some(Fault::Stopped)
        };
        LockedTags {
            fault,
            _status: status,
        }
    }

    /// A heartbeat proves nothing until it has been seen to change.
    pub(crate) fn has_recent_heartbeat(&self, status: &LinkStatus, now: Instant) -> bool {
        let is_recent = |changed_at| {
            now.saturating_duration_since(changed_at) <= self.settings.heartbeat_timeout
        };
        self.settings.heartbeat.is_none() || status.last_heartbeat.is_some_and(is_recent)
    }

    /// Whether the meters can use any of its tags.
    pub(super) fn gives_values(&self) -> bool {
        let (tags, view) = (self.tags.borrow(), self.view(Instant::now()));
        let is_measurement = |tag: &&Arc<LiveTag>| tag.purpose == Purpose::Measurement;
        let mut measurements = tags.iter().filter(is_measurement).peekable();
        measurements.peek().is_none()
            || measurements.any(|tag| !matches!(view.sample(tag), Sample::Failed(_)))
    }

    /// Applies one message's values together.
    pub(super) fn apply(&self, updates: impl Iterator<Item = (Arc<LiveTag>, Sample)>) {
        let mut status = self.status.lock();
        status.last_heard = Some(Instant::now());
        for (tag, sample) in updates {
            if tag.purpose == Purpose::Heartbeat
                && let (Sample::Good(before), Sample::Good(after)) = (tag.sample(), sample)
                && before.to_bits() != after.to_bits()
            {
                status.last_heartbeat = status.last_heard;
            }
            tag.set(sample);
        }
    }
}
