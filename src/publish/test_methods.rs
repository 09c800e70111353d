//! The operator's methods on stored separator tests. The calculation finds what they store.

use super::signatures::Method;
use crate::live::SharedState;
use crate::meter::learning::{Decision, Liquids, SeparatorTest, TestField};
use crate::meter::overrides::Rate;
use crate::meter::spec::MeterSpec;
use crate::opcua::server::space::CallRefusal;
use crate::opcua::time::time_of;
use crate::separator_tests::{Refused, Submission, TestEditor, TypedTest};
use crate::store::audit::Actor;
use crate::time::{HOUR, MINUTE, Time};
use async_opcua::types::{StatusCode, Variant};
use std::sync::Arc;

pub(super) enum TestCall {
    Add {
        start: Time,
        end: Time,
        rates: TypedTest,
    },
    /// `EnterWellTest`, in kg/s.
    Dated { gas: f64, liquid: f64, date: Time },
    Decide {
        id: i64,
        decision: Decision,
        reason: String,
    },
}

/// `None` for an empty one.
fn text(argument: &Variant) -> Option<String> {
    let Variant::String(text) = argument else {
        return None;
    };
    Some(text.as_ref().trim().to_owned()).filter(|text| !text.is_empty())
}

/// The names that a field has among the methods' arguments.
fn argument_names(field: TestField) -> &'static [&'static str] {
    match field {
        TestField::Id => &["Id"],
        TestField::Reason => &["Reason"],
        TestField::Start => &["Start", "Date"],
        TestField::End => &["End", "Date"],
        TestField::Gas => &["GasFlow", "GasMassFlow"],
        TestField::Liquid => &["LiquidFlow", "LiquidMassFlow"],
        TestField::Condensate => &["CondensateFlow"],
        TestField::Water => &["WaterFlow"],
        TestField::GasUncertainty => &["GasUncertainty"],
        TestField::LiquidUncertainty => &["LiquidUncertainty"],
    }
}

impl TestCall {
    /// `None` for a method of another kind. The arguments have the types of its signature.
    pub(super) fn read(method: &str, arguments: &[Variant]) -> Option<TestCall> {
        let decide = |id: &Variant, reason, decision| {
            Some(TestCall::Decide {
                id: id.as_f64()? as i64,
                decision,
                reason: text(reason).unwrap_or_default(),
            })
        };
        match (method, arguments) {
            ("RejectWellTest", [id, reason]) => decide(id, reason, Decision::Rejected),
            ("ConfirmWellTest", [id, reason]) => decide(id, reason, Decision::Confirmed),
            (
                "AddWellTest",
                [
                    Variant::DateTime(start),
                    Variant::DateTime(end),
                    gas,
                    liquid,
                    condensate,
                    water,
                    of_gas,
                    of_liquid,
                ],
            ) => Some(TestCall::Add {
                start: time_of(**start),
                end: time_of(**end),
                rates: TypedTest {
                    gas_flow: text(gas).unwrap_or_default(),
                    liquid_flow: text(liquid),
                    condensate_flow: text(condensate),
                    water_flow: text(water),
                    gas_uncertainty: text(of_gas),
                    liquid_uncertainty: text(of_liquid),
                },
            }),
            _ => None,
        }
    }

    fn store(
        self,
        editor: &TestEditor,
        meter: &Arc<MeterSpec>,
        now: Time,
    ) -> Result<Option<Variant>, Refused> {
        let submission = |test| Submission {
            meter: meter.clone(),
            test,
            label: "the test is refused".to_owned(),
        };
        match self {
            TestCall::Add { start, end, rates } => {
                let test = rates.during(start, end, &meter.basis).map_err(|error| {
                    let field = error.downcast_ref().copied().unwrap_or(TestField::Liquid);
                    Refused::Field(field, format!("{error:#}"))
                })?;
                let entered = editor.enter(&[submission(test)])?;
                Ok(entered.first().map(|entered| entered.id.into()))
            }
            TestCall::Dated { gas, liquid, date } => {
                // A client that means "now" may have a clock a little ahead of ours.
                let end = if date <= now + MINUTE {
                    date.min(now)
                } else {
                    date
                };
                editor.enter_dated(submission(SeparatorTest {
                    start: end - HOUR,
                    end,
                    gas: Rate::Mass(gas),
                    liquid: Liquids::Whole(Rate::Mass(liquid)),
                    gas_uncertainty: SeparatorTest::GAS_UNCERTAINTY,
                    liquid_uncertainty: SeparatorTest::LIQUID_UNCERTAINTY,
                }))?;
                Ok(None)
            }
            TestCall::Decide {
                id,
                decision,
                reason,
            } => {
                editor.decide(id, Some(&meter.name), decision, &reason)?;
                Ok(None)
            }
        }
    }
}

pub(super) async fn perform(
    shared: &Arc<SharedState>,
    meter: Arc<MeterSpec>,
    signature: &Method,
    user: String,
    call: TestCall,
) -> Result<Option<Variant>, CallRefusal> {
    let cannot = |cause: String| CallRefusal::new(StatusCode::BadInvalidState, cause);
    if shared.process.lock().storage_fault.is_some() {
        return Err(cannot("nothing can be stored just now".to_owned()));
    }
    let method = signature.name;
    let shared = shared.clone();
    let act = move || {
        let time = Time::now();
        let outcome =
            TestEditor::open(&shared.state_dir, Actor { user: &user, time }, shared.units)
                .and_then(|editor| {
                    let outcome = call.store(&editor, &meter, time);
                    if let Err(Refused::Field(_, cause)) = &outcome {
                        editor.audit(&meter.name, "operator_refused", method, cause)?;
                    }
                    outcome
                });
        match &outcome {
            Ok(_) => tracing::info!(
                meter = meter.name,
                user,
                action = method,
                "an operator acted"
            ),
            Err(cause) => tracing::warn!(
                meter = meter.name,
                user,
                action = method,
                "an operator's action was refused: {cause}"
            ),
        }
        outcome
    };
    match tokio::task::spawn_blocking(act).await {
        Ok(Ok(result)) => Ok(result),
        Ok(Err(Refused::Field(field, cause))) => {
            Err(signature.refuse(argument_names(field), &cause))
        }
        Ok(Err(failed)) => Err(cannot(failed.to_string())),
        Err(failed) => Err(cannot(failed.to_string())),
    }
}
