//! Wet-gas correction for differential-pressure meters.
//!
//! Data goes one way, and a module imports only from those before it: [`units`], [`physics`], [`meter`],
//! the reading of files, [`config`]; then, with the default feature `gateway`, the store, the network and the commands.

// Only the gateway and the commands store inputs and enter tests.
#![cfg_attr(not(feature = "gateway"), allow(dead_code, unused_imports))]
#![cfg_attr(all(feature = "gateway", not(test)), deny(unused_crate_dependencies))]

pub mod config;
mod files;
pub mod meter;
pub mod physics;
pub mod units;

#[cfg(feature = "gateway")]
pub mod cli;
#[cfg(feature = "gateway")]
mod explain;
#[cfg(feature = "gateway")]
mod gateway;
#[cfg(feature = "gateway")]
mod http;
#[cfg(feature = "gateway")]
mod live;
#[cfg(feature = "gateway")]
mod log;
#[cfg(feature = "gateway")]
mod offline;
#[cfg(feature = "gateway")]
mod records;
#[cfg(feature = "gateway")]
mod security;
#[cfg(feature = "gateway")]
mod server;
#[cfg(feature = "gateway")]
mod simulator;
#[cfg(feature = "gateway")]
mod source;
#[cfg(feature = "gateway")]
pub mod store;
#[cfg(feature = "gateway")]
mod ua;
#[cfg(feature = "gateway")]
mod well_tests;
