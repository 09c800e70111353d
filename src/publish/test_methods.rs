//! The operator's methods on stored separator tests. The calculation finds what they store.

use crate::live::SharedState;
use crate::meter::learning::{Decision, Liquids, SeparatorTest};
use crate::meter::overrides::Rate;
use crate::meter::spec::MeterSpec;
use crate::opcua::time::time_of;
use crate::separator_tests::{Refused, Submission, TestEditor, TypedTest};
use crate::store::audit::Actor;
use crate::time::{HOUR, MINUTE, Time};
use async_opcua::types::{StatusCode, Variant};
use std::sync::Arc;

const LONGEST_TEXT: usize = 1000;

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
fn text(argument: &Variant) -> Result<Option<String>, StatusCode> {
    match argument {
        Variant::Empty => Ok(None),
        Variant::String(text) if text.as_ref().len() <= LONGEST_TEXT => {
            Ok(Some(text.as_ref().trim().to_owned()).filter(|text| !text.is_empty()))
        }
        _ => Err(StatusCode::BadInvalidArgument),
    }
}

impl TestCall {
    /// `None` for a method of another kind.
    pub(super) fn read(
        method: &str,
        arguments: &[Variant],
    ) -> Result<Option<TestCall>, StatusCode> {
        let decide = |id: &Variant, reason, decision| {
            let whole = id.as_f64().filter(|id| id.fract() == 0.0);
            let id = whole.ok_or(StatusCode::BadInvalidArgument)?;
            Ok(Some(TestCall::Decide {
                id: id as i64,
                decision,
                reason: text(reason)?.unwrap_or_default(),
            }))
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
            ) => Ok(Some(TestCall::Add {
                start: time_of(**start),
                end: time_of(**end),
                rates: TypedTest {
                    gas_flow: text(gas)?.unwrap_or_default(),
                    liquid_flow: text(liquid)?,
                    condensate_flow: text(condensate)?,
                    water_flow: text(water)?,
                    gas_uncertainty: text(of_gas)?,
                    liquid_uncertainty: text(of_liquid)?,
                },
            })),
            _ => Ok(None),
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
                let test = rates
                    .during(start, end, &meter.basis)
                    .map_err(|error| Refused::Invalid(format!("{error:#}")))?;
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
    method: &'static str,
    user: String,
    call: TestCall,
) -> Result<Option<Variant>, StatusCode> {
    if shared.process.lock().storage_fault.is_some() {
        return Err(StatusCode::BadInvalidState);
    }
    let shared = shared.clone();
    let act = move || {
        let time = Time::now();
        let outcome =
            TestEditor::open(&shared.state_dir, Actor { user: &user, time }, shared.units)
                .and_then(|editor| {
                    let outcome = call.store(&editor, &meter, time);
                    if let Err(Refused::Invalid(cause)) = &outcome {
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
        Ok(Err(Refused::Invalid(_))) => Err(StatusCode::BadInvalidArgument),
        Ok(Err(_)) | Err(_) => Err(StatusCode::BadInvalidState),
    }
}
