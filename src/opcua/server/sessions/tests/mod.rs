//! The server and the client on in-memory streams and paused time.

mod admission;
mod corruption;
mod fixture;
mod publishing;
mod timeouts;
