//! Results for people and spreadsheets: tables of text, exports and the audit report.

pub(crate) mod audit;
pub(crate) mod export;
pub(crate) mod output;
pub(crate) mod records;
