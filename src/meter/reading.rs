//! What one step of a meter gives.

use crate::physics::chain::Solution;
use crate::physics::flags::{Effect, Flag, Flags, Health};
use crate::physics::heating::HeatingValue;
use crate::physics::input::Conditions;
use crate::physics::uncertainty::Budget;

/// How far a reading can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quality {
    /// The true flow should be within the stated uncertainty.
    Good = 0,
    /// There is a number, and a flag that casts doubt on it.
    Uncertain = 1,
    /// There is no number.
    Bad = 2,
}

impl Quality {
    /// From best to worst.
    pub const ALL: [Quality; 3] = [Quality::Good, Quality::Uncertain, Quality::Bad];

    /// As outputs show it.
    pub fn name(self) -> &'static str {
        ["good", "uncertain", "bad"][self as usize]
    }
}

/// The result of one step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Reading {
    /// Follows from the flags.
    pub quality: Quality,
    /// Everything found in this step.
    pub flags: Flags,
    /// Why the reading is Bad.
    pub cause: Option<Flag>,
    /// The inputs after conditioning, with what the gas model added.
    pub conditions: Conditions,
    /// `None` when the reading is Bad, and when nothing flows.
    pub solution: Option<Solution>,
    /// The uncertainty, where there is a solution and it can be computed.
    pub budget: Option<Budget>,
    /// Water's share of the liquid's mass, where an input or a separator test gives it.
    pub(crate) water_cut: Option<f64>,
    pub(crate) heating_value: Option<HeatingValue>,
}

impl Reading {
    /// A reading with no value.
    pub fn bad(cause: Flag) -> Reading {
        Reading {
            flags: [cause].into_iter().collect(),
            cause: Some(cause),
            ..Reading::blank()
        }
    }

    /// The same meter with no flow.
    pub(crate) fn at_rest(&self) -> Reading {
        Reading {
            solution: None,
            budget: None,
            ..*self
        }
    }

    pub(super) fn blank() -> Reading {
        Reading {
            quality: Quality::Bad,
            flags: Flags::default(),
            cause: None,
            conditions: Conditions::default(),
            solution: None,
            budget: None,
            water_cut: None,
            heating_value: None,
        }
    }

    pub(crate) fn judge(&mut self, out_of_range_is_good: bool) {
        let lowers = |flag: Flag| match flag.effect() {
            Effect::Notice => false,
            Effect::OutOfRange => !out_of_range_is_good,
            Effect::Uncertain => true,
        };
        self.quality = match self.cause {
            Some(_) => Quality::Bad,
            None if self.flags.iter().any(lowers) => Quality::Uncertain,
            None => Quality::Good,
        };
    }

    /// The most urgent status, in NE 107's order.
    pub fn health(&self) -> Health {
        if self.quality == Quality::Bad {
            return Health::Failure;
        }
        let by_urgency = [
            Health::FunctionCheck,
            Health::OutOfSpecification,
            Health::MaintenanceRequired,
        ];
        by_urgency
            .into_iter()
            .find(|health| self.flags.iter().any(|flag| flag.health() == *health))
            .unwrap_or(Health::Normal)
    }
}
