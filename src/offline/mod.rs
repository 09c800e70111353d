//! The chain over files: replay, evaluation and fitting.

pub mod evaluate;
pub mod fit;
pub mod output;
pub mod points;
pub mod replay;
pub mod report;
pub mod statistics;
pub mod table;
