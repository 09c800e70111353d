//! The JSON behind the status page.

use super::learning::learning;
use crate::explain::explain;
use crate::live::{SharedState, TrendPoint};
use crate::outputs::{OUTPUTS, Output};
use crate::source::link::{Link, LinkState};
use crate::units::Dimension;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use std::sync::Arc;

const LISTED: [&str; 6] = [
    "apparent_gas_mass_flow",
    "gas_mass_flow",
    "liquid_mass_flow",
    "lockhart_martinelli",
    "over_reading",
    "uncertainty",
];

#[derive(Deserialize)]
pub(super) struct Search {
    /// Text to find in a meter's name, description, source, quality or flags.
    #[serde(default)]
    q: String,
    limit: Option<usize>,
}

fn source(link: &Arc<Link>) -> Value {
    let status = link.status();
    let (state, cause, retry_in) = match status.state {
        LinkState::Connecting => ("connecting", None, None),
        LinkState::Up => ("up", None, None),
        LinkState::Down { cause, retry_in } => ("down", Some(cause), Some(retry_in.as_secs_f64())),
    };
    json!({
        "name": link.settings.name, "endpoint": status.endpoint, "security": link.settings.security.name(),
        "state": state, "cause": cause, "retry_seconds": retry_in, "reconnects": status.connects.saturating_sub(1),
        "tags": link.tags().len(), "bad_tags": link.bad_tags(), "clock_skew_seconds": status.clock_skew,
        "polled_because": status.polled_because,
    })
}

/// The sources, and the meters that match: Bad ones first when not all fit.
pub(super) fn status(shared: &SharedState, search: &Search) -> Value {
    let (live_meters, wanted, limit) = (
        shared.live_meters(),
        search.q.trim().to_lowercase(),
        search.limit.unwrap_or(500).min(10_000),
    );
    let (mut counts, mut matches) = ([0; 3], Vec::new());
    for meter in &live_meters.meters {
        let snapshot = meter.snapshot();
        let (spec, reading) = (&snapshot.spec, &snapshot.reading);
        counts[reading.quality as usize] += 1;
        let text = || {
            format!(
                "{}\n{}\n{}\n{}\n{}",
                spec.name,
                spec.description,
                spec.source(),
                reading.quality.name(),
                reading.flags
            )
        };
        if wanted.is_empty() || text().to_lowercase().contains(&wanted) {
            matches.push((reading.quality, meter));
        }
    }
    if matches.len() > limit {
        matches.sort_by_key(|(quality, _)| std::cmp::Reverse(*quality));
    }
    let listed: Vec<_> = LISTED
        .iter()
        .filter_map(|name| Output::named(name))
        .map(|output| (output, output.unit(shared.units)))
        .collect();
    let rows = matches.iter().take(limit).map(|(_, meter)| {
        let snapshot = meter.snapshot();
        let (spec, reading) = (&snapshot.spec, &snapshot.reading);
        let mut row = json!({
            "name": spec.name, "description": spec.description, "source": spec.source(),
            "quality": reading.quality.name(), "flags": reading.flags.to_string(),
        });
        for (output, unit) in &listed {
            let si = output.si(reading, None);
            row[output.name] = si.map(|si| unit.express(si, 0.0)).into();
        }
        row
    });
    let (process, links) = (shared.process.lock().clone(), shared.links.read().clone());
    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "storage_fault": process.storage_fault,
        "reload_error": process.reload_error,
        "units": OUTPUTS.iter().map(|output| (output.name.to_owned(), output.unit(shared.units).label().into())).collect::<Map<_, _>>(),
        "counts": { "good": counts[0], "uncertain": counts[1], "bad": counts[2], "matching": matches.len() },
        "sources": links.iter().map(source).collect::<Vec<_>>(),
        "meters": rows.collect::<Vec<_>>(),
    })
}

pub(super) fn meter(shared: &SharedState, name: &str) -> Option<Value> {
    let meter = shared.live_meters().get(name)?.clone();
    let (snapshot, unit) = (meter.snapshot(), shared.units.unit(Dimension::MassFlow));
    let point = |point: &TrendPoint| {
        json!({
            "time": point.time.timestamp().to_string(), "quality": point.quality.name(), "lockhart_martinelli": point.loading,
            "gas_mass_flow": unit.express(point.gas.into(), 0.0), "apparent_gas_mass_flow": unit.express(point.apparent.into(), 0.0),
        })
    };
    let mut detail = explain(
        &snapshot.spec,
        &snapshot.reading,
        Some(&snapshot.totals),
        shared.units,
    );
    let description = snapshot.spec.description.clone();
    detail.insert("description".into(), description.into());
    detail.insert("time".into(), snapshot.time.timestamp().to_string().into());
    detail.insert("trend".into(), meter.trend().iter().map(point).collect());
    if let Some(learning_status) = &snapshot.learning_status {
        detail.insert(
            "learning".into(),
            learning(&snapshot, learning_status, shared.units),
        );
    }
    Some(detail.into())
}
