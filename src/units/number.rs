//! The number at the start of a typed quantity.

use super::UnitError;

const MINUS_SIGNS: [char; 3] = ['-', '−', '–'];
const SLASHES: [char; 2] = ['/', '⁄'];
const GROUP_SPACES: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\''];

/// A number, and the text after it.
type NumberAndRest<'a> = (f64, &'a str);

/// Splits `"52.4 mm"` into its number and the text of its unit.
///
/// The number may be a fraction, as in `2 1/16 in`. A comma is a decimal mark where it cannot be a thousands mark.
pub fn split_quantity(text: &str) -> Result<(f64, &str), UnitError> {
    let text = text.trim();
    // A gravity's name may come first: `API 45`.
    if let Some((unit @ ("API" | "SG"), number)) = text.split_once(' ')
        && !number.contains(' ')
        && let Ok((number, "")) = split_quantity(number)
    {
        return Ok((number, unit));
    }
    let (sign, unsigned) = match text.strip_prefix(MINUS_SIGNS) {
        Some(rest) => (-1.0, rest),
        None => (1.0, text.strip_prefix('+').unwrap_or(text)),
    };
    let found = match fraction(unsigned) {
        Some(found) => Some(found),
        None => decimal(unsigned)?,
    };
    let is_whole =
        |(number, rest): &NumberAndRest| number.is_finite() && !rest.starts_with([',', '.']);
    match found.filter(is_whole) {
        Some((number, unit)) => Ok((sign * number, unit.trim())),
        None => Err(UnitError::NoNumber(text.to_owned())),
    }
}

/// The digits that a text starts with, and the rest.
pub(crate) fn leading_digits(text: &str) -> (&str, &str) {
    let end = text.find(|c: char| !c.is_ascii_digit());
    text.split_at(end.unwrap_or(text.len()))
}

/// `3/4` or `¾`. `11/2` is none: it may be `1 1/2` that has lost its space.
fn proper_fraction(text: &str) -> Option<NumberAndRest<'_>> {
    #[rustfmt::skip]
    let glyphs = [('½', 0.5), ('¼', 0.25), ('¾', 0.75), ('⅛', 0.125), ('⅜', 0.375), ('⅝', 0.625), ('⅞', 0.875)];
    let of_glyph = |(glyph, value)| Some((value, text.strip_prefix::<char>(glyph)?));
    glyphs.into_iter().find_map(of_glyph).or_else(|| {
        let (above, rest) = leading_digits(text);
        let (below, rest) = leading_digits(rest.strip_prefix(SLASHES)?);
        let value = above.parse::<f64>().ok()? / below.parse::<f64>().ok()?;
        (value < 1.0).then_some((value, rest))
    })
}

/// `3/4`, `2 3/4`, `2-3/4` or `2¾`.
fn fraction(text: &str) -> Option<NumberAndRest<'_>> {
    proper_fraction(text).or_else(|| {
        let (whole, rest) = leading_digits(text);
        let rest = rest.trim_start();
        let (part, rest) = proper_fraction(rest.strip_prefix('-').unwrap_or(rest).trim_start())?;
        Some((whole.parse::<f64>().ok()? + part, rest))
    })
}

/// The digits of a whole number whose groups of three are divided by `mark`, if it has such groups.
fn grouped(text: &str, mark: char) -> Option<(String, &str)> {
    let (first, mut rest) = leading_digits(text);
    let mut whole = first.to_owned();
    while let Some((group, after)) = rest.strip_prefix(mark).map(leading_digits)
        && group.len() == 3
    {
        whole.push_str(group);
        rest = after;
    }
    let may_lead = (1..=3).contains(&first.len()) && !first.starts_with('0');
    (may_lead && whole.len() > first.len()).then_some((whole, rest))
}

/// `e-6`, as text that a parser takes, and what follows it.
fn exponent(text: &str) -> Option<(String, &str)> {
    let signed = text.strip_prefix(['e', 'E'])?;
    let (sign, unsigned) = match signed.strip_prefix(MINUS_SIGNS) {
        Some(rest) => ("-", rest),
        None => ("", signed.strip_prefix('+').unwrap_or(signed)),
    };
    let (power, rest) = leading_digits(unsigned);
    (!power.is_empty()).then(|| (format!("e{sign}{power}"), rest))
}

fn decimal(text: &str) -> Result<Option<NumberAndRest<'_>>, UnitError> {
    let (first, after_first) = leading_digits(text);
    let (mut whole, mut rest) = (first.to_owned(), after_first);
    let mut decimal_marks = vec!['.', ','];
    if let Some(mark) = rest.chars().next()
        && let Some((joined, after)) = grouped(text, mark)
    {
        let has_one_mark = joined.len() == first.len() + 3 && !after.starts_with(['.', ',']);
        if mark == ',' && has_one_mark {
            let written = &text[..text.len() - after.len()];
            return Err(UnitError::Ambiguous(written.to_owned()));
        }
        if GROUP_SPACES.contains(&mark) || (decimal_marks.contains(&mark) && !has_one_mark) {
            decimal_marks.retain(|other| *other != mark);
            (whole, rest) = (joined, after);
        }
    }
    let mut decimals = "";
    if let Some(after) = rest.strip_prefix(&decimal_marks[..]) {
        (decimals, rest) = leading_digits(after);
    }
    let (power, rest) = exponent(rest).unwrap_or((String::new(), rest));
    let number = format!("{whole}.{decimals}{power}").parse().ok();
    Ok(number.map(|number| (number, rest)))
}
