//! Fits the relation's terms to the tests, and says how well it then knows X.
//!
//! The terms are the most probable ones given a Gaussian prior, found by Gauss-Newton with step
//! halving. The gain and the baseline wander as random walks, so the fit is of their values at the
//! latest test, and each earlier test shares the wandering since then with those before it.

use super::matrix::{Cholesky, dot};
use super::relation::{Origin, Relation, Term, Terms, lost_recovery};
use super::{Estimate, MOST_SLOPE_DEVIATION, skew};
use crate::physics::element::ElementKind;
use crate::physics::over_reading::Groups;
use crate::physics::root;

// Standard deviations.
/// Of ln X, for what the relation's form cannot follow.
const FORM_ERROR: f64 = 0.02;
/// Of the PLR, for what averaging does not remove.
const PLR_NOISE: f64 = 0.0005;
/// The same over the hours of a test.
const TEST_PLR_NOISE: f64 = 0.0003;
/// Of the PLR, after one day of wandering.
const BASELINE_DRIFT: f64 = 0.00014;
/// Of ln X, after one day of wandering: 5 % in half a year.
const GAIN_DRIFT: f64 = 0.0037;
/// Of a test's ratio, however little liquid it finds.
const LEAST_RATIO_ERROR: f64 = 0.001;

/// Misfits count as a factor above this ratio, and as a difference under it, so a dry test has one.
const DRY_RATIO: f64 = 0.01;
/// Only the latest tests are fitted, which bounds the work.
const MOST_TESTS: usize = 40;
/// The deviations assumed above weigh as much as this many tests, beside the misfits that real tests show.
const PRIOR_WEIGHT: f64 = 3.0;
/// Tests that agree well narrow the variances to this share, and no further.
const LEAST_INFLATION: f64 = 0.75;
/// For slopes, as a share of a term's prior deviation.
const STEP: f64 = 1e-5;

/// What the tap read during part of a test, or reads now.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TapPoint {
    /// Brought to 6 D.
    pub plr: f64,
    /// As configured, with nothing learned.
    pub dry_plr: f64,
    pub dp: f64,
    pub groups: Groups,
    /// Its share of the test: the uncorrected gas mass.
    pub weight: f64,
    /// (φ − 1)/X, which says how much less gas a wetter point stands for.
    pub over_reading_slope: f64,
}

impl TapPoint {
    fn loading(&self, relation: &Relation) -> f64 {
        let dry_plr = self.dry_plr + relation.baseline_shift(self.dp);
        relation.loading(self.plr - dry_plr, dry_plr, &self.groups)
    }

    fn raised(&self, by: f64) -> TapPoint {
        TapPoint {
            plr: self.plr + by,
            ..*self
        }
    }
}

/// A separator test, with what the tap read meanwhile.
#[derive(Clone, Debug)]
pub(crate) struct TapTest {
    pub day: f64,
    pub ratio: f64,
    /// The standard deviation of ln ratio.
    pub deviation: f64,
    /// The standard deviation of the PLR from the transmitters' tolerances.
    pub plr_deviation: f64,
    /// The heaviest first. Never empty.
    pub points: Vec<TapPoint>,
}

impl TapTest {
    /// The ratio that a relation gives for the whole test.
    pub(crate) fn modelled_ratio(&self, relation: &Relation) -> f64 {
        let (mut gas, mut liquid) = (0.0, 0.0);
        for point in &self.points {
            let loading = point.loading(relation);
            let mass = point.weight / (1.0 + point.over_reading_slope * loading.max(0.0));
            gas += mass;
            liquid += mass * loading / point.groups.density_ratio.sqrt();
        }
        liquid / gas
    }

    fn misfit(&self, relation: &Relation) -> f64 {
        (self.ratio / DRY_RATIO).asinh() - (self.modelled_ratio(relation) / DRY_RATIO).asinh()
    }

    /// Of its misfit, from the test itself and the relation's form.
    fn own_variance(&self) -> f64 {
        let of_ratio = (self.ratio * self.deviation.hypot(FORM_ERROR)).hypot(LEAST_RATIO_ERROR);
        (of_ratio / self.ratio.hypot(DRY_RATIO)).powi(2)
    }
}

/// A relation, and how well it is known.
#[derive(Clone, Debug)]
pub(crate) struct Calibration {
    pub relation: Relation,
    /// Each term's standard deviation before any test.
    prior: Terms,
    /// The inverse of the terms' covariance, with each term in units of its prior deviation.
    precision: Cholesky,
    /// Of the latest test.
    day: Option<f64>,
    /// The PLR over the configured dry one at the latest test.
    tested_excess: f64,
    /// How much larger the tests' misfits have been than assumed, as a factor on variances.
    inflation: f64,
}

impl Calibration {
    /// With no test. `baseline_deviation` is the standard deviation of the configured dry PLR.
    pub(crate) fn published(element: ElementKind, baseline_deviation: f64) -> Calibration {
        let mut prior = Terms::default();
        prior[Term::Gain] = MOST_SLOPE_DEVIATION;
        prior[Term::Baseline] = baseline_deviation;
        prior[Term::Bend] = 0.25;
        prior[Term::Density] = 0.4;
        prior[Term::Rate] = 0.3;
        // An orifice's relation is a straight line, on which a span would only repeat the gain.
        if element == ElementKind::Orifice {
            prior[Term::Levelling] = 2.0;
        } else {
            prior[Term::Span] = 0.2;
            prior[Term::SpanDensity] = 0.1;
            prior[Term::SpanRate] = 0.05;
        }
        Calibration {
            relation: Relation::published(element),
            prior,
            precision: Cholesky::identity(Term::ALL.len()),
            day: None,
            tested_excess: 0.0,
            inflation: 1.0,
        }
    }

    pub(crate) fn is_tested(&self) -> bool {
        self.day.is_some()
    }

    /// The slope of a function of the relation, for one prior deviation of each term.
    fn slopes(&self, of: impl Fn(&Relation) -> f64) -> Terms {
        let (base, mut slopes) = (of(&self.relation), Terms::default());
        for term in Term::ALL {
            if self.prior[term] > 0.0 {
                let mut moved = self.relation;
                moved.terms[term] += STEP * self.prior[term];
                slopes[term] = (of(&moved) - base) / STEP;
            }
        }
        slopes
    }

    fn variance_of(&self, mut slopes: Terms) -> f64 {
        self.precision.whiten(&mut slopes.0);
        dot(&slopes.0, &slopes.0)
    }

    /// The PLR at which the relation gives this X, at a point's pressure and rate.
    pub(crate) fn plr_for(&self, point: &TapPoint, loading: f64) -> Option<f64> {
        let dry_plr = point.dry_plr + self.relation.baseline_shift(point.dp);
        let miss = |excess| Some(self.relation.loading(excess, dry_plr, &point.groups) - loading);
        Some(dry_plr + root::within(-1.0, 100.0, 1e-10, miss)?)
    }

    /// X at a point, on a day.
    pub(crate) fn estimate(&self, point: &TapPoint, day: f64) -> Estimate {
        let value = point.loading(&self.relation).max(0.0);
        // A tap that reads dry is as uncertain as one that reads just wet.
        let baseline = point.dry_plr + self.relation.baseline_shift(point.dp);
        let point = point.raised((baseline + PLR_NOISE - point.plr).max(0.0));
        let loading = point.loading(&self.relation);
        let slopes = self.slopes(|relation| point.loading(relation));
        let per_plr = (slopes[Term::Baseline] / self.prior[Term::Baseline]).abs();

        let age = self.day.map_or(0.0, |tested| (day - tested).abs());
        let of_plr = PLR_NOISE.powi(2) + BASELINE_DRIFT.powi(2) * age;
        let of_gain = FORM_ERROR.powi(2) + GAIN_DRIFT.powi(2) * age;
        let variance =
            self.variance_of(slopes) + of_plr * per_plr.powi(2) + of_gain * loading.powi(2);
        let deviation = (self.inflation * variance).sqrt();

        // The curve may be steeper ahead, and an error of its gain is a factor. Both make the
        // upper side the longer one, and that side is the figure.
        let ahead = point
            .raised(2.0 * deviation / per_plr)
            .loading(&self.relation)
            - loading;
        let mut gain = Terms::default();
        gain[Term::Gain] = self.prior[Term::Gain];
        let as_factor = self.variance_of(gain).sqrt().min(deviation / loading);
        Estimate {
            value,
            spread: ahead.max(2.0 * deviation * skew(as_factor)),
        }
    }

    /// The spread of X that a point would have if the tap read as it did in the latest test.
    pub(crate) fn spread_where_tested(&self, point: &TapPoint, day: f64) -> f64 {
        let plr = point.dry_plr + self.tested_excess;
        self.estimate(&TapPoint { plr, ..*point }, day).spread
    }

    /// Of the learned dry PLR, at k = 2.
    pub(crate) fn baseline_spread(&self, day: f64) -> f64 {
        let mut slopes = Terms::default();
        slopes[Term::Baseline] = self.prior[Term::Baseline];
        let age = self.day.map_or(0.0, |tested| (day - tested).abs());
        2.0 * (self.variance_of(slopes) + BASELINE_DRIFT.powi(2) * age).sqrt()
    }

    /// How far X would be from a point's if its PLR were higher by this much.
    pub(crate) fn change_for(&self, point: &TapPoint, plr: f64) -> f64 {
        let loading = |point: &TapPoint| point.loading(&self.relation).max(0.0);
        (loading(&point.raised(plr)) - loading(point)).abs()
    }

    /// The same for a PLR that is off either way. A tap that reads dry may be one that is just wet.
    pub(crate) fn scatter_for(&self, point: &TapPoint, plr: f64) -> f64 {
        let baseline = point.dry_plr + self.relation.baseline_shift(point.dp);
        self.change_for(&point.raised((baseline - point.plr).max(0.0)), plr)
    }

    /// Before any test: allows for a dry PLR that is wrong by all that this point is over it.
    pub(crate) fn widen_baseline_prior(&mut self, point: &TapPoint) {
        let deviation = &mut self.prior[Term::Baseline];
        *deviation = deviation.max((point.plr - point.dry_plr).abs() / 2.0);
    }

    /// The ratio that it expects of a test, with the test's own error in the spread.
    pub(crate) fn predict(&self, test: &TapTest) -> Estimate {
        let value = test.modelled_ratio(&self.relation).max(0.0);
        let main = &test.points[0];
        let spread = self.estimate(main, test.day).spread / main.groups.density_ratio.sqrt();
        Estimate {
            value,
            spread: spread.hypot(2.0 * test.deviation * value),
        }
    }
}

/// A calibration with the tests that it rests on.
#[derive(Clone, Debug)]
pub(crate) struct Fitter {
    pub calibration: Calibration,
    /// Oldest first.
    tests: Vec<TapTest>,
    /// The sum of the squared misfits and terms, each in units of its deviation.
    cost: f64,
    /// What each test after the first added to the cost. It averages 1 if the figures are right.
    added_costs: Vec<f64>,
}

impl Fitter {
    pub(crate) fn new(calibration: Calibration) -> Fitter {
        Fitter {
            calibration,
            tests: Vec::new(),
            cost: 0.0,
            added_costs: Vec::new(),
        }
    }

    /// Fits again with one more test, which must be the latest. Returns how many standard
    /// deviations it lay from what was expected, or `None` if there is no fit.
    pub(crate) fn add(&mut self, test: TapTest) -> Option<f64> {
        if self.tests.len() == MOST_TESTS {
            self.tests.remove(0);
            self.added_costs.remove(0);
            self.fit()?;
        }
        let calibration = &mut self.calibration;
        if calibration.relation.origin.is_none() {
            let main = test.points.first()?;
            calibration.prior[Term::Zero] = test.plr_deviation;
            calibration.relation.origin = Some(Origin {
                density_ratio: main.groups.density_ratio,
                gas_froude: main.groups.gas_froude,
                dp: main.dp,
                lost_recovery: lost_recovery(main.plr - main.dry_plr, main.dry_plr),
            });
        }
        // Under the baseline the gain has the wrong sign, so the search must start above it.
        for _ in 0..200 {
            if test.modelled_ratio(&calibration.relation) >= 0.3 * test.ratio {
                break;
            }
            calibration.relation.terms[Term::Baseline] -= 0.1 * calibration.prior[Term::Baseline];
        }
        calibration.day = Some(test.day);
        let main = test.points.first()?;
        calibration.tested_excess = main.plr - main.dry_plr;
        self.tests.push(test);

        let before = self.cost;
        self.fit()?;
        let added_cost = (self.cost - before).max(0.0);
        let deviations = (added_cost / self.calibration.inflation.max(1.0)).sqrt();
        if self.tests.len() > 1 {
            self.added_costs.push(added_cost);
        }
        let shown = PRIOR_WEIGHT + self.added_costs.iter().sum::<f64>();
        let expected = PRIOR_WEIGHT + self.added_costs.len() as f64;
        self.calibration.inflation = (shown / expected).max(LEAST_INFLATION);
        Some(deviations)
    }

    fn fit(&mut self) -> Option<()> {
        for _ in 0..60 {
            if self.gauss_newton_step()? < 1e-5 {
                break;
            }
        }
        Some(())
    }

    /// One step of Gauss-Newton. Returns how far the cost fell.
    fn gauss_newton_step(&mut self) -> Option<f64> {
        let slopes_of = |test: &TapTest| self.calibration.slopes(|relation| -test.misfit(relation));
        let slopes: Vec<Terms> = self.tests.iter().map(slopes_of).collect();
        let noise = self.noise(&slopes)?;
        let columns = Term::ALL.map(|term| {
            let mut column: Vec<f64> = slopes.iter().map(|slopes| slopes[term]).collect();
            noise.whiten(&mut column);
            column
        });
        let precision = Cholesky::of(columns.len(), |row, column| {
            dot(&columns[row], &columns[column]) + f64::from(row == column)
        })?;

        let (start, prior) = (self.calibration.relation, self.calibration.prior);
        let misfits = self.misfits(&start, &noise);
        let scaled = self.scaled_terms(&start);
        let mut step = Term::ALL.map(|term| dot(&columns[term as usize], &misfits) - scaled[term]);
        precision.solve(&mut step);
        self.calibration.precision = precision;

        let before = dot(&misfits, &misfits) + dot(&scaled.0, &scaled.0);
        self.cost = before;
        for halvings in 0..20 {
            let mut tried = start;
            for term in Term::ALL {
                tried.terms[term] += step[term as usize] * prior[term] * 0.5_f64.powi(halvings);
            }
            let (misfits, scaled) = (self.misfits(&tried, &noise), self.scaled_terms(&tried));
            let cost = dot(&misfits, &misfits) + dot(&scaled.0, &scaled.0);
            if cost < before {
                self.calibration.relation = tried;
                self.cost = cost;
                break;
            }
        }
        before.is_finite().then_some(before - self.cost)
    }

    /// The covariance of the tests' misfits.
    fn noise(&self, slopes: &[Terms]) -> Option<Cholesky> {
        let latest = self.tests.last()?.day;
        let slope = |test: usize, term| slopes[test][term] / self.calibration.prior[term];
        Cholesky::of(self.tests.len(), |later, earlier| {
            let by_baseline = slope(later, Term::Baseline) * slope(earlier, Term::Baseline);
            let by_gain = slope(later, Term::Gain) * slope(earlier, Term::Gain);
            let each_day = by_baseline * BASELINE_DRIFT.powi(2) + by_gain * GAIN_DRIFT.powi(2);
            let shared = each_day * (latest - self.tests[later].day);
            if later == earlier {
                shared + self.tests[later].own_variance() + by_baseline * TEST_PLR_NOISE.powi(2)
            } else {
                shared
            }
        })
    }

    /// In units of their deviations, and independent of each other.
    fn misfits(&self, relation: &Relation, noise: &Cholesky) -> Vec<f64> {
        let mut misfits: Vec<f64> = self
            .tests
            .iter()
            .map(|test| test.misfit(relation))
            .collect();
        noise.whiten(&mut misfits);
        misfits
    }

    fn scaled_terms(&self, relation: &Relation) -> Terms {
        let prior = &self.calibration.prior;
        Terms(Term::ALL.map(|term| relation.terms[term] / prior[term].max(f64::MIN_POSITIVE)))
    }
}
