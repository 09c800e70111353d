//! Reading an export as the config describes it: the site, `[files]`, and each meter's inputs.

use super::Config;
use super::node::heading;
use crate::import::table::{ReadOptions, RequestedValue, Site, Table};
use crate::meter::channel::{Channel, Role};
use crate::meter::spec::MeterSpec;
use crate::physics::analysis::other_names;
use crate::physics::input::Input;
use anyhow::{Context, Result};
use std::path::Path;

impl Config {
    pub(crate) fn read_options(&self) -> Result<ReadOptions> {
        ReadOptions::from_arguments(&self.file_options)
            .with_context(|| format!("{}: `[files]`", self.file))
    }

    /// Each option that is not in `options` is taken from `[files]`.
    pub(crate) fn open_export(
        &self,
        path: &Path,
        requested: &[RequestedValue],
        options: &ReadOptions,
    ) -> Result<Table> {
        let site = Site {
            zone: &self.site.calendar.zone,
            basis: &self.site.basis,
            meters: self
                .meters
                .iter()
                .map(|meter| meter.name.as_str())
                .collect(),
        };
        Table::open(path, requested, &site, options.over(self.read_options()?))
    }
}

/// Its `column`, its own name, its node's identifier, and for a component the names that laboratories use.
fn names(channel: &Channel) -> Vec<String> {
    let Some(tag) = channel.tag() else {
        return Vec::new();
    };
    let identifier = tag
        .node
        .as_deref()
        .and_then(|node| heading(node, tag.index));
    let component = channel.part.filter(|_| channel.input == Input::Composition);
    let others = component
        .into_iter()
        .flat_map(|part| other_names(part.into()))
        .map(str::to_owned);
    tag.column
        .clone()
        .into_iter()
        .chain([channel.name()])
        .chain(identifier)
        .chain(others)
        .collect()
}

impl RequestedValue {
    /// One for each channel. A constant is never found.
    pub(crate) fn of_meter(spec: &MeterSpec) -> impl Iterator<Item = RequestedValue> {
        let taps = spec
            .channels
            .iter()
            .filter(|channel| channel.role == Role::ThirdTap);
        let needs_tap = spec.chain.plr_model().is_some() && taps.count() == 1;
        spec.channels.iter().map(move |channel| {
            let is_needed =
                channel.role == Role::Required || (channel.role == Role::ThirdTap && needs_tap);
            RequestedValue {
                meter: spec.name.clone(),
                title: channel.name(),
                names: names(channel),
                input: Some(channel.input),
                unit: channel
                    .tag()
                    .filter(|tag| tag.raw.is_none())
                    .map(|tag| tag.unit),
                unit_is_configured: true,
                required: channel.tag().is_some() && is_needed,
                ..RequestedValue::default()
            }
        })
    }
}
