//! What the simulated plant's transmitters read.

use crate::config::Config;
use crate::meter::Meter;
use crate::meter::channel::Sample;
use crate::physics::input::Input;
use anyhow::{Context, Result};
use std::path::Path;
use std::sync::Arc;

/// A well's story repeats after this many steps. Its gas flow rises by `WELL_FLOW_STEP` of `WELL_FLOW` in each.
const WELL_STEPS: usize = 300;
const WELL_FLOW: f64 = 1.2;
const WELL_FLOW_STEP: f64 = 0.0005;
/// Each rig point is held for this many steps.
const RIG_DWELL: usize = 5;

/// Each tag's name and unit, in the order of a [`Row`].
pub(crate) const TAGS: [(&str, &str); 5] = [
    ("DP", "Pa"),
    ("PPL", "Pa"),
    ("P", "barg"),
    ("T", "degC"),
    ("ReferenceX", ""),
];

pub(crate) type Row = [f64; TAGS.len()];

/// A meter of the plant. It plays its rows in a loop.
pub(crate) struct Run {
    pub name: String,
    /// Its `[[meter]]` table, after the name.
    pub settings: String,
    rows: Arc<Vec<Row>>,
    lead: usize,
}

impl Run {
    pub(crate) fn row(&self, step: i64) -> &Row {
        &self.rows[(step + self.lead as i64).rem_euclid(self.rows.len() as i64) as usize]
    }
}

pub(crate) const TEMPLATES: &str = include_str!("templates.toml");

/// The rig's measured points: a meter for each plate, at 6 D and at 20 D.
pub(crate) fn rig() -> Result<Vec<Run>> {
    let points: Vec<[f64; 8]> =
        csv::Reader::from_reader(&include_bytes!("../../config/rig-points.csv")[..])
            .deserialize()
            .collect::<Result<_, _>>()?;
    let run = |(tap, bore, beta): (f64, f64, &str)| {
        let own = points
            .iter()
            .filter(|point| point[0] == tap && point[1] == bore);
        let rows = own.flat_map(|[_, _, pressure, temperature, dp, ppl, loading, _]| {
            [[*dp, *ppl, *pressure, *temperature, *loading]; RIG_DWELL]
        });
        let settings = format!(
            "template = \"rig\"\ndescription = \"Air-water rig points (Caliman 2022), β 0.{beta}, third tap at {tap} D\"\n\
             element.bore = \"{bore} mm\"\nthird_tap.distance = \"{tap} D\"\n"
        );
        Run {
            name: format!("RIG-{tap}D-B{beta}"),
            settings,
            rows: Arc::new(rows.collect()),
            lead: 0,
        }
    };
    Ok([
        (6.0, 26.28, "50"),
        (6.0, 35.8, "68"),
        (20.0, 26.28, "50"),
        (20.0, 35.8, "68"),
    ]
    .map(run)
    .into())
}

/// Simulated wells whose liquid rises, the first from its driest at `first_step`.
/// Their DPs come from the gateway's own equations, so they show the plumbing and prove nothing about accuracy.
pub(crate) fn wells(count: usize, first_step: i64) -> Result<Vec<Run>> {
    let settings = "template = \"well\"\n";
    let config = Config::parse(
        &format!("{TEMPLATES}\n[[meter]]\nname = \"well\"\n{settings}"),
        Path::new("simulator"),
    )?;
    let spec = config.meter(None)?;
    let mut meter = Meter::new(spec.clone());
    let mut row = |step: usize| {
        let (progress, wave) = (step as f64 / WELL_STEPS as f64, (step as f64 * 0.21).sin());
        let (pressure, temperature, loading) = (
            17.0 + 0.05 * wave,
            35.0 + 2.0 * progress,
            0.01 + 0.075 * progress,
        );
        let sample = |input| {
            Sample::Good(if input == Input::Pressure {
                pressure
            } else if input == Input::Temperature {
                temperature
            } else {
                0.0
            })
        };
        let at = meter
            .point(
                jiff::Timestamp::UNIX_EPOCH,
                &spec
                    .channels
                    .iter()
                    .map(|channel| sample(channel.input))
                    .collect::<Vec<_>>(),
            )
            .conditions;
        let signals = spec.chain.signals(
            &at,
            WELL_FLOW * (1.0 + WELL_FLOW_STEP * step as f64),
            loading,
        )?;
        Some([signals.dp, signals.ppl?, pressure, temperature, loading])
    };
    let rows = Arc::new(
        (0..WELL_STEPS)
            .map(&mut row)
            .collect::<Option<Vec<Row>>>()
            .context("the simulated well has no solution")?,
    );
    let lead = (-first_step).rem_euclid(WELL_STEPS as i64) as usize;
    Ok((0..count)
        .map(|index| Run {
            name: format!("WELL-{}", index + 1),
            settings: settings.to_owned(),
            rows: rows.clone(),
            lead: lead + index,
        })
        .collect())
}
