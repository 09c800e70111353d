use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;
use wetgas::config::Config;
use wetgas::meter::channel::Sample;
use wetgas::meter::outputs::Output;
use wetgas::meter::reading::Reading;
use wetgas::meter::{Meter, Now};
use wetgas::physics::flags::Fault;
use wetgas::physics::input::{Conditions, Input::*};

/// 2026-03-14T00:00:00Z.
pub(crate) const START: i64 = 1_773_446_400;
pub(crate) const LOST: f64 = -12345.678;

/// A 4 in orifice meter at 18 bar, with `dp` in kPa. Its chain and more inputs follow.
pub(crate) const ORIFICE: &str = r#"
[[meter]]
name = "m"
element = { type = "orifice", taps = "flange", pipe_diameter = "100 mm", bore = "60 mm" }
inputs.pressure = "18 bara"
inputs.gas_density = "15 kg/m3"
inputs.isentropic_exponent = 1.3
inputs.gas_viscosity = "0.0125 cP"
"#;
pub(crate) const DP: &str = "inputs.dp = { unit = \"kPa\" }\n";
pub(crate) const WET: &str =
    "inputs.liquid_density = \"800 kg/m3\"\ninputs.water_liquid_ratio = 0\n";
pub(crate) const PLR: &str = "inputs.ppl = { unit = \"kPa\" }\nchain = { over_reading = \"iso-11583\", liquid = \"plr-iso-11583\" }\n";

pub(crate) fn rows(path: &str) -> Vec<HashMap<String, String>> {
    csv::Reader::from_path(path)
        .unwrap()
        .deserialize()
        .map(Result::unwrap)
        .collect()
}

pub(crate) fn number(row: &HashMap<String, String>, key: &str) -> f64 {
    row[key].parse().unwrap()
}

#[track_caller]
pub(crate) fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance * expected.abs(),
        "{actual} is not within {tolerance} of {expected}"
    );
}

pub(crate) fn config(text: &str) -> Config {
    Config::parse(text, Path::new("test.toml")).unwrap_or_else(|error| panic!("{error}"))
}

pub(crate) fn meter(parts: &[&str]) -> Meter {
    Meter::new(config(&parts.concat()).meters[0].clone())
}

pub(crate) fn at(seconds: f64) -> Now {
    let monotonic = Duration::from_secs_f64(seconds);
    Now {
        monotonic,
        wall: jiff::Timestamp::from_second(START).unwrap() + monotonic,
    }
}

/// Steps a meter with values by channel name. A channel with [`LOST`] or with no value has lost its link.
pub(crate) fn step(meter: &mut Meter, seconds: f64, values: &[(&str, f64)]) -> Reading {
    let sample = |name: String| match values
        .iter()
        .find(|(named, value)| *named == name && *value != LOST)
    {
        Some((_, value)) => Sample::Good(*value),
        None => Sample::Failed(Fault::NoCommunication),
    };
    let samples: Vec<Sample> = meter
        .spec()
        .channels
        .iter()
        .map(|channel| sample(channel.name()))
        .collect();
    meter.step(at(seconds), &samples)
}

#[track_caller]
pub(crate) fn output(reading: &Reading, name: &str) -> f64 {
    Output::named(name)
        .unwrap()
        .si(reading, None)
        .unwrap_or_else(|| panic!("no {name}: {}", reading.flags))
}

/// The quality and the flags, as in `uncertain dp_saturated`.
pub(crate) fn verdict(reading: &Reading) -> String {
    format!("{} {}", reading.quality.name(), reading.flags)
        .trim()
        .to_owned()
}

/// Natural gas and condensate at 60 bar.
pub(crate) fn natural_gas() -> Conditions {
    let values = [
        (Dp, 50e3),
        (Pressure, 60e5),
        (GasDensity, 50.0),
        (IsentropicExponent, 1.3),
        (GasViscosity, 1.2e-5),
        (LiquidDensity, 800.0),
        (LiquidViscosity, 6e-4),
        (SurfaceTension, 0.015),
        (WaterLiquidRatio, 0.0),
    ];
    values
        .into_iter()
        .fold(Conditions::default(), |at, (input, value)| {
            at.with(input, value)
        })
}
