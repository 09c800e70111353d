//! The operator's methods on a meter.

use super::meters::MeterSpace;
use super::model::Member;
use super::signatures::METHODS;
use super::test_methods::{self, TestCall};
use crate::live::{Action, Request};
use crate::meter::overrides::Refusal;
use crate::opcua::server::space::{CallRefusal, Caller};
use crate::opcua::time::time_of;
use crate::physics::input::Input;
use crate::units::Dimension;
use async_opcua::types::{CallMethodRequest, StatusCode, Variant};
use std::time::Duration;

/// Returns the method's result, if it has one.
pub(super) async fn perform(
    space: &MeterSpace,
    caller: &Caller,
    call: &CallMethodRequest,
) -> Result<Option<Variant>, CallRefusal> {
    let Some((meter, Member::Meter)) = space.instance(&call.object_id) else {
        return Err(StatusCode::BadNodeIdUnknown.into());
    };
    let own = space
        .instance(&call.method_id)
        .filter(|(owner, _)| owner.name == meter.name)
        .map(|(_, member)| member);
    let Some(Member::Method(method)) = own.or(Member::in_type(&call.method_id)) else {
        return Err(StatusCode::BadMethodInvalid.into());
    };
    let user = caller.name.clone().unwrap_or_default();
    if !caller.is_operator {
        if space.denials.lock().has_room() {
            let (meter, method) = (meter.name.to_string(), METHODS[method].name);
            let denied = |reply| Request::Denied {
                meter,
                user,
                method,
                reply,
            };
            space.shared.ask(Duration::from_secs(2), denied).await;
        }
        let cause = "only a user with the role `operator` can call it";
        return Err(CallRefusal::new(StatusCode::BadUserAccessDenied, cause));
    }
    let arguments = call.input_arguments.as_deref().unwrap_or_default();
    let method = &METHODS[method];
    method.check_arguments(arguments)?;
    let number = |argument: &Variant| argument.as_f64().ok_or(StatusCode::BadInvalidArgument);
    let unit = space.shared.units.unit(Dimension::MassFlow);
    let rate = |argument| number(argument).map(|rate| unit.to_si(rate, 0.0));
    let name = method.name;
    let spec = meter.snapshot().spec;
    if let Some(call) = TestCall::read(name, arguments) {
        return test_methods::perform(&space.shared, spec, method, user, call).await;
    }
    let action = match (name, arguments) {
        ("EnterWellTest", [gas, liquid, Variant::DateTime(date)]) => Action::EnterWellTest {
            gas: rate(gas)?,
            liquid: rate(liquid)?,
            date: time_of(**date).timestamp(),
        },
        ("HoldInputs", [seconds]) => Action::HoldInputs {
            seconds: number(seconds)?,
        },
        ("ReleaseInputs", _) => Action::ReleaseInputs,
        ("TakeDryBaseline", _) => Action::TakeDryBaseline,
        ("ResetTotals", _) => Action::ResetTotals,
        _ => return Err(StatusCode::BadMethodInvalid.into()),
    };
    if let Action::EnterWellTest { gas, liquid, date } = action
        && spec.chain.liquid.model.is_learned()
    {
        let call = TestCall::Dated {
            gas,
            liquid,
            date: date.into(),
        };
        return test_methods::perform(&space.shared, spec, method, user, call).await;
    }
    let request = |reply| Request::Operate {
        meter: meter.name.to_string(),
        user,
        action,
        reply,
    };
    match space.shared.ask(Duration::from_secs(30), request).await {
        Some(Ok(result)) => Ok(result.map(Variant::from)),
        Some(Err(Refusal::Argument(cause))) => Err(method.refuse(&[wrong_argument(action)], cause)),
        Some(Err(Refusal::State(cause))) => {
            Err(CallRefusal::new(StatusCode::BadInvalidState, cause))
        }
        None => Err(StatusCode::BadServerTooBusy.into()),
    }
}

/// Of an action that the meter has refused for one.
fn wrong_argument(action: Action) -> &'static str {
    let is_rate = |rate| Input::LiquidMassFlow.is_possible(rate);
    match action {
        Action::EnterWellTest { gas, .. } if !is_rate(gas) || gas == 0.0 => "GasMassFlow",
        Action::EnterWellTest { liquid, .. } if !is_rate(liquid) => "LiquidMassFlow",
        Action::EnterWellTest { .. } => "Date",
        _ => "Seconds",
    }
}
