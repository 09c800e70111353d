//! Two restrictions in series. The gas expands between them, which gives its volume fraction.

use super::element_kind::ElementKind;
use super::input::{Conditions, Input};
use super::model_info::ModelInfo;
use super::range::{Limit, Quantity};

pub(super) static INFO: ModelInfo = ModelInfo {
    name: "dual-restriction",
    elements: &[ElementKind::DualRestriction],
    limits: &[],
    note: "set by the element, with no other stage; the preset holds for 30 to 100 kg/h and a gas volume fraction up to 0.85",
    uncertainty: "the preset: 5 kg/h of total flow, 0.1 of gas volume fraction",
    source: "Nagabathula 2018, one ¼ in air-water device",
};

/// One restriction: s = k·√(2·ρl·dp) + c, and K = 1 + α·(k₀ + k₁·s + k₂·DR + k₃·α²) with s in kg/h.
#[derive(Clone, Copy, Debug)]
pub struct Section {
    /// The effective area, m².
    pub k: f64,
    /// The offset, kg/s.
    pub c: f64,
    /// The four coefficients of the two-phase factor.
    pub correction: [f64; 4],
}

/// The coefficients of one device.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DualRestriction {
    /// The first restriction.
    pub upstream: Section,
    /// The second restriction.
    pub downstream: Section,
    /// Of αU, on 1, p2, p2², dpU, dpD, dpD², R, R² and ρgU/ρgD.
    pub void: [f64; 9],
    /// The share by which the two sections' flows may differ.
    pub max_disagreement: f64,
    /// Expanded, in kg/s and in volume fraction.
    pub flow_uncertainty: f64,
    /// Expanded, of the gas volume fraction.
    pub void_uncertainty: f64,
    /// The range that the device was tested over.
    pub limits: Vec<Limit>,
}

/// What the two sections give.
#[derive(Clone, Copy, Debug)]
pub struct DualFlow {
    /// Gas and liquid, kg/s.
    pub total: f64,
    /// The gas volume fraction α.
    pub void: f64,
    /// In the upstream section, kg/m³.
    pub gas_density: f64,
    /// The gas's share of the mass.
    pub gas_mass_fraction: f64,
    /// Between the two sections' flows, as a fraction.
    pub disagreement: f64,
}

impl DualRestriction {
    /// The preset `nagabathula-2018`.
    pub fn nagabathula_2018() -> DualRestriction {
        DualRestriction {
            upstream: Section {
                k: 5.066e-6,
                c: -1.352e-3,
                correction: [-0.447, -0.0116, 521.825, -0.655],
            },
            downstream: Section {
                k: 4.726e-6,
                c: -1.606e-3,
                correction: [-0.585, -0.00725, 460.931, -0.603],
            },
            void: [
                -0.313, 1.948e-5, -4.182e-11, 1.065e-4, -3.322e-4, 5.967e-9, -1.229, -0.561, 2.162,
            ],
            max_disagreement: 0.2,
            flow_uncertainty: 5.0 / 3600.0,
            void_uncertainty: 0.1,
            limits: vec![
                Limit::between(Quantity::TotalMassFlow, 30.0 / 3600.0, 100.0 / 3600.0),
                Limit::at_most(Quantity::GasVolumeFraction, 0.85),
            ],
        }
    }

    /// The gas density of each section is that at `pressure`, scaled to the section's mean pressure.
    pub fn solve(&self, at: &Conditions) -> Option<DualFlow> {
        let p1 = at[Input::Pressure];
        let dp_up = at[Input::Dp];
        let p3 = at[Input::DownstreamPressure];
        let dp_down = at[Input::DownstreamDp];
        if dp_down <= 0.0 || dp_down >= p3 || p3 >= p1 {
            return None;
        }
        let (p2, ratio, liquid) = (p1 - dp_up, dp_up / dp_down, at[Input::LiquidDensity]);
        let gas_up = at[Input::GasDensity] * (p1 - dp_up / 2.0) / p1;
        let gas_down = at[Input::GasDensity] * (p3 - dp_down / 2.0) / p1;
        let terms = [
            1.0,
            p2,
            p2 * p2,
            dp_up,
            dp_down,
            dp_down * dp_down,
            ratio,
            ratio * ratio,
            gas_up / gas_down,
        ];
        let estimate: f64 = terms
            .iter()
            .zip(self.void)
            .map(|(term, coefficient)| term * coefficient)
            .sum();
        // A little under zero is liquid alone, within the method's error. Far under it is no answer.
        if !(-self.void_uncertainty..1.0).contains(&estimate) {
            return None;
        }
        let void = estimate.max(0.0);
        let void_down = void / (void + gas_down / gas_up * (1.0 - void));
        let flow = |section: &Section, dp: f64, alpha: f64, gas: f64| {
            let single = section.k * (2.0 * liquid * dp).sqrt() + section.c;
            let [k0, k1, k2, k3] = section.correction;
            single
                * (1.0
                    + alpha * (k0 + k1 * single * 3600.0 + k2 * gas / liquid + k3 * alpha * alpha))
        };
        let up = flow(&self.upstream, dp_up, void, gas_up);
        let down = flow(&self.downstream, dp_down, void_down, gas_down);
        let total = (up + down) / 2.0;
        let gas_mass_fraction = void * gas_up / (void * gas_up + (1.0 - void) * liquid);
        let disagreement = (up - down).abs() / total;
        (total > 0.0).then_some(DualFlow {
            total,
            void,
            gas_density: gas_up,
            gas_mass_fraction,
            disagreement,
        })
    }
}
