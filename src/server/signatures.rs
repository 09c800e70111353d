//! The names and arguments of a meter's methods.

use opcua::types::DataTypeId;

/// A name, a type and a description.
pub(super) type Parameter = (&'static str, DataTypeId, &'static str);

pub(super) struct Method {
    pub name: &'static str,
    pub description: &'static str,
    /// The inputs, then the outputs.
    pub parameters: [&'static [Parameter]; 2],
}

const TEST_ID: Parameter = ("Id", DataTypeId::Int64, "The test's id");
const REASON: Parameter = ("Reason", DataTypeId::String, "For the audit log");

/// New methods go at the end: the order gives the type's node ids.
pub(super) const METHODS: &[Method] = &[
    Method {
        name: "EnterWellTest",
        description: "Use a separator test from now on",
        parameters: [
            &[
                (
                    "GasMassFlow",
                    DataTypeId::Double,
                    "In the unit of the GasMassFlow output",
                ),
                ("LiquidMassFlow", DataTypeId::Double, "In the same unit"),
                ("Date", DataTypeId::DateTime, "When the test was made"),
            ],
            &[],
        ],
    },
    Method {
        name: "HoldInputs",
        description: "Freeze the inputs while a transmitter is calibrated",
        parameters: [
            &[(
                "Seconds",
                DataTypeId::Double,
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
        parameters: [&[], &[("DryPlr", DataTypeId::Double, "The new baseline")]],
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
                ("Start", DataTypeId::DateTime, "The test's first moment"),
                ("End", DataTypeId::DateTime, "The first moment after it"),
                ("GasFlow", DataTypeId::String, "A mass or a standard volume"),
                (
                    "LiquidFlow",
                    DataTypeId::String,
                    "A mass or a volume; empty if the next two are given",
                ),
                ("CondensateFlow", DataTypeId::String, "Or empty"),
                ("WaterFlow", DataTypeId::String, "Or empty"),
                ("GasUncertainty", DataTypeId::String, "Empty for 2 %"),
                ("LiquidUncertainty", DataTypeId::String, "Empty for 6 %"),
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
