//! Calibrates one stage to the site. Of several forms, it takes the simplest that predicts left-out points about as well as any.

mod forms;
pub(crate) mod rewrite;

use crate::calibrate::points::Point;
use crate::calibrate::statistics::{Errors, span};
use crate::physics::chain::Chain;
use crate::physics::range::Quantity;
use crate::student::student_t;
use anyhow::{Context, Result, bail, ensure};

/// A form with more terms must cut the left-out error to this share of the simpler one's.
const REQUIRED_ERROR_RATIO: f64 = 0.9;
/// Beyond this many points, groups are left out in turn, and not single points.
const MOST_FOLDS: usize = 200;
const LARGE_SET_FOLDS: usize = 10;
/// The data's range is widened by this share, so that noise at its edge raises no flag.
const MARGIN: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(crate) enum FitStage {
    /// C against the Reynolds number, from dry points
    Dry,
    /// The pressure loss ratio of dry gas
    DryPlr,
    /// The exponent of the `site` model
    OverReading,
    /// The `plr-site` model, at the meter's own tap
    Liquid,
    /// The pipe's roughness and fittings
    Relocation,
}

/// Gives the meter's chain with this form fitted to some points.
type Fitter<'a> = Box<dyn Fn(&[&Point]) -> Option<Chain> + 'a>;

/// One shape that a stage can take.
struct Form<'a> {
    name: String,
    parameters: usize,
    fit: Fitter<'a>,
}

pub(crate) struct DataRange {
    pub quantity: Quantity,
    pub low: f64,
    pub high: f64,
}

pub(crate) struct Fit {
    pub stage: FitStage,
    pub chain: Chain,
    pub form: String,
    /// What the errors are errors in.
    pub error_in: &'static str,
    pub own: Errors,
    pub left_out: Errors,
    /// How many groups were left out in turn; the count of points for leave-one-out.
    pub folds: usize,
    /// Expanded, from the left-out errors and the reference's own.
    pub uncertainty: f64,
    pub reference_uncertainty: f64,
    pub range: Vec<DataRange>,
    pub points: Vec<Point>,
}

impl FitStage {
    /// Assumed of the reference that it is fitted to, at k = 2.
    pub(crate) fn usual_reference_uncertainty(self) -> f64 {
        match self {
            FitStage::Dry | FitStage::OverReading => 0.005,
            FitStage::Liquid | FitStage::Relocation => 0.06,
            // The transmitters that took the points are those that will use the baseline.
            FitStage::DryPlr => 0.0,
        }
    }
}

/// The points share the error of their reference, so no scatter among them can show it.
pub(crate) fn fit(
    stage: FitStage,
    chain: &Chain,
    all: &[Point],
    reference_uncertainty: f64,
) -> Result<Fit> {
    ensure!(
        chain.element.dual.is_none(),
        "a `dual-restriction` element has no stage to fit"
    );
    let (points, kind) = forms::usable(stage, chain, all)?;
    let forms = forms::forms(stage, chain, &points);
    // Two spare points: one to leave out, and one so that the rest still test the form.
    let least = forms
        .iter()
        .map(|form| form.parameters + 2)
        .min()
        .unwrap_or(0);
    ensure!(
        points.len() >= least,
        "too few points: this fit needs at least {least} {kind}, and the file has {}",
        points.len()
    );
    let folds = match points.len() {
        count @ ..=MOST_FOLDS => count,
        _ => LARGE_SET_FOLDS,
    };
    let errors = |fitted: &Chain, points: &[&Point]| {
        let error = |point: &&Point| forms::error(stage, fitted, point);
        points.iter().map(error).collect::<Option<Vec<f64>>>()
    };
    let left_out = |form: &Form| {
        let fold = |fold: usize| {
            let part = |inside: bool| {
                let indices = (0..points.len()).filter(|index| (index % folds == fold) == inside);
                indices.map(|index| points[index]).collect::<Vec<_>>()
            };
            errors(&(form.fit)(&part(false))?, &part(true))
        };
        Errors::of(&(0..folds).map(fold).collect::<Option<Vec<_>>>()?.concat())
    };
    let mut best: Option<(&Form, Errors)> = None;
    for form in &forms {
        let beats_best = |errors: &Errors| match best {
            Some((held, least)) if form.parameters > held.parameters => {
                errors.rms < least.rms * REQUIRED_ERROR_RATIO - 1e-9
            }
            Some((_, least)) => errors.rms < least.rms - 1e-9,
            None => true,
        };
        if points.len() >= form.parameters + 2
            && let Some(errors) = left_out(form).filter(beats_best)
        {
            best = Some((form, errors));
        }
    }
    let Some((form, left_out)) = best else {
        bail!(
            "no form of this stage fits the points: they may be too much alike, or the config may lack an input that the stage needs"
        )
    };
    let fitted = (form.fit)(&points).context("the fit failed")?;
    Ok(Fit {
        stage,
        form: form.name.clone(),
        error_in: forms::error_in(stage),
        own: errors(&fitted, &points)
            .and_then(|errors| Errors::of(&errors))
            .context("the fitted model has no result at some of its own points")?,
        left_out,
        folds,
        uncertainty: (student_t(points.len() - 1) * left_out.rms)
            .hypot(reference_uncertainty)
            .min(10.0),
        reference_uncertainty,
        range: range(stage, &fitted, &points),
        points: points.into_iter().copied().collect(),
        chain: fitted,
    })
}

/// Where the data lie, both as the reference and as the fitted chain sees them.
fn range(stage: FitStage, fitted: &Chain, points: &[&Point]) -> Vec<DataRange> {
    use Quantity::*;
    let wet = [LockhartMartinelli, DensityRatio, GasFroude];
    let quantities = match stage {
        FitStage::Dry => vec![Reynolds],
        FitStage::DryPlr => Vec::new(),
        FitStage::OverReading => [&wet[..], &[Beta]].concat(),
        FitStage::Liquid => [&wet[..], &[Beta, TapDistance]].concat(),
        FitStage::Relocation => [&wet[..], &[TapDistance, Fittings]].concat(),
    };
    let (known, dry) = (fitted.with_known_loading(), fitted.dry_only());
    let solved = |point: &&Point| match stage {
        FitStage::Dry => [dry.solve(&point.at).ok(), None],
        FitStage::OverReading => [None, point.at_reference(&known)],
        _ => [fitted.solve(&point.at).ok(), point.at_reference(&known)],
    };
    let solutions: Vec<_> = points.iter().flat_map(solved).flatten().collect();
    let limit = |quantity: Quantity| {
        let (low, high) = span(solutions.iter().map(|solution| solution.point[quantity]));
        (low <= high).then_some(DataRange {
            quantity,
            low: low * (1.0 - MARGIN),
            high: high * (1.0 + MARGIN),
        })
    };
    quantities.into_iter().filter_map(limit).collect()
}
