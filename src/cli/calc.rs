use super::in_force::{InForce, open_if_readable};
use super::{tell, wrong_call};
use crate::changes::differences_from_file;
use crate::explain::explain;
use crate::import::sheet::typed_boundary;
use crate::meter::Meter;
use crate::meter::channel::{Channel, Feed, Role, Sample};
use crate::meter::spec::MeterSpec;
use crate::outputs::OUTPUTS;
use crate::physics::analysis::{Share, part_name, part_named};
use crate::physics::flags::Fault;
use crate::physics::input::Input;
use crate::physics::range::significant;
use crate::report::output::{aligned, row};
use crate::time::Time;
use crate::units::{Unit, advice, split_quantity};
use anyhow::{Context, Result};
use serde_json::{Map, Value, json};
use std::path::PathBuf;
use std::sync::Arc;

/// In the JSON, if any setting in force is not the config file's.
const DIFFERENCES: &str = "differs_from_file";

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    /// The meter, if the config has several
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// A value for each tag, as the tag gives it (dp=25) or with a unit (dp=250mbar). A constant can be replaced too
    #[arg(value_name = "INPUT=VALUE")]
    inputs: Vec<String>,
    /// Use the settings and the separator tests of this time, in the site's zone unless it names one [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<String>,
    #[arg(long)]
    json: bool,
}

/// The number and its unit.
fn typed(text: &str, input: Input) -> Result<(f64, Unit), String> {
    let (number, unit) = split_quantity(text).map_err(|error| error.to_string())?;
    let unit = Unit::parse(unit, input.dimension()).map_err(|error| error.to_string())?;
    input
        .why_unit_is_wrong(&unit)
        .map_or(Ok((number, unit)), Err)
}

/// Makes the channels that an assignment names constants. `dp` names every transmitter of a stack.
fn assign(spec: &mut MeterSpec, configured: &[Channel], assignment: &str) -> Result<()> {
    let (name, text) = assignment
        .split_once('=')
        .ok_or_else(|| wrong_call(format!("`{assignment}` is not INPUT=VALUE")))?;
    let name = part_named(name).map_or(name.trim(), |part| part_name(part));
    let (atmosphere, mut found) = (spec.basis.atmosphere, false);
    for (channel, configured) in spec
        .channels
        .iter_mut()
        .zip(configured)
        .filter(|(channel, _)| channel.name() == name || channel.input.name() == name)
    {
        let bare = split_quantity(text)
            .ok()
            .filter(|(_, unit)| unit.is_empty());
        let value = match bare.map_or_else(|| text.trim().parse(), |(number, _)| Ok(number)) {
            // What is no reading stays impossible.
            Ok(raw) if configured.tag().is_some() => configured
                .checked_value(raw, atmosphere, configured.part.is_some())
                .unwrap_or(f64::NAN),
            _ => {
                let refuse = |why: String| wrong_call(format!("`{name}`: {why}"));
                let (number, mut unit) = typed(text, channel.input).map_err(refuse)?;
                if let (Input::Composition, Some(part)) = (channel.input, channel.part) {
                    spec.analysis.shares[usize::from(part)] = Share::of(unit);
                    unit = Share::storage_unit(unit);
                }
                unit.to_si(number, atmosphere)
            }
        };
        found = true;
        let Some(tag) = configured.tag() else {
            channel.feed = Feed::Constant(value);
            continue;
        };
        if tag.substitute.is_some() {
            tell(format_args!(
                "warning: `{}` has a substitute, so its value is not used",
                channel.name()
            ));
            continue;
        }
        // The range goes with the value, so that it is the transmitter's own reading that may be saturated.
        let corrected = |value| tag.correction.apply(value, tag.unit.to_si(0.0, atmosphere));
        channel.range = configured
            .range
            .map(|(low, high)| (corrected(low), corrected(high)));
        channel.feed = Feed::Constant(corrected(value));
    }
    if found {
        return Ok(());
    }
    let names: Vec<String> = configured.iter().map(Channel::name).collect();
    let advice = advice(name, names.iter().map(String::as_str));
    Err(wrong_call(format!(
        "the meter has no input `{name}`; {advice}"
    )))
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = super::load(&args.config)?;
    let file = config.meter(args.meter.as_deref())?;
    let at = args
        .at
        .map(|text| typed_boundary(&text, &config.site.calendar));
    let at = at.transpose().context("--at").map_err(wrong_call)?;
    let connection = open_if_readable(&config, std::slice::from_ref(file))?;
    let in_force = InForce::read(&config, connection.as_ref(), file, at)?;
    let configured = &in_force.spec;
    let mut spec = MeterSpec::clone(configured);
    args.inputs
        .iter()
        .try_for_each(|assignment| assign(&mut spec, &configured.channels, assignment))?;
    let constants = spec
        .channels
        .iter()
        .filter(|channel| channel.tag().is_none_or(|tag| tag.substitute.is_some()));
    let given = |test: &dyn Fn(&Channel) -> bool| constants.clone().any(test);
    let is_lacking = |channel: &&Channel| match (channel.role, channel.tag()) {
        (_, Some(tag)) if tag.substitute.is_some() => false,
        (Role::Required, Some(tag)) => {
            tag.fallback.is_none()
                && (channel.input == Input::Composition
                    || !given(&|other| other.input == channel.input))
        }
        (Role::ThirdTap, Some(_)) => {
            spec.chain.plr_model().is_some()
                && spec.tap.fallback.is_none()
                && !given(&|other| other.role == Role::ThirdTap)
        }
        _ => false,
    };
    let lacking: Vec<String> = spec
        .channels
        .iter()
        .filter(is_lacking)
        .map(|channel| format!("{}=VALUE", channel.name()))
        .collect();
    if !lacking.is_empty() {
        let lacking = lacking.join(" ");
        return Err(wrong_call(format!("give a value for each tag: {lacking}")));
    }
    let samples = vec![Sample::Failed(Fault::Missing); spec.channels.len()];
    let spec = Arc::new(spec);
    let mut meter = Meter::new(spec.clone());
    in_force.calibrate(&mut meter);
    let reading = meter.point(at.unwrap_or_else(Time::now).timestamp(), &samples);
    let mut all = explain(&spec, &reading, None, config.site.units);
    let differences: Map<_, _> = differences_from_file(configured, file)
        .into_iter()
        .map(|it| {
            (
                it.key,
                json!({ "in_force": it.in_force, "in_file": it.in_file }),
            )
        })
        .collect();
    if !differences.is_empty() {
        all.insert(DIFFERENCES.to_owned(), differences.into());
    }
    Ok(if args.json {
        say!("{:#}", Value::from(all))
    } else {
        say!("{}", text(&all).trim_end())
    }?)
}

fn cell(value: &Value) -> String {
    match value {
        Value::Number(number) => number
            .as_f64()
            .map_or_else(String::new, |number| significant(number, 7)),
        Value::String(text) => text.clone(),
        _ => "-".to_owned(),
    }
}

fn range_row(range: &Value) -> Vec<String> {
    let is_within = range["within"] == true;
    let place = if is_within { "within" } else { "OUTSIDE" };
    let number = |key: &str| range[key].as_f64().map(|number| significant(number, 4));
    let limits = match (number("low"), number("high")) {
        (Some(low), Some(high)) => format!("{low} to {high}"),
        (Some(low), None) => format!("from {low}"),
        (None, high) => format!("up to {}", high.unwrap_or_default()),
    };
    let [model, quantity, unit] = ["model", "quantity", "unit"].map(|key| cell(&range[key]));
    let value = format!("{} {unit}", number("value").unwrap_or_default());
    row![model, quantity, value, place, limits]
}

/// Empty if it has no rows.
fn section(title: &str, rows: impl Iterator<Item = Vec<String>>) -> String {
    let table = aligned(&rows.collect::<Vec<_>>());
    let indented: String = table.lines().map(|line| format!("  {line}\n")).collect();
    match table.is_empty() {
        true => String::new(),
        false => format!("{title}\n{indented}\n"),
    }
}

fn text(all: &Map<String, Value>) -> String {
    let entries = |key: &str| {
        all.get(key)
            .and_then(Value::as_object)
            .into_iter()
            .flatten()
    };
    let pairs = |key| entries(key).map(|(name, value)| row![name, cell(value)]);
    let inputs = entries("inputs").map(|(name, input)| {
        let is_given = input["given"] == true;
        let origin = if is_given { "" } else { "computed" };
        row![name, cell(&input["value"]), cell(&input["unit"]), origin]
    });
    let ranges = all["ranges"].as_array().into_iter().flatten();
    let mut budget: Vec<_> = entries("budget")
        .map(|(term, share)| (term, share.as_f64().unwrap_or(0.0)))
        .collect();
    budget.sort_by(|a, b| b.1.total_cmp(&a.1));
    let budget = budget
        .iter()
        .map(|(term, share)| row![term, format!("{share:.3}")]);
    let outputs = OUTPUTS.iter().filter(|output| !output.is_total());
    let outputs = outputs.map(|output| {
        let unit = all["units"][output.name].as_str().unwrap_or_default();
        row![output.name, cell(&all[output.name]), unit]
    });
    let differences = entries(DIFFERENCES).map(|(key, it)| {
        row![
            key,
            cell(&it["in_force"]),
            format!("the file has: {}", cell(&it["in_file"]))
        ]
    });
    [
        section("In force, where that differs from the file", differences),
        section("Chain", pairs("chain")),
        section("Inputs", inputs),
        section("On the way", pairs("intermediate")),
        section("Ranges", ranges.map(range_row)),
        section("Uncertainty budget, % of gas flow at k = 2", budget),
        section("Outputs", outputs),
        section("Flags", pairs("explanations")),
    ]
    .concat()
}
