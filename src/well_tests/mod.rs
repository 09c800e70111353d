//! Stored separator tests: entering them, and learning from them.
//! The commands, the OPC UA methods and the gateway all go through here.

mod account;
mod enter;
mod study;
mod typed;

pub(crate) use account::{Account, review_json};
pub(crate) use enter::{Desk, Entered, Refused, Submission};
pub(crate) use study::{Past, hindsight, study, with_inputs};
pub(crate) use typed::{Phase, TypedRates, TypedTest, describe, rate_in, uncertainty_in};
