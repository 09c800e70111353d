//! The chain over files: replay, evaluation and fitting.

mod account;
pub(crate) mod audit_report;
pub(crate) mod course;
pub(crate) mod evaluate;
pub(crate) mod export;
pub(crate) mod file_fill;
pub(crate) mod fit;
pub(crate) mod flow_time;
pub(crate) mod output;
pub(crate) mod player;
pub(crate) mod points;
pub(crate) mod replay;
pub(crate) mod report;
pub(crate) mod statistics;
pub(crate) mod table;
pub(crate) mod tests_file;
