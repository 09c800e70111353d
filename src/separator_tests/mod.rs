//! Stored separator tests: entering them, and learning from them.
//! The commands, the OPC UA methods and the gateway all go through here.

mod baselines;
mod editor;
mod file;
mod pairing;
mod past;
mod status;
mod typed;

pub(crate) use baselines::{BackdatedBaseline, Baselines};
pub(crate) use editor::{Entered, Refused, Submission, TestEditor};
pub(crate) use file::TestsFile;
pub(crate) use pairing::{NewInputs, PairedTests, TestResults};
pub(crate) use past::PastMeters;
pub(crate) use status::{TestStatus, review_json};
pub(crate) use typed::{Phase, TypedRates, TypedTest, describe, rate_in, uncertainty_in};
