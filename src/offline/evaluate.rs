//! Ranks every model that applies against reference points.

use super::points::Point;
use super::statistics::{self, Errors};
use crate::physics::catalogue::StageKind;
use crate::physics::chain::{Chain, Solution};
use crate::physics::dry::Dry;
use crate::physics::element::Taps;
use crate::physics::flags::Effect;
use crate::physics::liquid::{DryPlr, Liquid, PlrModel, Stated};
use crate::physics::over_reading::OverReading;
use crate::physics::range::Quantity;
use crate::physics::relocation::Relocation;
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Score {
    pub model: String,
    pub configured: bool,
    /// Points at which it has no result.
    pub failed: usize,
    #[serde(flatten)]
    pub errors: Errors,
    pub within_range: f64,
    pub within_uncertainty: f64,
}

/// The models of one stage, best first. A model that fails at some points comes after those that do not.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Ranking {
    pub stage: &'static str,
    /// The output whose error is measured.
    pub error_in: &'static str,
    pub scores: Vec<Score>,
}

/// A model's relative error at one point, and whether its stated uncertainty covers it.
struct Trial {
    solution: Solution,
    error: f64,
    covered: bool,
}

fn gas_trial(solution: Solution, point: &Point, uncertainty: f64) -> Option<Trial> {
    let error = solution.gas_mass_flow / point.gas? - 1.0;
    Some(Trial {
        solution,
        error,
        covered: error.abs() <= uncertainty,
    })
}

/// `candidates` are a name, whether it is the configured one, and the chain.
fn rank(
    stage: StageKind,
    error_in: &'static str,
    candidates: Vec<(String, bool, Chain)>,
    points: &[&Point],
    trial: impl Fn(&Chain, &Point) -> Option<Trial>,
) -> Option<Ranking> {
    let score = |(model, configured, chain): (String, bool, Chain)| {
        let trials: Vec<Trial> = points
            .iter()
            .filter_map(|point| trial(&chain, point))
            .collect();
        let in_range = |trial: &&Trial| {
            let mut within = !trial.solution.flags.iter().any(|flag| {
                flag.effect() == Effect::OutOfRange
                    && matches!(flag, crate::physics::flags::Flag::Finding(_))
            });
            let judged =
                |of| of == stage || (stage, of) == (StageKind::Liquid, StageKind::Relocation);
            chain.each_limit(&trial.solution.point, |of, limit, point| {
                within &= !judged(of) || limit.check(point).is_none()
            });
            within
        };
        let share = |count: usize| count as f64 / points.len() as f64;
        Some(Score {
            model,
            configured,
            failed: points.len() - trials.len(),
            errors: Errors::of(&trials.iter().map(|trial| trial.error).collect::<Vec<_>>())?,
            within_range: share(trials.iter().filter(in_range).count()),
            within_uncertainty: share(trials.iter().filter(|trial| trial.covered).count()),
        })
    };
    let mut scores: Vec<Score> = candidates.into_iter().filter_map(score).collect();
    scores.sort_by(|a, b| {
        a.failed
            .cmp(&b.failed)
            .then(a.errors.rms.total_cmp(&b.errors.rms))
    });
    (!scores.is_empty()).then_some(Ranking {
        stage: stage.name(),
        error_in,
        scores,
    })
}

/// The names of a stage's models that suit the element, other than the configured one.
fn other_names(chain: &Chain, stage: StageKind) -> impl Iterator<Item = &'static str> {
    stage
        .models()
        .into_iter()
        .filter(move |info| info.suits(chain.element.kind) && info.name != chain.info(stage).name)
        .map(|info| info.name)
}

fn dry_ranking(chain: &Chain, points: &[Point]) -> Option<Ranking> {
    let is_dry = |point: &&Point| {
        point.gas.is_some() && !point.is_wet() && (point.loading.is_some() || !chain.is_wet())
    };
    let configured = chain.dry_only();
    let usable = |name: &&str| *name != "aga-3" || chain.element.taps == Taps::Flange;
    let others = other_names(chain, StageKind::Dry)
        .filter(usable)
        .filter_map(|name| {
            Some((
                name.to_owned(),
                false,
                Chain {
                    dry: Dry::named(name)?.into(),
                    ..configured.clone()
                },
            ))
        });
    let candidates = others
        .chain([(
            chain.info(StageKind::Dry).name.to_owned(),
            true,
            configured.clone(),
        )])
        .collect();
    rank(
        StageKind::Dry,
        "gas_mass_flow",
        candidates,
        &points.iter().filter(is_dry).collect::<Vec<_>>(),
        |chain, point| {
            let solution = chain.solve(&point.at).ok()?;
            gas_trial(solution, point, chain.coefficient_uncertainty(&solution))
        },
    )
}

/// The chain with each over-reading model that needs no coefficients, the configured one last.
pub(crate) fn over_reading_chains(chain: &Chain) -> Vec<(String, bool, Chain)> {
    let other = |name: &str| {
        Some((
            name.to_owned(),
            false,
            Chain {
                over_reading: OverReading::named(name, chain.element.kind)?.into(),
                ..chain.clone()
            },
        ))
    };
    let configured = (
        chain.info(StageKind::OverReading).name.to_owned(),
        true,
        chain.clone(),
    );
    other_names(chain, StageKind::OverReading)
        .filter_map(other)
        .chain([configured])
        .collect()
}

fn over_reading_ranking(chain: &Chain, points: &[Point]) -> Option<Ranking> {
    // With a reference X the correlation is judged alone; without, behind the meter's own liquid stage.
    let known = points.iter().any(|point| point.loading.is_some());
    let mut candidates = over_reading_chains(&if known {
        chain.with_known_loading()
    } else {
        chain.clone()
    });
    candidates.retain(|(_, _, chain)| {
        !(chain.over_reading.model.is_mixture() && chain.plr_model().is_some())
    });
    let wet: Vec<&Point> = points
        .iter()
        .filter(|point| {
            point.gas.is_some()
                && if known {
                    point.is_wet()
                } else {
                    chain.is_wet()
                }
        })
        .collect();
    rank(
        StageKind::OverReading,
        "gas_mass_flow",
        candidates,
        &wet,
        |chain, point| {
            let solution = if known {
                point.at_reference(chain)?
            } else {
                chain.solve(&point.at).ok()?
            };
            let stated = chain
                .over_reading
                .model
                .uncertainty(&chain.element, solution.point[Quantity::LockhartMartinelli]);
            gas_trial(
                solution,
                point,
                chain.over_reading.uncertainty.unwrap_or(stated),
            )
        },
    )
}

fn liquid_chains(chain: &Chain) -> Vec<(String, bool, Chain)> {
    let label = |chain: &Chain| match chain.relocation.model {
        Relocation::None => chain.info(StageKind::Liquid).name.to_owned(),
        model => format!(
            "{} + {}",
            chain.info(StageKind::Liquid).name,
            model.info().name
        ),
    };
    let mut candidates = vec![(label(chain), true, chain.clone())];
    let suited = StageKind::Liquid
        .models()
        .into_iter()
        .filter(|info| info.suits(chain.element.kind) && !chain.over_reading.model.is_mixture());
    for liquid in suited.filter_map(|info| Liquid::plr_named(info.name, chain.element.kind)) {
        let Liquid::Plr(model) = liquid else { continue };
        let relocations = if chain.third_tap.is_distant() && !model.fitted_at_own_tap() {
            Relocation::ALL
        } else {
            &[Relocation::None]
        };
        let possible = model != PlrModel::ConeExpansion
            || matches!(chain.third_tap.dry_plr, DryPlr::Measured(_));
        let chains = relocations
            .iter()
            .filter(|_| possible)
            .map(|relocation| Chain {
                liquid: Liquid::Plr(model).into(),
                relocation: (*relocation).into(),
                ..chain.clone()
            });
        candidates.extend(
            chains
                .filter(|other| label(other) != label(chain))
                .map(|other| (label(&other), false, other)),
        );
    }
    candidates
}

fn liquid_ranking(chain: &Chain, points: &[Point]) -> Option<Ranking> {
    let (by_loading, known) = (points.iter().any(Point::is_wet), chain.with_known_loading());
    let wet: Vec<&Point> = points
        .iter()
        .filter(|point| {
            if by_loading {
                point.is_wet()
            } else {
                point.loading.is_none() && chain.is_wet()
            }
        })
        .collect();
    rank(
        StageKind::Liquid,
        if by_loading {
            "lockhart_martinelli"
        } else {
            "gas_mass_flow"
        },
        liquid_chains(chain),
        &wet,
        |chain, point| {
            let solution = chain.solve(&point.at).ok()?;
            let (loading, stated) = (
                solution.point[Quantity::LockhartMartinelli],
                chain
                    .liquid
                    .model
                    .uncertainty(solution.point[Quantity::LossSaturation]),
            );
            let stated = chain.liquid.uncertainty.map_or(stated, Stated::OfLoading);
            let Some(reference) = point.loading else {
                // A share of X moves the gas flow by about that share of 1 − 1/φ.
                let of_gas = |share| share * (1.0 - 1.0 / solution.over_reading.unwrap_or(1.0));
                return gas_trial(
                    solution,
                    point,
                    match stated {
                        Stated::OfGasFlow(share) => share,
                        Stated::OfLoading(share) => of_gas(share),
                    },
                );
            };
            let error = loading / reference - 1.0;
            let covered = match stated {
                Stated::OfLoading(share) => error.abs() <= share,
                Stated::OfGasFlow(share) => {
                    (solution.gas_mass_flow / point.at_reference(&known)?.gas_mass_flow - 1.0).abs()
                        <= share
                }
            };
            Some(Trial {
                solution,
                error,
                covered,
            })
        },
    )
}

pub(crate) fn rankings(chain: &Chain, points: &[Point]) -> Vec<Ranking> {
    [
        dry_ranking(chain, points),
        over_reading_ranking(chain, points),
        liquid_ranking(chain, points),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// The configured chain's gas flow against the reference, over one bin. Flows are in kg/s.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Bin {
    pub by: &'static str,
    pub from: f64,
    pub to: f64,
    pub count: usize,
    pub mean_error: f64,
    pub deviation: f64,
    /// The true flow lies between these shares above and below the corrected one.
    pub above: f64,
    pub below: f64,
    /// What would remain after correcting by a quadratic.
    pub after_fit: Option<f64>,
}

/// Both calibration uncertainties, by flow and by X. Without a reference gas flow, the chain's own at the reference X stands in.
pub(crate) fn bins(
    chain: &Chain,
    points: &[Point],
    bins: Option<usize>,
    reference_uncertainty: f64,
) -> Vec<Bin> {
    let (known, measured) = (
        chain.with_known_loading(),
        points.iter().any(|point| point.gas.is_some()),
    );
    let triple = |point: &Point| {
        let solution = chain.solve(&point.at).ok()?;
        let reference = if measured {
            point.gas?
        } else {
            point.at_reference(&known)?.gas_mass_flow
        };
        Some([
            solution.gas_mass_flow,
            reference,
            point
                .loading
                .unwrap_or(solution.point[Quantity::LockhartMartinelli]),
        ])
    };
    let mut triples: Vec<[f64; 3]> = points.iter().filter_map(triple).collect();
    let (total, mut found) = (triples.len(), Vec::new());
    let count = bins
        .unwrap_or((total / 8).min(4))
        .clamp(1, (total / 2).max(1));
    for (by, key) in [("gas_mass_flow", 1), ("lockhart_martinelli", 2)] {
        triples.sort_by(|a, b| a[key].total_cmp(&b[key]));
        let keys: Vec<f64> = triples.iter().map(|triple| triple[key]).collect();
        for part in statistics::bins(&keys, count)
            .into_iter()
            .map(|bin| &triples[bin])
        {
            let Some(errors) = Errors::of(
                &part
                    .iter()
                    .map(|[flow, reference, _]| flow / reference - 1.0)
                    .collect::<Vec<_>>(),
            ) else {
                continue;
            };
            let (above, below) = statistics::bounds(errors.bias, errors.deviation(), part.len());
            let variance = statistics::fit_variance(
                &part
                    .iter()
                    .map(|[flow, reference, _]| (*flow, *reference))
                    .collect::<Vec<_>>(),
            );
            let flow = statistics::mean(part.iter().map(|triple| triple[1]));
            // Over flows that are all alike, a fit only returns their mean, and would flatter the meter.
            let (least, most) = statistics::span(part.iter().map(|triple| triple[1]));
            let after_fit = variance
                .filter(|_| most - least > 4.0 * errors.deviation() * flow)
                .map(|variance| {
                    statistics::fitted_uncertainty(
                        flow,
                        variance,
                        reference_uncertainty,
                        part.len(),
                    )
                });
            let (from, to) = (part[0][key], part[part.len() - 1][key]);
            found.push(Bin {
                by,
                from,
                to,
                count: part.len(),
                mean_error: errors.bias,
                deviation: errors.deviation(),
                above,
                below,
                after_fit,
            });
        }
    }
    found
}
