//! The server and the client on in-memory streams and paused time.

mod admission;
mod publishing;
mod rig;
mod spoiling;
mod timeouts;
