use crate::cli::tell;
use crate::config::Config;
use crate::meter::calendar::Calendar;
use crate::offline::output::{aligned, row};
use crate::store::tests::{self, StoredTest};
use crate::store::{self, StoreError, read};
use crate::units::{Dimension, UnitSystem};
use crate::well_tests::{Account, describe, review_json, study};
use anyhow::Result;
use serde_json::{Value, json};
use std::collections::HashMap;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    config: PathBuf,
    /// One meter, which may have been removed from the config
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// JSON in place of a table
    #[arg(long)]
    json: bool,
}

fn to_json(
    stored: &StoredTest,
    account: &Account,
    calendar: &Calendar,
    units: UnitSystem,
) -> Value {
    let mut all = json!({
        "id": stored.id,
        "meter": stored.meter,
        "start": calendar.local(stored.test.start),
        "end": calendar.local(stored.test.end),
        "status": account.status(),
        "meaning": account.meaning(),
        "unit": units.unit(Dimension::MassFlow).symbol,
    });
    let reviewed = account
        .review
        .map_or(Value::Null, |review| review_json(review, units));
    for key in [
        "gas_flow",
        "liquid_flow",
        "expected_liquid_flow",
        "expected_liquid_spread",
        "meter_gas_flow",
        "meter_gas_difference",
    ] {
        all[key] = reviewed[key].clone();
    }
    all["water_cut"] = account.review.and_then(|review| review.water_cut).into();
    all["gas_uncertainty"] = (100.0 * stored.test.gas_uncertainty).into();
    all["liquid_uncertainty"] = (100.0 * stored.test.liquid_uncertainty).into();
    all["as_entered"] = describe(&stored.test, units).into();
    all["entered"] = calendar.local(stored.entered).into();
    all["user"] = stored.user.clone().into();
    all["decision"] = stored.decision.map(tests::decision_name).into();
    all["reason"] = stored.decision.map(|_| stored.reason.clone()).into();
    all
}

/// Visits the tests of the chosen meters, by meter and then by end.
fn each_test(
    config: &Config,
    only: Option<&str>,
    mut visit: impl FnMut(&StoredTest, &Account),
) -> Result<()> {
    let connection = match store::open_for_reading(&config.site.state_dir) {
        Err(StoreError::Absent(_)) => None,
        connection => Some(connection?),
    };
    let mut names = connection
        .as_ref()
        .map_or(Ok(Vec::new()), read::meter_names)?;
    names.retain(|name| only.is_none_or(|only| only == name));
    if only.is_some() && names.is_empty() {
        config.meter(only)?;
    }
    let Some(connection) = connection else {
        return Ok(());
    };
    let specs: HashMap<&str, _> = config
        .meters
        .iter()
        .map(|spec| (spec.name.as_str(), spec))
        .collect();
    for name in names {
        if let Some(spec) = specs.get(name.as_str()) {
            let study = study(&connection, spec)?;
            for stored in &study.tests {
                visit(stored, &study.account(spec, stored));
            }
            continue;
        }
        for stored in tests::of_meter(&connection, &name)? {
            visit(
                &stored,
                &Account {
                    spec: None,
                    test: &stored.test,
                    decision: stored.decision,
                    seen: None,
                    review: None,
                },
            );
        }
    }
    Ok(())
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = Config::load(&args.config)?;
    let (calendar, units) = (&config.site.calendar, config.site.units);
    let only = args.meter.as_deref();
    if args.json {
        let mut all = Vec::new();
        each_test(&config, only, |stored, account| {
            all.push(to_json(stored, account, calendar, units))
        })?;
        return Ok(say!("{:#}", Value::from(all))?);
    }
    let mut rows = vec![
        [
            row!["id", "meter", "start", "end"],
            Account::HEADINGS.map(str::to_owned).into(),
            row!["note"],
        ]
        .concat(),
    ];
    each_test(&config, only, |stored, account| {
        let first = row![
            stored.id,
            stored.meter,
            calendar.local(stored.test.start),
            calendar.local(stored.test.end)
        ];
        let note = match stored.decision {
            Some(decision) => format!(
                "{}: {}",
                tests::decision_name(decision),
                stored.reason.replace(char::is_control, " ")
            ),
            None if ["paired", "plain"].contains(&account.status()) => String::new(),
            None => account.meaning().to_owned(),
        };
        rows.push([first, account.cells(units).into(), row![note]].concat());
    })?;
    if rows.len() == 1 {
        tell("there are no tests; enter one with `wetgas test add`");
        return Ok(());
    }
    Ok(say!("{}", aligned(&rows).trim_end())?)
}
