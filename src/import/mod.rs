//! Any saved table, from its bytes to rows with times, units and quality.
//!
//! | Step | Module |
//! |---|---|
//! | Unpack and decode it, to one CSV file | [`file`], [`text`] |
//! | Find the delimiter, the headings and the units | [`header`] |
//! | Read a cell, with the decimal mark, date order and zone that the file shows | [`number`], [`time`] |
//! | Give rows that are samples in time: a historian's export | `table` |
//! | Give rows that are separate things: separator tests, a calibration | [`sheet`] |
//!
//! It knows nothing of the config. The caller says what to look for, and passes the options in.

mod file;
pub(crate) mod header;
pub(crate) mod number;
pub(crate) mod sheet;
#[cfg(feature = "gateway")]
pub(crate) mod table;
pub(crate) mod text;
pub(crate) mod time;

#[cfg(test)]
mod tests;
