//! One reading with its inputs and every intermediate value, as JSON. `wetgas calc` and the status page both show it.

use crate::accounting::Totals;
use crate::meter::reading::Reading;
use crate::meter::spec::MeterSpec;
use crate::outputs::{Kind, OUTPUTS};
use crate::physics::catalogue::StageKind;
use crate::physics::input::Input;
use crate::physics::range::Quantity;
use crate::physics::uncertainty::Term;
use crate::units::UnitSystem;
use serde_json::{Map, Value, json};

/// Each output under its name, then `units`, `chain`, `inputs`, `intermediate`, `budget`, `ranges` and `explanations`.
pub(crate) fn explain(
    spec: &MeterSpec,
    reading: &Reading,
    totals: Option<&Totals>,
    system: UnitSystem,
) -> Map<String, Value> {
    let (mut all, mut units) = (Map::new(), Map::new());
    all.insert("meter".into(), spec.name.clone().into());
    for output in OUTPUTS {
        let unit = output.unit(system);
        let value = match output.kind {
            Kind::Quality => reading.quality.name().into(),
            Kind::Flags => reading.flags.to_string().into(),
            Kind::Health => (reading.health() as i32).into(),
            Kind::Measured(_) | Kind::Total(_) | Kind::PartTotal => output
                .value(reading, totals)
                .map(|si| unit.express(si, 0.0))
                .into(),
        };
        all.insert(output.name.into(), value);
        units.extend((!unit.symbol.is_empty()).then(|| (output.name.into(), unit.label().into())));
    }
    let input = |input: &Input| {
        let unit = system.unit(input.dimension());
        let si = reading.conditions.get(*input);
        let given = spec.has(*input) && *input != Input::Composition;
        let value = si.map(|si| unit.express(si, 0.0));
        let facts = json!({ "value": value, "unit": unit.label(), "given": given });
        (given || si.is_some()).then_some((input.name(), facts))
    };
    let inputs = Input::ALL.iter().filter_map(input);
    let chain = StageKind::ALL.map(|stage| (stage.name(), spec.chain.info(stage).name));
    let share = |term: &Term| {
        let percent = reading.budget.as_ref()?.term(*term) * 100.0;
        (percent > 0.0).then_some((term.name(), percent))
    };
    let budget = Term::ALL.iter().filter_map(share);
    let explanations = reading
        .flags
        .iter()
        .map(|flag| (flag.to_string(), flag.meaning()));
    all.insert("units".into(), units.into());
    all.insert("chain".into(), chain.into_iter().collect());
    all.insert("inputs".into(), inputs.collect());
    all.insert("intermediate".into(), intermediate(reading));
    all.insert("budget".into(), budget.collect());
    all.insert("ranges".into(), ranges(spec, reading).into());
    all.insert("explanations".into(), explanations.collect());
    all
}

fn intermediate(reading: &Reading) -> Value {
    let Some(solution) = &reading.solution else {
        return json!({});
    };
    let quantities = [
        Quantity::Beta,
        Quantity::PressureRatio,
        Quantity::GasMassFraction,
        Quantity::ThroatFroude,
        Quantity::LossSaturation,
    ];
    let excess = solution
        .plr_6d
        .zip(solution.dry_plr)
        .map(|(plr, dry)| plr - dry);
    let others = [("dry_plr", solution.dry_plr), ("plr_excess", excess)];
    let named = quantities
        .into_iter()
        .map(|quantity| (quantity.name(), Some(solution.point[quantity])))
        .chain(others);
    named
        .filter_map(|(name, value)| Some((name, value.filter(|value| value.is_finite())?)))
        .collect()
}

fn ranges(spec: &MeterSpec, reading: &Reading) -> Vec<Value> {
    let mut ranges = Vec::new();
    let Some(solution) = &reading.solution else {
        return ranges;
    };
    spec.chain.each_limit(&solution.point, |stage, limit, point| {
        let ((unit, scale), value) = (limit.quantity.shown_in(), point[limit.quantity]);
        ranges.extend((!value.is_nan()).then(|| {
            json!({
                "stage": stage.name(), "model": spec.chain.info(stage).name, "quantity": limit.quantity.name(), "unit": unit.trim(),
                "value": value / scale, "low": limit.low / scale, "high": limit.high(point) / scale, "within": limit.check(point).is_none(),
            })
        }));
    });
    ranges
}
