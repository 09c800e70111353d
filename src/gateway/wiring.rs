//! Connects each meter's channels to the tags of the sources, and runs a task for each source.

use crate::config::Config;
use crate::config::settings::SourceSettings;
use crate::meter::channel::{Channel, Sample};
use crate::meter::spec::MeterSpec;
use crate::opcua::trust::pki::Pki;
use crate::physics::flags::Fault;
use crate::source::link::{Link, LiveTag, LockedTags, Purpose};
use crate::source::namespaces::Namespaces;
use crate::units::Unit;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Instant;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

/// The tags behind one channel.
struct ChannelTags {
    link: Arc<Link>,
    value: Arc<LiveTag>,
    status: Option<Arc<LiveTag>>,
}

impl ChannelTags {
    fn sample(&self, channel: &Channel, view: &LockedTags) -> Sample {
        let sample = view.sample(&self.value);
        match (&self.status, channel.status_tag()) {
            (Some(status), Some(rule)) => rule.judge(sample, view.sample(status)),
            _ => sample,
        }
    }
}

/// A meter, and the tags behind each of its channels.
pub(super) struct MeterTags {
    pub spec: Arc<MeterSpec>,
    channels: Vec<Option<ChannelTags>>,
}

impl MeterTags {
    /// The latest sample of each channel. Those of one source are taken together.
    pub(super) fn sample(&self, now: Instant, samples: &mut Vec<Sample>) {
        samples.clear();
        let mut open: Option<(&Arc<Link>, LockedTags)> = None;
        for (tags, channel) in self.channels.iter().zip(&self.spec.channels) {
            let Some(tags) = tags else {
                samples.push(Sample::Failed(Fault::Missing));
                continue;
            };
            open.take_if(|(viewed, _)| !Arc::ptr_eq(viewed, &tags.link));
            let (_, view) = open.get_or_insert_with(|| (&tags.link, tags.link.view(now)));
            samples.push(tags.sample(channel, view));
        }
    }
}

/// Two meters share a tag when they name the same value in the same unit.
#[derive(PartialEq, Eq, Hash)]
struct TagKey {
    node: String,
    index: Option<u32>,
    unit: Option<String>,
    purpose: Purpose,
}

impl TagKey {
    fn of(tag: &LiveTag) -> TagKey {
        TagKey {
            node: tag.node.clone(),
            index: tag.index,
            unit: tag.unit.map(|unit| unit.label()),
            purpose: tag.purpose,
        }
    }
}

/// Collects the tags that a config wants of one link. Those that it has already are kept.
struct TagList<'a> {
    link: &'a Arc<Link>,
    namespaces: &'a Namespaces,
    known: HashMap<TagKey, Arc<LiveTag>>,
    listed: HashSet<*const LiveTag>,
    wanted: Vec<Arc<LiveTag>>,
    /// The place of the meter whose tags are being listed.
    meter: Option<usize>,
}

impl<'a> TagList<'a> {
    fn new(link: &'a Arc<Link>, namespaces: &'a Namespaces) -> TagList<'a> {
        let keyed = |tag: Arc<LiveTag>| (TagKey::of(&tag), tag);
        let known = link.tags().into_iter().map(keyed).collect();
        let mut list = TagList {
            link,
            namespaces,
            known,
            listed: HashSet::new(),
            wanted: Vec::new(),
            meter: None,
        };
        if let Some(node) = &link.settings.heartbeat {
            list.get_or_add(
                node,
                link.settings.heartbeat_index,
                None,
                Purpose::Heartbeat,
            );
        }
        list
    }

    fn get_or_add(
        &mut self,
        node: &str,
        index: Option<u32>,
        unit: Option<Unit>,
        purpose: Purpose,
    ) -> Arc<LiveTag> {
        let namespace = self.namespaces.uri(&self.link.settings.name, node);
        let new = LiveTag::new(node, index, unit, purpose, namespace.map(str::to_owned));
        let tag = self
            .known
            .entry(TagKey::of(&new))
            .or_insert_with(|| Arc::new(new));
        let mut only_reader = tag.meter.lock();
        if self.listed.insert(Arc::as_ptr(tag)) {
            self.wanted.push(tag.clone());
            *only_reader = self.meter;
        } else if *only_reader != self.meter {
            *only_reader = None;
        }
        tag.clone()
    }
}

fn tags_for(
    meter: usize,
    channel: &Channel,
    lists: &mut HashMap<&str, TagList>,
) -> Option<ChannelTags> {
    let tag = channel.tag()?;
    let list = lists.get_mut(tag.source.as_deref()?)?;
    list.meter = Some(meter);
    Some(ChannelTags {
        link: list.link.clone(),
        value: list.get_or_add(
            tag.node.as_deref()?,
            tag.index,
            tag.raw.is_none().then_some(tag.unit),
            Purpose::Measurement,
        ),
        status: channel.status_tag().and_then(|status| {
            Some(list.get_or_add(status.node.as_deref()?, status.index, None, Purpose::Status))
        }),
    })
}

struct RunningSource {
    link: Arc<Link>,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl RunningSource {
    fn start(settings: &SourceSettings, pki: &Arc<Pki>) -> RunningSource {
        let link = Arc::new(Link::new(settings.clone()));
        let stop = CancellationToken::new();
        let task = tokio::spawn(crate::source::run(link.clone(), pki.clone(), stop.clone()));
        RunningSource { link, stop, task }
    }
}

pub(super) struct Sources {
    pki: Arc<Pki>,
    namespaces: Namespaces,
    running: Vec<RunningSource>,
    has_warned: bool,
}

impl Sources {
    pub(super) fn new(pki: Arc<Pki>, namespaces: Namespaces) -> Sources {
        Sources {
            pki,
            namespaces,
            running: Vec::new(),
            has_warned: false,
        }
    }

    pub(super) fn links(&self) -> Vec<Arc<Link>> {
        self.running
            .iter()
            .map(|running| running.link.clone())
            .collect()
    }

    pub(super) fn any_ended(&self) -> bool {
        self.running
            .iter()
            .any(|running| running.task.is_finished())
    }

    /// Stores what the `ns=` indexes have been found to mean. A failure is tried again at the next call.
    pub(super) fn keep_namespaces(&mut self) {
        for running in &self.running {
            self.namespaces.note(&running.link);
        }
        let outcome = self.namespaces.save();
        if let (Err(error), false) = (&outcome, self.has_warned) {
            tracing::warn!("cannot store what the namespace indexes mean: {error:#}");
        }
        self.has_warned = outcome.is_err();
    }

    /// Starts and stops sources to match the config. Unchanged ones keep their session and their tags.
    pub(super) fn wire(&mut self, config: &Config) -> Vec<MeterTags> {
        self.keep_namespaces();
        let mut before = std::mem::take(&mut self.running);
        for settings in &config.sources {
            let same = before
                .iter()
                .position(|running| running.link.settings == *settings);
            self.running.push(match same {
                Some(place) => before.swap_remove(place),
                None => RunningSource::start(settings, &self.pki),
            });
        }
        for running in &before {
            running.stop.cancel();
        }

        let mut lists = HashMap::new();
        for RunningSource { link, .. } in &self.running {
            lists.insert(
                link.settings.name.as_str(),
                TagList::new(link, &self.namespaces),
            );
        }
        let mut meters = Vec::with_capacity(config.meters.len());
        for (place, spec) in config.meters.iter().enumerate() {
            let channels = spec
                .channels
                .iter()
                .map(|channel| tags_for(place, channel, &mut lists))
                .collect();
            meters.push(MeterTags {
                spec: spec.clone(),
                channels,
            });
        }
        for list in lists.into_values() {
            list.link.set_tags(list.wanted);
        }
        meters
    }

    /// Closes every session.
    pub(super) async fn stop(mut self) {
        self.keep_namespaces();
        for running in &self.running {
            running.stop.cancel();
        }
        futures::future::join_all(self.running.into_iter().map(|running| running.task)).await;
    }
}
