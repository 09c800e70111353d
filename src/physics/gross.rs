//! AGA8 GROSS, method 2: a gas known only by its relative density, its nitrogen and its CO₂.
//!
//! The gas is one hydrocarbon h, nitrogen n and CO₂ c. In K, kPa and mol/l:
//!
//! ```text
//! Z = 1 + B·d + C·d²      B = ΣΣ xi·xj·Bij      C = ΣΣΣ xi·xj·xk·Cijk
//! ```
//!
//! Bhh and Chhh are quadratics in the hydrocarbon's heating value H, which follows from its molar mass.
//! The constants are those of NIST's AGA8 reference programs.

/// J/(mol·K), as the method has it.
const R: f64 = 8.31451;
const GRAMS_OF_AIR: f64 = 28.9625;
const GRAMS_OF_NITROGEN: f64 = 28.0135;
const GRAMS_OF_CARBON_DIOXIDE: f64 = 44.01;

/// a0, a1 and a2 of a0 + a1·x + a2·x².
type Quadratic = [f64; 3];

/// Each term of the quadratic in H is a quadratic in T.
const B_HH: [Quadratic; 3] = [
    [-0.425468, 0.002865, -4.62073e-06],
    [0.000877118, -5.56281e-06, 8.8151e-09],
    [-8.24747e-07, 4.31436e-09, -6.08319e-12],
];
const C_HHH: [Quadratic; 3] = [
    [-0.302488, 0.00195861, -3.16302e-06],
    [0.000646422, -4.22876e-06, 6.88157e-09],
    [-3.32805e-07, 2.2316e-09, -3.67713e-12],
];
const B_NN: Quadratic = [-0.1446, 0.00074091, -9.1195e-07];
const B_NC: Quadratic = [-0.339693, 0.00161176, -2.04429e-06];
const B_CC: Quadratic = [-0.86834, 0.0040376, -5.1657e-06];
const C_NNN: Quadratic = [0.0078498, -3.9895e-05, 6.1187e-08];
const C_NNC: Quadratic = [0.00552066, -1.68609e-05, 1.57169e-08];
const C_NCC: Quadratic = [0.00358783, 8.06674e-06, -3.25798e-08];
const C_CCC: Quadratic = [0.0020513, 3.4888e-05, -8.3703e-08];
const B_AIR: Quadratic = [-0.12527, 5.91e-4, -6.62e-7];

fn at([a0, a1, a2]: Quadratic, x: f64) -> f64 {
    a0 + (a1 + a2 * x) * x
}

/// A gas as AGA8 GROSS describes it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GrossGas {
    relative_density: f64,
    pub(crate) nitrogen: f64,
    pub(crate) carbon_dioxide: f64,
    /// g/mol.
    pub(crate) hydrocarbon_grams: f64,
}

struct Virials {
    b: f64,
    c: f64,
}

/// What the equation gives at one pressure and temperature.
pub(super) struct Solved {
    /// mol/l.
    pub molar_density: f64,
    pub compressibility: f64,
    /// ∂ln ρ/∂ln p.
    pub pressure_slope: f64,
}

impl GrossGas {
    /// From mole fractions, and the real gas's relative density at a pressure in Pa and a temperature in K.
    /// `None` if they leave a hydrocarbon that is lighter than any, or that the equation cannot take.
    pub fn new(
        relative_density: f64,
        nitrogen: f64,
        carbon_dioxide: f64,
        pressure: f64,
        temperature: f64,
    ) -> Option<GrossGas> {
        let ideal_density = pressure / 1e3 / (R * temperature);
        let of_air = 1.0 + at(B_AIR, temperature) * ideal_density;
        let inert_grams = GRAMS_OF_NITROGEN * nitrogen + GRAMS_OF_CARBON_DIOXIDE * carbon_dioxide;
        let mut gas = GrossGas {
            relative_density,
            nitrogen,
            carbon_dioxide,
            hydrocarbon_grams: f64::NAN,
        };
        let mut compressibility = 1.0;
        // Each round gains two digits.
        for _ in 0..10 {
            let grams = GRAMS_OF_AIR * relative_density * compressibility / of_air;
            gas.hydrocarbon_grams = (grams - inert_grams) / gas.hydrocarbon();
            compressibility = 1.0 + gas.virials(temperature)?.b * ideal_density;
        }
        // Methane has 16.04 g/mol, and a rounded relative density may give a little less.
        (gas.hydrocarbon_grams >= 15.5).then_some(gas)
    }

    pub(crate) fn hydrocarbon(&self) -> f64 {
        1.0 - self.nitrogen - self.carbon_dioxide
    }

    /// H, in kJ/mol.
    fn hydrocarbon_heat(&self) -> f64 {
        (self.hydrocarbon_grams + 2.709328) / 0.021062199
    }

    /// The gross heating value at 25 °C, in J/mol.
    pub(crate) fn molar_heat(&self) -> f64 {
        1e3 * self.hydrocarbon() * self.hydrocarbon_heat()
    }

    /// kg/mol.
    pub(crate) fn molar_mass(&self) -> f64 {
        let grams = self.hydrocarbon() * self.hydrocarbon_grams
            + self.nitrogen * GRAMS_OF_NITROGEN
            + self.carbon_dioxide * GRAMS_OF_CARBON_DIOXIDE;
        grams / 1e3
    }

    fn virials(&self, t: f64) -> Option<Virials> {
        let (h, n, c) = (self.hydrocarbon(), self.nitrogen, self.carbon_dioxide);
        let of_hydrocarbon =
            |terms: [Quadratic; 3]| at(terms.map(|term| at(term, t)), self.hydrocarbon_heat());
        let (b_hh, b_nn, b_cc) = (of_hydrocarbon(B_HH), at(B_NN, t), at(B_CC, t));
        let (c_hhh, c_nnn, c_ccc) = (of_hydrocarbon(C_HHH), at(C_NNN, t), at(C_CCC, t));
        if !(b_hh * b_cc >= 0.0 && c_hhh >= 0.0 && c_ccc >= 0.0) {
            return None;
        }
        let b_hn = (0.72 + 1.875e-5 * (320.0 - t).powi(2)) * (b_hh + b_nn) / 2.0;
        let b_hc = -0.865 * (b_hh * b_cc).sqrt();
        let b_pure = h * h * b_hh + n * n * b_nn + c * c * b_cc;
        let b_mixed = 2.0 * (h * n * b_hn + h * c * b_hc + n * c * at(B_NC, t));

        // A mixed C with h in it is a factor times the geometric mean of its three pure ones.
        let (root_h, root_n, root_c) = (h * c_hhh.cbrt(), n * c_nnn.cbrt(), c * c_ccc.cbrt());
        let c_pure = root_h.powi(3) + root_n.powi(3) + root_c.powi(3);
        let c_hn = 3.0 * (0.92 + 0.0013 * (t - 270.0)) * root_h * root_n * (root_h + root_n);
        let c_hc = 3.0 * 0.92 * root_h * root_c * (root_h + root_c);
        let c_hnc = 6.0 * 1.1 * root_h * root_n * root_c;
        let c_nc = 3.0 * n * c * (n * at(C_NNC, t) + c * at(C_NCC, t));
        Some(Virials {
            b: b_pure + b_mixed,
            c: c_pure + c_hn + c_hc + c_hnc + c_nc,
        })
    }

    /// Newton's method from the ideal gas. `None` where the gas branch ends before this pressure.
    pub(super) fn solve(&self, pressure: f64, temperature: f64) -> Option<Solved> {
        let Virials { b, c } = self.virials(temperature)?;
        let ideal_density = pressure / 1e3 / (R * temperature);
        let mut density = ideal_density;
        for _ in 0..50 {
            let compressibility = at([1.0, b, c], density);
            let stiffness = at([1.0, 2.0 * b, 3.0 * c], density);
            if stiffness <= 0.0 {
                return None;
            }
            let step = (density * compressibility - ideal_density) / stiffness;
            density -= step;
            if step.abs() <= 1e-12 * density {
                return Some(Solved {
                    molar_density: density,
                    compressibility,
                    pressure_slope: compressibility / stiffness,
                });
            }
        }
        None
    }

    /// The range that SGERG-88 states, which is the same equation.
    pub(super) fn covers(&self, pressure: f64, temperature: f64) -> bool {
        (0.55..=0.9).contains(&self.relative_density)
            && self.carbon_dioxide <= 0.3
            && (250.15..=338.15).contains(&temperature)
            && pressure <= 120e5
    }

    /// Assumed, for the density. NIST's example, of relative density 0.71, is 1.6 % off at 100 bar.
    pub(crate) fn tolerance(&self, pressure: f64) -> f64 {
        let richness = ((self.relative_density - 0.55) / 0.16).max(0.25);
        0.003 + 0.02 * richness * pressure / 100e5
    }
}
