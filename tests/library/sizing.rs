//! The worked figures of Steven, Britton and Kinney (CEESI, 2012).

use crate::support::*;
use wetgas::physics::Curve;
use wetgas::physics::dry::Dry;
use wetgas::physics::element::ElementKind::{self, *};
use wetgas::physics::input::Input::*;
use wetgas::physics::liquid::DryPlr;
use wetgas::physics::sizing::*;

const INCH_OF_WATER: f64 = 248.64;

fn duty(element: ElementKind, coefficient: Option<f64>) -> Duty {
    Duty {
        element,
        pipe_diameter: 0.14633,
        dry: coefficient.map_or(Dry::Iso5167, |c| Dry::Calibrated(Curve::constant(c))),
        loss: LossModel::Baseline(DryPlr::Iso5167),
        expansibility: None,
        at: natural_gas().with(Pressure, 20e5).with(GasDensity, 14.5),
    }
}

#[test]
fn beta_for_a_maximum_dp() {
    for (element, coefficient, published) in [
        (Orifice, None, 0.694),
        (Cone, Some(0.8), 0.617),
        (Venturi, Some(0.995), 0.560),
    ] {
        let beta = duty(element, coefficient)
            .beta(7.3, Ceiling::Dp(250.0 * INCH_OF_WATER))
            .unwrap();
        assert!((beta - published).abs() <= 0.005, "{element:?}: {beta}");
    }
}

#[test]
fn beta_for_a_maximum_permanent_loss() {
    let cases = [
        (
            Orifice,
            0.6,
            LossModel::Baseline(DryPlr::Ceesi2012),
            1.0,
            0.647,
        ),
        (Cone, 0.8, LossModel::ConeManufacturer, 1.0, 0.572),
        (
            Venturi,
            0.995,
            LossModel::Baseline(DryPlr::Measured(0.2)),
            0.923,
            0.417,
        ),
    ];
    for (element, coefficient, loss, expansibility, published) in cases {
        let duty = Duty {
            loss,
            expansibility: Some(expansibility),
            ..duty(element, Some(coefficient))
        };
        let beta = duty
            .beta(7.3, Ceiling::PermanentLoss(200.0 * INCH_OF_WATER))
            .unwrap();
        assert!((beta - published).abs() <= 0.005, "{element:?}: {beta}");
    }
}

#[test]
fn margin_and_rounding() {
    let duty = Duty {
        pipe_diameter: 0.1826,
        at: natural_gas().with(Pressure, 50e5).with(GasDensity, 38.3),
        ..duty(Venturi, Some(0.989))
    };
    let (flow, ceiling) = (2000.0 * 38.3 / 3600.0, Ceiling::Dp(400.0 * INCH_OF_WATER));
    assert!((duty.beta(flow, ceiling).unwrap() - 0.5374).abs() <= 0.005);
    let with_margin = duty.beta(1.2 * flow, ceiling).unwrap();
    assert!((with_margin - 0.5836).abs() <= 0.005);
    assert_eq!(round_up(with_margin), 0.59);
    assert_close(duty.dp(0.59, flow).unwrap() / INCH_OF_WATER, 262.0, 0.01);
}

#[test]
fn turndown_and_coverage() {
    assert!((turndown(400.0, 2.0) - 14.1).abs() < 0.05);
    assert!((coverage(40.0, 10.0) - 0.923).abs() < 0.0005);
}
