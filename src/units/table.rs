//! Every unit, with its spellings in lower case and without spaces or punctuation.

use super::{Dimension, Dimension::*, Unit};

const INCH: f64 = 0.0254;
const CUBIC_FOOT: f64 = 0.3048 * 0.3048 * 0.3048;
const POUND: f64 = 0.453_592_37;
const BARREL: f64 = 42.0 * 231.0 * INCH * INCH * INCH;
const PSI: f64 = POUND * 9.80665 / (INCH * INCH);
/// The International Table's, in J.
const BTU: f64 = 1_055.055_852_62;
/// √(248.84 Pa · 1 psi): inches of water at 60 °F.
const ROOT_INCH_OF_WATER_PSI: f64 = 1_309.844038362;
const HOUR: f64 = 3600.0;
const DAY: f64 = 86_400.0;

const fn unit(
    dimension: Dimension,
    symbol: &'static str,
    scale: f64,
    unece: &'static str,
    spellings: &'static str,
) -> Unit {
    Unit {
        symbol,
        dimension,
        scale,
        offset: 0.0,
        gauge: false,
        unece,
        spellings,
    }
}

pub(super) const ONE: Unit = unit(Ratio, "", 1.0, "C62", " - 1 fraction kg/kg mol/mol");

/// Static pressures are the differential ones followed by `g` or `a`.
/// Inches of water at 39.2 and 60 °F have the factors of their UNECE codes.
/// F78 is 249.089 Pa, but plants use it for any inch of water: it tells a tag's kind of unit, and is never published.
#[rustfmt::skip]
pub const UNITS: &[Unit] = &[
    unit(DifferentialPressure, "Pa", 1.0, "PAL", "pa"),
    unit(DifferentialPressure, "hPa", 100.0, "", "hpa"),
    unit(DifferentialPressure, "kPa", 1e3, "KPA", "kpa"),
    unit(DifferentialPressure, "MPa", 1e6, "MPA", "mpa"),
    unit(DifferentialPressure, "mbar", 100.0, "MBR", "mbar"),
    unit(DifferentialPressure, "bar", 1e5, "BAR", "bar bard"),
    unit(DifferentialPressure, "psi", PSI, "PS", "psi psid"),
    unit(DifferentialPressure, "kgf/cm2", 98_066.5, "", "kgf/cm2 kg/cm2"),
    unit(DifferentialPressure, "inH2O", 248.64, "F78", "inh2o inwc \"h2o \"wc"),
    unit(DifferentialPressure, "inH2O@68F", 248.64, "", "inh2o68f inh2o68degf inh2oat68f inh2o20c inh2o20degc inh2o68"),
    unit(DifferentialPressure, "inH2O@60F", 248.84, "N19", "inh2o60f inh2o60degf inh2oat60f inh2o60"),
    unit(DifferentialPressure, "inH2O@39.2F", 249.082, "N18", "inh2o392f inh2o392degf inh2oat392f inh2o4c inh2o4degc inh2o39f"),
    unit(DifferentialPressure, "mmH2O", 9.80665, "HP", "mmh2o mmwc"),
    unit(Temperature, "K", 1.0, "KEL", "k kelvin"),
    Unit { offset: 273.15, ..unit(Temperature, "degC", 1.0, "CEL", "degc c celsius") },
    Unit { offset: 459.67 / 1.8, ..unit(Temperature, "degF", 1.0 / 1.8, "FAH", "degf f fahrenheit") },
    unit(Temperature, "degR", 1.0 / 1.8, "", "degr r"),
    unit(Length, "m", 1.0, "", "m"),
    unit(Length, "cm", 0.01, "", "cm"),
    unit(Length, "mm", 1e-3, "", "mm"),
    unit(Length, "um", 1e-6, "", "um micron"),
    unit(Length, "in", INCH, "", "in inch inches \""),
    unit(Length, "ft", 0.3048, "", "ft feet"),
    unit(Density, "kg/m3", 1.0, "KMQ", "kg/m3"),
    unit(Density, "g/cm3", 1e3, "", "g/cm3 g/cc kg/l g/ml"),
    unit(Density, "lb/ft3", POUND / CUBIC_FOOT, "87", "lb/ft3 lbm/ft3"),
    unit(Viscosity, "Pa.s", 1.0, "", "pas pa-s"),
    unit(Viscosity, "cP", 1e-3, "", "cp mpas mpa-s"),
    unit(Viscosity, "uPa.s", 1e-6, "", "upas upa-s"),
    unit(SurfaceTension, "N/m", 1.0, "", "n/m"),
    unit(SurfaceTension, "mN/m", 1e-3, "", "mn/m"),
    unit(SurfaceTension, "dyn/cm", 1e-3, "", "dyn/cm dyne/cm"),
    unit(MolarMass, "g/mol", 1e-3, "", "g/mol kg/kmol lb/lbmol"),
    unit(MolarMass, "kg/mol", 1.0, "", "kg/mol"),
    unit(MassFlow, "kg/s", 1.0, "KGS", "kg/s"),
    unit(MassFlow, "kg/min", 1.0 / 60.0, "", "kg/min"),
    unit(MassFlow, "kg/h", 1.0 / HOUR, "E93", "kg/h kg/hr"),
    unit(MassFlow, "kg/d", 1.0 / DAY, "", "kg/d kg/day"),
    unit(MassFlow, "t/h", 1e3 / HOUR, "", "t/h"),
    unit(MassFlow, "t/d", 1e3 / DAY, "", "t/d"),
    unit(MassFlow, "lb/s", POUND, "", "lb/s lbm/s"),
    unit(MassFlow, "lb/h", POUND / HOUR, "4U", "lb/h lb/hr lbm/h lbm/hr"),
    unit(VolumeFlow, "m3/s", 1.0, "", "m3/s"),
    unit(VolumeFlow, "m3/h", 1.0 / HOUR, "MQH", "m3/h m3/hr"),
    unit(VolumeFlow, "m3/d", 1.0 / DAY, "", "m3/d m3/day"),
    unit(VolumeFlow, "l/s", 1e-3, "", "l/s"),
    unit(VolumeFlow, "l/min", 1e-3 / 60.0, "", "l/min"),
    unit(VolumeFlow, "l/h", 1e-3 / HOUR, "", "l/h"),
    unit(VolumeFlow, "ft3/h", CUBIC_FOOT / HOUR, "2K", "ft3/h ft3/hr acfh"),
    unit(VolumeFlow, "bbl/d", BARREL / DAY, "", "bbl/d bbl/day bpd stb/d stb/day stbd bopd bwpd bcpd"),
    unit(StandardFlow, "Sm3/s", 1.0, "", "sm3/s"),
    unit(StandardFlow, "Sm3/h", 1.0 / HOUR, "Q38", "sm3/h sm3/hr"),
    unit(StandardFlow, "Sm3/d", 1.0 / DAY, "", "sm3/d sm3/day"),
    unit(StandardFlow, "scf/h", CUBIC_FOOT / HOUR, "", "scf/h scfh"),
    unit(StandardFlow, "Mscf/d", 1e3 * CUBIC_FOOT / DAY, "", "mscf/d mscfd mcf/d mcfd"),
    unit(StandardFlow, "MMscf/d", 1e6 * CUBIC_FOOT / DAY, "5E", "mmscf/d mmscfd mmcf/d mmcfd"),
    unit(Mass, "kg", 1.0, "KGM", "kg"),
    unit(Mass, "lb", POUND, "LBR", "lb lbm"),
    unit(StandardVolume, "Sm3", 1.0, "SM3", "sm3"),
    unit(StandardVolume, "Mscf", 1e3 * CUBIC_FOOT, "", "mscf"),
    unit(LiquidGasRatio, "m3/Sm3", 1.0, "", "m3/sm3"),
    unit(LiquidGasRatio, "m3/MSm3", 1e-6, "", "m3/msm3"),
    unit(LiquidGasRatio, "bbl/MMscf", BARREL / (1e6 * CUBIC_FOOT), "", "bbl/mmscf"),
    unit(Expansion, "1/K", 1.0, "", "1/k /k 1/c /c 1/degc /degc"),
    unit(Expansion, "1/degF", 1.8, "", "1/degf /degf 1/f /f"),
    unit(Time, "ms", 1e-3, "", "ms"),
    unit(Time, "s", 1.0, "", "s sec second seconds"),
    unit(Time, "min", 60.0, "", "min minute minutes"),
    unit(Time, "h", HOUR, "", "h hr hour hours"),
    unit(Time, "d", DAY, "", "d day days"),
    unit(Angle, "deg", std::f64::consts::PI / 180.0, "", "deg degrees"),
    unit(Angle, "rad", 1.0, "", "rad"),
    unit(Bytes, "kB", 1e3, "", "kb"),
    unit(Bytes, "MB", 1e6, "", "mb"),
    unit(Bytes, "GB", 1e9, "", "gb"),
    unit(Bytes, "MiB", 1_048_576.0, "", "mib"),
    unit(Bytes, "GiB", 1_073_741_824.0, "", "gib"),
    ONE,
    unit(Ratio, "%", 0.01, "P1", "% percent mol%"),
    unit(Energy, "J", 1.0, "", "j"),
    unit(Energy, "MJ", 1e6, "", "mj"),
    unit(Energy, "MMBtu", 1e6 * BTU, "", "mmbtu"),
    unit(EnergyFlow, "W", 1.0, "", "w"),
    unit(EnergyFlow, "MJ/h", 1e6 / HOUR, "", "mj/h"),
    unit(EnergyFlow, "MMBtu/d", 1e6 * BTU / DAY, "", "mmbtu/d"),
    unit(HeatingValue, "J/Sm3", 1.0, "", "j/sm3"),
    unit(HeatingValue, "MJ/Sm3", 1e6, "", "mj/sm3 mj/m3"),
    unit(HeatingValue, "kWh/Sm3", 3.6e6, "", "kwh/sm3 kwh/m3"),
    unit(HeatingValue, "Btu/scf", BTU / CUBIC_FOOT, "", "btu/scf btu/ft3 btu/cf"),
    unit(IntegralValue, "Pa.s", 1.0, "", "pas"),
    unit(IntegralValue, "kPa.h", 1e3 * HOUR, "", "kpah"),
    unit(IntegralValue, "sqrt(inH2O.psia).h", ROOT_INCH_OF_WATER_PSI * HOUR, "", "sqrtinh2opsiah"),
];
