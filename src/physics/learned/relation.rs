//! X from the third tap: the element's published relation, bent to the site.
//!
//! ```text
//! Y  = PLR − (dry PLR + b + z·(dp₀/dp − 1))
//! Xp = the published relation at Y·exp(s + s₁·ln(DR/DR₀) + s₂·ln(Fr/Fr₀))
//! X  = Xp·exp(k + a·ln(Xp/0.1) + r·ln(DR/DR₀) + f·ln(Fr/Fr₀) + c·ln((1 + u)/(1 + u₀)))
//! u  = Y/(1 − dry PLR): how much of the pressure that dry gas recovers is now lost
//! ```
//!
//! Subscript 0 marks the first test. With every term at zero, X is the published relation's.

use crate::physics::element::ElementKind;
use crate::physics::liquid::{PlrModel, venturi_max_excess};
use crate::physics::over_reading::Groups;
use std::ops::{Index, IndexMut};

/// The X about which the curve bends.
const PIVOT: f64 = 0.1;
/// Under this X the curve stops bending, so that it has a slope at zero.
const STRAIGHT_BELOW: f64 = 0.003;
/// The curve must keep rising.
const LEAST_BEND: f64 = -0.8;
/// From this share of the way to a published relation's pole, its tangent goes on in its place.
const NEAR_POLE: f64 = 0.98;

/// What the tests can change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Term {
    /// k: the logarithm of the factor on X.
    Gain,
    /// b: the error of the dry PLR.
    Baseline,
    /// z: the transmitters' zero error, as a share of the first test's DP.
    Zero,
    /// a.
    Bend,
    /// r.
    Density,
    /// f.
    Rate,
    /// c: an orifice's PLR levels off when there is little pressure left to lose.
    Levelling,
    /// s: moves the pole of a Venturi's or a cone's relation.
    Span,
    /// s₁.
    SpanDensity,
    /// s₂.
    SpanRate,
}

impl Term {
    pub(super) const ALL: [Term; 10] = [
        Term::Gain,
        Term::Baseline,
        Term::Zero,
        Term::Bend,
        Term::Density,
        Term::Rate,
        Term::Levelling,
        Term::Span,
        Term::SpanDensity,
        Term::SpanRate,
    ];
}

/// A number for each [`Term`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Terms(pub [f64; Term::ALL.len()]);

impl Index<Term> for Terms {
    type Output = f64;

    fn index(&self, term: Term) -> &f64 {
        &self.0[term as usize]
    }
}

impl IndexMut<Term> for Terms {
    fn index_mut(&mut self, term: Term) -> &mut f64 {
        &mut self.0[term as usize]
    }
}

/// Where the well ran at its first test.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Origin {
    pub density_ratio: f64,
    pub gas_froude: f64,
    pub dp: f64,
    /// u.
    pub lost_recovery: f64,
}

/// u.
pub(super) fn lost_recovery(excess: f64, dry_plr: f64) -> f64 {
    excess.max(0.0) / (1.0 - dry_plr).max(0.05)
}

/// A relation between the pressure loss ratio and X that separator tests can change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Relation {
    pub(super) element: ElementKind,
    pub(super) origin: Option<Origin>,
    pub(super) terms: Terms,
}

impl Relation {
    /// ISO/TR 11583 for an orifice or a Venturi, and `cone-expansion` for a cone.
    pub(crate) fn published(element: ElementKind) -> Relation {
        Relation {
            element,
            origin: None,
            terms: Terms::default(),
        }
    }

    /// What the tests add to the dry PLR at this DP.
    pub(crate) fn baseline_shift(&self, dp: f64) -> f64 {
        let turndown = self.origin.map_or(0.0, |origin| origin.dp / dp - 1.0);
        self.terms[Term::Baseline] + self.terms[Term::Zero] * turndown
    }

    /// X for a PLR that is `excess` over the learned baseline `dry_plr`.
    /// It is negative under the baseline, so that a fit can find its way back from there.
    pub(crate) fn loading(&self, excess: f64, dry_plr: f64, groups: &Groups) -> f64 {
        let terms = &self.terms;
        let (density, rate) = self.origin.map_or((0.0, 0.0), |origin| {
            let density = (groups.density_ratio / origin.density_ratio).ln();
            (density, (groups.gas_froude / origin.gas_froude).ln())
        });
        let span =
            terms[Term::Span] + terms[Term::SpanDensity] * density + terms[Term::SpanRate] * rate;
        let published = self.without_pole(excess.abs() * span.exp(), dry_plr, groups);
        let exponent = terms[Term::Bend].max(LEAST_BEND);
        let bend = exponent * (published.hypot(STRAIGHT_BELOW) / PIVOT).ln();
        let levelling = self.origin.map_or(0.0, |origin| {
            let lost = (1.0 + lost_recovery(excess, dry_plr)) / (1.0 + origin.lost_recovery);
            terms[Term::Levelling].max(LEAST_BEND * (1.0 + exponent)) * lost.ln()
        });
        let gain = terms[Term::Gain] + terms[Term::Density] * density + terms[Term::Rate] * rate;
        (published * (gain + bend + levelling).exp()).copysign(excess)
    }

    /// The published relation, with a result for every excess.
    fn without_pole(&self, excess: f64, dry_plr: f64, groups: &Groups) -> f64 {
        let dry_plr = dry_plr.min(0.95);
        let (model, pole) = match self.element {
            ElementKind::Venturi => (PlrModel::IsoVenturi, venturi_max_excess(groups)),
            ElementKind::Cone => (PlrModel::ConeExpansion, 1.0 - dry_plr),
            _ => (PlrModel::IsoOrifice, f64::INFINITY),
        };
        let at = |excess: f64| model.estimate(dry_plr + excess, dry_plr, groups);
        let last = NEAR_POLE * pole;
        if excess <= last {
            return at(excess);
        }
        let step = 1e-4 * last;
        at(last) + (excess - last) * (at(last) - at(last - step)) / step
    }
}
