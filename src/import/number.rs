//! Numbers with either decimal mark, and with thousands separators.

use super::text::decode_bytes;
use anyhow::{Result, ensure};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "gateway", derive(clap::ValueEnum))]
pub(crate) enum Decimal {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Number {
    /// It can be read one way only. It may show which mark the file uses.
    Clear(f64, Option<Decimal>),
    /// `1,234` or `1.234`: the value if `mark` is the decimal mark, and if it separates thousands.
    Ambiguous {
        mark: Decimal,
        as_decimal: f64,
        as_thousands: f64,
    },
}

impl Number {
    pub(crate) fn value(self, decimal: Decimal) -> f64 {
        match self {
            Number::Clear(value, _) => value,
            Number::Ambiguous {
                mark, as_decimal, ..
            } if mark == decimal => as_decimal,
            Number::Ambiguous { as_thousands, .. } => as_thousands,
        }
    }
}

/// The decimal marks that some numbers have shown.
#[derive(Clone, Copy, Default)]
pub(crate) struct MarksSeen {
    pub point: bool,
    pub comma: bool,
}

impl MarksSeen {
    pub(crate) fn add(&mut self, number: Number) {
        if let Number::Clear(_, Some(mark)) = number {
            self.point |= mark == Decimal::Point;
            self.comma |= mark == Decimal::Comma;
        }
    }

    pub(crate) fn union(self, other: MarksSeen) -> MarksSeen {
        MarksSeen {
            point: self.point || other.point,
            comma: self.comma || other.comma,
        }
    }

    /// A column's decimal mark: the one that is given, or the only one in the column, or the only one in the file.
    pub(crate) fn decide(self, in_file: MarksSeen, given: Option<Decimal>) -> Option<Decimal> {
        let only = |seen: MarksSeen| match (seen.point, seen.comma) {
            (true, false) => Some(Decimal::Point),
            (false, true) => Some(Decimal::Comma),
            _ => None,
        };
        given.or(only(self)).or(only(in_file))
    }
}

/// The decimal mark of an ambiguous number, in a file that has shown none.
pub(crate) fn assumed_mark(text: &str, delimiter: u8) -> Result<Decimal> {
    // Where commas divide the cells, a point is a decimal point.
    ensure!(
        delimiter == b',' && text.contains('.'),
        "`{text}` could have a decimal mark or a thousands separator. Say which mark is decimal with --decimal point or --decimal comma"
    );
    Ok(Decimal::Point)
}

fn grouped(whole: &str, separator: impl Fn(char) -> bool) -> bool {
    let mut groups = whole.trim_start_matches(['-', '+']).split(separator);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let first = groups.next().unwrap_or_default();
    (1..=3).contains(&first.len())
        && digits(first)
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && digits(group))
}

fn finite(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

/// A true minus sign, and the full-width forms of East Asian keyboards.
fn to_ascii(c: char) -> char {
    match c {
        '−' => '-',
        '！'..='～' => char::from((u32::from(c) - 0xfee0) as u8),
        _ => c,
    }
}

/// `None` for a word.
pub(crate) fn parse(cell: &[u8]) -> Option<Number> {
    let text = decode_bytes(cell);
    if let Some(value) = finite(&text) {
        let ambiguous =
            cell.len() >= 5 && cell[cell.len() - 4] == b'.' && grouped(&text, |c| c == '.');
        return Some(match ambiguous {
            true => Number::Ambiguous {
                mark: Decimal::Point,
                as_decimal: value,
                as_thousands: (value * 1e3).round(),
            },
            false => Number::Clear(value, cell.contains(&b'.').then_some(Decimal::Point)),
        });
    }
    // A spreadsheet guards text with a leading apostrophe or ="…".
    let text = text
        .trim()
        .trim_start_matches(['\'', '='])
        .trim_matches('"')
        .chars()
        .map(to_ascii)
        .collect::<String>();
    if !text.starts_with(|c: char| c.is_ascii_digit() || "+-.,".contains(c)) {
        return None;
    }
    let is_space = |c: char| c.is_whitespace() || c == '\'' || c == '’';
    let marks = text.matches(['.', ',']).count();
    let Some(last) = text.rfind(['.', ',']) else {
        return finite(&text)
            .or_else(|| finite(&text.replace(is_space, "")).filter(|_| grouped(&text, is_space)))
            .map(|value| Number::Clear(value, None));
    };
    let (whole, fraction) = (&text[..last], &text[last + 1..]);
    let (mark, other, symbol) = if text[last..].starts_with('.') {
        (Decimal::Point, Decimal::Comma, '.')
    } else {
        (Decimal::Comma, Decimal::Point, ',')
    };
    if grouped(&text, |c| c == symbol) {
        let as_thousands = finite(&text.replace(symbol, ""))?;
        return Some(if marks > 1 {
            Number::Clear(as_thousands, Some(other))
        } else {
            Number::Ambiguous {
                mark,
                as_decimal: finite(&text.replace(',', "."))?,
                as_thousands,
            }
        });
    }
    let is_separator = |c: char| is_space(c) || (c != symbol && ".,".contains(c));
    let sound = !whole.contains(is_separator) || grouped(whole, is_separator);
    finite(&format!("{}.{fraction}", whole.replace(is_separator, "")))
        .filter(|_| sound)
        .map(|value| Number::Clear(value, Some(mark)))
}

/// A number with a decimal point that cannot be taken for a thousands separator.
pub(crate) fn unambiguous(number: &str) -> String {
    if number.rsplit_once('.').is_some_and(|(_, decimals)| {
        decimals.len() == 3 && decimals.bytes().all(|byte| byte.is_ascii_digit())
    }) {
        format!("{number}0")
    } else {
        number.to_owned()
    }
}

/// A cell as its number and what follows it.
pub(crate) fn with_unit(cell: &str) -> Option<(Number, &str)> {
    let starts_unit = |(_, c): &(usize, char)| c.is_alphabetic() || "%°º℃℉\"″".contains(*c);
    let ends = cell
        .char_indices()
        .filter(starts_unit)
        .map(|(index, _)| index)
        .take(2);
    // The first letter may be an exponent's.
    let split = |end: usize| Some((parse(cell[..end].trim().as_bytes())?, cell[end..].trim()));
    split(cell.len()).or_else(|| ends.filter_map(split).last())
}
