use super::wrong_call;
use crate::explain::explain;
use crate::meter::Meter;
use crate::meter::channel::{Channel, Feed, Role, Sample};
use crate::meter::outputs::OUTPUTS;
use crate::meter::spec::MeterSpec;
use crate::offline::output::{aligned, row};
use crate::physics::analysis::{Share, part_name, part_named};
use crate::physics::flags::Fault;
use crate::physics::input::Input;
use crate::physics::range::significant;
use crate::units::{Unit, advice, split_quantity};
use crate::well_tests::study;
use anyhow::Result;
use serde_json::{Map, Value};
use std::path::PathBuf;
use std::sync::Arc;

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    /// The meter, if the config has several
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// A value for each tag, as the tag gives it (dp=25) or with a unit (dp=250mbar). A constant can be replaced too
    #[arg(value_name = "INPUT=VALUE")]
    inputs: Vec<String>,
    #[arg(long)]
    json: bool,
}

/// The number and its unit.
fn typed(text: &str, input: Input) -> Result<(f64, Unit), String> {
    let (number, unit) = split_quantity(text).map_err(|error| error.to_string())?;
    let unit = Unit::parse(unit, input.dimension()).map_err(|error| error.to_string())?;
    input.objection_to(&unit).map_or(Ok((number, unit)), Err)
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
                .reading_of(raw, atmosphere, configured.part.is_some())
                .unwrap_or(f64::NAN),
            _ => {
                let refuse = |why: String| wrong_call(format!("`{name}`: {why}"));
                let (number, mut unit) = typed(text, channel.input).map_err(refuse)?;
                if let (Input::Composition, Some(part)) = (channel.input, channel.part) {
                    spec.analysis.shares[usize::from(part)] = Share::of(unit);
                    unit = Share::held_in(unit);
                }
                unit.to_si(number, atmosphere)
            }
        };
        (channel.feed, found) = (Feed::Constant(value), true);
    }
    let names: Vec<String> = configured.iter().map(Channel::name).collect();
    let advice = advice(name, names.iter().map(String::as_str));
    if found {
        Ok(())
    } else {
        Err(wrong_call(format!(
            "the meter has no input `{name}`; {advice}"
        )))
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = super::load(&args.config)?;
    let configured = config.meter(args.meter.as_deref())?;
    let mut spec = MeterSpec::clone(configured);
    args.inputs
        .iter()
        .try_for_each(|assignment| assign(&mut spec, &configured.channels, assignment))?;
    let given = |test: &dyn Fn(&Channel) -> bool| {
        spec.channels
            .iter()
            .any(|channel| channel.tag().is_none() && test(channel))
    };
    let is_lacking = |channel: &&Channel| match (channel.role, channel.tag()) {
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
        return Err(wrong_call(format!(
            "give a value for each tag: {}",
            lacking.join(" ")
        )));
    }
    let (samples, spec) = (
        vec![Sample::Failed(Fault::Missing); spec.channels.len()],
        Arc::new(spec),
    );
    let mut meter = Meter::new(spec.clone());
    if let Some(connection) =
        super::test::open_if_needed(&config, std::slice::from_ref(configured))?
    {
        meter.take_lesson(Arc::new(study(&connection, configured)?.lesson));
    }
    let reading = meter.point(jiff::Timestamp::now(), &samples);
    let all = explain(&spec, &reading, None, config.site.units);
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

fn text(all: &Map<String, Value>) -> String {
    let entries = |key: &str| all[key].as_object().into_iter().flatten();
    let outputs = OUTPUTS.iter().filter(|output| !output.is_total());
    let mut budget: Vec<_> = entries("budget")
        .map(|(term, share)| (term, share.as_f64().unwrap_or(0.0)))
        .collect();
    budget.sort_by(|a, b| b.1.total_cmp(&a.1));
    let range = |range: &Value| {
        let place = if range["within"] == true {
            "within"
        } else {
            "OUTSIDE"
        };
        let (unit, [value, low, high]) = (
            cell(&range["unit"]),
            ["value", "low", "high"]
                .map(|key| range[key].as_f64().map(|number| significant(number, 4))),
        );
        let limits = match (low, high) {
            (Some(low), Some(high)) => format!("{low} to {high}"),
            (Some(low), None) => format!("from {low}"),
            (None, high) => format!("up to {}", high.unwrap_or_default()),
        };
        row![
            cell(&range["model"]),
            cell(&range["quantity"]),
            format!("{} {unit}", value.unwrap_or_default()),
            place,
            limits
        ]
    };
    let sections: [(&str, Vec<Vec<String>>); 7] = [
        (
            "Chain",
            entries("chain")
                .map(|(stage, model)| row![stage, cell(model)])
                .collect(),
        ),
        (
            "Inputs",
            entries("inputs")
                .map(|(name, input)| {
                    row![
                        name,
                        cell(&input["value"]),
                        cell(&input["unit"]),
                        if input["given"] == true {
                            ""
                        } else {
                            "computed"
                        }
                    ]
                })
                .collect(),
        ),
        (
            "On the way",
            entries("intermediate")
                .map(|(name, value)| row![name, cell(value)])
                .collect(),
        ),
        (
            "Ranges",
            all["ranges"]
                .as_array()
                .into_iter()
                .flatten()
                .map(range)
                .collect(),
        ),
        (
            "Uncertainty budget, % of gas flow at k = 2",
            budget
                .iter()
                .map(|(term, share)| row![term, format!("{share:.3}")])
                .collect(),
        ),
        (
            "Outputs",
            outputs
                .map(|output| {
                    row![
                        output.name,
                        cell(&all[output.name]),
                        all["units"][output.name].as_str().unwrap_or_default()
                    ]
                })
                .collect(),
        ),
        (
            "Flags",
            entries("explanations")
                .map(|(flag, meaning)| row![flag, cell(meaning)])
                .collect(),
        ),
    ];
    let section = |(title, rows): &(&str, Vec<Vec<String>>)| {
        format!(
            "{title}\n{}\n",
            aligned(rows)
                .lines()
                .map(|line| format!("  {line}\n"))
                .collect::<String>()
        )
    };
    sections
        .iter()
        .filter(|(_, rows)| !rows.is_empty())
        .map(section)
        .collect()
}
