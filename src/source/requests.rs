//! Requests for many nodes, split to fit the server's limits.

use super::value::{bare_code, unit_label};
use crate::config::settings::SourceSettings;
use crate::opcua::channel::Failure;
use crate::opcua::client::Client;
use async_opcua::types::{
    BrowsePath, DataValue, DateTime, EUInformation, NodeId, QualifiedName, ReadValueId,
    ReferenceTypeId, RelativePath, RelativePathElement, ServerState, StatusCode,
    TimestampsToReturn, VariableId, Variant,
};
use async_opcua::types::{ReadRequest, TranslateBrowsePathsToNodeIdsRequest};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// How many nodes go in one request. It only shrinks, and outlives a session, since an oversized message may end one.
#[derive(Debug)]
pub(crate) struct BatchSize(AtomicUsize);

impl Default for BatchSize {
    fn default() -> Self {
        BatchSize(AtomicUsize::new(1000))
    }
}

impl BatchSize {
    pub(crate) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub(super) fn limit(&self, most: usize) {
        self.0.fetch_min(most.max(1), Relaxed);
    }

    /// Shrinks after a request for `count` nodes failed. Returns whether to try again at once.
    pub(super) fn shrink(&self, count: usize, status: StatusCode) -> bool {
        use StatusCode as S;
        let refused = [
            S::BadTooManyOperations,
            S::BadRequestTooLarge,
            S::BadResponseTooLarge,
            S::BadEncodingLimitsExceeded,
            S::BadTcpMessageTooLarge,
        ];
        let too_many = count > 1
            && (refused.contains(&bare_code(status))
                || bare_code(status) == S::BadTooManyMonitoredItems);
        // Some servers just close the connection on a large message.
        if too_many || count > 50 {
            self.limit(count / 2);
        }
        too_many
    }
}

/// A session's reads.
#[derive(Clone, Copy)]
pub(crate) struct Requests<'a> {
    pub session: &'a Client,
    pub batch: &'a BatchSize,
}

/// What the server says about itself.
pub(crate) struct ServerStatus {
    pub namespaces: Vec<String>,
    pub running: bool,
    pub service_level: Option<u8>,
    /// Its clock less ours, in seconds.
    pub clock_skew: Option<f64>,
}

impl ServerStatus {
    /// Fails if the server says that its values are not to be used.
    pub(crate) fn require_service(&self, settings: &SourceSettings) -> anyhow::Result<()> {
        anyhow::ensure!(self.running, "the server says that it is not running");
        // OPC UA Part 4, 6.6.2.4.2.
        match self.service_level {
            _ if settings.ignore_service_level => Ok(()),
            Some(0) => anyhow::bail!(
                "the server's ServiceLevel is 0, which means maintenance; if it always is, set `ignore_service_level = true`"
            ),
            Some(1) => {
                anyhow::bail!("the server's ServiceLevel is 1, which means that it has no data")
            }
            _ => Ok(()),
        }
    }
}

/// Small servers leave their NamespaceArray null.
pub(super) fn namespaces_in(value: Option<Variant>) -> Vec<String> {
    let Some(Variant::Array(array)) = value else {
        return Vec::new();
    };
    let text = |value: &Variant| match value {
        Variant::String(text) => text.as_ref().to_owned(),
        _ => String::new(),
    };
    array.values.iter().map(text).collect()
}

/// In seconds. The server read its clock at some moment of the round trip, so a slow answer is no skew.
fn skew(server_time: DateTime, round_trip: Duration) -> f64 {
    let ahead_of_answer = (server_time.ticks() - DateTime::now().ticks()) as f64 / 1e7;
    ahead_of_answer - ahead_of_answer.clamp(-round_trip.as_secs_f64(), 0.0)
}

impl Requests<'_> {
    /// One result for each item, or the status of the request that failed.
    pub(super) async fn in_batches<'i, I, O, F>(
        &self,
        items: &'i [I],
        send: impl Fn(&'i [I]) -> F,
    ) -> Result<Vec<O>, StatusCode>
    where
        F: Future<Output = Result<Vec<O>, Failure>>,
    {
        let mut results = Vec::with_capacity(items.len());
        while results.len() < items.len() {
            let batch = &items[results.len()..items.len().min(results.len() + self.batch.get())];
            match send(batch).await {
                Ok(answers) if answers.len() == batch.len() => results.extend(answers),
                Ok(_) => return Err(StatusCode::BadUnknownResponse),
                Err(error) if self.batch.shrink(batch.len(), error.status) => {}
                Err(error) => return Err(error.status),
            }
        }
        Ok(results)
    }

    pub(crate) async fn values(
        &self,
        nodes: impl IntoIterator<Item = NodeId>,
    ) -> Result<Vec<DataValue>, StatusCode> {
        self.values_within(nodes, Duration::ZERO).await
    }

    /// The server may answer from its cache, with values up to `max_age` old.
    pub(super) async fn values_within(
        &self,
        nodes: impl IntoIterator<Item = NodeId>,
        max_age: Duration,
    ) -> Result<Vec<DataValue>, StatusCode> {
        let reads: Vec<ReadValueId> = nodes.into_iter().map(ReadValueId::from).collect();
        self.in_batches(&reads, |batch| async {
            let request = ReadRequest {
                max_age: max_age.as_millis() as f64,
                timestamps_to_return: TimestampsToReturn::Neither,
                nodes_to_read: Some(batch.to_vec()),
                ..Default::default()
            };
            let response = self.session.call_device(request).await?;
            Ok(response.results.unwrap_or_default())
        })
        .await
    }

    pub(crate) async fn server_status(&self) -> Result<ServerStatus, StatusCode> {
        let nodes = [
            VariableId::Server_NamespaceArray,
            VariableId::Server_ServerStatus_State,
            VariableId::Server_ServerStatus_CurrentTime,
            VariableId::Server_ServiceLevel,
        ];
        let sent = Instant::now();
        let values = self.values(nodes.map(NodeId::from)).await?;
        let mut values = values.into_iter().map(|value| value.value);
        let namespaces = namespaces_in(values.next().flatten());
        let running = match values.next() {
            // In CommunicationFault the server runs, and marks the tags that it cannot reach as Bad.
            Some(Some(Variant::Int32(state))) => {
                state <= ServerState::Running as i32
                    || state == ServerState::CommunicationFault as i32
            }
            _ => true,
        };
        let clock_skew = match values.next() {
            Some(Some(Variant::DateTime(time))) if !time.is_null() => {
                Some(skew(*time, sent.elapsed()))
            }
            _ => None,
        };
        let service_level = match values.next() {
            Some(Some(Variant::Byte(level))) => Some(level),
            _ => None,
        };
        Ok(ServerStatus {
            service_level,
            namespaces,
            running,
            clock_skew,
        })
    }

    /// Keeps to the limits that the server states.
    pub(crate) async fn adopt_limits(&self) -> Result<(), StatusCode> {
        let limits = [
            VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
            VariableId::Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
        ];
        for value in self.values(limits.map(NodeId::from)).await? {
            if let Some(Variant::UInt32(most @ 1..)) = value.value {
                self.batch.limit(most as usize);
            }
        }
        Ok(())
    }

    /// The EngineeringUnits of each node that has them. They only serve as hints, so a failed read gives an empty list.
    pub(crate) async fn units(&self, nodes: &[NodeId]) -> Vec<Option<String>> {
        self.read_units(nodes).await.unwrap_or_else(|status| {
            tracing::debug!("the tags' EngineeringUnits cannot be read ({status})");
            Vec::new()
        })
    }

    async fn read_units(&self, nodes: &[NodeId]) -> Result<Vec<Option<String>>, StatusCode> {
        let element = RelativePathElement {
            reference_type_id: ReferenceTypeId::HasProperty.into(),
            is_inverse: false,
            include_subtypes: true,
            target_name: QualifiedName::new(0, "EngineeringUnits"),
        };
        let path = |node: &NodeId| BrowsePath {
            starting_node: node.clone(),
            relative_path: RelativePath {
                elements: Some(vec![element.clone()]),
            },
        };
        let paths: Vec<BrowsePath> = nodes.iter().map(path).collect();
        let found = self
            .in_batches(&paths, |batch| async {
                let request = TranslateBrowsePathsToNodeIdsRequest {
                    browse_paths: Some(batch.to_vec()),
                    ..Default::default()
                };
                let response = self.session.call(request).await?;
                Ok(response.results.unwrap_or_default())
            })
            .await?;
        let properties: Vec<Option<NodeId>> = found
            .into_iter()
            .map(|result| Some(result.targets?.into_iter().next()?.target_id.node_id))
            .collect();
        let present: Vec<NodeId> = properties.iter().flatten().cloned().collect();
        let mut values = self.values(present).await?.into_iter();
        let label = |value: DataValue| match value.value? {
            Variant::ExtensionObject(object) => object.inner_as::<EUInformation>().map(unit_label),
            _ => None,
        };
        let unit =
            |property: &Option<NodeId>| property.as_ref().and_then(|_| label(values.next()?));
        Ok(properties.iter().map(unit).collect())
    }
}
