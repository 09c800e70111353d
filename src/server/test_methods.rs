//! The operator's methods on stored separator tests. The calculation finds what they store.

use super::values::millis_around;
use crate::live::Board;
use crate::meter::calendar::HOUR;
use crate::meter::learning::{Decision, Liquids, SeparatorTest};
use crate::meter::overrides::Rate;
use crate::meter::spec::MeterSpec;
use crate::meter::summary::MINUTE;
use crate::store::tests::Actor;
use crate::well_tests::{Desk, Refused, Submission, TypedTest};
use opcua::types::{StatusCode, Variant};
use std::sync::Arc;

const LONGEST_TEXT: usize = 1000;

/// Times are milliseconds since 1970.
pub(super) enum TestCall {
    Add {
        start: i64,
        end: i64,
        rates: TypedTest,
    },
    /// `EnterWellTest`, in kg/s.
    Dated { gas: f64, liquid: f64, date: i64 },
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
            let id = id
                .as_f64()
                .filter(|id| id.fract() == 0.0)
                .ok_or(StatusCode::BadInvalidArgument)?;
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
                start: millis_around(**start).0,
                end: millis_around(**end).0,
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
        desk: &Desk,
        meter: &Arc<MeterSpec>,
        now: i64,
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
                let entered = desk.enter(&[submission(test)])?;
                Ok(entered.first().map(|entered| entered.id.into()))
            }
            TestCall::Dated { gas, liquid, date } => {
                // A client that means "now" may have a clock a little ahead of ours.
                let end = if date <= now + MINUTE {
                    date.min(now)
                } else {
                    date
                };
                desk.enter_dated(submission(SeparatorTest {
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
                desk.decide(id, Some(&meter.name), decision, &reason)?;
                Ok(None)
            }
        }
    }
}

pub(super) async fn perform(
    board: &Arc<Board>,
    meter: Arc<MeterSpec>,
    method: &'static str,
    user: String,
    call: TestCall,
) -> Result<Option<Variant>, StatusCode> {
    if board.vitals.lock().storage_fault.is_some() {
        return Err(StatusCode::BadInvalidState);
    }
    let board = board.clone();
    let act = move || {
        let time = jiff::Timestamp::now().as_millisecond();
        let outcome = Desk::open(&board.state_dir, Actor { user: &user, time }, board.units)
            .and_then(|desk| {
                let outcome = call.store(&desk, &meter, time);
                if let Err(Refused::Invalid(cause)) = &outcome {
                    desk.audit(&meter.name, "operator_refused", method, cause)?;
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
