//! `[meter.chain]`: each stage is a name, or a table with `model` and its parameters.

use super::entry::Entry;
use super::{MeterContext, calibration};
use crate::meter::overrides::{Rate, WellTest};
use crate::meter::spec::TestPolicy;
use crate::physics::Curve;
use crate::physics::catalogue::StageKind;
use crate::physics::chain::{Chain, Stage};
use crate::physics::dry::Dry;
use crate::physics::element::ElementKind;
use crate::physics::input::Input;
use crate::physics::liquid::{Liquid, PlrModel, Relation};
use crate::physics::over_reading::{OverReading, mixture::VoidModel};
use crate::physics::range::{Limit, Quantity};
use crate::physics::relocation::Relocation;
use crate::units::{Dimension, same_name};
use jiff::{Timestamp, civil::DateTime};
use std::time::Duration;

/// A stage as written: its model's name, and its table if it has one.
struct StageEntry<'a> {
    entry: Entry<'a>,
    name: &'static str,
}

impl<'a> StageEntry<'a> {
    fn read(entry: Entry<'a>, kind: StageKind) -> Option<StageEntry<'a>> {
        let model = if entry.is_table() {
            entry.require("model")?
        } else {
            entry.clone()
        };
        let typed = model.text()?;
        let names = kind.models().into_iter().map(|model| model.name);
        let names = names.filter(|name| *name != "dual-restriction");
        let name = names.clone().find(|name| same_name(name, typed));
        let name =
            name.or_else(|| model.unknown(&format!("{} model", kind.name()), typed, names))?;
        Some(StageEntry { entry, name })
    }

    fn field(&self, key: &str) -> Entry<'a> {
        self.entry.field(key)
    }

    fn allow_keys(&self, parameters: &[&str]) {
        if self.entry.is_table() {
            self.entry
                .check_keys(&[&["model", "range", "uncertainty"], parameters].concat());
        }
    }

    fn require(&self, key: &str) -> Option<Entry<'a>> {
        let how = || {
            self.entry.fail(format!(
                "`{0}` needs `{key}`: write {{ model = \"{0}\", {key} = … }}",
                self.name
            ))
        };
        self.entry.get(key).or_else(how)
    }

    fn number(&self, key: &str) -> Option<f64> {
        self.entry
            .get(key)
            .map_or(Some(0.0), |entry| entry.number())
    }

    fn with_model<M>(&self, model: Option<M>) -> Option<Stage<M>> {
        let limits = limits(&self.field("range"));
        let uncertainty = self.field("uncertainty").percentage();
        Some(Stage {
            model: model?,
            limits,
            uncertainty,
        })
    }
}

/// `range = { gas_froude = [0.7, 1.4] }`, in SI.
pub(super) fn limits(table: &Entry) -> Vec<Limit> {
    let limit = |entry: &Entry| {
        let names = Quantity::ALL.iter().map(|quantity| quantity.name());
        let quantity = Quantity::ALL.iter().find(|known| known.name() == entry.key);
        let quantity = quantity.or_else(|| entry.unknown("quantity", entry.key, names))?;
        let [low, high] = entry.numbers()?;
        if low <= high {
            Some(Limit::between(*quantity, low, high))
        } else {
            entry.must_be("[low, high]")
        }
    };
    table.entries().iter().filter_map(limit).collect()
}

fn pairs(entry: &Entry) -> Option<Vec<(f64, f64)>> {
    let pair = |entry: &Entry| entry.numbers().map(|[x, y]| (x, y));
    entry.list().iter().map(pair).collect()
}

fn calibrated(
    stage: &StageEntry,
    context: &MeterContext,
    settings: &mut Vec<String>,
) -> Option<Dry> {
    stage.allow_keys(&["discharge_coefficient", "table", "file"]);
    let points = match ["discharge_coefficient", "table", "file"].map(|key| stage.entry.get(key)) {
        [Some(constant), None, None] => vec![(1.0, constant.number()?)],
        [None, Some(table), None] => pairs(&table)?,
        [None, None, Some(file)] => {
            let path = context.folder.join(file.text()?);
            let points = calibration::read(&path).map_or_else(
                |error| file.fail(format!("{}: {error:#}", path.display())),
                Some,
            )?;
            settings.push(format!("chain.dry.table = {points:?}"));
            points
        }
        _ => {
            let message = "`calibrated` needs one of `discharge_coefficient`, `table` and `file`";
            return stage.entry.fail(message);
        }
    };
    let sensible = points
        .iter()
        .all(|(reynolds, coefficient)| *reynolds > 0.0 && (0.1..=2.0).contains(coefficient));
    let table = Curve::new(points).filter(|_| sensible);
    let message = "a calibration is pairs of a Reynolds number above 0 and a C from 0.1 to 2";
    table
        .or_else(|| stage.entry.fail(message))
        .map(Dry::Calibrated)
}

fn dry(entry: Entry, context: &MeterContext, settings: &mut Vec<String>) -> Option<Stage<Dry>> {
    let stage = StageEntry::read(entry, StageKind::Dry)?;
    stage.with_model(
        Dry::named(stage.name)
            .inspect(|_| stage.allow_keys(&[]))
            .or_else(|| calibrated(&stage, context, settings)),
    )
}

fn over_reading(stage: &StageEntry, element: ElementKind, extra_key: &str) -> Option<OverReading> {
    let allow_keys = |parameters: &[&str]| stage.allow_keys(&[parameters, &[extra_key]].concat());
    match stage.name {
        "rational" => {
            allow_keys(&["a", "b", "c", "d"]);
            let curve = |key| {
                let entry = stage.require(key)?;
                let table = || {
                    Curve::new(pairs(&entry)?).or_else(|| entry.fail(format!("`{key}` is empty")))
                };
                if entry.is_list() {
                    table()
                } else {
                    entry.number().map(Curve::constant)
                }
            };
            let [a, b, c, d] = ["a", "b", "c", "d"].map(curve);
            Some(OverReading::Rational(Box::new([a?, b?, c?, d?])))
        }
        "site" => {
            allow_keys(&["exponent", "froude_slope"]);
            Some(OverReading::Site {
                exponent: stage.require("exponent")?.number()?,
                froude_slope: stage.number("froude_slope")?,
            })
        }
        "zhang-2005" => {
            allow_keys(&["regime"]);
            stage
                .require("regime")?
                .choice(VoidModel::REGIMES)
                .map(OverReading::Void)
        }
        "blend" => {
            allow_keys(&["parts"]);
            blend(stage.require("parts")?, element)
        }
        name => {
            allow_keys(&[]);
            OverReading::named(name, element)
        }
    }
}

fn blend(list: Entry, element: ElementKind) -> Option<OverReading> {
    let part = |entry: Entry| {
        let stage = StageEntry::read(entry, StageKind::OverReading)?;
        if stage.entry.has("range") || stage.entry.has("uncertainty") {
            stage
                .entry
                .refuse("give `range` and `uncertainty` on the blend, not on a part");
        }
        let model = over_reading(&stage, element, "weight")?;
        if model.is_mixture() || model.wet_coefficient().is_some() || stage.name == "blend" {
            return stage.entry.fail(format!(
                "`{}` cannot be blended: it does not give an over-reading alone",
                stage.name
            ));
        }
        Some((stage.require("weight")?.number_in(0.0..=1.0)?, model))
    };
    let parts: Vec<_> = list.list().into_iter().map(part).collect::<Option<_>>()?;
    let two = <[_; 2]>::try_from(parts)
        .ok()
        .filter(|[a, b]| (a.0 + b.0 - 1.0).abs() < 1e-9);
    two.map(|parts| OverReading::Blend(Box::new(parts)))
        .or_else(|| list.fail("`parts` must be two models whose weights add up to 1"))
}

/// The well test in the config, the age at which a test is stale, and how stored tests are used.
#[derive(Clone, Copy)]
pub(super) struct TestSettings {
    pub test: Option<WellTest>,
    pub max_age: Duration,
    pub policy: TestPolicy,
}

fn shrinkage(stage: &StageEntry) -> Option<f64> {
    let allowed = "from 0.5 to 1: the volume in the stock tank over that at the meter";
    stage
        .field("shrinkage")
        .quantity(Dimension::Ratio, 0.5..=1.0, allowed)
}

fn learned(
    stage: &StageEntry,
    element: ElementKind,
    given: &[Input],
    policy: &mut TestPolicy,
) -> Liquid {
    stage.allow_keys(&["uncertainty_limit", "shrinkage"]);
    policy.shrinkage = shrinkage(stage);
    if let Some(limit) = stage.field("uncertainty_limit").percentage() {
        policy.uncertainty_limit = limit;
    }
    if given.contains(&Input::Ppl) || given.contains(&Input::RecoveredDp) {
        Liquid::Plr(PlrModel::Learned(Relation::published(element)))
    } else {
        Liquid::Learned
    }
}

fn liquid_rate(entry: Entry) -> Option<Rate> {
    let read = |dimension| entry.quantity(dimension, 0.0..=1e6, "zero or more");
    match entry.written_unit(Dimension::VolumeFlow) {
        Some(_) => read(Dimension::VolumeFlow).map(Rate::Volume),
        None => read(Dimension::MassFlow).map(Rate::Mass),
    }
}

fn gas_rate(entry: Entry, context: &MeterContext) -> Option<Rate> {
    match entry.standard_flow(&context.site.basis) {
        Some(volume) if (1e-12..=1e6).contains(&volume) => Some(Rate::Volume(volume)),
        Some(_) => entry.must_be("above zero"),
        None => entry
            .quantity(Dimension::MassFlow, 1e-12..=1e6, "above zero")
            .map(Rate::Mass),
    }
}

fn date(entry: Entry, context: &MeterContext) -> Option<Timestamp> {
    let text = entry.value().and_then(|value| {
        let unquoted = value.as_datetime().map(ToString::to_string);
        unquoted.or(value.as_str().map(str::to_owned))
    });
    let zone = &context.site.calendar.zone;
    let local = |text: &str| zone.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let date = text.and_then(|text| text.parse().ok().or_else(|| local(&text)));
    date.or_else(|| entry.fail("`date` must be a date such as 2026-03-14"))
}

fn liquid(
    stage: &StageEntry,
    element: ElementKind,
    given: &[Input],
    context: &MeterContext,
    testing: &mut TestSettings,
) -> Option<Liquid> {
    match stage.name {
        "learned" => Some(learned(stage, element, given, &mut testing.policy)),
        "well-test" => {
            stage.allow_keys(&["gas_flow", "liquid_flow", "date", "max_age", "shrinkage"]);
            testing.policy.shrinkage = shrinkage(stage);
            let age = stage
                .field("max_age")
                .duration(1.0..=3.2e8, "from 1 s to 3700 d");
            testing.max_age = age.unwrap_or(testing.max_age);
            if ["gas_flow", "liquid_flow", "date"]
                .iter()
                .any(|key| stage.entry.has(key))
            {
                let gas = stage
                    .require("gas_flow")
                    .and_then(|entry| gas_rate(entry, context));
                let liquid = stage.require("liquid_flow").and_then(liquid_rate);
                testing.test = Some(WellTest {
                    date: date(stage.require("date")?, context)?,
                    gas: gas?,
                    liquid: liquid?,
                });
            }
            Some(Liquid::WellTest)
        }
        "plr-site" => {
            if let Some(polynomial) = stage.entry.get("polynomial") {
                stage.allow_keys(&["polynomial"]);
                return Some(Liquid::Plr(PlrModel::SitePolynomial(polynomial.numbers()?)));
            }
            stage.allow_keys(&["k", "a", "b", "c", "polynomial"]);
            let k = stage.require("k")?.number_in(1e-300..=1e300)?;
            let a = stage.require("a")?.number_in(0.01..=20.0)?;
            let (b, c) = (stage.number("b")?, stage.number("c")?);
            Some(Liquid::Plr(PlrModel::SitePower([k, a, b, c])))
        }
        "known" => {
            stage.allow_keys(&[]);
            let mut stated = Input::LOADINGS.to_vec();
            stated.retain(|input| given.contains(input));
            let listed = match stated[..] {
                [only] => return Some(Liquid::Known(only)),
                [] => Input::LOADINGS,
                _ => &stated,
            };
            let names = Vec::from_iter(listed.iter().map(|input| input.name())).join(", ");
            stage.entry.fail(format!(
                "`known` needs exactly one of these inputs: {names}"
            ))
        }
        name => {
            stage.allow_keys(&[]);
            Liquid::plr_named(name, element).or(Some(Liquid::None))
        }
    }
}

/// Fills in the stages of `chain`. `None` when one could not be read.
pub(super) fn stages(
    table: Entry,
    chain: &mut Chain,
    given: &[Input],
    context: &MeterContext,
    settings: &mut Vec<String>,
) -> Option<TestSettings> {
    let table = table.with_keys(&StageKind::ALL.map(StageKind::name))?;
    let element = chain.element.kind;
    let mut testing = TestSettings {
        test: None,
        max_age: Duration::from_secs(90 * 86_400),
        policy: TestPolicy::default(),
    };
    let dry = table.get("dry").map_or(Some(Dry::Iso5167.into()), |entry| {
        dry(entry, context, settings)
    });
    let over_reading = table
        .get("over_reading")
        .map_or(Some(OverReading::None.into()), |entry| {
            let stage = StageEntry::read(entry, StageKind::OverReading)?;
            chain.liquid_factor = stage.field("liquid_factor").number_in(0.1..=10.0);
            stage.with_model(over_reading(&stage, element, "liquid_factor"))
        });
    let liquid = table
        .get("liquid")
        .map_or(Some(Liquid::None.into()), |entry| {
            let stage = StageEntry::read(entry, StageKind::Liquid)?;
            stage.with_model(liquid(&stage, element, given, context, &mut testing))
        });
    let relocation = table.get("relocation").map(|entry| {
        let stage = StageEntry::read(entry, StageKind::Relocation)?;
        stage.allow_keys(&[]);
        let mut models = Relocation::ALL.iter().copied();
        stage.with_model(models.find(|model| model.info().name == stage.name))
    });
    (chain.dry, chain.over_reading, chain.liquid) = (dry?, over_reading?, liquid?);
    let fitted_at_6d = chain.liquid.limits.iter().any(|limit| {
        limit.quantity == Quantity::TapDistance
            && limit.low <= 6.0
            && limit.high(&Default::default()) <= 7.0
    });
    let wants_6d = chain
        .plr_model()
        .is_some_and(|model| !model.fitted_at_own_tap() || fitted_at_6d);
    let by_default = if wants_6d && chain.third_tap.is_distant() {
        Relocation::Friedel
    } else {
        Relocation::None
    };
    chain.relocation = relocation.unwrap_or(Some(by_default.into()))?;
    Some(testing)
}
