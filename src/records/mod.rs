//! Closed records: their columns, and putting them right from the stored inputs.

pub(crate) mod columns;
mod estimate;
pub(crate) mod fill;
mod hour;
pub(crate) mod recalc;
pub(crate) mod stored;
#[cfg(test)]
mod tests;
