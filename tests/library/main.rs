//! Tests of the library through its public items. They need no default feature.

mod config;
mod gas;
mod properties;
mod records;
mod reference;
mod signals;
mod sizing;
mod support;
mod transmitters;
mod uncertainty;
mod units;
