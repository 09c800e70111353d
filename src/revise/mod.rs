//! Putting closed records right: recalculating them from their stored inputs, and filling or estimating their gaps.

pub(crate) mod cross_check;
mod estimate;
pub(crate) mod file_fill;
pub(crate) mod fill;
pub(crate) mod history_fill;
mod hour;
mod plr_shifts;
pub(crate) mod recalc;
pub(crate) mod standing;
#[cfg(test)]
pub(crate) mod tests;
