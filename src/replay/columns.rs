//! Where a meter's samples are in a table's rows.

use super::flow_time::{self, FlowTime, Means};
use crate::config::node::heading;
use crate::import::table::{RequestedValue, Row, Table};
use crate::meter::channel::Sample;
use crate::meter::spec::MeterSpec;
use anyhow::Result;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

/// A channel's quality or fault tag in the file.
#[derive(Clone)]
struct StatusColumn {
    channel: usize,
    /// Among the wanted values.
    place: usize,
}

#[derive(Clone)]
pub(crate) struct MeterColumns {
    pub spec: Arc<MeterSpec>,
    /// In the list of wanted values: its channels, their status tags, and the flow time.
    places: Range<usize>,
    statuses: Vec<StatusColumn>,
    pub(super) flow_time: Option<FlowTime>,
}

impl MeterColumns {
    /// Adds what the meter reads to `wanted`.
    pub(crate) fn new(spec: &Arc<MeterSpec>, wanted: &mut Vec<RequestedValue>) -> MeterColumns {
        let start = wanted.len();
        wanted.extend(RequestedValue::of_meter(spec));
        let mut statuses = Vec::new();
        for (place, channel) in spec.channels.iter().enumerate() {
            let Some(status) = channel.status_tag() else {
                continue;
            };
            let address = status
                .node
                .as_deref()
                .and_then(|node| heading(node, status.index));
            statuses.push(StatusColumn {
                channel: place,
                place: wanted.len(),
            });
            wanted.push(RequestedValue {
                meter: spec.name.clone(),
                title: format!("the status of {}", channel.name()),
                names: status.column.clone().into_iter().chain(address).collect(),
                required: status.column.is_some(),
                is_flag: true,
                ..RequestedValue::default()
            });
        }
        wanted.push(flow_time::wanted(spec));
        MeterColumns {
            spec: spec.clone(),
            places: start..wanted.len(),
            statuses,
            flow_time: None,
        }
    }

    pub(crate) fn places(&self) -> Range<usize> {
        self.places.clone()
    }

    fn of_channels(&self) -> impl Iterator<Item = usize> {
        self.places().take(self.spec.channels.len())
    }

    /// Whether the table has all that the meter needs.
    pub(crate) fn are_in(&self, table: &Table, wanted: &[RequestedValue]) -> bool {
        let is_lacking = |place: usize| wanted[place].required && !table.has(place);
        !self.places().any(is_lacking) && self.of_channels().any(|place| table.has(place))
    }

    /// Takes note of which of its optional values the table has.
    pub(crate) fn fit_to(&mut self, table: &Table, means: Means) -> Result<()> {
        self.statuses.retain(|status| table.has(status.place));
        self.flow_time = FlowTime::find(table, self.places.end - 1, means, &self.spec)?;
        Ok(())
    }

    /// Whether a row gives the meter any new value.
    pub(crate) fn is_fresh(&self, row: &Row) -> bool {
        self.places().any(|place| row.is_fresh(place))
    }

    /// Appends a sample for each channel. Returns the row's flow time, where the file has one.
    pub(crate) fn read(&self, row: &Row, samples: &mut Vec<Sample>) -> Option<Duration> {
        let first = samples.len();
        samples.extend(self.of_channels().map(|place| row.sample(place)));
        let (channels, samples) = (&self.spec.channels, &mut samples[first..]);
        for StatusColumn { channel, place } in &self.statuses {
            if let Some(rule) = channels[*channel].status_tag() {
                samples[*channel] = rule.judge(samples[*channel], row.sample(*place));
            }
        }
        let flow_time = self.flow_time.as_ref()?;
        flow_time.apply(row.sample(self.places.end - 1), channels, samples)
    }
}
