//! Errors and warnings, each with its file and line.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fmt;

/// No more errors than this are listed.
const MOST_SHOWN: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Severity {
    Error,
    /// An error for the gateway, and nothing to the offline commands.
    Offline,
    Warning,
}

/// One error or warning.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// The config's path.
    pub file: String,
    /// From 1; `None` when it is about the whole file.
    pub line: Option<usize>,
    /// The cause, in plain words.
    pub message: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file, self.message),
            None => write!(f, "{}: {}", self.file, self.message),
        }
    }
}

/// Everything that is wrong with a config.
#[derive(Clone, Debug)]
pub struct ConfigError(pub Vec<Problem>);

impl ConfigError {
    /// An error that has no line.
    pub fn about_file(file: impl fmt::Display, message: impl fmt::Display) -> ConfigError {
        ConfigError(vec![Problem {
            file: file.to_string(),
            line: None,
            message: message.to_string(),
        }])
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [only] = &self.0[..] {
            return only.fmt(f);
        }
        write!(f, "the config has {} errors:", self.0.len())?;
        self.0
            .iter()
            .take(MOST_SHOWN)
            .try_for_each(|problem| write!(f, "\n  {problem}"))
    }
}

impl std::error::Error for ConfigError {}

/// Collects problems by byte offset. One in a template is kept once, however many meters use it.
#[derive(Default)]
pub(super) struct Problems(RefCell<BTreeSet<(Severity, usize, String)>>);

impl Problems {
    pub(super) fn add(&self, severity: Severity, offset: usize, message: String) {
        self.0.borrow_mut().insert((severity, offset, message));
    }

    /// The errors' messages in one line, for settings that come from no file.
    pub(super) fn errors(&self) -> String {
        let errors = self.of_severity(Severity::Error, "", "").into_iter();
        let messages: Vec<String> = errors.map(|error| error.message).collect();
        messages.join("; ")
    }

    pub(super) fn of_severity(&self, severity: Severity, file: &str, text: &str) -> Vec<Problem> {
        let newlines: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
        let locate = |(_, offset, message): &(Severity, usize, String)| Problem {
            file: file.to_owned(),
            line: Some(newlines.partition_point(|newline| newline < offset) + 1),
            message: message.clone(),
        };
        self.0
            .borrow()
            .iter()
            .filter(|problem| problem.0 == severity)
            .map(locate)
            .collect()
    }
}
