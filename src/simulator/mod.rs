//! A simulated plant's OPC UA server, to try the gateway on.

pub(crate) mod signals;

use crate::config::settings::{Security, ServerSettings};
use crate::security::pki::Pki;
use crate::server::space::{FIRST_NAMESPACE, Node, Probe, Space};
use crate::server::values::{date_time, stamped};
use crate::server::{Door, Doorkeeper, Server};
use anyhow::Result;
use async_trait::async_trait;
use opcua::types::{
    DataValue, Identifier, NodeClass, NodeId, ObjectId, ObjectTypeId, QualifiedName,
    ReferenceTypeId, StatusCode, VariableTypeId,
};
use signals::{Run, TAGS, TEMPLATES};
use std::collections::HashMap;
use std::path::Path;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

/// Meters change in this many groups, spread over each second, as the scans of a real plant are.
const GROUPS: usize = 10;
const GROUP_MILLIS: i64 = 1000 / GROUPS as i64;

pub(crate) struct Plant {
    pub runs: Vec<Run>,
    by_name: HashMap<String, usize>,
    /// When subscriptions were last told of a change.
    played: AtomicI64,
    itself: Weak<Plant>,
}

pub(crate) fn now_millis() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

impl Plant {
    /// The step that a meter shows at a time, and when it began. Steps are the seconds of the wall clock.
    pub(crate) fn step(run: usize, time: i64) -> (i64, i64) {
        let delay = (run % GROUPS) as i64 * GROUP_MILLIS;
        let step = (time - delay).div_euclid(1000);
        (step, step * 1000 + delay)
    }

    /// A meter's place, and the tag's if the id is a tag's.
    fn locate(&self, id: &NodeId) -> Option<(usize, Option<usize>)> {
        let (FIRST_NAMESPACE, Identifier::String(text)) = (id.namespace, &id.identifier) else {
            return None;
        };
        match text.as_ref().split_once('.') {
            Some((run, tag)) => Some((
                *self.by_name.get(run)?,
                Some(TAGS.iter().position(|(name, _)| *name == tag)?),
            )),
            None => Some((*self.by_name.get(text.as_ref())?, None)),
        }
    }

    fn id(&self, run: usize, tag: Option<usize>) -> NodeId {
        let name = &self.runs[run].name;
        NodeId::new(
            FIRST_NAMESPACE,
            tag.map_or_else(|| name.clone(), |tag| format!("{name}.{}", TAGS[tag].0)),
        )
    }

    fn reading(&self, run: usize, tag: usize, time: i64) -> DataValue {
        let (step, since) = Plant::step(run, time);
        stamped(
            Some(self.runs[run].row(step)[tag].into()),
            StatusCode::Good,
            date_time(since),
        )
    }
}

struct TagProbe {
    plant: Arc<Plant>,
    run: usize,
    tag: usize,
}

impl Probe for TagProbe {
    fn version(&self) -> u64 {
        Plant::step(self.run, self.plant.played.load(Relaxed)).0 as u64
    }

    fn sample(&self) -> DataValue {
        self.plant
            .reading(self.run, self.tag, self.plant.played.load(Relaxed))
    }
}

#[async_trait]
impl Space for Plant {
    fn namespaces(&self) -> &'static [&'static str] {
        &["urn:wetgas:plant"]
    }

    fn probe(&self, id: &NodeId) -> Option<Box<dyn Probe>> {
        let (run, tag) = self.locate(id)?;
        Some(Box::new(TagProbe {
            plant: self.itself.upgrade()?,
            run,
            tag: tag?,
        }))
    }

    async fn changed(&self) {
        let next = (self.played.load(Relaxed) / GROUP_MILLIS + 1) * GROUP_MILLIS;
        let wait = (next - now_millis()).min(GROUP_MILLIS);
        if wait > 0 {
            tokio::time::sleep(Duration::from_millis(wait as u64)).await;
        }
        self.played.store(now_millis(), Relaxed);
    }

    fn node(&self, id: &NodeId) -> Option<Node> {
        let name = |name: &str| QualifiedName::new(FIRST_NAMESPACE, name);
        Some(match self.locate(id)? {
            (run, None) => {
                let parent = (ReferenceTypeId::Organizes, ObjectId::ObjectsFolder.into());
                Node::new(
                    NodeClass::Object,
                    name(&self.runs[run].name),
                    ObjectTypeId::BaseObjectType,
                    parent,
                )
            }
            (run, Some(tag)) => {
                let parent = (ReferenceTypeId::HasComponent, self.id(run, None));
                Node::new(
                    NodeClass::Variable,
                    name(TAGS[tag].0),
                    VariableTypeId::BaseDataVariableType,
                    parent,
                )
                .described(TAGS[tag].1)
            }
        })
    }

    fn targets(&self, id: &NodeId, _: Option<&str>) -> Vec<(ReferenceTypeId, NodeId)> {
        match self.locate(id) {
            Some((run, None)) => (0..TAGS.len())
                .map(|tag| (ReferenceTypeId::HasComponent, self.id(run, Some(tag))))
                .collect(),
            _ if *id == ObjectId::ObjectsFolder => (0..self.runs.len())
                .map(|run| (ReferenceTypeId::Organizes, self.id(run, None)))
                .collect(),
            _ => Vec::new(),
        }
    }

    fn value(&self, id: &NodeId) -> DataValue {
        self.locate(id)
            .and_then(|(run, tag)| Some(self.reading(run, tag?, now_millis())))
            .unwrap_or_else(DataValue::null)
    }
}

pub(crate) struct Simulator {
    pub plant: Arc<Plant>,
    pub server: Server,
    fingerprint: String,
}

impl Simulator {
    /// It takes any client, plain or encrypted: it has nothing to protect.
    pub(crate) async fn start(runs: Vec<Run>, listen: &str, state_dir: &Path) -> Result<Simulator> {
        let security = vec![Security::None, Security::Sign, Security::SignAndEncrypt];
        let settings = ServerSettings {
            listen: listen.to_owned(),
            security,
            anonymous: true,
            ..ServerSettings::default()
        };
        let pki = Arc::new(Pki::open(state_dir, Some(&settings))?);
        let plant = Arc::new_cyclic(|itself| Plant {
            itself: itself.clone(),
            played: now_millis().into(),
            by_name: runs
                .iter()
                .enumerate()
                .map(|(index, run)| (run.name.clone(), index))
                .collect(),
            runs,
        });
        let door = Door {
            pki: pki.clone(),
            keeper: Doorkeeper::new(true, None),
            trusts_everyone: true,
        };
        let server =
            Server::start("wetgas simulated plant", &settings, door, plant.clone()).await?;
        Ok(Simulator {
            plant,
            server,
            fingerprint: pki.own.sha256.clone(),
        })
    }

    /// The `[[source]]` and the meters of a gateway for this plant.
    pub(crate) fn config(&self) -> String {
        let meters: String = self
            .plant
            .runs
            .iter()
            .map(|run| format!("\n[[meter]]\nname = \"{}\"\n{}", run.name, run.settings))
            .collect();
        format!(
            "[[source]]\nname = \"plant\"\nendpoint = \"{}\"\nfingerprint = \"{}\"\n\n{TEMPLATES}{meters}",
            self.server.url, self.fingerprint
        )
    }
}
