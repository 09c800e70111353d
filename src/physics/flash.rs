//! How much of a gas condenses: a two-phase flash on the Peng-Robinson equation (1976).
//!
//! There are no interaction terms, and water is left out. With Tr and pr reduced by the critical point:
//!
//! ```text
//! A = 0.45724·α·pr/Tr²,   B = 0.07780·pr/Tr,   √α = 1 + (0.37464 + 1.54226ω − 0.26992ω²)(1 − √Tr)
//! Z³ − (1 − B)Z² + (A − 3B² − 2B)Z − (AB − B² − B³) = 0
//! ```

use super::gas::Composition;
use super::root;
use std::f64::consts::SQRT_2;

const MOST_ITERATIONS: usize = 300;

#[derive(Clone, Copy)]
struct PureComponent {
    /// K.
    critical_temperature: f64,
    /// Pa.
    critical_pressure: f64,
    /// ω.
    acentric_factor: f64,
    /// g/mol.
    molar_mass: f64,
}

const fn pure(
    critical_temperature: f64,
    critical_pressure: f64,
    acentric_factor: f64,
    molar_mass: f64,
) -> Option<PureComponent> {
    Some(PureComponent {
        critical_temperature,
        critical_pressure,
        acentric_factor,
        molar_mass,
    })
}

/// In the order of `COMPONENTS`. The critical constants are those of the Python package chemicals 1.5.2.
const PURE_COMPONENTS: [Option<PureComponent>; 21] = [
    pure(190.564, 4599.2e3, 0.01142, 16.04246), // methane
    pure(126.192, 3395.8e3, 0.0372, 28.0134),   // nitrogen
    pure(304.1282, 7377.3e3, 0.22394, 44.0095), // carbon_dioxide
    pure(305.322, 4872.2e3, 0.0995, 30.06904),  // ethane
    pure(369.89, 4251.2e3, 0.1521, 44.09562),   // propane
    pure(407.81, 3629e3, 0.184, 58.1222),       // isobutane
    pure(425.125, 3796e3, 0.201, 58.1222),      // n_butane
    pure(460.35, 3378e3, 0.2274, 72.14878),     // isopentane
    pure(469.7, 3367.5e3, 0.251, 72.14878),     // n_pentane
    pure(507.82, 3044.1e3, 0.3, 86.17536),      // hexane
    pure(540.2, 2735.73e3, 0.349, 100.20194),   // heptane
    pure(568.74, 2483.59e3, 0.398, 114.22852),  // octane
    pure(594.55, 2281e3, 0.4433, 128.2551),     // nonane
    pure(617.7, 2103e3, 0.4884, 142.28168),     // decane
    pure(33.145, 1296.4e3, -0.219, 2.01588),    // hydrogen
    pure(154.581, 5043e3, 0.0222, 31.9988),     // oxygen
    pure(132.86, 3494e3, 0.0497, 28.0101),      // carbon_monoxide
    None,                                       // water
    pure(373.1, 9000e3, 0.1005, 34.08088),      // hydrogen_sulfide
    pure(5.1953, 228.32e3, -0.3836, 4.002602),  // helium
    pure(150.687, 4863e3, -0.00219, 39.948),    // argon
];

/// A component of the feed, at the flash's pressure and temperature.
struct Part {
    feed: f64,
    molar_mass: f64,
    root_a: f64,
    b: f64,
    /// Its mole fraction in the vapour over that in the liquid.
    k: f64,
}

impl Part {
    fn new(pure: PureComponent, feed: f64, pressure: f64, temperature: f64) -> Part {
        let tr = temperature / pure.critical_temperature;
        let pr = pressure / pure.critical_pressure;
        let omega = pure.acentric_factor;
        let root_alpha =
            1.0 + (0.37464 + 1.54226 * omega - 0.26992 * omega * omega) * (1.0 - tr.sqrt());
        Part {
            feed,
            molar_mass: pure.molar_mass,
            root_a: (0.45724 * pr).sqrt() * root_alpha.abs() / tr,
            b: 0.07780 * pr / tr,
            // Wilson's estimate, only to start from.
            k: (5.373 * (1.0 + omega) * (1.0 - 1.0 / tr)).exp() / pr,
        }
    }

    fn in_liquid(&self, vapour_share: f64) -> f64 {
        self.feed / (1.0 + vapour_share * (self.k - 1.0))
    }
}

struct Phase {
    root_a: f64,
    b: f64,
    z: f64,
}

impl Phase {
    /// `pick` chooses among the cubic's roots.
    fn new(
        parts: &[Part],
        amount: impl Fn(&Part) -> f64,
        pick: fn(f64, f64) -> f64,
    ) -> Option<Phase> {
        let total: f64 = parts.iter().map(&amount).sum();
        let mean = |of: fn(&Part) -> f64| {
            parts
                .iter()
                .map(|part| amount(part) * of(part))
                .sum::<f64>()
                / total
        };
        let (root_a, b) = (mean(|part| part.root_a), mean(|part| part.b));
        let a = root_a * root_a;
        let roots = roots::find_roots_cubic_normalized(
            b - 1.0,
            a - 3.0 * b * b - 2.0 * b,
            b * b * (1.0 + b) - a * b,
        );
        let z = roots
            .as_ref()
            .iter()
            .copied()
            .filter(|z| *z > b)
            .reduce(pick)?;
        Some(Phase { root_a, b, z })
    }

    fn log_fugacity_coefficient(&self, part: &Part) -> f64 {
        let Phase { root_a, b, z } = *self;
        let size = part.b / b;
        let attraction = root_a * (2.0 * part.root_a - root_a * size) / (2.0 * SQRT_2 * b);
        let volume = (z + (1.0 + SQRT_2) * b) / (z + (1.0 - SQRT_2) * b);
        size * (z - 1.0) - (z - b).ln() - attraction * volume.ln()
    }
}

/// The vapour's share of the moles, by Rachford and Rice's balance.
fn vapour_share(parts: &[Part]) -> f64 {
    let excess = |share: f64| {
        parts
            .iter()
            .map(|part| (part.k - 1.0) * part.in_liquid(share))
            .sum::<f64>()
    };
    if excess(1.0) >= 0.0 {
        return 1.0;
    }
    root::within(0.0, 1.0, 1e-10, |share| Some(excess(share))).unwrap_or(0.0)
}

/// The share of the mass that is liquid at a pressure in Pa and a temperature in K.
pub(crate) fn condensed_share(composition: &Composition, pressure: f64, temperature: f64) -> f64 {
    let present = PURE_COMPONENTS
        .iter()
        .zip(composition.fractions())
        .filter(|(_, feed)| *feed > 0.0);
    let mut parts: Vec<Part> = present
        .filter_map(|(pure, feed)| Some(Part::new((*pure)?, feed, pressure, temperature)))
        .collect();
    for _ in 0..MOST_ITERATIONS {
        let share = vapour_share(&parts);
        let liquid = Phase::new(&parts, |part| part.in_liquid(share), f64::min);
        let vapour = Phase::new(&parts, |part| part.k * part.in_liquid(share), f64::max);
        let (Some(liquid), Some(vapour)) = (liquid, vapour) else {
            return 0.0;
        };
        // The two phases have become one.
        if (liquid.z - vapour.z).abs() < 1e-3
            && parts
                .iter()
                .all(|part| part.k.ln().abs() < 0.05 || parts.len() == 1)
        {
            return 0.0;
        }
        let mut change = 0.0_f64;
        for part in &mut parts {
            let k = (liquid.log_fugacity_coefficient(part) - vapour.log_fugacity_coefficient(part))
                .exp();
            change = change.max((k / part.k - 1.0).abs());
            part.k = k;
        }
        if change < 1e-5 {
            break;
        }
    }
    let share = vapour_share(&parts);
    let liquid: f64 = parts
        .iter()
        .map(|part| (1.0 - share) * part.in_liquid(share) * part.molar_mass)
        .sum();
    liquid
        / parts
            .iter()
            .map(|part| part.feed * part.molar_mass)
            .sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::condensed_share;
    use crate::physics::gas::{COMPONENTS, Composition};

    fn composition(text: &str) -> Composition {
        let mut amounts = [0.0; 21];
        for (name, amount) in text.split(' ').filter_map(|part| part.split_once('=')) {
            let place = COMPONENTS.iter().position(|known| *known == name).unwrap();
            amounts[place] = amount.parse().unwrap();
        }
        Composition::normalised(amounts).unwrap()
    }

    #[test]
    fn it_agrees_with_another_program() {
        let mut rows = csv::Reader::from_path("tests/data/flash.csv").unwrap();
        let rows: Vec<(String, f64, f64, f64)> = rows.deserialize().map(Result::unwrap).collect();
        assert_eq!(rows.len(), 12);
        for (gas, pressure, temperature, expected) in rows {
            let share = condensed_share(&composition(&gas), pressure, temperature);
            assert!(
                (share - expected).abs() < 0.001,
                "{gas} {pressure} {temperature}: {share}"
            );
        }
    }

    #[test]
    fn a_lean_gas_is_one_phase_at_any_line_conditions() {
        for gas in [
            "methane=100",
            "nitrogen=79 oxygen=21",
            "methane=90 ethane=6 propane=2 nitrogen=2",
            "methane=70 hydrogen_sulfide=20 carbon_dioxide=10",
        ] {
            for bar in (1..350).step_by(7) {
                for kelvin in (275..420).step_by(11) {
                    let share =
                        condensed_share(&composition(gas), f64::from(bar) * 1e5, f64::from(kelvin));
                    assert!(share < 1e-6, "{gas} {bar} {kelvin}: {share}");
                }
            }
        }
    }
}
