//! A simulated plant's OPC UA server, to try the gateway on.

pub(crate) mod signals;

use crate::config::settings::{Security, ServerSettings};
use crate::security::pki::Pki;
use crate::server::auth::Doorkeeper;
use crate::server::space::{FIRST_NAMESPACE, Node, Space};
use crate::server::values::{date_time, stamped};
use crate::server::{Door, Server};
use anyhow::Result;
use opcua::server::SubscriptionCache;
use opcua::types::{
    AttributeId, DataValue, Identifier, NodeClass, NodeId, ObjectId, ObjectTypeId, QualifiedName,
    ReferenceTypeId, StatusCode, VariableTypeId,
};
use signals::{Run, TAGS, TEMPLATES};
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// Meters change in this many groups, spread over each second, as the scans of a real plant are.
const GROUPS: usize = 10;
const GROUP_MILLIS: i64 = 1000 / GROUPS as i64;

pub(crate) struct Plant {
    pub runs: Vec<Run>,
    by_name: HashMap<String, usize>,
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

    async fn play(self: Arc<Plant>, subscriptions: Arc<SubscriptionCache>) {
        let mut played = now_millis() / GROUP_MILLIS;
        loop {
            tokio::time::sleep(Duration::from_millis(
                (GROUP_MILLIS - now_millis() % GROUP_MILLIS) as u64,
            ))
            .await;
            let time = now_millis();
            let mut notifier = subscriptions.data_notifier();
            for slot in (played + 1..=time / GROUP_MILLIS).take(GROUPS) {
                for run in (slot as usize % GROUPS..self.runs.len()).step_by(GROUPS) {
                    for tag in 0..TAGS.len() {
                        if let Some(mut batch) =
                            notifier.notify_for(&self.id(run, Some(tag)), AttributeId::Value)
                        {
                            batch.data_value(self.reading(run, tag, time));
                        }
                    }
                }
            }
            played = time / GROUP_MILLIS;
        }
    }
}

impl Space for Plant {
    const NAMESPACES: &'static [&'static str] = &["urn:wetgas:plant"];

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
            ..ServerSettings::default()
        };
        let pki = Pki::open(state_dir, Some(&settings))?;
        let plant = Arc::new(Plant {
            by_name: runs
                .iter()
                .enumerate()
                .map(|(index, run)| (run.name.clone(), index))
                .collect(),
            runs,
        });
        let door = Door {
            pki: &pki,
            keeper: Doorkeeper::new(true, None),
            trust_every_client: true,
        };
        let server =
            Server::start("wetgas simulated plant", &settings, door, plant.clone()).await?;
        let player = plant.clone().play(server.handle.subscriptions().clone());
        Ok(Simulator {
            plant,
            server: server.fed_by(player),
            fingerprint: pki.own.sha256,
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
