//! What a meter learns from separator tests. It is a pure function of the list of tests.
//!
//! A [`SeparatorTest`] and what the meter had [`Seen`] in its time give one `Measured`. The
//! [`Learner`] takes those in order and gives a [`Lesson`], on which the [`Estimator`] runs.

mod estimator;
mod gas;
mod hindsight;
mod learner;
mod lesson;
mod measured;
mod seen;
mod test;

pub(super) use estimator::Estimator;
pub(crate) use estimator::Outlook;
pub(crate) use hindsight::{Hindsight, Known};
pub(crate) use learner::Learner;
pub(crate) use lesson::{Lesson, Review, Verdict};
pub(crate) use seen::Seen;
pub(crate) use test::{Decision, Liquids, SeparatorTest};

/// Milliseconds since 1970, as the days that the physics counts in.
pub(crate) fn day(millis: i64) -> f64 {
    millis as f64 / 86_400e3
}
