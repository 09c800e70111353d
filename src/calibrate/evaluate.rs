//! Ranks every model that applies against reference points.

use crate::calibrate::points::Point;
use crate::calibrate::statistics::{self, Errors, fitted_uncertainty};
use crate::physics::catalogue::StageKind;
use crate::physics::chain::{Chain, Solution};
use crate::physics::dry::Dry;
use crate::physics::element::Taps;
use crate::physics::flags::{Effect, Flag};
use crate::physics::liquid::{DryPlr, Liquid, PlrModel, Stated};
use crate::physics::over_reading::OverReading;
use crate::physics::range::Quantity;
use crate::physics::relocation::Relocation;
use serde::Serialize;

// The outputs in which errors are measured.
pub(crate) const GAS_FLOW: &str = "gas_mass_flow";
const LOADING: &str = "lockhart_martinelli";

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

/// The meter's chain with one model of a stage in it.
pub(super) struct Candidate {
    pub model: String,
    is_configured: bool,
    pub chain: Chain,
}

/// Each other model of a stage that suits the element and that `set` can put in, and then the configured one.
fn candidates(
    configured: &Chain,
    stage: StageKind,
    set: impl Fn(&mut Chain, &str) -> Option<()>,
) -> Vec<Candidate> {
    let own = configured.info(stage).name;
    let candidate = |name: &str| Candidate {
        model: name.to_owned(),
        is_configured: name == own,
        chain: configured.clone(),
    };
    let mut all = Vec::new();
    for info in stage.models() {
        if info.suits(configured.element.kind) && info.name != own {
            let mut other = candidate(info.name);
            all.extend(set(&mut other.chain, info.name).map(|()| other));
        }
    }
    all.push(candidate(own));
    all
}

fn rank<'a>(
    stage: StageKind,
    error_in: &'static str,
    candidates: Vec<Candidate>,
    points: impl Iterator<Item = &'a Point> + Clone,
    trial: impl Fn(&Chain, &Point) -> Option<Trial>,
) -> Option<Ranking> {
    let count = points.clone().count();
    let score = |candidate: Candidate| {
        let chain = &candidate.chain;
        let trials = Vec::from_iter(points.clone().filter_map(|point| trial(chain, point)));
        let is_outside =
            |flag: Flag| flag.effect() == Effect::OutOfRange && matches!(flag, Flag::Finding(_));
        let in_range = |trial: &&Trial| {
            let mut within = !trial.solution.flags.iter().any(is_outside);
            let judged =
                |of| of == stage || (stage, of) == (StageKind::Liquid, StageKind::Relocation);
            chain.each_limit(&trial.solution.point, |of, limit, point| {
                within &= !judged(of) || limit.check(point).is_none()
            });
            within
        };
        let share = |part: usize| part as f64 / count as f64;
        Some(Score {
            model: candidate.model,
            configured: candidate.is_configured,
            failed: count - trials.len(),
            errors: Errors::of(&trials.iter().map(|trial| trial.error).collect::<Vec<_>>())?,
            within_range: share(trials.iter().filter(in_range).count()),
            within_uncertainty: share(trials.iter().filter(|trial| trial.covered).count()),
        })
    };
    let mut scores: Vec<Score> = candidates.into_iter().filter_map(score).collect();
    scores.sort_by(|a, b| {
        let by_error = a.errors.rms.total_cmp(&b.errors.rms);
        a.failed.cmp(&b.failed).then(by_error)
    });
    (!scores.is_empty()).then_some(Ranking {
        stage: stage.name(),
        error_in,
        scores,
    })
}

fn dry_ranking(chain: &Chain, points: &[Point]) -> Option<Ranking> {
    let is_dry = |point: &&Point| {
        point.gas.is_some() && !point.is_wet() && (point.loading.is_some() || !chain.is_wet())
    };
    let models = candidates(&chain.dry_only(), StageKind::Dry, |chain, name| {
        let suits_taps = name != "aga-3" || chain.element.taps == Taps::Flange;
        chain.dry = Dry::named(name).filter(|_| suits_taps)?.into();
        Some(())
    });
    let trial = |chain: &Chain, point: &Point| {
        let solution = chain.solve(&point.at).ok()?;
        gas_trial(solution, point, chain.coefficient_uncertainty(&solution))
    };
    let dry = points.iter().filter(is_dry);
    rank(StageKind::Dry, GAS_FLOW, models, dry, trial)
}

/// Each over-reading model that needs no coefficients, and then the configured one.
pub(super) fn over_reading_candidates(chain: &Chain) -> Vec<Candidate> {
    candidates(chain, StageKind::OverReading, |chain, name| {
        chain.over_reading = OverReading::named(name, chain.element.kind)?.into();
        Some(())
    })
}

fn over_reading_ranking(chain: &Chain, points: &[Point]) -> Option<Ranking> {
    // With a reference X the correlation is judged alone; without, behind the meter's own liquid stage.
    let known = points.iter().any(|point| point.loading.is_some());
    let mut models = match known {
        true => over_reading_candidates(&chain.with_known_loading()),
        false => over_reading_candidates(chain),
    };
    models.retain(|Candidate { chain, .. }| {
        !(chain.over_reading.model.is_mixture() && chain.plr_model().is_some())
    });
    let wet = points.iter().filter(|point| match known {
        true => point.gas.is_some() && point.is_wet(),
        false => point.gas.is_some() && chain.is_wet(),
    });
    let trial = |chain: &Chain, point: &Point| {
        let solution = match known {
            true => point.at_reference(chain)?,
            false => chain.solve(&point.at).ok()?,
        };
        let stage = &chain.over_reading;
        let loading = solution.point[Quantity::LockhartMartinelli];
        let stated = stage.model.uncertainty(&chain.element, loading);
        gas_trial(solution, point, stage.uncertainty.unwrap_or(stated))
    };
    rank(StageKind::OverReading, GAS_FLOW, models, wet, trial)
}

/// The configured model, and then each other PLR model with each relocation that it could need.
fn liquid_candidates(chain: &Chain) -> Vec<Candidate> {
    let candidate = |chain: Chain, is_configured| {
        let liquid = chain.info(StageKind::Liquid).name;
        let model = match chain.relocation.model {
            Relocation::None => liquid.to_owned(),
            relocation => format!("{liquid} + {}", relocation.info().name),
        };
        Candidate {
            model,
            is_configured,
            chain,
        }
    };
    let mut all = vec![candidate(chain.clone(), true)];
    let (element, tap) = (chain.element.kind, &chain.third_tap);
    for info in StageKind::Liquid.models() {
        let Some(Liquid::Plr(model)) = Liquid::plr_named(info.name, element) else {
            continue;
        };
        let lacks_baseline =
            model == PlrModel::ConeExpansion && !matches!(tap.dry_plr, DryPlr::Measured(_));
        if !info.suits(element) || chain.over_reading.model.is_mixture() || lacks_baseline {
            continue;
        }
        let relocations = match tap.is_distant() && !model.fitted_at_own_tap() {
            true => Relocation::ALL,
            false => &[Relocation::None],
        };
        for relocation in relocations {
            let mut other = chain.clone();
            other.liquid = Liquid::Plr(model).into();
            other.relocation = (*relocation).into();
            let other = candidate(other, false);
            if other.model != all[0].model {
                all.push(other);
            }
        }
    }
    all
}

fn liquid_ranking(chain: &Chain, points: &[Point]) -> Option<Ranking> {
    let (by_loading, known) = (points.iter().any(Point::is_wet), chain.with_known_loading());
    let wet = points.iter().filter(|point| match by_loading {
        true => point.is_wet(),
        false => point.loading.is_none() && chain.is_wet(),
    });
    let trial = |chain: &Chain, point: &Point| {
        let solution = chain.solve(&point.at).ok()?;
        let saturation = solution.point[Quantity::LossSaturation];
        let stated = chain.liquid.model.uncertainty(saturation);
        let stated = chain.liquid.uncertainty.map_or(stated, Stated::OfLoading);
        let Some(reference) = point.loading else {
            // A share of X moves the gas flow by about that share of 1 − 1/φ.
            let over_reading = solution.over_reading.unwrap_or(1.0);
            let of_gas = match stated {
                Stated::OfGasFlow(share) => share,
                Stated::OfLoading(share) => share * (1.0 - 1.0 / over_reading),
            };
            return gas_trial(solution, point, of_gas);
        };
        let error = solution.point[Quantity::LockhartMartinelli] / reference - 1.0;
        let covered = match stated {
            Stated::OfLoading(share) => error.abs() <= share,
            Stated::OfGasFlow(share) => {
                let at_reference = point.at_reference(&known)?.gas_mass_flow;
                (solution.gas_mass_flow / at_reference - 1.0).abs() <= share
            }
        };
        Some(Trial {
            solution,
            error,
            covered,
        })
    };
    let error_in = if by_loading { LOADING } else { GAS_FLOW };
    let models = liquid_candidates(chain);
    rank(StageKind::Liquid, error_in, models, wet, trial)
}

pub(crate) fn rankings(chain: &Chain, points: &[Point]) -> Vec<Ranking> {
    let stages = [dry_ranking, over_reading_ranking, liquid_ranking];
    let rankings = stages.iter().filter_map(|rank| rank(chain, points));
    rankings.collect()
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

/// A chain's result at one point, beside its reference.
pub(super) struct Compared {
    pub computed: f64,
    pub reference: f64,
    pub loading: f64,
}

impl Compared {
    pub(super) fn error(&self) -> f64 {
        self.computed / self.reference - 1.0
    }

    fn value(&self, output: &str) -> f64 {
        match output {
            GAS_FLOW => self.reference,
            _ => self.loading,
        }
    }
}

/// `points` are sorted by the output `by`.
fn bin(by: &'static str, points: &[Compared], reference_uncertainty: f64) -> Option<Bin> {
    let errors = Errors::of(&Vec::from_iter(points.iter().map(Compared::error)))?;
    let (count, deviation) = (points.len(), errors.deviation());
    let (above, below) = statistics::bounds(errors.bias, deviation, count);
    let pairs = Vec::from_iter(points.iter().map(|point| (point.computed, point.reference)));
    let references = points.iter().map(|point| point.reference);
    let flow = statistics::mean(references.clone());
    // Over flows that are all alike, a fit only returns their mean, and would flatter the meter.
    let (least, most) = statistics::span(references);
    let after_fit = statistics::fit_variance(&pairs)
        .filter(|_| most - least > 4.0 * deviation * flow)
        .map(|variance| fitted_uncertainty(flow, variance, reference_uncertainty, count));
    Some(Bin {
        by,
        from: points.first()?.value(by),
        to: points.last()?.value(by),
        count,
        mean_error: errors.bias,
        deviation,
        above,
        below,
        after_fit,
    })
}

/// Both calibration uncertainties, by flow and by X. Without a reference gas flow, the chain's own at the reference X stands in.
pub(crate) fn bins(
    chain: &Chain,
    points: &[Point],
    bins: Option<usize>,
    reference_uncertainty: f64,
) -> Vec<Bin> {
    let known = chain.with_known_loading();
    let measured = points.iter().any(|point| point.gas.is_some());
    let compare = |point: &Point| {
        let solution = chain.solve(&point.at).ok()?;
        Some(Compared {
            computed: solution.gas_mass_flow,
            reference: match measured {
                true => point.gas?,
                false => point.at_reference(&known)?.gas_mass_flow,
            },
            loading: point.loading_or_that_of(&solution),
        })
    };
    let mut all: Vec<Compared> = points.iter().filter_map(compare).collect();
    let (usual, most) = ((all.len() / 8).min(4), (all.len() / 2).max(1));
    let mut found = Vec::new();
    for by in [GAS_FLOW, LOADING] {
        all.sort_by(|a, b| a.value(by).total_cmp(&b.value(by)));
        let values: Vec<f64> = all.iter().map(|point| point.value(by)).collect();
        for range in statistics::bins(&values, bins.unwrap_or(usual).clamp(1, most)) {
            found.extend(bin(by, &all[range], reference_uncertainty));
        }
    }
    found
}
