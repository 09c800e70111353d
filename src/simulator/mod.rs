//! A simulated plant's OPC UA server, to try the gateway on.

pub(crate) mod signals;

use crate::config::settings::{Security, ServerSettings};
use crate::opcua::data_value::stamped;
use crate::opcua::server::space::{AddressSpace, FIRST_NAMESPACE, Node, Reference, Sampler};
use crate::opcua::server::{AccessControl, PasswordChecker, Server};
use crate::opcua::time::date_time;
use crate::opcua::trust::pki::Pki;
use crate::time::{Millis, SECOND, Time};
use anyhow::Result;
use async_opcua::types::{
    DataValue, Identifier, NodeId, ObjectId, ObjectTypeId, QualifiedName, ReferenceTypeId,
    StatusCode, VariableTypeId,
};
use async_trait::async_trait;
use signals::{SimulatedMeter, TAGS, TEMPLATES};
use std::collections::HashMap;
use std::path::Path;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

/// Meters change in this many groups, spread over each second, as the scans of a real plant are.
const GROUPS: usize = 10;
const BETWEEN_GROUPS: Millis = Millis(SECOND.0 / GROUPS as i64);

pub(crate) struct Plant {
    pub runs: Vec<SimulatedMeter>,
    by_name: HashMap<String, usize>,
    /// When subscriptions were last told of a change.
    published_at: AtomicI64,
    itself: Weak<Plant>,
}

/// Steps are the seconds of the wall clock.
pub(crate) fn current_step() -> i64 {
    Plant::step(0, Time::now())
}

fn delay(run: usize) -> Millis {
    BETWEEN_GROUPS.times((run % GROUPS) as i64)
}

impl Plant {
    /// The step that a meter shows at a time.
    pub(crate) fn step(run: usize, time: Time) -> i64 {
        (time - delay(run)).0.div_euclid(SECOND.0)
    }

    /// A meter's place, and the tag's if the id is a tag's.
    fn locate(&self, id: &NodeId) -> Option<(usize, Option<usize>)> {
        let (FIRST_NAMESPACE, Identifier::String(text)) = (id.namespace, &id.identifier) else {
            return None;
        };
        match text.as_ref().split_once('.') {
            Some((run, name)) => {
                let tag = TAGS.iter().position(|tag| tag.name == name)?;
                Some((*self.by_name.get(run)?, Some(tag)))
            }
            None => Some((*self.by_name.get(text.as_ref())?, None)),
        }
    }

    fn id(&self, run: usize, tag: Option<usize>) -> NodeId {
        let name = &self.runs[run].name;
        let text = tag.map_or_else(|| name.clone(), |tag| format!("{name}.{}", TAGS[tag].name));
        NodeId::new(FIRST_NAMESPACE, text)
    }

    fn published(&self) -> Time {
        Time(self.published_at.load(Relaxed))
    }

    fn reading(&self, run: usize, tag: usize, time: Time) -> DataValue {
        let step = Plant::step(run, time);
        let since = Time::EPOCH + SECOND.times(step) + delay(run);
        let value = self.runs[run].row(step)[tag];
        stamped(Some(value.into()), StatusCode::Good, date_time(since))
    }
}

struct TagSampler {
    plant: Arc<Plant>,
    run: usize,
    tag: usize,
}

impl Sampler for TagSampler {
    fn version(&self) -> u64 {
        Plant::step(self.run, self.plant.published()) as u64
    }

    fn sample(&self) -> DataValue {
        self.plant
            .reading(self.run, self.tag, self.plant.published())
    }
}

#[async_trait]
impl AddressSpace for Plant {
    fn namespaces(&self) -> &'static [&'static str] {
        &["urn:wetgas:plant"]
    }

    fn sampler(&self, id: &NodeId) -> Option<Box<dyn Sampler>> {
        let (run, tag) = self.locate(id)?;
        Some(Box::new(TagSampler {
            plant: self.itself.upgrade()?,
            run,
            tag: tag?,
        }))
    }

    async fn changed(&self) {
        let next = self.published().floor(BETWEEN_GROUPS) + BETWEEN_GROUPS;
        let wait = (next - Time::now()).min(BETWEEN_GROUPS);
        if wait > Millis::ZERO {
            tokio::time::sleep(wait.duration()).await;
        }
        self.published_at.store(Time::now().0, Relaxed);
    }

    fn node(&self, id: &NodeId) -> Option<Node> {
        let name = |name: &str| QualifiedName::new(FIRST_NAMESPACE, name);
        Some(match self.locate(id)? {
            (run, None) => {
                let parent =
                    Reference::inverse(ReferenceTypeId::Organizes, ObjectId::ObjectsFolder);
                let name = name(&self.runs[run].name);
                Node::object(name, ObjectTypeId::BaseObjectType, parent)
            }
            (run, Some(tag)) => {
                let parent = Reference::inverse(ReferenceTypeId::HasComponent, self.id(run, None));
                let name = name(TAGS[tag].name);
                let node = Node::variable(name, VariableTypeId::BaseDataVariableType, parent);
                node.described(TAGS[tag].unit)
            }
        })
    }

    fn targets(&self, id: &NodeId, _: Option<&str>) -> Vec<Reference> {
        let to = |kind: ReferenceTypeId, run, tag| Reference::forward(kind, self.id(run, tag));
        match self.locate(id) {
            Some((run, None)) => (0..TAGS.len())
                .map(|tag| to(ReferenceTypeId::HasComponent, run, Some(tag)))
                .collect(),
            _ if *id == ObjectId::ObjectsFolder => (0..self.runs.len())
                .map(|run| to(ReferenceTypeId::Organizes, run, None))
                .collect(),
            _ => Vec::new(),
        }
    }

    fn value(&self, id: &NodeId) -> DataValue {
        self.locate(id)
            .and_then(|(run, tag)| Some(self.reading(run, tag?, Time::now())))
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
    pub(crate) async fn start(
        runs: Vec<SimulatedMeter>,
        listen: &str,
        state_dir: &Path,
    ) -> Result<Simulator> {
        let security = vec![Security::None, Security::Sign, Security::SignAndEncrypt];
        let settings = ServerSettings {
            listen: listen.to_owned(),
            security,
            anonymous: true,
            ..ServerSettings::default()
        };
        let pki = Arc::new(Pki::open(state_dir, Some(&settings))?);
        let names = runs.iter().map(|run| run.name.clone());
        let by_name = names.zip(0..).collect();
        let plant = Arc::new_cyclic(|itself| Plant {
            itself: itself.clone(),
            published_at: Time::now().0.into(),
            by_name,
            runs,
        });
        let access = AccessControl {
            pki: pki.clone(),
            passwords: PasswordChecker::new(true, None),
            trusts_everyone: true,
        };
        let server =
            Server::start("wetgas simulated plant", &settings, access, plant.clone()).await?;
        Ok(Simulator {
            plant,
            server,
            fingerprint: pki.own.sha256.clone(),
        })
    }

    /// The `[[source]]` and the meters of a gateway for this plant.
    pub(crate) fn config(&self) -> String {
        let table = |run: &SimulatedMeter| {
            format!("\n[[meter]]\nname = \"{}\"\n{}", run.name, run.settings)
        };
        let meters: String = self.plant.runs.iter().map(table).collect();
        format!(
            "[[source]]\nname = \"plant\"\nendpoint = \"{}\"\nfingerprint = \"{}\"\n\n{TEMPLATES}{meters}",
            self.server.url, self.fingerprint
        )
    }
}
