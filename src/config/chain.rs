//! `[meter.chain]`: each stage is a name, or a table with `model` and its parameters.

use super::entry::Entry;
use super::{Context, calibration};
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
use crate::units::{Dimension, Unit, same_name, split_quantity};
use jiff::{Timestamp, civil::DateTime};
use std::time::Duration;

/// A stage as written: its model's name, and its table if it has one.
struct Written<'a> {
    entry: Entry<'a>,
    name: &'static str,
}

impl<'a> Written<'a> {
    fn read(entry: Entry<'a>, kind: StageKind) -> Option<Written<'a>> {
        let model = if entry.is_table() {
            entry.require("model")?
        } else {
            entry.clone()
        };
        let typed = model.text()?;
        let names = || {
            kind.models()
                .into_iter()
                .map(|model| model.name)
                .filter(|name| *name != "dual-restriction")
        };
        let name = names().find(|name| same_name(name, typed));
        Some(Written {
            name: name
                .or_else(|| model.unknown(&format!("{} model", kind.name()), typed, names()))?,
            entry,
        })
    }

    fn allow(&self, parameters: &[&str]) {
        if self.entry.is_table() {
            self.entry
                .clone()
                .with_keys(&[&["model", "range", "uncertainty"], parameters].concat());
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

    fn stage<M>(&self, model: Option<M>) -> Option<Stage<M>> {
        let limits = self
            .entry
            .get("range")
            .map(|entry| limits(&entry))
            .unwrap_or_default();
        let uncertainty = self
            .entry
            .get("uncertainty")
            .and_then(|entry| entry.percentage());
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
        let quantity = Quantity::ALL
            .iter()
            .find(|quantity| quantity.name() == entry.key);
        let quantity = quantity.or_else(|| {
            entry.unknown(
                "quantity",
                entry.key,
                Quantity::ALL.iter().map(|quantity| quantity.name()),
            )
        })?;
        let [low, high] = entry.array(|entry| entry.number())?;
        if low <= high {
            Some(Limit::between(*quantity, low, high))
        } else {
            entry.fail(format!("`{}` must be [low, high]", entry.key))
        }
    };
    table.entries().iter().filter_map(limit).collect()
}

fn pairs(entry: &Entry) -> Option<Vec<(f64, f64)>> {
    entry
        .list()
        .iter()
        .map(|pair| pair.array(|entry| entry.number()).map(|[x, y]| (x, y)))
        .collect()
}

fn calibrated(written: &Written, context: &Context, settings: &mut Vec<String>) -> Option<Dry> {
    written.allow(&["discharge_coefficient", "table", "file"]);
    let points = match ["discharge_coefficient", "table", "file"].map(|key| written.entry.get(key))
    {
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
            return written
                .entry
                .fail("`calibrated` needs one of `discharge_coefficient`, `table` and `file`");
        }
    };
    let sensible = points
        .iter()
        .all(|(reynolds, coefficient)| *reynolds > 0.0 && (0.1..=2.0).contains(coefficient));
    let table = Curve::new(points).filter(|_| sensible);
    table.map(Dry::Calibrated).or_else(|| {
        written
            .entry
            .fail("a calibration is pairs of a Reynolds number above 0 and a C from 0.1 to 2")
    })
}

fn dry(entry: Entry, context: &Context, settings: &mut Vec<String>) -> Option<Stage<Dry>> {
    let written = Written::read(entry, StageKind::Dry)?;
    written.stage(
        Dry::named(written.name)
            .inspect(|_| written.allow(&[]))
            .or_else(|| calibrated(&written, context, settings)),
    )
}

fn over_reading(written: &Written, element: ElementKind, extra_key: &str) -> Option<OverReading> {
    let allow = |parameters: &[&str]| written.allow(&[parameters, &[extra_key]].concat());
    match written.name {
        "rational" => {
            allow(&["a", "b", "c", "d"]);
            let curve = |key| {
                let entry = written.require(key)?;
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
            allow(&["exponent", "froude_slope"]);
            Some(OverReading::Site {
                exponent: written.require("exponent")?.number()?,
                froude_slope: written.number("froude_slope")?,
            })
        }
        "zhang-2005" => {
            allow(&["regime"]);
            written
                .require("regime")?
                .choice(VoidModel::REGIMES)
                .map(OverReading::Void)
        }
        "blend" => {
            allow(&["parts"]);
            blend(written.require("parts")?, element)
        }
        name => {
            allow(&[]);
            OverReading::named(name, element)
        }
    }
}

fn blend(list: Entry, element: ElementKind) -> Option<OverReading> {
    let part = |entry: Entry| {
        let written = Written::read(entry, StageKind::OverReading)?;
        if written
            .entry
            .get("range")
            .or(written.entry.get("uncertainty"))
            .is_some()
        {
            written
                .entry
                .refuse("give `range` and `uncertainty` on the blend, not on a part");
        }
        let model = over_reading(&written, element, "weight")?;
        if model.is_mixture() || model.wet_coefficient().is_some() || written.name == "blend" {
            return written.entry.fail(format!(
                "`{}` cannot be blended: it does not give an over-reading alone",
                written.name
            ));
        }
        Some((written.require("weight")?.number_in(0.0..=1.0)?, model))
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
pub(super) struct WellTesting {
    pub test: Option<WellTest>,
    pub max_age: Duration,
    pub policy: TestPolicy,
}

fn shrinkage(written: &Written) -> f64 {
    let entry = written.entry.get("shrinkage");
    let fraction = entry.and_then(|entry| {
        entry.quantity(
            Dimension::Ratio,
            0.5..=1.0,
            "from 0.5 to 1: the volume in the stock tank over that at the meter",
        )
    });
    fraction.unwrap_or(1.0)
}

fn learned(
    written: &Written,
    element: ElementKind,
    given: &[Input],
    policy: &mut TestPolicy,
) -> Liquid {
    written.allow(&["uncertainty_limit", "shrinkage"]);
    policy.shrinkage = shrinkage(written);
    if let Some(limit) = written
        .entry
        .get("uncertainty_limit")
        .and_then(|entry| entry.percentage())
    {
        policy.uncertainty_limit = limit;
    }
    if given.contains(&Input::Ppl) || given.contains(&Input::RecoveredDp) {
        Liquid::Plr(PlrModel::Learned(Relation::published(element)))
    } else {
        Liquid::Learned
    }
}

fn liquid_rate(entry: Entry) -> Option<Rate> {
    let unit = entry
        .value()
        .and_then(|value| split_quantity(value.as_str()?).ok())
        .map_or("", |quantity| quantity.1);
    let read = |dimension| entry.quantity(dimension, 0.0..=1e6, "zero or more");
    match Unit::find(unit, Dimension::VolumeFlow) {
        Some(_) => read(Dimension::VolumeFlow).map(Rate::Volume),
        None => read(Dimension::MassFlow).map(Rate::Mass),
    }
}

fn gas_rate(entry: Entry, context: &Context) -> Option<Rate> {
    match entry.standard_flow(&context.site.basis) {
        Some(volume) if (1e-12..=1e6).contains(&volume) => Some(Rate::Volume(volume)),
        Some(_) => entry.fail(format!("`{}` must be above zero", entry.key)),
        None => entry
            .quantity(Dimension::MassFlow, 1e-12..=1e6, "above zero")
            .map(Rate::Mass),
    }
}

fn date(entry: Entry, context: &Context) -> Option<Timestamp> {
    let text = entry.value().and_then(|value| {
        value
            .as_datetime()
            .map(ToString::to_string)
            .or(value.as_str().map(str::to_owned))
    });
    let local = |text: &str| {
        context
            .site
            .calendar
            .zone
            .to_timestamp(text.parse::<DateTime>().ok()?)
            .ok()
    };
    let date = text.and_then(|text| text.parse().ok().or_else(|| local(&text)));
    date.or_else(|| entry.fail("`date` must be a date such as 2026-03-14"))
}

fn liquid(
    written: &Written,
    element: ElementKind,
    given: &[Input],
    context: &Context,
    testing: &mut WellTesting,
) -> Option<Liquid> {
    match written.name {
        "learned" => Some(learned(written, element, given, &mut testing.policy)),
        "well-test" => {
            written.allow(&["gas_flow", "liquid_flow", "date", "max_age", "shrinkage"]);
            testing.policy.shrinkage = shrinkage(written);
            let age = written
                .entry
                .get("max_age")
                .and_then(|entry| entry.duration(1.0..=3.2e8, "from 1 s to 3700 d"));
            testing.max_age = age.unwrap_or(testing.max_age);
            if ["gas_flow", "liquid_flow", "date"]
                .iter()
                .any(|key| written.entry.get(key).is_some())
            {
                let gas = written
                    .require("gas_flow")
                    .and_then(|entry| gas_rate(entry, context));
                let liquid = written.require("liquid_flow").and_then(liquid_rate);
                testing.test = Some(WellTest {
                    date: date(written.require("date")?, context)?,
                    gas: gas?,
                    liquid: liquid?,
                });
            }
            Some(Liquid::WellTest)
        }
        "plr-site" => {
            if let Some(polynomial) = written.entry.get("polynomial") {
                written.allow(&["polynomial"]);
                return Some(Liquid::Plr(PlrModel::SitePolynomial(
                    polynomial.array(|entry| entry.number())?,
                )));
            }
            written.allow(&["k", "a", "b", "c", "polynomial"]);
            let (k, a) = (
                written.require("k")?.number_in(1e-300..=1e300)?,
                written.require("a")?.number_in(0.01..=20.0)?,
            );
            Some(Liquid::Plr(PlrModel::SitePower([
                k,
                a,
                written.number("b")?,
                written.number("c")?,
            ])))
        }
        "known" => {
            written.allow(&[]);
            let stated: Vec<Input> = Input::LOADINGS
                .iter()
                .copied()
                .filter(|input| given.contains(input))
                .collect();
            let names: Vec<_> = if stated.is_empty() {
                Input::LOADINGS
            } else {
                &stated
            }
            .iter()
            .map(|input| input.name())
            .collect();
            match stated[..] {
                [only] => Some(Liquid::Known(only)),
                _ => written.entry.fail(format!(
                    "`known` needs exactly one of these inputs: {}",
                    names.join(", ")
                )),
            }
        }
        name => {
            written.allow(&[]);
            Liquid::plr_named(name, element).or(Some(Liquid::None))
        }
    }
}

/// Fills in the stages of `chain`. `None` when one could not be read.
pub(super) fn stages(
    table: Entry,
    chain: &mut Chain,
    given: &[Input],
    context: &Context,
    settings: &mut Vec<String>,
) -> Option<WellTesting> {
    let table = table.with_keys(&StageKind::ALL.map(StageKind::name))?;
    let element = chain.element.kind;
    let mut testing = WellTesting {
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
            let written = Written::read(entry, StageKind::OverReading)?;
            chain.liquid_factor = written
                .entry
                .get("liquid_factor")
                .and_then(|entry| entry.number_in(0.1..=10.0));
            written.stage(over_reading(&written, element, "liquid_factor"))
        });
    let liquid = table
        .get("liquid")
        .map_or(Some(Liquid::None.into()), |entry| {
            let written = Written::read(entry, StageKind::Liquid)?;
            written.stage(liquid(&written, element, given, context, &mut testing))
        });
    let relocation = table.get("relocation").map(|entry| {
        let written = Written::read(entry, StageKind::Relocation)?;
        written.allow(&[]);
        written.stage(
            Relocation::ALL
                .iter()
                .copied()
                .find(|model| model.info().name == written.name),
        )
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
