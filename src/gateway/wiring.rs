//! Connects each meter's channels to the tags of the sources, and runs a task for each source.

use crate::config::Config;
use crate::meter::channel::{Channel, Role, Sample};
use crate::meter::spec::MeterSpec;
use crate::physics::flags::Fault;
use crate::security::pki::Pki;
use crate::source::link::{Link, LiveTag};
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

/// A meter, and the tag behind each of its channels.
pub(super) struct Wired {
    pub spec: Arc<MeterSpec>,
    taps: Vec<Option<(Arc<Link>, Arc<LiveTag>)>>,
}

impl Wired {
    /// The latest sample of each channel. Those of one source are taken together.
    pub(super) fn sample(&self, now: Instant, samples: &mut Vec<Sample>) {
        samples.clear();
        let mut open = None;
        for tap in &self.taps {
            samples.push(
                tap.as_ref()
                    .map_or(Sample::Failed(Fault::Missing), |(link, tag)| {
                        open.take_if(|(viewed, _)| !Arc::ptr_eq(*viewed, link));
                        open.get_or_insert_with(|| (link, link.view(now)))
                            .1
                            .sample(tag)
                    }),
            );
        }
    }
}

struct Running {
    link: Arc<Link>,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

pub(super) struct Sources {
    pki: Arc<Pki>,
    running: Vec<Running>,
}

/// Two meters share a tag when they name the same node in the same unit.
fn tag_key(node: &str, unit: Option<crate::units::Unit>) -> (String, Option<(&'static str, bool)>) {
    (node.to_owned(), unit.map(|unit| (unit.symbol, unit.gauge)))
}

impl Sources {
    pub(super) fn new(pki: Arc<Pki>) -> Sources {
        Sources {
            pki,
            running: Vec::new(),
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

    /// Starts and stops sources to match the config. Unchanged ones keep their session and their tags.
    pub(super) fn wire(&mut self, config: &Config) -> Vec<Wired> {
        let mut before = std::mem::take(&mut self.running);
        for settings in &config.sources {
            let kept = before
                .iter()
                .position(|running| running.link.settings == *settings)
                .map(|place| before.swap_remove(place));
            self.running.push(kept.unwrap_or_else(|| {
                let (link, stop) = (
                    Arc::new(Link::new(settings.clone())),
                    CancellationToken::new(),
                );
                Running {
                    task: tokio::spawn(crate::source::run(
                        link.clone(),
                        self.pki.clone(),
                        stop.clone(),
                    )),
                    link,
                    stop,
                }
            }));
        }
        before.iter().for_each(|running| running.stop.cancel());

        // For each source: its link, its tags with whether each is still wanted, and the wanted ones in order.
        let mut tables: HashMap<&str, (&Arc<Link>, HashMap<_, _>, Vec<_>)> = HashMap::new();
        for Running { link, .. } in &self.running {
            let known = link
                .tags()
                .into_iter()
                .map(|tag| (tag_key(&tag.node, tag.unit), (tag, false)))
                .collect();
            tables.insert(&link.settings.name, (link, known, Vec::new()));
        }
        let mut tap = |channel: &Channel| {
            let tag = channel.tag()?;
            let (node, unit) = (
                tag.node.as_deref()?,
                Some(tag.unit).filter(|_| tag.raw.is_none() && channel.role != Role::Unused),
            );
            let (link, known, wanted) = tables.get_mut(tag.source.as_deref()?)?;
            let (live, listed) = known
                .entry(tag_key(node, unit))
                .or_insert_with(|| (Arc::new(LiveTag::new(node, unit)), false));
            wanted.extend((!std::mem::replace(listed, true)).then(|| live.clone()));
            Some((Arc::clone(link), live.clone()))
        };
        let wired = config
            .meters
            .iter()
            .map(|spec| Wired {
                spec: spec.clone(),
                taps: spec.channels.iter().map(&mut tap).collect(),
            })
            .collect();
        tables
            .into_values()
            .for_each(|(link, _, wanted)| link.set_tags(wanted));
        wired
    }

    /// Closes every session.
    pub(super) async fn stop(self) {
        self.running
            .iter()
            .for_each(|running| running.stop.cancel());
        futures::future::join_all(self.running.into_iter().map(|running| running.task)).await;
    }
}
