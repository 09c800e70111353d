//! The JSON behind the plots of a `learned` meter.

use crate::live::Snapshot;
use crate::meter::learning::{LearningStatus, Review};
use crate::physics::learned::{Calibration, TapPoint};
use crate::physics::range::Quantity;
use crate::separator_tests::review_json;
use crate::units::UnitSystem;
use serde_json::{Value, json};

const MOST_TESTS: usize = 40;
const CURVE_STEPS: u32 = 40;

/// The relation at the present pressure and rate.
struct Curve<'a> {
    calibration: &'a Calibration,
    point: TapPoint,
    today: f64,
}

impl Curve<'_> {
    fn up_to(&self, top: f64) -> Vec<Value> {
        let at = |step| {
            let loading = top * f64::from(step) / f64::from(CURVE_STEPS);
            let plr = self.calibration.plr_for(&self.point, loading)?;
            let spread = self
                .calibration
                .estimate(&TapPoint { plr, ..self.point }, self.today)
                .spread;
            Some(json!({ "plr": plr, "loading": loading, "spread": spread }))
        };
        (0..=CURVE_STEPS).filter_map(at).collect()
    }

    /// A test moved to the present pressure and rate: it misses this curve as it missed its own.
    fn place(&self, review: &Review) -> Option<Value> {
        let on_curve = review.on_curve?;
        let plr = self.calibration.plr_for(&self.point, on_curve.fitted)?;
        Some(json!({ "plr": plr, "loading": on_curve.tested }))
    }
}

pub(super) fn learning(
    snapshot: &Snapshot,
    learning_status: &LearningStatus,
    units: UnitSystem,
) -> Value {
    let calibration = &learning_status.calibration;
    let reviews = &calibration.reviews[calibration.reviews.len().saturating_sub(MOST_TESTS)..];
    let curve = learning_status.point.map(|point| Curve {
        calibration: &calibration.tap,
        point,
        today: snapshot.time.days(),
    });
    let test = |review: &Review| {
        let mut test = review_json(review, units);
        test["on_curve"] = curve.as_ref().and_then(|curve| curve.place(review)).into();
        test
    };
    let solution = snapshot.reading.solution.as_ref();
    let loading = solution.map(|solution| solution.point[Quantity::LockhartMartinelli]);
    let tested = reviews
        .iter()
        .filter_map(|review| Some(review.on_curve?.tested));
    // In steps, so that the plot does not move with every reading.
    let top = (1.3 * tested.chain(loading).fold(0.01, f64::max) / 0.05).ceil() * 0.05;
    let plr = solution.and_then(|solution| solution.plr_6d);
    json!({
        "next_test_due": learning_status.due.map(|due| format!("{due:.0}")),
        "uncertainty_limit": 100.0 * snapshot.spec.testing.uncertainty_limit,
        "gas_bias": calibration.gas_bias.map(|bias| 100.0 * bias),
        "curve": curve.as_ref().map(|curve| curve.up_to(top)).unwrap_or_default(),
        "now": plr.zip(loading).map(|(plr, loading)| json!({ "plr": plr, "loading": loading })),
        "tests": reviews.iter().map(test).collect::<Vec<_>>(),
    })
}
