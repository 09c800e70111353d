//! What the simulated plant's transmitters read.

use crate::config::Config;
use crate::meter::Meter;
use crate::meter::channel::{Channel, Sample};
use crate::physics::input::Input;
use anyhow::{Context, Result};
use std::path::Path;
use std::sync::Arc;

/// A well's scenario repeats after this many steps. Its gas flow rises by `WELL_FLOW_STEP` of its first value in each.
const WELL_STEPS: usize = 300;

const WELL_FLOW_STEP: f64 = 0.0005;
/// Each rig point is held for this many steps.
const STEPS_PER_RIG_POINT: usize = 5;

pub(super) struct Tag {
    pub name: &'static str,
    pub unit: &'static str,
}

/// In the order of a [`Row`].
#[rustfmt::skip]
pub(super) const TAGS: [Tag; 5] = [
    Tag { name: "DP", unit: "Pa" },
    Tag { name: "PPL", unit: "Pa" },
    Tag { name: "P", unit: "barg" },
    Tag { name: "T", unit: "degC" },
    Tag { name: "ReferenceX", unit: "" },
];

pub(crate) type Row = [f64; TAGS.len()];

/// A meter of the plant. It plays its rows in a loop.
pub(crate) struct SimulatedMeter {
    pub name: String,
    /// Its `[[meter]]` table, after the name.
    pub settings: String,
    rows: Arc<Vec<Row>>,
    row_offset: usize,
}

impl SimulatedMeter {
    pub(crate) fn row(&self, step: i64) -> &Row {
        &self.rows[(step + self.row_offset as i64).rem_euclid(self.rows.len() as i64) as usize]
    }
}

pub(crate) const TEMPLATES: &str = include_str!("templates.toml");

/// The rig's measured points: a meter for each plate, at 6 D and at 20 D.
pub(crate) fn rig() -> Result<Vec<SimulatedMeter>> {
    let points: Vec<[f64; 8]> =
        csv::Reader::from_reader(&include_bytes!("../../config/rig-points.csv")[..])
            .deserialize()
            .collect::<Result<_, _>>()?;
    let run = |tap: f64, bore: f64, beta: &str| {
        let own = points
            .iter()
            .filter(|point| point[0] == tap && point[1] == bore);
        let rows = own.flat_map(|[_, _, pressure, temperature, dp, ppl, loading, _]| {
            [[*dp, *ppl, *pressure, *temperature, *loading]; STEPS_PER_RIG_POINT]
        });
        let settings = format!(
            "template = \"rig\"\ndescription = \"Air-water rig points (Caliman 2022), β 0.{beta}, third tap at {tap} D\"\n\
             element.bore = \"{bore} mm\"\nthird_tap.distance = \"{tap} D\"\n"
        );
        SimulatedMeter {
            name: format!("RIG-{tap}D-B{beta}"),
            settings,
            rows: Arc::new(rows.collect()),
            row_offset: 0,
        }
    };
    let at_tap = |tap| [run(tap, 26.28, "50"), run(tap, 35.8, "68")];
    Ok([6.0, 20.0].into_iter().flat_map(at_tap).collect())
}

/// A simulated well whose liquid rises.
struct WellScenario {
    /// barg.
    pressure: f64,
    /// kg/s, at its first step.
    gas: f64,
    first_loading: f64,
    /// What the published relation makes of the third tap, over the true X.
    tap_response: f64,
}

const PLAIN_WELL: WellScenario = WellScenario {
    pressure: 17.0,
    gas: 1.2,
    first_loading: 0.01,
    tap_response: 1.0,
};
const TESTED_WELL: WellScenario = WellScenario {
    pressure: 60.0,
    gas: 3.4,
    first_loading: 0.06,
    tap_response: 2.2,
};

/// The true flows in kg/s.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Flows {
    pub gas: f64,
    pub liquid: f64,
}

struct WellState {
    row: Row,
    flows: Flows,
}

impl WellScenario {
    fn state(&self, meter: &mut Meter, step: usize) -> Option<WellState> {
        let progress = step as f64 / WELL_STEPS as f64;
        let pressure = self.pressure + 0.05 * (step as f64 * 0.21).sin();
        let temperature = 35.0 + 2.0 * progress;
        let loading = self.first_loading + 0.075 * progress;
        let gas = self.gas * (1.0 + WELL_FLOW_STEP * step as f64);

        let spec = meter.spec().clone();
        let sample = |channel: &Channel| match channel.input {
            Input::Pressure => Sample::Good(pressure),
            Input::Temperature => Sample::Good(temperature),
            _ => Sample::Good(0.0),
        };
        let samples: Vec<Sample> = spec.channels.iter().map(sample).collect();
        let at = meter
            .point(jiff::Timestamp::UNIX_EPOCH, &samples)
            .conditions;
        let dp = spec.chain.signals(&at, gas, loading)?.dp;
        let at_tap = spec.chain.signals(&at, gas, loading * self.tap_response)?;
        let liquid = gas * loading * (at[Input::LiquidDensity] / at[Input::GasDensity]).sqrt();
        let ppl = at_tap.ppl? * (dp / at_tap.dp);
        Some(WellState {
            row: [dp, ppl, pressure, temperature, loading],
            flows: Flows { gas, liquid },
        })
    }

    /// Its DPs come from the gateway's own equations, so it shows the data flowing and proves nothing about accuracy.
    fn states(&self, settings: &str) -> Result<Vec<WellState>> {
        let text = format!("{TEMPLATES}\n[[meter]]\nname = \"well\"\n{settings}");
        let config = Config::parse(&text, Path::new("simulator"))?;
        let mut meter = Meter::new(config.meter(None)?.clone());
        let states: Option<_> = (0..WELL_STEPS)
            .map(|step| self.state(&mut meter, step))
            .collect();
        states.context("the simulated well has no solution")
    }
}

fn row_offset(first_step: i64) -> usize {
    (-first_step).rem_euclid(WELL_STEPS as i64) as usize
}

/// Simulated wells that follow the published relation, the first from its driest at `first_step`.
pub(crate) fn wells(count: usize, first_step: i64) -> Result<Vec<SimulatedMeter>> {
    let settings = "template = \"well\"\n";
    let states = PLAIN_WELL.states(settings)?;
    let rows: Arc<Vec<Row>> = Arc::new(states.iter().map(|state| state.row).collect());
    let run = |index| SimulatedMeter {
        name: format!("WELL-{}", index + 1),
        settings: settings.to_owned(),
        rows: rows.clone(),
        row_offset: row_offset(first_step) + index,
    };
    Ok((0..count).map(run).collect())
}

/// What a test separator would find on the demo's well.
pub(crate) struct Separator {
    flows: Vec<Flows>,
    first_step: i64,
}

impl Separator {
    pub(crate) fn mean(&self, steps: std::ops::Range<i64>) -> Flows {
        let (count, mut mean) = ((steps.end - steps.start) as f64, Flows::default());
        for step in steps {
            let flows = self.flows[(step - self.first_step).rem_euclid(WELL_STEPS as i64) as usize];
            mean.gas += flows.gas / count;
            mean.liquid += flows.liquid / count;
        }
        mean
    }
}

/// A well at 60 bar on `learned`, whose third tap is far off the published relation.
pub(crate) fn tested_well(first_step: i64) -> Result<(SimulatedMeter, Separator)> {
    let hardware = "template = \"well\"\nelement.bore = \"66 mm\"\nthird_tap.distance = \"6 D\"\nchain.relocation = \"none\"\n";
    let states = TESTED_WELL.states(hardware)?;
    let run = SimulatedMeter {
        name: "WELL-1".to_owned(),
        settings: format!(
            "{hardware}chain.liquid = \"learned\"\ndescription = \"Simulated well at 60 bar, with simulated separator tests\"\n"
        ),
        rows: Arc::new(states.iter().map(|state| state.row).collect()),
        row_offset: row_offset(first_step),
    };
    let flows = states.iter().map(|state| state.flows).collect();
    Ok((run, Separator { flows, first_step }))
}
