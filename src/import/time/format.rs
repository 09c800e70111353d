//! A time format that the user gives.

use super::{LocalTime, ParsedTime};
use jiff::fmt::strtime::BrokenDownTime;

/// As `strftime` writes one.
#[derive(Clone, Debug)]
pub(crate) struct Format(String);

/// `dd/MM/yyyy HH:mm:ss` as `%d/%m/%Y %H:%M:%S`. Spreadsheets write `mm` for both months and minutes.
fn from_spreadsheet_format(picture: &str) -> String {
    let picture = picture.replace("AM/PM", "tt").replace("am/pm", "tt");
    let letters: Vec<char> = picture.chars().collect();
    let (mut format, mut follows_hours) = (String::new(), false);
    for run in letters.chunk_by(|a, b| a == b) {
        let field = match (run[0].to_ascii_lowercase(), run.len()) {
            ('y', 2) => "%y",
            ('y', _) => "%Y",
            ('m', 3) => "%b",
            ('m', 4) => "%B",
            ('m' | 'n', _) if follows_hours => "%M",
            ('m', _) => "%m",
            ('d', 3) => "%a",
            ('d', _) => "%d",
            ('h', _) if picture.contains("tt") => "%I",
            ('h', _) => "%H",
            ('s' | 'f' | '0', _) if format.ends_with("%S.") || format.ends_with("%S,") => "%f",
            ('s', _) => "%S",
            ('t', 2) => "%p",
            _ => {
                format.extend(run.iter().filter(|c| **c != '\''));
                continue;
            }
        };
        follows_hours = field == "%H" || field == "%I";
        format.push_str(field);
    }
    format
}

impl Format {
    pub(crate) fn new(text: &str) -> Result<Format, String> {
        let format = if text.contains('%') {
            text.to_owned()
        } else {
            from_spreadsheet_format(text)
        };
        let has_year = ["%Y", "%y", "%F", "%D", "%s", "%G"]
            .iter()
            .any(|field| format.contains(field));
        match has_year {
            true => Ok(Format(format)),
            false => Err(
                "write a whole date, as in \"%d.%m.%Y %H:%M:%S\" or \"dd.MM.yyyy HH:mm:ss\""
                    .to_owned(),
            ),
        }
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn parse(&self, text: &str) -> Option<ParsedTime> {
        let time = BrokenDownTime::parse(&self.0, text.trim()).ok()?;
        match time.to_timestamp() {
            Ok(time) => Some(ParsedTime::Absolute(time)),
            Err(_) => Some(ParsedTime::Local(LocalTime::at(time.to_datetime().ok()?))),
        }
    }
}
