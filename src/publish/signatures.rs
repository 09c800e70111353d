//! The names and arguments of a meter's methods.

use crate::opcua::server::space::CallRefusal;
use async_opcua::types::{DataTypeId as T, StatusCode, Variant};
use std::cmp::Ordering;

const LONGEST_TEXT: usize = 1000;

pub(super) struct Parameter {
    pub name: &'static str,
    pub data_type: T,
    pub description: &'static str,
}

const fn parameter(name: &'static str, data_type: T, description: &'static str) -> Parameter {
    Parameter {
        name,
        data_type,
        description,
    }
}

pub(super) struct Method {
    pub name: &'static str,
    pub description: &'static str,
    /// The inputs, then the outputs.
    pub parameters: [&'static [Parameter]; 2],
}

impl Parameter {
    /// What an argument must be, if it is not that.
    fn unmet_need(&self, argument: &Variant) -> Option<String> {
        let number = argument.as_f64();
        let need = match (self.data_type, argument) {
            (T::DateTime, Variant::DateTime(_)) | (T::String, Variant::Empty) => return None,
            (T::String, Variant::String(text)) if text.as_ref().len() <= LONGEST_TEXT => {
                return None;
            }
            (T::Double, _) if number.is_some() => return None,
            (T::Int64, _) if number.is_some_and(|number| number.fract() == 0.0) => return None,
            (T::DateTime, _) => "a DateTime",
            (T::String, _) => return Some(format!("a String of at most {LONGEST_TEXT} bytes")),
            (T::Int64, _) => "a whole number",
            _ => "a number",
        };
        Some(need.to_owned())
    }
}

impl Method {
    /// Their count and their types.
    pub(super) fn check_arguments(&self, arguments: &[Variant]) -> Result<(), CallRefusal> {
        let inputs = self.parameters[0];
        let wrong_count = |status| {
            let names = Vec::from_iter(inputs.iter().map(|input| input.name)).join(", ");
            Err(CallRefusal::new(
                status,
                format!("{} takes ({names})", self.name),
            ))
        };
        match arguments.len().cmp(&inputs.len()) {
            Ordering::Less => return wrong_count(StatusCode::BadArgumentsMissing),
            Ordering::Greater => return wrong_count(StatusCode::BadTooManyArguments),
            Ordering::Equal => {}
        }
        for (place, (input, argument)) in inputs.iter().zip(arguments).enumerate() {
            if let Some(need) = input.unmet_need(argument) {
                let cause = format!("{} must be {need}", input.name);
                return Err(CallRefusal::of_argument(
                    place,
                    StatusCode::BadTypeMismatch,
                    cause,
                ));
            }
        }
        Ok(())
    }

    /// Of the value of the first of these arguments that it has.
    pub(super) fn refuse(&self, names: &[&str], cause: &str) -> CallRefusal {
        let mut inputs = self.parameters[0].iter().enumerate();
        match inputs.find(|(_, input)| names.contains(&input.name)) {
            Some((place, input)) => {
                let cause = format!("{}: {cause}", input.name);
                CallRefusal::of_argument(place, StatusCode::BadOutOfRange, cause)
            }
            None => CallRefusal::new(StatusCode::BadInvalidArgument, cause),
        }
    }
}

const TEST_ID: Parameter = parameter("Id", T::Int64, "The test's id");
const REASON: Parameter = parameter("Reason", T::String, "For the audit log");

/// New methods go at the end: the order gives the type's node ids.
pub(super) const METHODS: &[Method] = &[
    Method {
        name: "EnterWellTest",
        description: "Use a separator test from now on",
        parameters: [
            &[
                parameter(
                    "GasMassFlow",
                    T::Double,
                    "In the unit of the GasMassFlow output",
                ),
                parameter("LiquidMassFlow", T::Double, "In the same unit"),
                parameter("Date", T::DateTime, "When the test was made"),
            ],
            &[],
        ],
    },
    Method {
        name: "HoldInputs",
        description: "Freeze the inputs while a transmitter is calibrated",
        parameters: [
            &[parameter(
                "Seconds",
                T::Double,
                "The hold ends by itself after 1 to 28800 s",
            )],
            &[],
        ],
    },
    Method {
        name: "ReleaseInputs",
        description: "End a hold",
        parameters: [&[], &[]],
    },
    Method {
        name: "TakeDryBaseline",
        description: "Take the present pressure loss ratio as that of dry gas; the flow must be steady",
        parameters: [&[], &[parameter("DryPlr", T::Double, "The new baseline")]],
    },
    Method {
        name: "ResetTotals",
        description: "Set the totals to zero",
        parameters: [&[], &[]],
    },
    Method {
        name: "AddWellTest",
        description: "Store a separator test. Each rate is a number and a unit, such as 5000 kg/h",
        parameters: [
            &[
                parameter("Start", T::DateTime, "The test's first moment"),
                parameter("End", T::DateTime, "The first moment after it"),
                parameter("GasFlow", T::String, "A mass or a standard volume"),
                parameter(
                    "LiquidFlow",
                    T::String,
                    "A mass or a volume; empty if the next two are given",
                ),
                parameter("CondensateFlow", T::String, "Or empty"),
                parameter("WaterFlow", T::String, "Or empty"),
                parameter("GasUncertainty", T::String, "Empty for 2 %"),
                parameter("LiquidUncertainty", T::String, "Empty for 6 %"),
            ],
            &[TEST_ID],
        ],
    },
    Method {
        name: "RejectWellTest",
        description: "Stop using a stored test",
        parameters: [&[TEST_ID, REASON], &[]],
    },
    Method {
        name: "ConfirmWellTest",
        description: "Use a stored test that is suspect or was rejected",
        parameters: [&[TEST_ID, REASON], &[]],
    },
];
