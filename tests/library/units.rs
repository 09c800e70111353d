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
        ("52,4 mm", Length, 0.0524),
        ("0,125 in", Length, 0.003175),
        ("2 1/16″", Length, 0.0523875),
        ("2-1/2 inches", Length, 0.0635),
        ("1¾”", Length, 0.04445),
        ("3/4''", Length, 0.01905),
        ("−40 degrees F", Temperature, 233.15),
        ("20 deg. Celsius", Temperature, 293.15),
        ("1 atm", Pressure, 101_325.0),
        ("760 mmHg", DifferentialPressure, 101_325.014),
        ("100 mmWG", DifferentialPressure, 980.665),
        ("1 inches of water at 60 F", DifferentialPressure, 248.84),
        ("2 barü", Pressure, 301_325.0),
        (
            "1,250.5 pounds per square inch absolute",
            Pressure,
            1250.5 * 6894.757,
        ),
        ("3.6 t/hr", MassFlow, 1.0),
        ("3 600 kilograms per hour", MassFlow, 1.0),
        ("1 lb/gal", Density, 119.8264),
        ("10 °API", Density, 999.016),
        ("45 API", Density, 999.016 * 141.5 / 176.5),
        ("0.75 SG", Density, 749.262),
        ("1 STB/MMscf", LiquidGasRatio, 0.158_987_3 / 28_316.85),
        ("9.25e−6 in/in/°F", Expansion, 16.65e-6),
        ("16e-6 1/K", Expansion, 16e-6),
        ("1 MSCFD", StandardFlow, 28.31685 / 86_400.0),
        ("3600 standard cubic metres per hour", StandardFlow, 1.0),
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
        ("1,250 in", Length, "decimal point"),
        ("11/2 in", Length, "unknown unit"),
        ("5 tons/h", MassFlow, "metric, short or long"),
        ("5 Nm3/h", MassFlow, "measures something else"),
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

#[test]
fn no_hint_changes_the_meaning() {
    #[rustfmt::skip]
    let cases = [
        ("1 degrees Réaumur", Temperature), ("1 barx", Pressure), ("1 Nm3/h", MassFlow), ("1 MMscf/y", StandardFlow),
        ("1 MSm3/d", StandardFlow), ("1 Mlb/h", MassFlow), ("1 dm", Length), ("1 GPa", DifferentialPressure), ("1 cSt", Viscosity),
    ];
    for (text, dimension) in cases {
        let error = parse_quantity(text, dimension, 0.0)
            .unwrap_err()
            .to_string();
        assert!(!error.contains("did you mean"), "{error}");
    }
}
