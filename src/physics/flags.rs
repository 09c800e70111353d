//! Why a reading is what it is.

use super::input::Input;
use super::quantity::Quantity;
use std::fmt;

/// The NAMUR NE 107 status, with its OPC UA number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    /// Nothing is wrong.
    Normal = 0,
    /// There is no value.
    Failure = 1,
    /// Someone is working on the meter.
    FunctionCheck = 2,
    /// It runs outside what it is made for.
    OutOfSpecification = 3,
    /// It works, but needs attention.
    MaintenanceRequired = 4,
}

macro_rules! described {
    ($(#[$doc:meta])* $kind:ident { $($variant:ident $name:literal $health:ident $meaning:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $kind { $(#[doc = $meaning] $variant,)* }

        impl $kind {
            /// Every one.
            pub const ALL: &[$kind] = &[$($kind::$variant,)*];

            /// As `flags` names it.
            pub fn name(self) -> &'static str {
                match self { $($kind::$variant => $name,)* }
            }

            /// In plain words.
            pub fn meaning(self) -> &'static str {
                match self { $($kind::$variant => $meaning,)* }
            }

            /// Its NAMUR NE 107 status.
            pub fn health(self) -> Health {
                match self { $($kind::$variant => Health::$health,)* }
            }
        }
    };
}

described! {
    /// What is wrong with one input.
    Fault {
        NoCommunication "no_communication" MaintenanceRequired "The link to its source is down.",
        NotFound "not_found" MaintenanceRequired "The source has no such tag.",
        WrongType "wrong_type" MaintenanceRequired "The tag is not a number.",
        Bad "bad" MaintenanceRequired "The source marks it Bad, or gives a word in place of a number.",
        Missing "missing" MaintenanceRequired "It has no value at this time.",
        Invalid "invalid" MaintenanceRequired "Its value is physically impossible, or far past its range. Check the unit and the scaling.",
        Uncertain "uncertain" OutOfSpecification "The source marks it Uncertain.",
        Held "held" MaintenanceRequired "Its last good value is in use.",
        Substituted "substituted" MaintenanceRequired "Its configured fallback is in use.",
        Saturated "saturated" OutOfSpecification "The transmitter is at the top of its range, so the true value may be higher.",
        BelowRange "below_range" OutOfSpecification "The transmitter is under its range.",
        Frozen "frozen" MaintenanceRequired "It has not moved for longer than `frozen_after`. Check the impulse lines.",
        Marker "fault_marker" MaintenanceRequired "Its value is a card's marker of a fault.",
        Stopped "source_stopped" MaintenanceRequired "Its source's heartbeat is still, so the controller may have stopped.",
    }
}

described! {
    /// A finding about the meter as a whole.
    Finding {
        DpAbovePressure "dp_above_pressure" Failure "The DP is not below the line pressure. Check both units.",
        LiquidLighterThanGas "liquid_lighter_than_gas" Failure "The liquid is no denser than the gas.",
        NoSolution "no_solution" Failure "The chain's equations have no solution for these inputs.",
        GasModelFailed "gas_model_failed" Failure "The equation of state finds no gas at this pressure and temperature.",
        CompositionSum "composition_sum" Failure "The composition does not add up to 1 or 100, within 2 %.",
        WellTestMissing "well_test_missing" Failure "No well test has been entered.",
        Stalled "calculation_stalled" Failure "The calculation has not run for five intervals and 10 s.",
        LowFlowCutoff "low_flow_cutoff" Normal "The DP is under the cut-off, so the flow is zero.",
        ReverseFlow "reverse_flow" OutOfSpecification "The DP is negative beyond the cut-off. The flow is published as zero.",
        DpLow "dp_low" OutOfSpecification "The DP is too low to be measured reliably.",
        UncertaintyUnknown "uncertainty_unknown" OutOfSpecification "The chain is so far from its range that no uncertainty can be computed.",
        GasOutOfRange "gas_model_range" OutOfSpecification "Pressure or temperature is outside the range of the gas model.",
        FlowRegime "flow_regime" OutOfSpecification "The flow is neither stratified nor annular, so `friedel` replaces `petalas-aziz`.",
        WrongElement "model_for_other_element" OutOfSpecification "A model of the chain was made for another kind of element.",
        MixedLiquid "mixed_liquid" OutOfSpecification "The model covers one liquid, and this is a mix of water and condensate.",
        SectionsDisagree "sections_disagree" OutOfSpecification "The two restrictions give flows that differ by more than the set amount.",
        UncorrectedLiquid "uncorrected_liquid" OutOfSpecification "There is liquid and no over-reading model, so the gas flow reads high.",
        WetGasSuspected "wet_gas_suspected" OutOfSpecification "The meter is configured as dry, but its pressure loss says wet.",
        PlrBelowDry "plr_below_dry" MaintenanceRequired "The pressure loss is below that of dry gas. Look for a leak at the third tap, or a reversed or worn plate.",
        DpSumMismatch "dp_sum_mismatch" MaintenanceRequired "`dp` differs from `ppl` plus `recovered_dp`.",
        DpPplSwapped "dp_ppl_swapped" MaintenanceRequired "The tags of `dp` and `ppl` look swapped.",
        DpRecoveredSwapped "dp_recovered_dp_swapped" MaintenanceRequired "The tags of `dp` and `recovered_dp` look swapped.",
        PplRecoveredSwapped "ppl_recovered_dp_swapped" MaintenanceRequired "The tags of `ppl` and `recovered_dp` look swapped.",
        StackMismatch "stack_mismatch" MaintenanceRequired "Stacked transmitters disagree where both are in range.",
        LossWithoutDp "loss_without_dp" MaintenanceRequired "The DP says no flow, but the third tap shows some. Check the equalising valve.",
        LiquidHeld "liquid_held" MaintenanceRequired "The third tap has failed, and the last X is in use.",
        LiquidFallback "liquid_fallback" MaintenanceRequired "The third tap has failed, and the fallback X is in use.",
        WellTestStale "well_test_stale" MaintenanceRequired "The well test is older than `max_age`.",
        FunctionCheck "function_check" FunctionCheck "An operator is holding the inputs.",
        SpareInputFailed "spare_input_failed" MaintenanceRequired "An input that only checks or backs up another has failed.",
        StorageFault "storage_fault" MaintenanceRequired "The database cannot be written. Totals wait, and catch up later.",
        ClockStep "clock_step" Normal "The system clock stepped during this record.",
        LiquidUntested "liquid_untested" MaintenanceRequired "No separator test has calibrated the liquid yet. Enter one with `wetgas test add`.",
        WellTestDue "well_test_due" MaintenanceRequired "The gas flow's uncertainty is over `uncertainty_limit`. A separator test at this flow would lower it.",
        WellTestSuspect "well_test_suspect" MaintenanceRequired "A separator test is far from what was expected, and is not used. `wetgas test list` shows which, and why. Use `wetgas test reject` or `confirm` on that one.",
        GasBias "gas_bias" MaintenanceRequired "The meter's gas differs from the latest tests' by more than their uncertainties explain. Check the element and the test separator.",
        LiquidFromTests "liquid_from_tests" Normal "The liquid follows the separator tests alone, since the third tap has failed or no test has calibrated it.",
        TapContradictsLiquid "tap_contradicts_liquid" MaintenanceRequired "The third tap shows far more or less liquid than the well test or the input says.",
        DpsOutOfStep "dps_out_of_step" OutOfSpecification "The DPs have just jumped and do not agree, so this scan's pressure loss is left out.",
        UnsteadyFlow "unsteady_flow" OutOfSpecification "Slugs or surges move the pressure loss too much for its average to stand for this moment.",
        DpNearZero "dp_near_zero" OutOfSpecification "A DP is too near its transmitter's error for liquid to be estimated. Raise `low_flow_cutoff`.",
        UncertaintyHigh "uncertainty_high" OutOfSpecification "The gas flow's uncertainty is over `max_uncertainty`.",
        BelowDewPoint "below_dew_point" OutOfSpecification "Over 2 % of this composition would be liquid here. Give that of the gas phase, and not the wellstream's.",
        ClockUntrusted "clock_untrusted" MaintenanceRequired "The system clock is not believed. Metering goes on, and the gas is booked when the time is known.",
        TotalsRecovered "totals_recovered" MaintenanceRequired "The stored totals were lost, damaged or out of date at the last start. The audit log says what was done.",
        BaseChanged "base_changed" Normal "The base conditions changed during this record, so its standard volumes mix two bases.",
        Filled "filled" Normal "Some of this revised record comes from the source's history, or from an export of it.",
        Estimated "estimated" Normal "Some of this revised record is estimated from the hours on either side.",
        SettingsConflict "settings_conflict" MaintenanceRequired "The dated changes do not fit the config file, so the meter runs on the file alone. `wetgas check` says why.",
    }
}

/// One cause, as `flags` names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flag {
    /// About the meter as a whole.
    Finding(Finding),
    /// Under a model's range.
    Low(Quantity),
    /// Over a model's range.
    High(Quantity),
    /// About one input.
    Input(Input, Fault),
}

/// What a flag does to a reading that has a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// It stays Good.
    Notice,
    /// It is Uncertain, unless the site publishes out-of-range readings as Good.
    OutOfRange,
    /// It is Uncertain.
    Uncertain,
}

impl Effect {
    /// As the metrics and the docs name it.
    pub fn name(self) -> &'static str {
        ["notice", "out_of_range", "uncertain"][self as usize]
    }
}

const FIRST_LIMIT: usize = Finding::ALL.len();
const FIRST_INPUT: usize = FIRST_LIMIT + 2 * Quantity::ALL.len();
const FLAG_COUNT: usize = FIRST_INPUT + Input::COUNT * Fault::ALL.len();

impl Flag {
    fn index(self) -> usize {
        match self {
            Flag::Finding(finding) => finding as usize,
            Flag::Low(quantity) => FIRST_LIMIT + 2 * quantity as usize,
            Flag::High(quantity) => FIRST_LIMIT + 2 * quantity as usize + 1,
            Flag::Input(input, fault) => {
                FIRST_INPUT + input as usize * Fault::ALL.len() + fault as usize
            }
        }
    }

    fn at(index: usize) -> Flag {
        if let Some(rest) = index.checked_sub(FIRST_INPUT) {
            Flag::Input(
                Input::ALL[rest / Fault::ALL.len()],
                Fault::ALL[rest % Fault::ALL.len()],
            )
        } else if let Some(rest) = index.checked_sub(FIRST_LIMIT) {
            [Flag::Low, Flag::High][rest % 2](Quantity::ALL[rest / 2])
        } else {
            Flag::Finding(Finding::ALL[index])
        }
    }

    /// Every flag that there can be.
    pub fn all() -> impl Iterator<Item = Flag> {
        (0..FLAG_COUNT).map(Flag::at)
    }

    /// The flag in plain words.
    pub fn meaning(self) -> String {
        match self {
            Flag::Finding(finding) => finding.meaning().to_owned(),
            Flag::Low(quantity) => format!("{} is under a model's range.", quantity.words()),
            Flag::High(quantity) => format!("{} is over a model's range.", quantity.words()),
            Flag::Input(input, fault) => format!("Input `{}`: {}", input.name(), fault.meaning()),
        }
    }

    /// Its NAMUR NE 107 status.
    pub fn health(self) -> Health {
        match self {
            Flag::Finding(finding) => finding.health(),
            Flag::Low(_) | Flag::High(_) => Health::OutOfSpecification,
            Flag::Input(_, fault) => fault.health(),
        }
    }

    /// What it does to a reading that has a value.
    pub fn effect(self) -> Effect {
        use Finding::*;
        match self {
            Flag::Finding(
                LowFlowCutoff | SpareInputFailed | StorageFault | ClockStep | LiquidFromTests
                | ClockUntrusted | TotalsRecovered | BaseChanged | Filled | Estimated,
            ) => Effect::Notice,
            Flag::Finding(GasOutOfRange | FlowRegime | WrongElement | MixedLiquid) => {
                Effect::OutOfRange
            }
            Flag::Low(_) | Flag::High(_) => Effect::OutOfRange,
            _ => Effect::Uncertain,
        }
    }
}

impl From<Finding> for Flag {
    fn from(finding: Finding) -> Flag {
        Flag::Finding(finding)
    }
}

impl fmt::Display for Flag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Flag::Finding(finding) => f.write_str(finding.name()),
            Flag::Low(quantity) => write!(f, "{}_low", quantity.name()),
            Flag::High(quantity) => write!(f, "{}_high", quantity.name()),
            Flag::Input(input, fault) => write!(f, "{}_{}", input.name(), fault.name()),
        }
    }
}

/// A set of flags. It prints as names joined by `|`; store the names, never the bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags([u64; FLAG_COUNT.div_ceil(64)]);

impl Flags {
    /// Adds a flag.
    pub fn raise(&mut self, flag: impl Into<Flag>) {
        let index = flag.into().index();
        self.0[index / 64] |= 1 << (index % 64);
    }

    pub(crate) fn clear(&mut self, flag: impl Into<Flag>) {
        let index = flag.into().index();
        self.0[index / 64] &= !(1 << (index % 64));
    }

    /// Adds a flag if the condition holds.
    pub fn raise_if(&mut self, condition: bool, flag: impl Into<Flag>) {
        if condition {
            self.raise(flag);
        }
    }

    /// Whether the flag is raised.
    pub fn contains(&self, flag: impl Into<Flag>) -> bool {
        let index = flag.into().index();
        self.0[index / 64] & (1 << (index % 64)) != 0
    }

    /// Whether none is raised.
    pub fn is_empty(&self) -> bool {
        *self == Flags::default()
    }

    /// Adds every flag of another set.
    pub fn merge(&mut self, other: Flags) {
        self.0
            .iter_mut()
            .zip(other.0)
            .for_each(|(mine, theirs)| *mine |= theirs);
    }

    /// Those that another set lacks.
    pub(crate) fn without(self, other: Flags) -> Flags {
        self.iter().filter(|flag| !other.contains(*flag)).collect()
    }

    /// Their names, as a sentence lists them.
    pub(crate) fn listed(&self) -> String {
        self.to_string().replace('|', ", ")
    }

    /// The raised flags, always in the same order.
    pub fn iter(&self) -> impl Iterator<Item = Flag> + use<> {
        self.0.into_iter().enumerate().flat_map(|(word, mut bits)| {
            std::iter::from_fn(move || {
                let bit = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
                bits &= bits - 1;
                Some(Flag::at(word * 64 + bit))
            })
        })
    }

    /// Reads what `Display` wrote.
    pub fn from_names(names: &str) -> Flags {
        static BY_NAME: std::sync::LazyLock<std::collections::HashMap<String, Flag>> =
            std::sync::LazyLock::new(|| Flag::all().map(|flag| (flag.to_string(), flag)).collect());
        names
            .split('|')
            .filter_map(|name| BY_NAME.get(name).copied())
            .collect()
    }
}

impl FromIterator<Flag> for Flags {
    fn from_iter<I: IntoIterator<Item = Flag>>(flags: I) -> Flags {
        let mut set = Flags::default();
        flags.into_iter().for_each(|flag| set.raise(flag));
        set
    }
}

impl fmt::Display for Flags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter()
            .enumerate()
            .try_for_each(|(i, flag)| write!(f, "{}{flag}", if i == 0 { "" } else { "|" }))
    }
}
