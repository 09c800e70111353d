//! The gross heating value of a gas, by the method of ISO 6976:2016.
//!
//! With mole fractions x, and base conditions p and T:
//!
//! ```text
//! M = Σ x·Mi      H = Σ x·Hi      Z = 1 − (p / 101.325 kPa)·(Σ x·si)²
//! by mass: H / M      by volume: H·p / (Z·R·T)
//! ```
//!
//! The constants are that standard's, as an open implementation quotes them.

/// J/(mol·K), as that standard has it.
const R: f64 = 8.314_462_1;
/// Of the tables' columns, in K: 0 °C, 15 °C, 60 °F, 20 °C and 25 °C.
const COLUMNS: [f64; 5] = [273.15, 288.15, 288.705_555_555_555_6, 293.15, 298.15];

struct PureComponent {
    /// The molar mass, in g/mol.
    grams: f64,
    /// The ideal gas's heating value in kJ/mol, by the temperature of combustion.
    gross: [f64; 5],
    /// s, by the temperature of metering.
    summation: [f64; 4],
}

/// AGA8's components in its order, and then neopentane.
#[rustfmt::skip]
const PURE_COMPONENTS: [PureComponent; 22] = [
    // methane
    PureComponent { grams: 16.04246, gross: [892.92, 891.51, 891.46, 891.05, 890.58], summation: [0.04886, 0.04452, 0.04437, 0.04317] },
    // nitrogen
    PureComponent { grams: 28.0134, gross: [0.0, 0.0, 0.0, 0.0, 0.0], summation: [0.0214, 0.017, 0.0169, 0.0156] },
    // carbon_dioxide
    PureComponent { grams: 44.0095, gross: [0.0, 0.0, 0.0, 0.0, 0.0], summation: [0.0821, 0.0752, 0.0749, 0.073] },
    // ethane
    PureComponent { grams: 30.06904, gross: [1564.35, 1562.14, 1562.06, 1561.42, 1560.69], summation: [0.0997, 0.0919, 0.0916, 0.0895] },
    // propane
    PureComponent { grams: 44.09562, gross: [2224.03, 2221.1, 2220.99, 2220.13, 2219.17], summation: [0.1465, 0.1344, 0.134, 0.1308] },
    // isobutane
    PureComponent { grams: 58.1222, gross: [2874.21, 2870.58, 2870.45, 2869.39, 2868.2], summation: [0.1885, 0.1722, 0.1717, 0.1673] },
    // n_butane
    PureComponent { grams: 58.1222, gross: [2883.35, 2879.76, 2879.63, 2878.58, 2877.4], summation: [0.2022, 0.184, 0.1834, 0.1785] },
    // isopentane
    PureComponent { grams: 72.14878, gross: [3536.01, 3531.68, 3531.52, 3530.25, 3528.83], summation: [0.2458, 0.2251, 0.2244, 0.2189] },
    // n_pentane
    PureComponent { grams: 72.14878, gross: [3542.91, 3538.6, 3538.45, 3537.19, 3535.77], summation: [0.2586, 0.2361, 0.2354, 0.2295] },
    // hexane
    PureComponent { grams: 86.17536, gross: [4203.24, 4198.24, 4198.06, 4196.6, 4194.95], summation: [0.3319, 0.3001, 0.299, 0.2907] },
    // heptane
    PureComponent { grams: 100.20194, gross: [4862.88, 4857.18, 4856.98, 4855.31, 4853.43], summation: [0.4076, 0.3668, 0.3654, 0.3547] },
    // octane
    PureComponent { grams: 114.22852, gross: [5522.41, 5516.01, 5515.78, 5513.9, 5511.8], summation: [0.4845, 0.4346, 0.4329, 0.4198] },
    // nonane
    PureComponent { grams: 128.2551, gross: [6182.92, 6175.82, 6175.56, 6173.48, 6171.15], summation: [0.5617, 0.503, 0.501, 0.4856] },
    // decane
    PureComponent { grams: 142.28168, gross: [6842.69, 6834.9, 6834.62, 6832.33, 6829.77], summation: [0.6713, 0.5991, 0.5967, 0.5778] },
    // hydrogen
    PureComponent { grams: 2.01588, gross: [286.64, 286.15, 286.13, 285.99, 285.83], summation: [-0.01, -0.01, -0.01, -0.01] },
    // oxygen
    PureComponent { grams: 31.9988, gross: [0.0, 0.0, 0.0, 0.0, 0.0], summation: [0.0311, 0.0276, 0.0275, 0.0265] },
    // carbon_monoxide
    PureComponent { grams: 28.0101, gross: [282.8, 282.91, 282.91, 282.95, 282.98], summation: [0.0258, 0.0217, 0.0215, 0.0203] },
    // water
    PureComponent { grams: 18.01528, gross: [45.064, 44.431, 44.408, 44.222, 44.013], summation: [0.3093, 0.2562, 0.2546, 0.2419] },
    // hydrogen_sulfide
    PureComponent { grams: 34.08088, gross: [562.93, 562.38, 562.36, 562.19, 562.01], summation: [0.1006, 0.0923, 0.092, 0.0898] },
    // helium
    PureComponent { grams: 4.002602, gross: [0.0, 0.0, 0.0, 0.0, 0.0], summation: [-0.01, -0.01, -0.01, -0.01] },
    // argon
    PureComponent { grams: 39.948, gross: [0.0, 0.0, 0.0, 0.0, 0.0], summation: [0.0307, 0.0273, 0.0272, 0.0262] },
    // neopentane
    PureComponent { grams: 72.14878, gross: [3521.75, 3517.44, 3517.28, 3516.02, 3514.61], summation: [0.2245, 0.204, 0.2033, 0.1979] },
];

/// The conditions that a heating value is stated at.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reference {
    /// K.
    pub combustion_temperature: f64,
    /// Pa.
    pub base_pressure: f64,
    /// K.
    pub base_temperature: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct HeatingValue {
    /// J/kg.
    pub by_mass: f64,
    /// J/Sm³.
    pub by_volume: f64,
}

/// Linear between the columns, and beyond them. 15.55 °C is taken for the 60 °F that it stands for.
fn at(values: &[f64], temperature: f64) -> f64 {
    let columns = &COLUMNS[..values.len()];
    if let Some(place) = columns
        .iter()
        .position(|column| (column - temperature).abs() < 0.02)
    {
        return values[place];
    }
    let after = columns.partition_point(|column| *column < temperature);
    let after = after.clamp(1, values.len() - 1);
    let share = (temperature - columns[after - 1]) / (columns[after] - columns[after - 1]);
    values[after - 1] + share * (values[after] - values[after - 1])
}

/// `fractions` are by mole, in the order of `PURE_COMPONENTS`. Any that are left off are zero.
pub(crate) fn heating_value(fractions: &[f64], reference: &Reference) -> HeatingValue {
    let (mut kilograms, mut joules, mut summation) = (0.0, 0.0, 0.0);
    for (fraction, pure) in fractions.iter().zip(&PURE_COMPONENTS) {
        kilograms += fraction * pure.grams / 1e3;
        joules += fraction * at(&pure.gross, reference.combustion_temperature) * 1e3;
        summation += fraction * at(&pure.summation, reference.base_temperature);
    }
    let compressibility = 1.0 - reference.base_pressure / 101_325.0 * summation * summation;
    let moles = reference.base_pressure / (compressibility * R * reference.base_temperature);
    HeatingValue {
        by_mass: joules / kilograms,
        by_volume: joules * moles,
    }
}

/// Of a gas whose heat in J/kg is known at 25 °C. It is taken to change with the temperature as methane's does.
pub(crate) fn from_heat_at_25(
    by_mass: f64,
    standard_density: f64,
    reference: &Reference,
) -> HeatingValue {
    let methane = &PURE_COMPONENTS[0].gross;
    let by_mass = by_mass * at(methane, reference.combustion_temperature) / methane[4];
    HeatingValue {
        by_mass,
        by_volume: by_mass * standard_density,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::physics::gas::COMPONENTS;

    fn rows(text: &str) -> impl Iterator<Item = Vec<&str>> {
        text.lines().skip(1).map(|line| line.split(',').collect())
    }

    #[test]
    fn the_standards_examples_come_out_to_their_last_digit() {
        let mut checked = 0;
        for result in rows(include_str!("../../tests/data/heating-example-results.csv")) {
            let mut fractions = [0.0; 22];
            let gases = rows(include_str!("../../tests/data/heating-example-gases.csv"));
            for part in gases.filter(|part| part[0] == result[0]) {
                let place = COMPONENTS.iter().position(|name| *name == part[1]);
                fractions[place.unwrap_or(21)] = part[2].parse().unwrap();
            }
            let kelvin = |celsius: &str| celsius.parse::<f64>().unwrap() + 273.15;
            let reference = Reference {
                combustion_temperature: kelvin(result[1]),
                base_pressure: 101_325.0,
                base_temperature: if result[2] == "15.55" {
                    COLUMNS[2]
                } else {
                    kelvin(result[2])
                },
            };
            let value = match result[3] {
                "gross_MJ_kg" => heating_value(&fractions, &reference).by_mass,
                "gross_MJ_m3" => heating_value(&fractions, &reference).by_volume,
                _ => continue,
            };
            let digits = result[4].len() - 3;
            assert_eq!(format!("{:.digits$}", value / 1e6), result[4]);
            checked += 1;
        }
        assert_eq!(checked, 6);
    }
}
