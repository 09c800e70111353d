use super::wrong_call;
use crate::physics::Curve;
use crate::physics::catalogue::StageKind;
use crate::physics::chain::Chain;
use crate::physics::dry::Dry;
use crate::physics::element::{Element, ElementKind};
use crate::physics::gas::GAS_CONSTANT;
use crate::physics::input::{Conditions, Input};
use crate::physics::liquid::{DryPlr, Liquid};
use crate::physics::over_reading::OverReading;
use crate::physics::range::significant;
use crate::physics::sizing::{Ceiling, Duty, LossModel, round_up, turndown};
use crate::report::output::{aligned, row};
use crate::units::{Dimension, SIXTY_FAHRENHEIT, Unit, same_name, split_quantity};
use anyhow::{Context, Result, bail, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::{Map, Value};

/// A transmitter's range leaves this much room above the highest DP expected.
const HEADROOM: f64 = 1.1;

/// A positive quantity in SI, and the unit that it was given in.
#[derive(Clone, Copy)]
struct TypedQuantity {
    si: f64,
    unit: Unit,
}

fn quantity(dimensions: &'static [Dimension]) -> impl Fn(&str) -> Result<TypedQuantity> + Clone {
    move |text| {
        let (number, symbol) = split_quantity(text)?;
        let unit = dimensions
            .iter()
            .find_map(|dimension| Unit::find(symbol, *dimension))
            .map_or_else(|| Unit::parse(symbol, dimensions[0]), Ok)?;
        let si = unit.to_si(number, 101_325.0);
        ensure!(si > 0.0 && si.is_finite(), "it must be above zero");
        Ok(TypedQuantity { si, unit })
    }
}

pub(super) fn element_parser(
    kinds: &'static [ElementKind],
) -> impl TypedValueParser<Value = ElementKind> {
    PossibleValuesParser::new(kinds.iter().map(|kind| kind.name())).try_map(|name| {
        let kind = kinds.iter().find(|kind| same_name(kind.name(), &name));
        kind.copied().ok_or("unknown element")
    })
}

#[derive(clap::Args)]
#[command(
    after_help = "Example: wetgas size --element orifice --pipe-diameter 146.33mm --pressure 20bara --gas-density 14.5kg/m3 --flow 7.3kg/s --max-dp 62kPa"
)]
pub(super) struct Args {
    #[arg(long, ignore_case = true, value_parser = element_parser(&ElementKind::ALL[..3]))]
    element: ElementKind,
    #[arg(long, value_name = "LENGTH", value_parser = quantity(&[Dimension::Length]))]
    pipe_diameter: TypedQuantity,
    /// A gauge pressure is over 101.325 kPa
    #[arg(long, value_parser = quantity(&[Dimension::Pressure]))]
    pressure: TypedQuantity,
    #[arg(long, value_name = "DENSITY", value_parser = quantity(&[Dimension::Density]))]
    gas_density: TypedQuantity,
    /// The highest gas flow: mass, volume at line conditions, or standard volume
    #[arg(long, value_parser = quantity(&[Dimension::MassFlow, Dimension::VolumeFlow, Dimension::StandardFlow, Dimension::NormalFlow]))]
    flow: TypedQuantity,
    /// For a standard volume: the gas's density at that volume's base conditions
    #[arg(long, value_name = "DENSITY", value_parser = quantity(&[Dimension::Density]), group = "standard")]
    standard_density: Option<TypedQuantity>,
    /// Or its molar mass. Nm3 are at 0 °C, Sm3 at 15 °C and scf at 60 °F, all at 101.325 kPa
    #[arg(long, value_name = "MASS", value_parser = quantity(&[Dimension::MolarMass]), group = "standard")]
    molar_mass: Option<TypedQuantity>,
    /// Or its density relative to air's
    #[arg(long, value_name = "G", value_parser = quantity(&[Dimension::Ratio]), group = "standard")]
    relative_density: Option<TypedQuantity>,
    /// The highest DP in dry gas
    #[arg(long, value_name = "DP", value_parser = quantity(&[Dimension::DifferentialPressure]), required_unless_present = "max_ppl")]
    max_dp: Option<TypedQuantity>,
    /// The highest permanent loss in dry gas
    #[arg(long, value_name = "DP", value_parser = quantity(&[Dimension::DifferentialPressure]))]
    max_ppl: Option<TypedQuantity>,
    /// Added to the flow, in %
    #[arg(long, value_name = "PERCENT", default_value_t = 20.0)]
    margin: f64,
    /// The lowest DP that can be trusted
    #[arg(long, value_name = "DP", default_value = "0.5 kPa", value_parser = quantity(&[Dimension::DifferentialPressure]))]
    min_dp: TypedQuantity,
    #[arg(long, value_name = "KAPPA", default_value_t = 1.3)]
    isentropic_exponent: f64,
    #[arg(long, value_name = "VISCOSITY", default_value = "0.012 cP", value_parser = quantity(&[Dimension::Viscosity]))]
    gas_viscosity: TypedQuantity,
    /// A constant C [default: the `iso-5167` model, with flange taps]
    #[arg(long, value_name = "C")]
    discharge_coefficient: Option<f64>,
    /// A constant ε [default: the element's equation]
    #[arg(long, value_name = "EPSILON")]
    expansibility: Option<f64>,
    /// A number, iso-5167, ceesi-2012, or manufacturer (a cone's) [default: the element's equation; 0.2 for a Venturi]
    #[arg(long, value_name = "PLR")]
    dry_plr: Option<String>,
    /// Also give the DPs at this liquid loading
    #[arg(
        long,
        value_name = "X",
        requires = "liquid_density",
        help_heading = "Wet gas"
    )]
    lockhart_martinelli: Option<f64>,
    #[arg(long, value_name = "DENSITY", value_parser = quantity(&[Dimension::Density]), help_heading = "Wet gas")]
    liquid_density: Option<TypedQuantity>,
    #[arg(
        long,
        value_name = "WLR",
        default_value_t = 0.0,
        help_heading = "Wet gas"
    )]
    water_liquid_ratio: f64,
    /// [default: steven-2011, iso-11583 or cone-steven-2009, by the element]
    #[arg(long, value_name = "MODEL", help_heading = "Wet gas")]
    over_reading: Option<String>,
    #[arg(long)]
    json: bool,
}

fn duty(args: &Args) -> Result<Duty> {
    let loss = match (args.dry_plr.as_deref(), args.element) {
        (None, ElementKind::Venturi) => LossModel::Baseline(DryPlr::Measured(0.2)),
        (None | Some("iso-5167"), _) => LossModel::Baseline(DryPlr::Iso5167),
        (Some("ceesi-2012"), _) => LossModel::Baseline(DryPlr::Ceesi2012),
        (Some("manufacturer"), ElementKind::Cone) => LossModel::ConeManufacturer,
        (Some(number), _) => {
            let plr = number.parse().ok().filter(|plr| (0.01..=1.0).contains(plr));
            let plr = plr.context("--dry-plr is a name, or a number from 0.01 to 1")?;
            LossModel::Baseline(DryPlr::Measured(plr))
        }
    };
    ensure!(
        (0.0..=1000.0).contains(&args.margin),
        "--margin must be from 0 to 1000"
    );
    ensure!(
        [args.discharge_coefficient, args.expansibility]
            .iter()
            .flatten()
            .all(|factor| (0.1..=2.0).contains(factor)),
        "C and ε must be from 0.1 to 2"
    );
    ensure!(
        args.lockhart_martinelli
            .is_none_or(|loading| (0.0..=1e4).contains(&loading)),
        "X must be zero or more"
    );
    let values = [
        (Input::Pressure, Some(args.pressure.si)),
        (Input::GasDensity, Some(args.gas_density.si)),
        (Input::IsentropicExponent, Some(args.isentropic_exponent)),
        (Input::GasViscosity, Some(args.gas_viscosity.si)),
        (
            Input::LiquidDensity,
            args.liquid_density.map(|density| density.si),
        ),
        (Input::WaterLiquidRatio, Some(args.water_liquid_ratio)),
    ];
    let mut at = Conditions::default();
    for (input, value) in values {
        let Some(value) = value else { continue };
        let flag = input.name().replace('_', "-");
        ensure!(
            input.is_possible(value),
            "--{flag} is not physically possible"
        );
        at[input] = value;
    }
    let dry = args
        .discharge_coefficient
        .map_or(Dry::Iso5167, |c| Dry::Calibrated(Curve::constant(c)));
    Ok(Duty {
        element: args.element,
        pipe_diameter: args.pipe_diameter.si,
        dry,
        loss,
        expansibility: args.expansibility,
        at,
    })
}

/// The chain that predicts the wet DPs. A cone's PLR model needs a measured baseline, so it has none.
fn wet_chain(args: &Args, dry: Chain) -> Result<Chain> {
    let name = args
        .over_reading
        .as_deref()
        .unwrap_or(["steven-2011", "iso-11583", "cone-steven-2009"][args.element as usize]);
    let mut known = StageKind::OverReading
        .models()
        .into_iter()
        .map(|model| model.name);
    let name = known.find(|known| same_name(known, name)).unwrap_or(name);
    let model = OverReading::named(name, args.element).filter(|model| !model.is_mixture());
    let model = model.ok_or_else(|| {
        wrong_call(format!(
            "`{name}` is not a wet-gas correlation without parameters; `wetgas models` lists them"
        ))
    })?;
    let liquid = Liquid::plr_named("plr-iso-11583", args.element)
        .filter(|_| args.element != ElementKind::Cone)
        .unwrap_or(Liquid::None);
    Ok(Chain {
        over_reading: model.into(),
        liquid: liquid.into(),
        ..dry
    })
}

/// What `--flow` is multiplied by, to be a mass flow.
fn mass_per_flow(args: &Args) -> Result<f64> {
    const MOLAR_MASS_OF_AIR: f64 = 0.028_965_46;
    let mut densities = [Some(args.gas_density), args.standard_density]
        .into_iter()
        .flatten();
    if let Some(why) =
        densities.find_map(|density| Input::GasDensity.why_unit_is_wrong(&density.unit))
    {
        bail!(why);
    }
    let base_temperature = match args.flow.unit.dimension {
        Dimension::MassFlow => return Ok(1.0),
        Dimension::VolumeFlow => return Ok(args.gas_density.si),
        Dimension::NormalFlow => 273.15,
        _ if args.flow.unit.symbol.contains("scf") => SIXTY_FAHRENHEIT,
        _ => 288.15,
    };
    let from_gravity = args
        .relative_density
        .map(|gravity| gravity.si * MOLAR_MASS_OF_AIR);
    let molar_mass = args.molar_mass.map(|mass| mass.si).or(from_gravity);
    let ideal = molar_mass.map(|mass| 101_325.0 * mass / (GAS_CONSTANT * base_temperature));
    let density = args.standard_density.map(|density| density.si).or(ideal);
    density.context(
        "a flow in standard volume needs --relative-density, --molar-mass or --standard-density",
    )
}

/// One line of the results.
struct Figure {
    name: &'static str,
    value: f64,
    unit: &'static str,
}

pub(super) fn run(args: Args) -> Result<()> {
    let duty = duty(&args).map_err(wrong_call)?;
    let per_flow = mass_per_flow(&args).map_err(wrong_call)?;
    let flow = args.flow.si * per_flow;
    let dp_unit = args.max_dp.or(args.max_ppl).map_or(Unit::ONE, |dp| dp.unit);
    let design = flow * (1.0 + args.margin / 100.0);
    let ceilings = args
        .max_dp
        .map(|dp| Ceiling::Dp(dp.si))
        .into_iter()
        .chain(args.max_ppl.map(|ppl| Ceiling::PermanentLoss(ppl.si)));
    let impossible = "no β from 0.05 to 0.95 passes this flow at this DP; try another pipe or DP";
    let exact = ceilings
        .map(|ceiling| duty.beta(design, ceiling))
        .try_fold(0.0, |largest: f64, beta| Some(largest.max(beta?)))
        .context(impossible)?;
    let beta = round_up(exact);
    let (dp, design_dp) = duty
        .dp(beta, flow)
        .zip(duty.dp(beta, design))
        .context(impossible)?;
    let size = if args.element == ElementKind::Cone {
        "cone_diameter"
    } else {
        "bore"
    };
    let mut results = Vec::new();
    let mut add = |name, si: Option<f64>, unit: Unit| {
        results.extend(si.map(|si| Figure {
            name,
            value: unit.express(si, 0.0),
            unit: unit.symbol,
        }));
    };
    let as_typed = |mass_flow: Option<f64>| mass_flow.map(|flow| flow / per_flow);
    add("beta_exact", Some(exact), Unit::ONE);
    add("beta", Some(beta), Unit::ONE);
    let element = Element::with_beta(args.element, duty.pipe_diameter, beta);
    add(size, Some(element.restriction), args.pipe_diameter.unit);
    add("dp", Some(dp), dp_unit);
    add("ppl", Some(dp * duty.dry_plr(beta, flow)), dp_unit);
    add("dp_with_margin", Some(design_dp), dp_unit);
    let lowest = as_typed(duty.flow(beta, args.min_dp.si));
    add("lowest_flow", lowest, args.flow.unit);
    let turndown = turndown(args.max_dp.map_or(design_dp, |dp| dp.si), args.min_dp.si);
    add("turndown", Some(turndown), Unit::ONE);
    let surge = as_typed(duty.surge_capacity(beta));
    add("surge_capacity", surge, args.flow.unit);
    let (mut chain, mut at) = (duty.chain(beta), duty.at.with(Input::Dp, dp));
    let (mut highest_dp, mut highest_ppl) = (design_dp, design_dp * duty.dry_plr(beta, design));
    if let Some(loading) = args.lockhart_martinelli {
        let wet = wet_chain(&args, chain)?;
        let (usual, highest) = wet
            .signals(&at, flow, loading)
            .zip(wet.signals(&at, design, loading))
            .context("the line pressure cannot drive this wet flow")?;
        // The PLR models are not trusted far outside their range, and the loss at 6 D stays under the DP.
        highest_dp = highest.dp;
        highest_ppl = highest.ppl.map_or(highest.dp, |ppl| ppl.min(highest.dp));
        add("wet_dp", Some(usual.dp), dp_unit);
        add("wet_ppl", usual.ppl.filter(|ppl| *ppl < usual.dp), dp_unit);
        add("wet_dp_with_margin", Some(highest.dp), dp_unit);
        chain = wet.with_known_loading();
        at[Input::Dp] = usual.dp;
        at[Input::LockhartMartinelli] = loading;
    }
    add("dp_transmitter_range", Some(HEADROOM * highest_dp), dp_unit);
    add(
        "ppl_transmitter_range",
        Some(HEADROOM * highest_ppl),
        dp_unit,
    );
    let flags = chain.solve(&at).map_or_else(
        |cause| cause.to_string(),
        |solution| solution.flags.to_string(),
    );

    if args.json {
        let (mut all, mut units) = (Map::new(), Map::new());
        for Figure { name, value, unit } in results {
            all.insert(name.to_owned(), value.into());
            units.extend((!unit.is_empty()).then(|| (name.to_owned(), unit.into())));
        }
        all.insert("flags".to_owned(), flags.into());
        all.insert("units".to_owned(), units.into());
        return Ok(say!("{:#}", Value::from(all))?);
    }
    let rows = results
        .iter()
        .map(|figure| row![figure.name, significant(figure.value, 4), figure.unit])
        .chain((!flags.is_empty()).then(|| row!["flags", flags]));
    Ok(say!("{}", aligned(&rows.collect::<Vec<_>>()).trim_end())?)
}
