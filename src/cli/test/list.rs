use crate::cli::entries::ListArgs;
use crate::cli::tell;
use crate::config::Config;
use crate::report::output::{aligned, row};
use crate::separator_tests::{TestResults, TestStatus, describe, review_json};
use crate::store::separator_tests::{self as tests, StoredTest};
use crate::store::{self, StoreError, read};
use crate::time::Calendar;
use crate::units::{Dimension, UnitSystem};
use anyhow::Result;
use serde_json::{Value, json};
use std::collections::HashMap;

fn to_json(
    stored: &StoredTest,
    status: &TestStatus,
    calendar: &Calendar,
    units: UnitSystem,
) -> Value {
    let mut all = json!({
        "id": stored.id,
        "meter": stored.meter,
        "start": calendar.local(stored.test.start),
        "end": calendar.local(stored.test.end),
        "status": status.status(),
        "meaning": status.meaning(),
        "unit": units.unit(Dimension::MassFlow).symbol,
    });
    let reviewed = status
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
    all["water_cut"] = status.review.and_then(|review| review.water_cut).into();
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
    mut visit: impl FnMut(&StoredTest, &TestStatus),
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
            let test_results = TestResults::read(&connection, spec)?;
            for stored in &test_results.tests {
                visit(stored, &test_results.status(stored));
            }
            continue;
        }
        for stored in tests::of_meter(&connection, &name)? {
            visit(
                &stored,
                &TestStatus {
                    spec: None,
                    test: &stored.test,
                    decision: stored.decision,
                    test_inputs: None,
                    review: None,
                },
            );
        }
    }
    Ok(())
}

pub(super) fn run(args: ListArgs) -> Result<()> {
    let config = Config::load(&args.config)?;
    let (calendar, units) = (&config.site.calendar, config.site.units);
    let only = args.meter.as_deref();
    if args.json {
        let mut all = Vec::new();
        each_test(&config, only, |stored, status| {
            all.push(to_json(stored, status, calendar, units))
        })?;
        return Ok(say!("{:#}", Value::from(all))?);
    }
    let mut rows = vec![
        [
            row!["id", "meter", "start", "end"],
            TestStatus::HEADINGS.map(str::to_owned).into(),
            row!["note"],
        ]
        .concat(),
    ];
    each_test(&config, only, |stored, status| {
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
            None if ["paired", "plain"].contains(&status.status()) => String::new(),
            None => status.meaning().to_owned(),
        };
        rows.push([first, status.cells(units).into(), row![note]].concat());
    })?;
    if rows.len() == 1 {
        tell("there are no tests; enter one with `wetgas test add`");
        return Ok(());
    }
    Ok(say!("{}", aligned(&rows).trim_end())?)
}
