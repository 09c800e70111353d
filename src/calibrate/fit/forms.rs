//! For each stage: the points that it can use, its forms from simplest to richest, and its error.

use super::{FitStage, Form};
use crate::calibrate::points::Point;
use crate::calibrate::statistics::{dot, least_squares, mean, minimise, span};
use crate::physics::Curve;
use crate::physics::chain::Chain;
use crate::physics::dry::Dry;
use crate::physics::input::Input;
use crate::physics::liquid::{DryPlr, Liquid, PlrModel, polynomial_terms};
use crate::physics::over_reading::{Groups, OverReading};
use crate::physics::range::Quantity;
use crate::physics::relocation::Relocation;
use anyhow::{Result, ensure};

/// A fitted curve of C is written as a table of this many points.
const TABLE_POINTS: u32 = 21;

/// The points that the stage learns from, and what to call them.
pub(super) fn usable<'p>(
    stage: FitStage,
    chain: &Chain,
    all: &'p [Point],
) -> Result<(Vec<&'p Point>, &'static str)> {
    let has_tap = |point: &Point| point.at.pressure_loss_ratio.is_some();
    let (test, kind): (&dyn Fn(&Point) -> bool, _) = match stage {
        FitStage::Dry => (
            &|point| !point.is_wet() && point.gas.is_some(),
            "dry points with a reference gas flow",
        ),
        FitStage::DryPlr => (
            &|point| !point.is_wet() && has_tap(point),
            "dry points with a third tap",
        ),
        FitStage::OverReading => (
            &|point| point.is_wet() && point.gas.is_some(),
            "wet points with a reference gas flow and liquid",
        ),
        FitStage::Liquid | FitStage::Relocation => (
            &|point| point.is_wet() && has_tap(point),
            "wet points with a third tap and a reference liquid",
        ),
    };
    let wet_stage = !matches!(stage, FitStage::Dry | FitStage::DryPlr);
    let has_density = |point: &Point| point.at.get(Input::LiquidDensity).is_some();
    ensure!(
        !wet_stage || all.iter().any(has_density),
        "this fit needs the input `liquid_density`"
    );
    ensure!(
        stage != FitStage::Liquid || !chain.over_reading.model.is_mixture(),
        "a PLR model cannot be paired with a mixture model"
    );
    let tied =
        stage == FitStage::DryPlr && chain.plr_model().is_some_and(PlrModel::fitted_at_own_tap);
    ensure!(
        !tied,
        "the liquid model was fitted on the present baseline, and holds with no other; fit `dry-plr` first, and `liquid` after it"
    );
    let relocatable = chain
        .plr_model()
        .is_some_and(|model| !model.fitted_at_own_tap())
        && chain.third_tap.is_distant();
    ensure!(
        stage != FitStage::Relocation || relocatable,
        "relocation needs a PLR model made for 6 D as the liquid stage, and a tap beyond 7 D"
    );
    Ok((all.iter().filter(|point| test(point)).collect(), kind))
}

pub(super) fn error_in(stage: FitStage) -> &'static str {
    match stage {
        FitStage::Dry | FitStage::OverReading => "gas flow",
        FitStage::DryPlr => "the dry PLR",
        FitStage::Liquid | FitStage::Relocation => "X",
    }
}

/// The relative error at a point, through the same chain that the gateway runs.
pub(super) fn error(stage: FitStage, fitted: &Chain, point: &Point) -> Option<f64> {
    let ratio = match stage {
        FitStage::Dry => fitted.dry_only().solve(&point.at).ok()?.gas_mass_flow / point.gas?,
        FitStage::DryPlr => fitted
            .as_dry_gas(&point.at)
            .map(|(measured, baseline)| baseline / measured)?,
        FitStage::OverReading => {
            let solution = point.at_reference(&fitted.with_known_loading())?;
            solution.gas_mass_flow / point.gas?
        }
        FitStage::Liquid | FitStage::Relocation => {
            fitted.solve(&point.at).ok()?.point[Quantity::LockhartMartinelli] / point.loading?
        }
    };
    Some(ratio - 1.0)
}

/// Whether the points spread widely enough in something to fit a term in it.
fn varies(points: &[&Point], factor: f64, value: impl Fn(&Point) -> Option<f64>) -> bool {
    let (low, high) = span(points.iter().filter_map(|point| value(point)));
    high >= factor * low
}

fn form<'a>(
    name: impl Into<String>,
    parameters: usize,
    fit: impl Fn(&[&Point]) -> Option<Chain> + 'a,
) -> Form<'a> {
    Form {
        name: name.into(),
        parameters,
        fit: Box::new(fit),
    }
}

/// A constant, and then one more term for each name, if the points vary enough.
fn series_forms<'a>(
    names: &[&str],
    varies: bool,
    chain: &'a Chain,
    fit: fn(&Chain, &[&Point], usize) -> Option<Chain>,
) -> Vec<Form<'a>> {
    let most = if varies { names.len() } else { 1 };
    let with = |terms: usize| {
        form(names[terms - 1], terms, move |points| {
            fit(chain, points, terms)
        })
    };
    (1..=most).map(with).collect()
}

pub(super) fn forms<'a>(stage: FitStage, chain: &'a Chain, points: &[&Point]) -> Vec<Form<'a>> {
    match stage {
        FitStage::Dry => {
            let names = ["a constant C", "C linear in ln Re", "C quadratic in ln Re"];
            let flow = |point: &Point| point.gas;
            series_forms(&names, varies(points, 1.2, flow), chain, coefficient)
        }
        FitStage::DryPlr => vec![form("the mean PLR", 1, |points| {
            let measured: Vec<f64> = points
                .iter()
                .map(|point| Some(chain.as_dry_gas(&point.at)?.0))
                .collect::<Option<_>>()?;
            let mut fitted = chain.clone();
            fitted.third_tap.dry_plr = DryPlr::Measured(mean(measured.into_iter()));
            Some(fitted)
        })],
        FitStage::OverReading => {
            let names = ["a constant exponent", "an exponent linear in Fr"];
            let froude = |point: &Point| Some(point.gas? / point.at[Input::GasDensity].sqrt());
            series_forms(&names, varies(points, 1.2, froude), chain, exponent)
        }
        FitStage::Liquid => liquid_forms(chain, points),
        FitStage::Relocation => {
            let fit = |free| move |points: &[&Point]| pipe(chain, points, free);
            vec![
                form("the roughness", 1, fit([true, false])),
                form("the fittings", 1, fit([false, true])),
                form("the roughness and the fittings", 2, fit([true, true])),
            ]
        }
    }
}

fn coefficient(chain: &Chain, points: &[&Point], terms: usize) -> Option<Chain> {
    let dry = chain.dry_only();
    let measured = |point: &&Point| {
        let solution = dry.solve(&point.at).ok()?;
        let ratio = point.gas? / solution.gas_mass_flow;
        Some((
            (solution.point[Quantity::Reynolds] * ratio).ln(),
            solution.discharge_coefficient? * ratio,
        ))
    };
    let measured: Vec<(f64, f64)> = points.iter().map(measured).collect::<Option<_>>()?;
    let (low, high) = span(measured.iter().map(|pair| pair.0));
    let powers = |ln_reynolds: f64| {
        (0..terms)
            .map(|power| (ln_reynolds - (low + high) / 2.0).powi(power as i32))
            .collect::<Vec<_>>()
    };
    let rows = measured.iter().map(|&(ln_re, c)| (powers(ln_re), c));
    let k = least_squares(&rows.collect::<Vec<_>>())?;
    let entry = |step: u32| {
        let ln_reynolds =
            low - 0.02 + (high - low + 0.04) * f64::from(step) / f64::from(TABLE_POINTS - 1);
        (ln_reynolds.exp(), dot(&powers(ln_reynolds), &k))
    };
    let table = if terms == 1 {
        Curve::constant(k[0])
    } else {
        Curve::new((0..TABLE_POINTS).map(entry).collect())?
    };
    Some(Chain {
        dry: Dry::Calibrated(table).into(),
        ..chain.clone()
    })
}

fn exponent(chain: &Chain, points: &[&Point], terms: usize) -> Option<Chain> {
    // DRⁿ + DR⁻ⁿ is even in n, so the positive root is kept.
    let with = |k: &[f64]| {
        let model = OverReading::Site {
            exponent: k[0].abs(),
            froude_slope: k.get(1).map_or(0.0, |slope| slope * k[0].signum()),
        };
        Chain {
            over_reading: model.into(),
            ..chain.clone()
        }
    };
    let best = minimise(&[0.3, 0.0][..terms], f64::MIN, |k| {
        let known = with(k).with_known_loading();
        points
            .iter()
            .map(|point| Some(point.at_reference(&known)?.gas_mass_flow / point.gas? - 1.0))
            .collect()
    });
    best.map(|k| with(&k))
}

/// Y, DR and X of a point, with the tap as it is.
struct TapSample {
    y: f64,
    ratio: f64,
    x: f64,
}

/// One meter has one β, so no form has a term in it.
fn liquid_forms<'a>(chain: &'a Chain, points: &[&Point]) -> Vec<Form<'a>> {
    let density_ratio =
        |point: &Point| point.at[Input::GasDensity] / point.at[Input::LiquidDensity];

    let data = move |points: &[&Point]| {
        let known = chain.with_known_loading();
        let one = |point: &&Point| {
            let (plr, dry) = known.tap_at_loading(&point.at, point.loading?)?;
            Some(TapSample {
                y: plr - dry,
                ratio: density_ratio(point),
                x: point.loading?,
            })
        };
        points.iter().map(one).collect::<Option<Vec<_>>>()
    };
    let with = move |model| Chain {
        liquid: Liquid::Plr(model).into(),
        relocation: Relocation::None.into(),
        ..chain.clone()
    };
    let power = move |terms: usize| {
        move |points: &[&Point]| {
            let rows: Vec<_> = data(points)?
                .iter()
                .map(|TapSample { y, ratio, x }| {
                    ([1.0, y.ln(), ratio.ln()][..terms].to_vec(), x.ln())
                })
                .collect();
            let k = least_squares(&rows)
                .filter(|k| (0.01..=20.0).contains(&k[1]) && k[0].abs() < 600.0)?;
            let b = k.get(2).copied().unwrap_or(0.0);
            Some(with(PlrModel::SitePower([k[0].exp(), k[1], b, 0.0])))
        }
    };
    let polynomial = move |places: &'static [usize]| {
        move |points: &[&Point]| {
            // Divided by X, so that it is the relative error that is least.
            let row = |sample: &TapSample| {
                let terms = polynomial_terms(sample.y, sample.ratio, 0.0);
                let scaled = places.iter().map(|place| terms[*place] / sample.x);
                (scaled.collect(), 1.0)
            };
            let rows: Vec<_> = data(points)?.iter().map(row).collect();
            let mut all = [0.0; 7];
            for (place, k) in places.iter().zip(least_squares(&rows)?) {
                all[*place] = k;
            }
            Some(with(PlrModel::SitePolynomial(all)))
        }
    };
    let mut forms = vec![
        form("X = k·Y^a", 2, power(2)),
        form("X linear in Y", 2, polynomial(&[0, 3])),
    ];
    if varies(points, 1.15, |point| Some(density_ratio(point))) {
        forms.extend([
            form("X = k·Y^a·DR^b", 3, power(3)),
            form("X linear in Y and DR", 3, polynomial(&[0, 2, 3])),
            form("X linear in Y, DR and DR·Y", 4, polynomial(&[0, 2, 3, 6])),
            form("X linear in Y, DR and DR²", 4, polynomial(&[0, 2, 3, 4])),
            form(
                "X linear in Y, DR, DR² and DR·Y",
                5,
                polynomial(&[0, 2, 3, 4, 6]),
            ),
        ]);
    }
    forms
}

/// Fits the roughness in millimetres and the fittings' K, where `free` says so.
fn pipe(chain: &Chain, points: &[&Point], free: [bool; 2]) -> Option<Chain> {
    let with = |k: &[f64]| {
        let (mut fitted, mut k) = (chain.clone(), k.iter().copied());
        fitted.relocation = match chain.relocation.model {
            Relocation::None => Relocation::Friedel.into(),
            model => model.into(),
        };
        if free[0]
            && let Some(millimetres) = k.next()
        {
            fitted.third_tap.roughness = millimetres.min(10.0) / 1e3;
        }
        if free[1]
            && let Some(fittings) = k.next()
        {
            fitted.third_tap.fittings = fittings;
        }
        fitted
    };
    let (known, model) = (chain.with_known_loading(), chain.plr_model()?);
    // The estimate at the reference flows is smooth where the solved X would be stuck at zero.
    let residual = |fitted: &Chain, point: &Point| {
        let (loading, at) = (point.loading?, point.at_reference(&known)?.point);
        let (plr, dry_plr) = fitted.tap_at_loading(&point.at, loading)?;
        Some(model.estimate(plr, dry_plr, &Groups::at(&at)).min(10.0) / loading - 1.0)
    };
    let start: Vec<f64> = [0.045, 0.0]
        .into_iter()
        .zip(free)
        .filter(|(_, free)| *free)
        .map(|(start, _)| start)
        .collect();
    minimise(&start, 0.0, |k| {
        points
            .iter()
            .map(|point| residual(&with(k), point))
            .collect()
    })
    .map(|k| with(&k))
}
