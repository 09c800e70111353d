//! What a meter learns from separator tests. It is a pure function of the list of tests.
//!
//! A [`SeparatorTest`] and the meter's [`InputsDuringTest`] give one `MeasuredTest`. The [`Learner`] takes
//! those in order and gives a [`TestCalibration`], on which the [`Estimator`] runs.

mod estimator;
mod gas;
mod inputs_during_test;
mod learner;
mod measured;
mod past_meter;
mod separator_test;
mod test_calibration;

pub(super) use estimator::Estimator;
pub(crate) use estimator::LearningStatus;
pub(crate) use inputs_during_test::InputsDuringTest;
pub(crate) use learner::{Learner, PairedTest};
pub(crate) use past_meter::PastMeter;
pub(crate) use separator_test::{Decision, Liquids, SeparatorTest, TestField};
pub(crate) use test_calibration::{Review, TestCalibration, Verdict};
