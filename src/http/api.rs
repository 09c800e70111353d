//! The JSON behind the status page.

use super::learning::learning;
use crate::explain::explain;
use crate::live::{Board, TrendPoint};
use crate::meter::calendar::timestamp;
use crate::meter::outputs::{OUTPUTS, Output};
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
    })
}

/// The sources, and the meters that match: Bad ones first when not all fit.
pub(super) fn status(board: &Board, search: &Search) -> Value {
    let (roster, wanted, limit) = (
        board.roster(),
        search.q.trim().to_lowercase(),
        search.limit.unwrap_or(500).min(10_000),
    );
    let (mut counts, mut matches) = ([0; 3], Vec::new());
    for meter in &roster.meters {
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
        matches.extend(
            (wanted.is_empty() || text().to_lowercase().contains(&wanted))
                .then_some((reading.quality, meter)),
        );
    }
    if matches.len() > limit {
        matches.sort_by_key(|(quality, _)| std::cmp::Reverse(*quality));
    }
    let listed: Vec<_> = LISTED
        .iter()
        .filter_map(|name| Output::named(name))
        .map(|output| (output, output.unit(board.units)))
        .collect();
    let rows = matches.iter().take(limit).map(|(_, meter)| {
        let snapshot = meter.snapshot();
        let (spec, reading) = (&snapshot.spec, &snapshot.reading);
        let mut row = json!({
            "name": spec.name, "description": spec.description, "source": spec.source(),
            "quality": reading.quality.name(), "flags": reading.flags.to_string(),
        });
        listed.iter().for_each(|(output, unit)| {
            row[output.name] = output
                .si(reading, None)
                .map(|si| unit.express(si, 0.0))
                .into()
        });
        row
    });
    let (vitals, links) = (board.vitals.lock().clone(), board.links.read().clone());
    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "storage_fault": vitals.storage_fault,
        "reload_error": vitals.reload_error,
        "units": OUTPUTS.iter().map(|output| (output.name.to_owned(), output.unit(board.units).label().into())).collect::<Map<_, _>>(),
        "counts": { "good": counts[0], "uncertain": counts[1], "bad": counts[2], "matching": matches.len() },
        "sources": links.iter().map(source).collect::<Vec<_>>(),
        "meters": rows.collect::<Vec<_>>(),
    })
}

pub(super) fn meter(board: &Board, name: &str) -> Option<Value> {
    let meter = board.roster().get(name)?.clone();
    let (snapshot, unit) = (meter.snapshot(), board.units.unit(Dimension::MassFlow));
    let point = |point: &TrendPoint| {
        json!({
            "time": timestamp(point.time).to_string(), "quality": point.quality.name(), "lockhart_martinelli": point.loading,
            "gas_mass_flow": unit.express(point.gas.into(), 0.0), "apparent_gas_mass_flow": unit.express(point.apparent.into(), 0.0),
        })
    };
    let mut detail = explain(
        &snapshot.spec,
        &snapshot.reading,
        Some(&snapshot.totals),
        board.units,
    );
    detail.insert(
        "description".into(),
        snapshot.spec.description.clone().into(),
    );
    detail.insert("time".into(), timestamp(snapshot.time).to_string().into());
    detail.insert("trend".into(), meter.trend().iter().map(point).collect());
    if let Some(outlook) = &snapshot.outlook {
        detail.insert("learning".into(), learning(&snapshot, outlook, board.units));
    }
    Some(detail.into())
}
