//! Names as people type them.

/// A longer list of the valid names helps nobody.
const MOST_LISTED: usize = 40;

/// The valid name that is closest to a mistyped one, however far that is.
pub fn nearest<'a>(typed: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed: String = typed
        .chars()
        .take(80)
        .flat_map(char::to_lowercase)
        .collect();
    let likeness = |name: &str| {
        let name = name.to_lowercase();
        strsim::normalized_damerau_levenshtein(&typed, &name) + strsim::jaro_winkler(&typed, &name)
    };
    names
        .into_iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// Only the letters, the digits and `+`, in lower case.
pub(crate) fn normalised_name(name: &str) -> String {
    let kept = name.chars().filter(|c| c.is_alphanumeric() || *c == '+');
    let digit = |c: char| match c {
        '₀'..='₉' => char::from(b'0' + (u32::from(c) - u32::from('₀')) as u8),
        c => c,
    };
    kept.map(digit).flat_map(char::to_lowercase).collect()
}

/// Whether two names differ only in case, spacing and punctuation.
pub(crate) fn same_name(a: &str, b: &str) -> bool {
    a == b || normalised_name(a) == normalised_name(b)
}

/// The one name that `typed` is a typo for. Another number makes another thing, so the digits must agree.
pub(crate) fn likely_name<'a>(typed: &str, names: &[&'a str]) -> Option<&'a str> {
    let typed: String = normalised_name(typed).chars().take(80).collect();
    let digits = |name: &str| -> String { name.chars().filter(char::is_ascii_digit).collect() };
    let letters = typed.chars().filter(|c| c.is_alphabetic()).count();
    let most_typos = match letters {
        0..3 => 0,
        3..9 => 1,
        _ => 2,
    };
    let typos = |name: &str| {
        let name = normalised_name(name);
        Some(strsim::osa_distance(&typed, &name)).filter(|_| digits(&name) == digits(&typed))
    };
    let fewest = names.iter().filter_map(|name| typos(name)).min()?;
    let mut closest = names.iter().filter(|name| typos(name) == Some(fewest));
    let first = closest.next()?;
    (fewest <= most_typos && closest.all(|other| other == first)).then_some(*first)
}

/// What to say after a name that is not valid: the one that was surely meant, or else the choices.
pub(crate) fn advice<'a>(typed: &str, names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names: Vec<&str> = names.into_iter().collect();
    names.dedup();
    match likely_name(typed, &names) {
        Some(name) => format!("did you mean `{name}`?"),
        None if names.is_empty() => "none is defined".to_owned(),
        None if names.len() > MOST_LISTED => {
            format!("the choices include {}", names[..MOST_LISTED].join(", "))
        }
        None => format!("the choices are {}", names.join(", ")),
    }
}
