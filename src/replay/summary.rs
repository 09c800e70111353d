//! What a replay says of each meter at its end.

use super::meter::ReplayedMeter;
use crate::accounting::{Runner, Sum};
use crate::physics::range::significant;
use crate::report::output::{aligned, row};
use crate::units::{Dimension, UnitSystem};

fn times_and_amounts(runner: &Runner, units: UnitSystem) -> Vec<Vec<String>> {
    let (sums, totals) = (runner.sums(), runner.totals());
    let shown = |si, dimension| {
        let unit = units.unit(dimension);
        format!("{} {}", significant(unit.express(si, 0.0), 7), unit.symbol)
    };
    let both = |corrected: Sum, apparent: Sum, dimension| {
        let [corrected, apparent] = [corrected, apparent].map(|sum| shown(sums[sum], dimension));
        format!("{corrected} corrected, {apparent} uncorrected")
    };
    let span = |seconds: f64| {
        format!(
            "{:#}",
            jiff::SignedDuration::from_millis((seconds * 1e3).round() as i64)
        )
    };
    let good = span(sums[Sum::MeasuredTime] - sums[Sum::UncertainTime]);
    let [uncertain, gap] = [Sum::UncertainTime, Sum::GapTime].map(|sum| span(sums[sum]));
    let mut lines = vec![
        row![
            "  time",
            format!("{good} good, {uncertain} uncertain, {gap} bad or without data")
        ],
        row![
            "  gas mass",
            both(Sum::GasMass, Sum::ApparentMass, Dimension::Mass)
        ],
    ];
    if totals.get(Sum::GasStandard).is_some() {
        let volumes = both(
            Sum::GasStandard,
            Sum::ApparentStandard,
            Dimension::StandardVolume,
        );
        lines.push(row!["  gas volume", volumes]);
    }
    lines.push(row![
        "  liquid mass",
        shown(sums[Sum::LiquidMass], Dimension::Mass)
    ]);
    for (name, part, dimension) in [
        ("  condensate mass", Sum::CondensateMass, Dimension::Mass),
        ("  water mass", Sum::WaterMass, Dimension::Mass),
        ("  gas energy", Sum::GasEnergy, Dimension::Energy),
    ] {
        if let Some(amount) = totals.get(part) {
            lines.push(row![name, shown(amount, dimension)]);
        }
    }
    if sums[Sum::GasMass] > 0.0 {
        let percent = (sums[Sum::ApparentMass] / sums[Sum::GasMass] - 1.0) * 100.0;
        lines.push(row!["  over-reading", format!("{percent:+.2} %")]);
    }
    if sums[Sum::GapTime] > 0.0 {
        let longest = span(runner.max_gap.as_secs_f64());
        lines.push(row![
            "  gaps",
            format!("a value stands for {longest} at most; --max-gap sets that")
        ]);
    }
    lines
}

pub(super) fn summary(meter: &ReplayedMeter, has_times: bool, units: UnitSystem) -> String {
    let [good, uncertain, bad] = meter.rows;
    let mut lines = vec![row![
        "  rows",
        format!("{good} good, {uncertain} uncertain, {bad} bad")
    ]];
    if has_times {
        lines.extend(times_and_amounts(&meter.runner, units));
    }
    if !meter.flags.is_empty() {
        lines.push(row!["  flags", meter.flags.listed()]);
    }
    let spec = meter.runner.spec();
    let tests = meter.tests.as_ref().map(|tests| tests.summary(spec, units));
    format!(
        "{}\n{}{}{}",
        spec.name,
        aligned(&lines),
        meter.settings.summary(),
        tests.unwrap_or_default()
    )
}
