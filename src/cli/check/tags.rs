//! Reads one endpoint's tags once, and says what is wrong with each.

use super::flows::Samples;
use crate::config::Config;
use crate::config::settings::SourceSettings;
use crate::meter::channel::{Channel, Sample, Tag};
use crate::meter::spec::MeterSpec;
use crate::opcua::trust::certificate::printable;
use crate::opcua::trust::pki::Pki;
use crate::report::output::{aligned, row};
use crate::source::connect::connect;
use crate::source::link::{LiveTag, Purpose};
use crate::source::namespaces::Namespaces;
use crate::source::requests::{BatchSize, Requests, ServerStatus};
use crate::source::subscription::try_subscription;
use crate::source::value::{self, Received};
use crate::units::{Dimension, Unit};
use anyhow::{Result, anyhow};
use async_opcua::types::{DataValue, NodeId, StatusCode, Variant};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A value or its element, its type and its status, as text.
pub(in crate::cli) fn shown(value: &DataValue, index: Option<u32>) -> [String; 3] {
    let status = value.status().to_string();
    let Some(whole) = value.value.as_ref().filter(|variant| !variant.is_empty()) else {
        return ["-".to_owned(), "-".to_owned(), status];
    };
    let [text, kind] = match value::element(whole, index).unwrap_or(whole) {
        Variant::Array(array) => [format!("{} values", array.values.len()), "Array".to_owned()],
        Variant::ExtensionObject(_) => ["-".to_owned(), "Structure".to_owned()],
        scalar => [
            printable(&scalar.to_string()).chars().take(40).collect(),
            scalar
                .scalar_type_id()
                .map_or("-".to_owned(), |kind| format!("{kind:?}")),
        ],
    };
    [text, kind, status]
}

pub(super) struct EndpointReport {
    pub text: String,
    pub problems: usize,
}

/// A channel that this source feeds.
struct SourceChannel<'a> {
    meter: &'a MeterSpec,
    channel: &'a Channel,
    tag: &'a Tag,
    id: &'a str,
    meter_place: usize,
    channel_place: usize,
}

/// What the server gave for it.
struct TagReading {
    /// Null if the server lacks its namespace.
    node: NodeId,
    value: DataValue,
    unit: Option<String>,
    status: Option<DataValue>,
}

struct EndpointReadings {
    server_status: ServerStatus,
    tags: Vec<TagReading>,
    has_recent_heartbeat: bool,
    /// Why the gateway would have to poll.
    subscription_fault: Option<anyhow::Error>,
}

impl SourceChannel<'_> {
    fn sample(&self, reading: &TagReading) -> Sample {
        let sample = Received::new(&reading.value, self.tag.index).as_measurement();
        match (self.channel.status_tag(), &reading.status) {
            (Some(rule), Some(status)) => {
                rule.judge(sample, Received::new(status, rule.index).as_status())
            }
            _ => sample,
        }
    }

    fn fault(&self, reading: &TagReading, namespaces: &[String]) -> Option<String> {
        if reading.node.is_null() {
            return Some(format!(
                "The source has no such namespace. It has: {}",
                printable(&namespaces.join(", "))
            ));
        }
        let received = Received::new(&reading.value, self.tag.index);
        let raw = match received.as_measurement() {
            Sample::Failed(fault) => return Some(received.explain(fault)),
            Sample::Good(raw) | Sample::Uncertain(raw) => raw,
        };
        let atmosphere = self.meter.basis.atmosphere;
        let is_part = self.channel.part.is_some();
        if let Err(fault) = self.channel.checked_value(raw, atmosphere, is_part) {
            return Some(fault.meaning().to_owned());
        }
        let status = reading.status.as_ref()?;
        let index = self.channel.status_tag()?.index;
        let received = Received::new(status, index);
        match (received.as_status(), self.sample(reading)) {
            (Sample::Failed(fault), _) => Some(format!(
                "Its quality or fault tag: {}",
                received.explain(fault)
            )),
            (_, Sample::Failed(_)) => Some(format!(
                "Its quality or fault tag reads {}, which is not a good value.",
                shown(status, index)[0]
            )),
            _ => None,
        }
    }

    fn unit_warning(&self, label: &str) -> Option<String> {
        let unit = self.tag.unit;
        if self.tag.raw.is_some() || unit.agrees_with(label) != Some(false) {
            return None;
        }
        let reference = |unit: Unit| if unit.gauge { "gauge" } else { "absolute" };
        let stated = printable(label);
        let says = format!("Warning: the tag's EngineeringUnits say {stated}.");
        Some(match Unit::find(label, Dimension::Pressure) {
            Some(own) if unit.dimension == Dimension::Pressure && own.gauge != unit.gauge => {
                format!(
                    "{says} That is {}, and the config says {}.",
                    reference(own),
                    reference(unit)
                )
            }
            _ => says,
        })
    }
}

pub(super) struct EndpointCheck<'a> {
    pub config: &'a Config,
    pub source: &'a SourceSettings,
    pub namespaces: &'a Namespaces,
}

impl<'a> EndpointCheck<'a> {
    fn channels(&self) -> Vec<SourceChannel<'a>> {
        let mut all = Vec::new();
        for (meter_place, meter) in self.config.meters.iter().enumerate() {
            for (channel_place, channel) in meter.channels.iter().enumerate() {
                if let Some(tag) = channel.tag()
                    && let Some(id) = &tag.node
                    && tag.source.as_ref() == Some(&self.source.name)
                {
                    all.push(SourceChannel {
                        meter,
                        channel,
                        tag,
                        id,
                        meter_place,
                        channel_place,
                    });
                }
            }
        }
        all
    }

    /// As the gateway would find it.
    fn node(&self, id: &str, server_status: &ServerStatus) -> NodeId {
        let known_uri = self.namespaces.uri(&self.source.name, id);
        value::resolve(id, known_uri, &server_status.namespaces).unwrap_or_default()
    }

    async fn has_recent_heartbeat(
        &self,
        requests: Requests<'_>,
        server_status: &ServerStatus,
    ) -> Result<bool, StatusCode> {
        let Some(id) = &self.source.heartbeat else {
            return Ok(true);
        };
        let (deadline, mut first) = (Instant::now() + self.source.heartbeat_timeout, None);
        while Instant::now() < deadline {
            let values = requests.values([self.node(id, server_status)]).await?;
            let sample = |value| Received::new(value, self.source.heartbeat_index).as_status();
            let Some(Sample::Good(heartbeat)) = values.first().map(sample) else {
                return Ok(false);
            };
            if *first.get_or_insert(heartbeat) != heartbeat {
                return Ok(true);
            }
            tokio::time::sleep(Duration::from_millis(110)).await;
        }
        Ok(false)
    }

    async fn read(
        &self,
        requests: Requests<'_>,
        channels: &[SourceChannel<'_>],
    ) -> Result<EndpointReadings, StatusCode> {
        requests.adopt_limits().await?;
        let server_status = requests.server_status().await?;
        let node_of = |input: &SourceChannel| self.node(input.id, &server_status);
        let nodes: Vec<NodeId> = channels.iter().map(node_of).collect();
        let status_node = |input: &SourceChannel| {
            Some(self.node(input.channel.status_tag()?.node.as_deref()?, &server_status))
        };
        let values = requests.values(nodes.clone()).await?;
        let status_nodes = channels.iter().filter_map(status_node);
        let mut statuses = requests.values(status_nodes).await?.into_iter();
        let mut units = requests.units(&nodes).await.into_iter();
        let mut tags = Vec::new();
        for ((input, node), value) in channels.iter().zip(nodes).zip(values) {
            let status = status_node(input).and_then(|_| statuses.next());
            tags.push(TagReading {
                node,
                value,
                unit: units.next().flatten(),
                status,
            });
        }
        Ok(EndpointReadings {
            has_recent_heartbeat: self.has_recent_heartbeat(requests, &server_status).await?,
            subscription_fault: self.subscribe(requests, channels, &tags).await.err(),
            server_status,
            tags,
        })
    }

    /// To the tags that gave a value, since the others are reported already.
    async fn subscribe(
        &self,
        requests: Requests<'_>,
        channels: &[SourceChannel<'_>],
        readings: &[TagReading],
    ) -> Result<()> {
        let mut tags = Vec::new();
        for (input, reading) in channels.iter().zip(readings) {
            if !matches!(input.sample(reading), Sample::Failed(_)) {
                let (node, index) = (reading.node.to_string(), input.tag.index);
                tags.push(Arc::new(LiveTag::new(
                    &node,
                    index,
                    None,
                    Purpose::Measurement,
                    None,
                )));
            }
        }
        if self.source.poll || tags.is_empty() {
            return Ok(());
        }
        try_subscription(self.source, requests, &tags).await
    }

    pub(super) async fn run(
        &self,
        url: &str,
        pki: &Arc<Pki>,
        samples: &mut Samples,
    ) -> Result<EndpointReport> {
        let channels = self.channels();
        let connection = connect(self.source, url, pki).await?;
        let requests = Requests {
            session: &connection,
            batch: &BatchSize::default(),
        };
        let readings = self.read(requests, &channels).await;
        connection.close().await;
        let readings = readings
            .map_err(|status| anyhow!("the session opened, but reading failed ({status})"))?;
        let server = readings.server_status;
        let mut refusals = Vec::new();
        if let Err(cause) = server.require_service(self.source) {
            refusals.push(cause.to_string());
        }
        if !readings.has_recent_heartbeat {
            refusals.push("its heartbeat tag is still or cannot be read".to_owned());
        }
        let mut problems = refusals.len();
        let mut rows = vec![row![
            "meter", "input", "value", "type", "unit", "status", "node", "note"
        ]];
        for (input, reading) in channels.iter().zip(&readings.tags) {
            if refusals.is_empty() {
                samples.offer(
                    input.meter_place,
                    input.channel_place,
                    input.sample(reading),
                );
            }
            let mut notes = Vec::from_iter(input.fault(reading, &server.namespaces));
            problems += usize::from(!notes.is_empty() && !input.meter.is_optional(input.channel));
            let label = reading.unit.as_ref();
            notes.extend(label.and_then(|label| input.unit_warning(label)));
            if input.id.starts_with("ns=")
                && value::namespace_uri(&reading.node, &server.namespaces).is_some()
            {
                let id = value::portable_id(&reading.node, &server.namespaces);
                notes.push(format!("Warning: write it as {id}"));
            }
            let [text, kind, status] = shown(&reading.value, input.tag.index);
            rows.push(row![
                input.meter.name,
                input.channel.name(),
                text,
                kind,
                input.tag.unit.label(),
                status,
                input.tag.index.map_or(input.id.to_owned(), |index| format!(
                    "{} index {index}",
                    input.id
                )),
                notes.join(" ")
            ]);
        }
        let mut text = aligned(&rows);
        for cause in refusals {
            text += &format!("These values would not be used: {cause}.\n");
        }
        if let Some(cause) = readings.subscription_fault {
            text += &format!(
                "Warning: its subscription does not work ({cause:#}). The gateway would poll these tags; `mode = \"poll\"` does so from the start.\n"
            );
        }
        if let Some(skew) = server.clock_skew.filter(|skew| skew.abs() > 5.0) {
            text += &format!("Its clock is {skew:+.0} s from ours, which changes no result.\n");
        }
        Ok(EndpointReport { text, problems })
    }
}
