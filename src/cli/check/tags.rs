//! Reads one endpoint's tags once, and says what is wrong with each.

use super::flows::Samples;
use crate::config::Config;
use crate::config::settings::SourceSettings;
use crate::meter::channel::{Channel, Sample, Tag};
use crate::meter::spec::MeterSpec;
use crate::offline::output::{aligned, row};
use crate::security::certificate::printable;
use crate::security::pki::Pki;
use crate::source::connect::connect;
use crate::source::namespaces::Namespaces;
use crate::source::requests::{BatchSize, Pulse, Requests};
use crate::source::value::{self, Received};
use crate::units::{Dimension, Unit};
use anyhow::{Result, anyhow};
use opcua::types::{DataValue, NodeId, StatusCode, Variant};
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

pub(super) struct Report {
    pub text: String,
    pub problems: usize,
}

/// A channel that this source feeds.
struct Fed<'a> {
    meter: &'a MeterSpec,
    channel: &'a Channel,
    tag: &'a Tag,
    id: &'a str,
    meter_place: usize,
    channel_place: usize,
}

/// What the server gave for it.
struct Answer {
    /// Null if the server lacks its namespace.
    node: NodeId,
    value: DataValue,
    unit: Option<String>,
    status: Option<DataValue>,
}

struct Answers {
    pulse: Pulse,
    tags: Vec<Answer>,
    is_beating: bool,
}

impl Fed<'_> {
    fn sample(&self, answer: &Answer) -> Sample {
        let sample = Received::new(&answer.value, self.tag.index).as_measurement();
        match (self.channel.status_tag(), &answer.status) {
            (Some(rule), Some(status)) => {
                rule.judge(sample, Received::new(status, rule.index).as_status())
            }
            _ => sample,
        }
    }

    fn fault(&self, answer: &Answer, namespaces: &[String]) -> Option<String> {
        if answer.node.is_null() {
            return Some(format!(
                "The source has no such namespace. It has: {}",
                printable(&namespaces.join(", "))
            ));
        }
        let received = Received::new(&answer.value, self.tag.index);
        let raw = match received.as_measurement() {
            Sample::Failed(fault) => return Some(received.explain(fault)),
            Sample::Good(raw) | Sample::Uncertain(raw) => raw,
        };
        if let Err(fault) = self.channel.reading_of(
            raw,
            self.meter.basis.atmosphere,
            self.channel.part.is_some(),
        ) {
            return Some(fault.meaning().to_owned());
        }
        let status = answer.status.as_ref()?;
        let index = self.channel.status_tag()?.index;
        let received = Received::new(status, index);
        match (received.as_status(), self.sample(answer)) {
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
        let says = format!(
            "Warning: the tag's EngineeringUnits say {}.",
            printable(label)
        );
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

pub(super) struct Trial<'a> {
    pub config: &'a Config,
    pub source: &'a SourceSettings,
    pub namespaces: &'a Namespaces,
}

impl<'a> Trial<'a> {
    fn channels(&self) -> Vec<Fed<'a>> {
        let mut all = Vec::new();
        for (meter_place, meter) in self.config.meters.iter().enumerate() {
            for (channel_place, channel) in meter.channels.iter().enumerate() {
                if let Some(tag) = channel.tag()
                    && let Some(id) = &tag.node
                    && tag.source.as_ref() == Some(&self.source.name)
                {
                    all.push(Fed {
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
    fn node(&self, id: &str, pulse: &Pulse) -> NodeId {
        let found = value::resolve(
            id,
            self.namespaces.uri(&self.source.name, id),
            &pulse.namespaces,
        );
        found.map(|(node, _)| node).unwrap_or_default()
    }

    async fn is_beating(&self, requests: Requests<'_>, pulse: &Pulse) -> Result<bool, StatusCode> {
        let Some(id) = &self.source.heartbeat else {
            return Ok(true);
        };
        let (deadline, mut first) = (Instant::now() + self.source.heartbeat_timeout, None);
        while Instant::now() < deadline {
            let values = requests.values([self.node(id, pulse)]).await?;
            let Some(Sample::Good(beat)) = values
                .first()
                .map(|value| Received::new(value, self.source.heartbeat_index).as_status())
            else {
                return Ok(false);
            };
            if *first.get_or_insert(beat) != beat {
                return Ok(true);
            }
            tokio::time::sleep(Duration::from_millis(110)).await;
        }
        Ok(false)
    }

    async fn read(
        &self,
        requests: Requests<'_>,
        channels: &[Fed<'_>],
    ) -> Result<Answers, StatusCode> {
        requests.adopt_limits().await?;
        let pulse = requests.pulse().await?;
        let nodes: Vec<NodeId> = channels
            .iter()
            .map(|fed| self.node(fed.id, &pulse))
            .collect();
        let status_node =
            |fed: &Fed| Some(self.node(fed.channel.status_tag()?.node.as_deref()?, &pulse));
        let values = requests.values(nodes.clone()).await?;
        let mut statuses = requests
            .values(channels.iter().filter_map(status_node))
            .await?
            .into_iter();
        let mut units = requests.units(&nodes).await.unwrap_or_default().into_iter();
        let mut tags = Vec::new();
        for ((fed, node), value) in channels.iter().zip(nodes).zip(values) {
            let status = status_node(fed).and_then(|_| statuses.next());
            tags.push(Answer {
                node,
                value,
                unit: units.next().flatten(),
                status,
            });
        }
        Ok(Answers {
            is_beating: self.is_beating(requests, &pulse).await?,
            pulse,
            tags,
        })
    }

    pub(super) async fn run(
        &self,
        url: &str,
        pki: &Arc<Pki>,
        samples: &mut Samples,
    ) -> Result<Report> {
        let channels = self.channels();
        let connection = connect(self.source, url, pki).await?;
        let requests = Requests {
            session: &connection,
            batch: &BatchSize::default(),
        };
        let answers = self.read(requests, &channels).await;
        connection.close().await;
        let Answers {
            pulse,
            tags,
            is_beating,
        } = answers
            .map_err(|status| anyhow!("the session opened, but reading failed ({status})"))?;

        let mut refusals = Vec::new();
        refusals.extend(
            pulse
                .require_service(self.source)
                .err()
                .map(|cause| cause.to_string()),
        );
        refusals.extend(
            (!is_beating).then(|| "its heartbeat tag is still or cannot be read".to_owned()),
        );
        let mut problems = refusals.len();
        let mut rows = vec![row![
            "meter", "input", "value", "type", "unit", "status", "node", "note"
        ]];
        for (fed, answer) in channels.iter().zip(&tags) {
            if refusals.is_empty() {
                samples.offer(fed.meter_place, fed.channel_place, fed.sample(answer));
            }
            let mut notes: Vec<String> = fed.fault(answer, &pulse.namespaces).into_iter().collect();
            problems += usize::from(!notes.is_empty() && !fed.meter.is_optional(fed.channel));
            notes.extend(
                answer
                    .unit
                    .as_ref()
                    .and_then(|label| fed.unit_warning(label)),
            );
            if fed.id.starts_with("ns=") && answer.node.namespace != 0 {
                notes.push(format!(
                    "Warning: write it as {}",
                    value::portable(&answer.node, &pulse.namespaces)
                ));
            }
            let [text, kind, status] = shown(&answer.value, fed.tag.index);
            rows.push(row![
                fed.meter.name,
                fed.channel.name(),
                text,
                kind,
                fed.tag.unit.label(),
                status,
                fed.tag.index.map_or(fed.id.to_owned(), |index| format!(
                    "{} index {index}",
                    fed.id
                )),
                notes.join(" ")
            ]);
        }
        let mut text = aligned(&rows);
        for cause in refusals {
            text += &format!("These values would not be used: {cause}.\n");
        }
        if let Some(skew) = pulse.clock_skew.filter(|skew| skew.abs() > 5.0) {
            text += &format!("Its clock is {skew:+.0} s from ours, which changes no result.\n");
        }
        Ok(Report { text, problems })
    }
}
