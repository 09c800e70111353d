//! The expected factors follow from the definitions of the inch and the pound, and from UNECE codes N18 and N19.

use crate::support::assert_close;
use wetgas::units::{Dimension::*, parse_quantity};

#[test]
fn units_as_engineers_type_them() {
    let cases = [
        ("1 psi", DifferentialPressure, 6894.757),
        ("100 inH2O @ 60°F", DifferentialPressure, 24884.0),
        ("1 inH2O(39.2F)", DifferentialPressure, 249.082),
        ("1mmH₂O", DifferentialPressure, 9.80665),
        ("10 PSIG", Pressure, 170_272.57),
        ("2 kPa(a)", Pressure, 2000.0),
        ("1.5e1 bar g", Pressure, 1_601_325.0),
        ("-40 °F", Temperature, 233.15),
        ("4 in", Length, 0.1016),
        ("45 µm", Length, 45e-6),
        ("1 lb/ft³", Density, 16.01846),
        ("0.012 cP", Viscosity, 1.2e-5),
        ("1 mPa·s", Viscosity, 1e-3),
        ("1 MMscf/d", StandardFlow, 28_316.85 / 86_400.0),
        ("1 bbl/MMscf", LiquidGasRatio, 0.158_987_3 / 28_316.85),
        ("30 %", Ratio, 0.3),
    ];
    cases.into_iter().for_each(|(text, dimension, si)| {
        assert_close(
            parse_quantity(text, dimension, 101_325.0).unwrap(),
            si,
            1e-6,
        )
    });
}

#[test]
fn what_could_be_misread_is_refused() {
    let cases = [
        ("40 bar", Pressure, "gauge or absolute"),
        ("40 kPa", Pressure, "gauge or absolute"),
        ("40 MPa", Pressure, "gauge or absolute"),
        ("40 Pa", Pressure, "gauge or absolute"),
        ("40 barg", DifferentialPressure, "unknown unit"),
        ("4 mPa", DifferentialPressure, "unknown unit"),
        ("52,4 mm", Length, "decimal point"),
        ("52.4", Length, "a unit is needed"),
        ("5 kg/m", Density, "did you mean `kg/m3`"),
        ("1e999 m", Length, "number"),
    ];
    for (text, dimension, message) in cases {
        let error = parse_quantity(text, dimension, 0.0)
            .unwrap_err()
            .to_string();
        assert!(error.contains(message), "{text}: {error}");
    }
}
