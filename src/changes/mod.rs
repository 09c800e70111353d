//! Dated changes of a meter's settings: entering them, withdrawing them, and putting them in words.

mod editor;
mod file;
mod history;
mod in_force;
mod validate;
mod words;

pub(crate) use editor::{ChangeEditor, Entered, Submission};
pub(crate) use file::{ChangesFile, FileRequest};
pub(crate) use history::{MeterHistory, Status};
pub(crate) use in_force::{bearing_on, calibration_at, differences_from_file};
pub(crate) use validate::Trial;
pub(crate) use words::{describe, describe_span, settings_in_words};
