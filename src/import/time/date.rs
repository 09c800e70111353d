//! The date of a time.

use jiff::civil::Date;

/// English, German, French, Spanish, Portuguese, Italian, Dutch and the Nordic languages. Three letters are enough.
#[rustfmt::skip]
const MONTHS: [&str; 12] = [
    "january januar jänner janvier enero janeiro gennaio januari",
    "february februar février fevrier febrero fevereiro febbraio februari",
    "march märz mrz maerz mars marzo março maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août aout agosto augustus augusti",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dezembro dicembre desember",
];

/// A date read day first, month first and year first. Where the text leaves no choice, all three are the same.
pub(super) type Readings = [Option<Date>; 3];

/// The runs of digits and of letters, each with where it ends.
pub(super) fn tokens(text: &str) -> impl Iterator<Item = (&str, usize)> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(|c: char| !c.is_alphanumeric());
        let is_digits = rest.chars().next()?.is_ascii_digit();
        let end = rest.find(|c: char| !c.is_alphanumeric() || c.is_ascii_digit() != is_digits);
        let (token, after) = rest.split_at(end.unwrap_or(rest.len()));
        rest = after;
        Some((token, text.len() - rest.len()))
    })
}

pub(super) fn is_filler(token: &str) -> bool {
    #[rustfmt::skip]
    let words = ["t", "at", "st", "nd", "rd", "th", "de", "dt", "d", "kl", "um", "年", "月", "日", "년", "월", "일"];
    let weekdays = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
    words.contains(&token) || weekdays.iter().any(|day| token.starts_with(day))
}

/// `jui` is no month: it begins two.
fn month_named(token: &str) -> Option<i16> {
    let begins = |names: &str| {
        token.chars().count() >= 3 && names.split(' ').any(|name| name.starts_with(token))
    };
    let mut months = (1..).zip(MONTHS).filter(|(_, names)| begins(names));
    let (month, _) = months.next()?;
    months.next().is_none().then_some(month)
}

#[derive(Clone, Copy)]
struct Field {
    number: i16,
    digits: usize,
}

fn date(year: Field, month: i16, day: Field) -> Option<Date> {
    let century = match year.digits {
        2 if year.number >= 70 => 1900,
        2 => 2000,
        4 => 0,
        _ => return None,
    };
    let day = i8::try_from(day.number).ok().filter(|_| day.digits <= 2)?;
    Date::new(century + year.number, month.try_into().ok()?, day).ok()
}

/// `text` is in lower case.
pub(super) fn readings(text: &str) -> Option<Readings> {
    let (mut fields, mut month) = (Vec::with_capacity(3), None);
    let mut month_leads = false;
    for (token, _) in tokens(text) {
        match token.parse::<i16>() {
            Ok(number) => fields.push(Field {
                number,
                digits: token.len(),
            }),
            Err(_) if is_filler(token) => {}
            Err(_) if token.len() == 8 && fields.is_empty() && token.starts_with(['1', '2']) => {
                let rest_is_empty =
                    tokens(text).all(|(other, _)| other == token || is_filler(other));
                return rest_is_empty.then(|| [Date::strptime("%Y%m%d", token).ok(); 3]);
            }
            Err(_) => {
                month = Some(month_named(token)?);
                month_leads = fields.is_empty();
            }
        }
    }
    Some(match (&fields[..], month) {
        (&[year, day], Some(month)) if year.digits == 4 => [date(year, month, day); 3],
        (&[day, year], Some(month)) if year.digits == 4 || month_leads => {
            [date(year, month, day); 3]
        }
        (&[first, last], Some(month)) => {
            let day_first = date(last, month, first);
            [day_first, day_first, date(first, month, last)]
        }
        (&[year, month, day], None) if year.digits == 4 || text.contains(['年', '년']) => {
            [date(year, month.number, day); 3]
        }
        (&[first, second, last], None) => {
            let day_first = date(last, second.number, first);
            // Nobody writes the month first with dots.
            let month_first = match text.contains('.') {
                true => day_first,
                false => date(last, first.number, second),
            };
            [day_first, month_first, date(first, second.number, last)]
        }
        _ => return None,
    })
}
