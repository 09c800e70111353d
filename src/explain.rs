//! One reading with every value on the way, as JSON. `wetgas calc` and the status page both show it.

use crate::meter::outputs::{Kind, OUTPUTS};
use crate::meter::reading::Reading;
use crate::meter::spec::MeterSpec;
use crate::meter::supplement::AllTotals;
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
    totals: Option<&AllTotals>,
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
        let (unit, si) = (
            system.unit(input.dimension()),
            reading.conditions.get(*input),
        );
        let given = spec.has(*input) && *input != Input::Composition;
        (given || si.is_some()).then(|| {
            (
                input.name().to_owned(),
                json!({ "value": si.map(|si| unit.express(si, 0.0)), "unit": unit.label(), "given": given }),
            )
        })
    };
    let budget = reading.budget.iter().flat_map(|budget| {
        Term::ALL
            .iter()
            .map(|term| (term.name().to_owned(), budget.term(*term) * 100.0))
    });
    let explanation =
        |flag: crate::physics::flags::Flag| (flag.to_string(), Value::from(flag.meaning()));
    all.insert("units".into(), units.into());
    all.insert(
        "chain".into(),
        StageKind::ALL
            .iter()
            .map(|stage| (stage.name(), spec.chain.info(*stage).name))
            .collect(),
    );
    all.insert(
        "inputs".into(),
        Input::ALL.iter().filter_map(input).collect(),
    );
    all.insert("intermediate".into(), intermediate(reading));
    all.insert(
        "budget".into(),
        budget.filter(|(_, share)| *share > 0.0).collect(),
    );
    all.insert("ranges".into(), ranges(spec, reading).into());
    all.insert(
        "explanations".into(),
        reading.flags.iter().map(explanation).collect(),
    );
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
    let others = [
        ("dry_plr", solution.dry_plr),
        (
            "plr_excess",
            solution
                .plr_6d
                .zip(solution.dry_plr)
                .map(|(plr, dry)| plr - dry),
        ),
    ];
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
