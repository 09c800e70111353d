//! Tables as people save them: from a file's bytes to its header, its cells, and their numbers and times.
//!
//! It knows nothing of meters. Exports, separator tests and a laboratory's calibration all come through here.

pub(crate) mod header;
pub(crate) mod heading;
mod lvm;
pub(crate) mod number;
#[cfg(feature = "gateway")]
mod ods;
#[cfg(feature = "gateway")]
mod packed;
pub(crate) mod plain;
mod preamble;
mod search;
pub(crate) mod sheet;
mod spool;
pub(crate) mod text;
pub(crate) mod time;
#[cfg(feature = "gateway")]
mod workbook;
pub(crate) mod zone;

#[cfg(test)]
mod tests;
