//! A reading's OPC UA status code.

use crate::meter::reading::{Quality, Reading};
use crate::physics::flags::{Effect, Fault, Finding, Flag};
use async_opcua::types::StatusCode;

/// Every Uncertain code that we publish.
const UNCERTAIN: [StatusCode; 5] = [
    StatusCode::UncertainSubNormal,
    StatusCode::UncertainEngineeringUnitsExceeded,
    StatusCode::UncertainSensorNotAccurate,
    StatusCode::UncertainSubstituteValue,
    StatusCode::UncertainLastUsableValue,
];

pub(crate) fn status_code(reading: &Reading) -> StatusCode {
    match (reading.quality, reading.cause) {
        (Quality::Good, _) => StatusCode::Good,
        (Quality::Uncertain, _) => UNCERTAIN[reading.flags.iter().map(rank).max().unwrap_or(0)],
        (Quality::Bad, Some(Flag::Input(_, Fault::NoCommunication | Fault::Stopped))) => {
            StatusCode::BadNoCommunication
        }
        (Quality::Bad, Some(Flag::Input(_, Fault::NotFound))) => StatusCode::BadConfigurationError,
        (Quality::Bad, Some(Flag::Input(_, Fault::WrongType))) => StatusCode::BadTypeMismatch,
        (Quality::Bad, Some(Flag::Input(_, Fault::Bad | Fault::Marker))) => {
            StatusCode::BadSensorFailure
        }
        (Quality::Bad, Some(Flag::Input(_, Fault::Missing))) => {
            StatusCode::BadWaitingForInitialData
        }
        (Quality::Bad, Some(Flag::Finding(Finding::WellTestMissing))) => {
            StatusCode::BadConfigurationError
        }
        (Quality::Bad, Some(Flag::Finding(Finding::Stalled))) => StatusCode::BadOutOfService,
        (Quality::Bad, _) => StatusCode::BadOutOfRange,
    }
}

/// A flag's place in [`UNCERTAIN`]; the highest wins.
fn rank(flag: Flag) -> usize {
    match flag {
        Flag::Input(_, Fault::Held)
        | Flag::Finding(Finding::LiquidHeld | Finding::FunctionCheck) => 4,
        Flag::Input(_, Fault::Substituted) | Flag::Finding(Finding::LiquidFallback) => 3,
        Flag::Input(..) | Flag::Finding(Finding::DpLow | Finding::DpNearZero) => 2,
        _ => usize::from(flag.effect() == Effect::OutOfRange),
    }
}

pub(crate) fn quality(status: StatusCode) -> Quality {
    Quality::ALL[(status.bits() >> 30).min(2) as usize]
}
