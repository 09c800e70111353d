//! Wet-gas correction for differential-pressure meters.
//!
//! Data goes one way, and a module imports only from those before it: [`units`], [`physics`], [`meter`],
//! the reading of files, [`config`]; then, with the default feature `gateway`, the store, the network and the commands.

// Only the gateway and the commands store inputs and enter tests.
#![cfg_attr(not(feature = "gateway"), allow(dead_code, unused_imports))]
#![cfg_attr(all(feature = "gateway", not(test)), deny(unused_crate_dependencies))]

mod accounting;
mod compat;
pub mod config;
mod import;
pub mod meter;
mod outputs;
pub mod physics;
mod time;
#[cfg(feature = "gateway")]
mod timeline;
pub mod units;

#[cfg(feature = "gateway")]
mod calibrate;
#[cfg(feature = "gateway")]
mod changes;
#[cfg(feature = "gateway")]
pub mod cli;
#[cfg(feature = "gateway")]
mod explain;
#[cfg(all(feature = "gateway", any(fuzzing, test)))]
pub mod fuzzing;
#[cfg(feature = "gateway")]
mod gateway;
#[cfg(feature = "gateway")]
mod http;
#[cfg(feature = "gateway")]
mod live;
#[cfg(feature = "gateway")]
mod log;
#[cfg(feature = "gateway")]
mod opcua;
#[cfg(feature = "gateway")]
mod private_files;
#[cfg(feature = "gateway")]
mod publish;
#[cfg(feature = "gateway")]
mod replay;
#[cfg(feature = "gateway")]
mod report;
#[cfg(feature = "gateway")]
mod revise;
#[cfg(feature = "gateway")]
mod separator_tests;
#[cfg(feature = "gateway")]
mod simulator;
#[cfg(feature = "gateway")]
mod source;
#[cfg(feature = "gateway")]
pub mod store;
#[cfg(feature = "gateway")]
mod student;
#[cfg(feature = "gateway")]
mod threads;
#[cfg(feature = "gateway")]
mod users;
