//! The dry equation's discharge coefficient C and expansibility ε.

use super::Curve;
use super::element::ElementKind::{self, Cone, Orifice, Venturi};
use super::element::{Element, Geometry, Taps};
use super::model_info::ModelInfo;
use super::range::{Limit, Quantity::*};

const INCH: f64 = 0.0254;

/// Every form of ε needs this.
pub const EXPANSIBILITY_LIMIT: Limit = Limit::at_least(PressureRatio, 0.75);

/// The data behind a Venturi's C of 0.995 end here.
pub(super) const VENTURI_PRESSURE: Limit = Limit::at_most(Pressure, 10e5);

static ORIFICE: ModelInfo = ModelInfo {
    name: "iso-5167",
    elements: &[Orifice],
    limits: &[
        Limit::at_least(Bore, 0.0125),
        Limit::between(PipeDiameter, 0.05, 1.0),
        Limit::between(Beta, 0.1, 0.75),
        Limit::at_least(Reynolds, 5000.0),
    ],
    note: "",
    uncertainty: "C: 0.5 % up to β 0.6, then (1.667β − 0.5) %",
    source: "Reader-Harris/Gallagher equation of ISO 5167",
};
static AGA_3: ModelInfo = ModelInfo {
    name: "aga-3",
    elements: &[Orifice],
    limits: &[
        Limit::at_least(Reynolds, 4000.0),
        Limit::between(Beta, 0.1, 0.75),
        Limit::at_least(PipeDiameter, 0.042),
    ],
    note: "flange taps; the limits of β and diameter are assumed",
    uncertainty: "C: assumed as for `iso-5167`",
    source: "API MPMS 14.3, from an open implementation",
};
static VENTURI: ModelInfo = ModelInfo {
    name: "iso-5167",
    elements: &[Venturi],
    limits: &[
        Limit::between(PipeDiameter, 0.05, 0.25),
        Limit::between(Beta, 0.4, 0.75),
        Limit::between(Reynolds, 2e5, 1e6),
        VENTURI_PRESSURE,
    ],
    note: "machined convergent",
    uncertainty: "C: 1 %; 3 % beyond that Reynolds number or pressure",
    source: "ISO 5167; the pressure from Steven, Britton and Kinney 2012",
};
static ANNEX_B: ModelInfo = ModelInfo {
    name: "iso-5167-annex-b",
    elements: &[Venturi],
    limits: &[
        Limit::between(PipeDiameter, 0.05, 0.25),
        Limit::between(Beta, 0.4, 0.75),
        Limit::between(ThroatReynolds, 1e6, 1e8),
    ],
    note: "",
    uncertainty: "C: 2 % up to a throat Reynolds number of 2e6, then 3 %",
    source: "ISO 5167, Annex B",
};
static CEESI: ModelInfo = ModelInfo {
    name: "ceesi-2012",
    elements: &[Venturi],
    limits: &[
        Limit::between(PipeDiameter, 0.025, 0.44),
        Limit::between(Beta, 0.29, 0.75),
        Limit::at_most(Reynolds, 1.6e7),
        Limit::at_most(Pressure, 75e5),
    ],
    note: "",
    uncertainty: "C: 2 %",
    source: "Steven, Britton and Kinney 2012, a fit to 71 meters",
};
static CONE: ModelInfo = ModelInfo {
    name: "iso-5167",
    elements: &[Cone],
    limits: &[
        Limit::between(PipeDiameter, 0.05, 0.5),
        Limit::between(Beta, 0.45, 0.75),
        Limit::between(Reynolds, 8e4, 1.2e7),
    ],
    note: "",
    uncertainty: "C: 8.5 %, the scatter of uncalibrated cones",
    source: "ISO 5167",
};
static CALIBRATED: ModelInfo = ModelInfo {
    name: "calibrated",
    note: "the table's Reynolds numbers",
    uncertainty: "C: 0.5 % unless given",
    source: "the meter's calibration",
    ..ModelInfo::NONE
};

pub(super) static CATALOGUE: &[&ModelInfo] = &[
    &ORIFICE,
    &AGA_3,
    &VENTURI,
    &ANNEX_B,
    &CEESI,
    &CONE,
    &CALIBRATED,
];

/// A model of the discharge coefficient.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Dry {
    /// `iso-5167`, for any of the three elements.
    Iso5167,
    /// `aga-3`, for an orifice with flange taps.
    Aga3,
    /// `iso-5167-annex-b`, for a Venturi at a high Reynolds number.
    AnnexB,
    /// `ceesi-2012`, for a Venturi.
    Ceesi2012,
    /// C against the pipe Reynolds number.
    Calibrated(Curve),
}

/// C as a function of the Reynolds number alone, with the geometry worked in.
#[derive(Clone, Copy)]
pub(super) enum Coefficient<'a> {
    Constant(f64),
    /// The terms in Re⁰, Re^−0.3, Re^−0.7, Re^−0.8 and Re^−1.1.
    Iso([f64; 5]),
    /// The terms in Re⁰, Re^−0.35, Re^−0.7, Re^−0.8 and Re^−1.15.
    Aga([f64; 5]),
    AnnexB {
        beta: f64,
    },
    Ceesi,
    Table(&'a Curve),
}

impl Coefficient<'_> {
    pub(super) fn at(&self, reynolds: f64) -> f64 {
        match self {
            Coefficient::Constant(c) => *c,
            Coefficient::Iso(k) => {
                let t = (1e6 / reynolds).powf(0.1);
                k[0] + k[1] * t.powi(3) + k[2] * t.powi(7) + (k[3] + k[4] * t.powi(3)) * t.powi(8)
            }
            Coefficient::Aga(k) => {
                let t = (1e6 / reynolds).powf(0.05);
                k[0] + k[1] * t.powi(7) + k[2] * t.powi(14) + (k[3] + k[4] * t.powi(7)) * t.powi(16)
            }
            Coefficient::AnnexB { beta } if reynolds / beta <= 2e6 => 1.0,
            Coefficient::AnnexB { .. } => 1.01,
            Coefficient::Ceesi => 0.935 * reynolds.powf(0.004),
            Coefficient::Table(table) => table.at(reynolds),
        }
    }
}

impl Dry {
    /// The models that take no parameters.
    pub fn named(name: &str) -> Option<Dry> {
        match name {
            "iso-5167" => Some(Dry::Iso5167),
            "aga-3" => Some(Dry::Aga3),
            "iso-5167-annex-b" => Some(Dry::AnnexB),
            "ceesi-2012" => Some(Dry::Ceesi2012),
            _ => None,
        }
    }

    /// Its entry in the catalogue.
    pub fn info(&self, element: ElementKind) -> &'static ModelInfo {
        match (self, element) {
            (_, ElementKind::DualRestriction) => &super::dual_restriction::INFO,
            (Dry::Iso5167, Orifice) => &ORIFICE,
            (Dry::Iso5167, Venturi) => &VENTURI,
            (Dry::Iso5167, Cone) => &CONE,
            (Dry::Aga3, _) => &AGA_3,
            (Dry::AnnexB, _) => &ANNEX_B,
            (Dry::Ceesi2012, _) => &CEESI,
            (Dry::Calibrated(_), _) => &CALIBRATED,
        }
    }

    pub(super) fn coefficient(&self, element: &Element, geometry: Geometry) -> Coefficient<'_> {
        match (self, element.kind) {
            (Dry::Iso5167, Venturi) => Coefficient::Constant(0.995),
            (Dry::Iso5167, Cone) => Coefficient::Constant(0.82),
            (Dry::Iso5167, _) => reader_harris_gallagher(element.taps, geometry),
            (Dry::Aga3, _) => aga_3(geometry),
            (Dry::AnnexB, _) => Coefficient::AnnexB {
                beta: geometry.beta,
            },
            (Dry::Ceesi2012, _) => Coefficient::Ceesi,
            (Dry::Calibrated(table), _) => Coefficient::Table(table),
        }
    }

    /// C at a pipe Reynolds number.
    ///
    /// ```
    /// use wetgas::physics::{dry::Dry, element::{Element, ElementKind}};
    /// let plate = Element::new(ElementKind::Orifice, 0.0524, 0.02628);
    /// let c = Dry::Iso5167.discharge_coefficient(&plate, plate.geometry(None), 325_994.0);
    /// assert!((c - 0.606003).abs() < 1e-6);
    /// ```
    pub fn discharge_coefficient(
        &self,
        element: &Element,
        geometry: Geometry,
        reynolds: f64,
    ) -> f64 {
        self.coefficient(element, geometry).at(reynolds)
    }

    /// ε, for `drop` = dp/p and the isentropic exponent κ.
    pub fn expansibility(&self, element: ElementKind, beta: f64, drop: f64, kappa: f64) -> f64 {
        let beta4 = beta.powi(4);
        match (self, element) {
            (Dry::Aga3, _) => 1.0 - (0.41 + 0.35 * beta4) * drop / kappa,
            (_, Cone) => 1.0 - (0.649 + 0.696 * beta4) * drop / kappa,
            (_, Venturi) => {
                // Written with exp_m1, so that it stays exact at a small DP and at κ = 1.
                let ln_tau = (-drop).ln_1p();
                let (tau_2k, power) = ((2.0 * ln_tau / kappa).exp(), (kappa - 1.0) / kappa);
                let work = if power == 0.0 {
                    -ln_tau
                } else {
                    -(power * ln_tau).exp_m1() / power
                };
                (tau_2k * (1.0 - beta4) / (1.0 - beta4 * tau_2k) * work / drop).sqrt()
            }
            _ => {
                1.0 - (0.351 + 0.256 * beta4 + 0.93 * beta4 * beta4)
                    * (1.0 - (1.0 - drop).powf(1.0 / kappa))
            }
        }
    }

    /// The expanded uncertainty of C, as a fraction.
    pub fn uncertainty(&self, element: ElementKind, beta: f64, reynolds: f64) -> f64 {
        let percent = match (self, element) {
            (Dry::Calibrated(_), _) => 0.5,
            (Dry::AnnexB, _) if reynolds / beta <= 2e6 => 2.0,
            (Dry::AnnexB, _) => 3.0,
            (Dry::Ceesi2012, _) => 2.0,
            (_, Venturi) if (2e5..=1e6).contains(&reynolds) => 1.0,
            (_, Venturi) => 3.0,
            (_, Cone) => 8.5,
            _ => (1.667 * beta - 0.5).max(0.5),
        };
        percent / 100.0
    }
}

/// The Reader-Harris/Gallagher equation of ISO 5167-2, with D in m:
///
/// ```text
/// C = 0.5961 + 0.0261β² − 0.216β⁸ + 0.000521(10⁶β/Re)^0.7 + (0.0188 + 0.0063A)β^3.5(10⁶/Re)^0.3
///     + (0.043 + 0.080e^(−10L₁) − 0.123e^(−7L₁))(1 − 0.11A)β⁴/(1 − β⁴) − 0.031(M − 0.8M^1.1)β^1.3
///     + 0.011(0.75 − β)·max(2.8 − D/0.0254, 0)
/// A = (19000β/Re)^0.8      M = 2L₂/(1 − β)      L₁, L₂: the taps' distances in D
/// ```
fn reader_harris_gallagher(
    taps: Taps,
    Geometry {
        pipe_diameter,
        beta,
    }: Geometry,
) -> Coefficient<'static> {
    let (l1, l2) = match taps {
        Taps::Corner => (0.0, 0.0),
        Taps::Flange => (INCH / pipe_diameter, INCH / pipe_diameter),
        Taps::DAndHalfD => (1.0, 0.47),
    };
    let (beta4, tenth) = (beta.powi(4), beta.powf(0.1));
    let m = 2.0 * l2 / (1.0 - beta);
    // A = (19000β/Re)^0.8, without its factor (1e6/Re)^0.8.
    let a = 0.019_f64.powf(0.8) * tenth.powi(8);
    let decay = (-l1).exp();
    let upstream = (0.043 + 0.080 * decay.powi(10) - 0.123 * decay.powi(7)) * beta4 / (1.0 - beta4);
    let downstream = 0.031 * (m - 0.8 * m.powf(1.1)) * beta * tenth.powi(3);
    let small_pipe = 0.011 * (0.75 - beta) * (2.8 - pipe_diameter / INCH).max(0.0);
    let constant =
        0.5961 + 0.0261 * beta * beta - 0.216 * beta4 * beta4 + upstream - downstream + small_pipe;
    let beta35 = beta.powi(3) * beta.sqrt();
    Coefficient::Iso([
        constant,
        0.0188 * beta35,
        0.000521 * tenth.powi(7),
        -0.11 * a * upstream,
        0.0063 * a * beta35,
    ])
}

/// The same equation as AGA Report 3 has it for flange taps: other constants, and A in the downstream term too.
fn aga_3(
    Geometry {
        pipe_diameter,
        beta,
    }: Geometry,
) -> Coefficient<'static> {
    let (l, beta4) = (INCH / pipe_diameter, beta.powi(4));
    let m = 2.0 * l / (1.0 - beta);
    let a = (0.019 * beta).powf(0.8);
    let upstream =
        (0.0433 + 0.0712 * (-8.5 * l).exp() - 0.1145 * (-6.0 * l).exp()) * beta4 / (1.0 - beta4);
    let downstream = 0.0116 * (m - 0.52 * m.powf(1.3)) * beta.powf(1.1);
    let small_pipe = 0.003 * (1.0 - beta) * (2.8 - 1.0 / l).max(0.0);
    let constant =
        0.5961 + 0.0291 * beta * beta - 0.229 * beta4 * beta4 + small_pipe + upstream - downstream;
    let taps = a * (0.14 * downstream - 0.23 * upstream);
    Coefficient::Aga([
        constant,
        0.021 * beta4,
        0.000511 * beta.powf(0.7),
        taps,
        0.0049 * a * beta4,
    ])
}
