//! What a meter has learned from its tests, and what became of each.

use crate::meter::overrides::WellTest;
use crate::physics::flags::Flags;
use crate::physics::learned::{Calibration, Estimate, Trend};
use crate::time::Time;

/// What became of a test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// It calibrates the third tap.
    Paired,
    /// It counts as a plain ratio.
    Plain,
    /// It was made with another element or tap.
    OldHardware,
    /// It came before a change that later tests showed.
    Superseded,
    /// It is not used until it is confirmed, or the next test agrees with it.
    Suspect(Doubt),
    Rejected,
    /// Its volumes wait for a density.
    Waiting,
}

/// Why a test is suspect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Doubt {
    Liquid,
    Gas,
    NoFlow,
}

impl Verdict {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Verdict::Paired => "paired",
            Verdict::Plain => "plain",
            Verdict::OldHardware => "old_hardware",
            Verdict::Superseded => "superseded",
            Verdict::Suspect(_) => "suspect",
            Verdict::Rejected => "rejected",
            Verdict::Waiting => "waiting",
        }
    }

    pub(crate) fn meaning(self) -> &'static str {
        match self {
            Verdict::Paired => "it calibrates the third tap",
            Verdict::Plain => "it counts as a plain ratio",
            Verdict::OldHardware => {
                "it was made with another element or tap, so it does not calibrate this one"
            }
            Verdict::Superseded => "later tests showed that the tap has changed since",
            Verdict::Suspect(Doubt::Liquid) => {
                "its liquid is far from what was expected, so it is not used"
            }
            Verdict::Suspect(Doubt::Gas) => "its gas is far from the meter's, so it is not used",
            Verdict::Suspect(Doubt::NoFlow) => {
                "the meter saw no flow at that time, so it is not used"
            }
            Verdict::Rejected => "it is rejected",
            Verdict::Waiting => {
                "its volumes need a density that is a tag, so it waits until the meter has run"
            }
        }
    }
}

/// What became of one test. Rates are in kg/s.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Review {
    pub id: i64,
    pub end: Time,
    pub verdict: Verdict,
    /// NaN while it waits.
    pub gas: f64,
    pub liquid: f64,
    pub water_cut: Option<f64>,
    /// The standard deviation of the logarithm of its ratio.
    pub deviation: f64,
    /// The liquid that was expected before the test was known, over the test's gas.
    pub expected: Option<Estimate>,
    /// The meter's gas in the same time, at the test's ratio.
    pub metered_gas: Option<f64>,
    pub on_curve: Option<OnCurve>,
}

/// A paired test's X, and the X that the latest relation gives for it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OnCurve {
    pub tested: f64,
    pub fitted: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct TestCalibration {
    /// Of the third tap.
    pub tap: Calibration,
    pub trend: Trend,
    /// A test in use was made with the present element and tap.
    pub has_current_test: bool,
    /// The latest in use.
    pub latest: Option<WellTest>,
    pub water_cut: Option<f64>,
    /// The meter's gas over the tests', less 1, if that is beyond their uncertainties.
    pub gas_bias: Option<f64>,
    /// The id of the suspect test that awaits a decision. It need not be the latest.
    pub suspect: Option<i64>,
    /// Raised on every reading with flow.
    pub flags: Flags,
    /// Oldest first.
    pub reviews: Vec<Review>,
}
