//! The many ways to write a unit, brought to the spellings of the table.

/// What each word is short for. The table has only the short forms.
#[rustfmt::skip]
const WORDS: &[(&str, &str)] = &[
    ("", "of at column us international"),
    ("/", "per"),
    ("deg", "degree degrees degs grad"),
    ("c", "celsius centigrade"), ("f", "fahrenheit"), ("r", "rankine"), ("k", "kelvin kelvins"),
    ("s", "sec secs second seconds"), ("ms", "msec millisecond milliseconds"), ("min", "mins minute minutes"),
    ("h", "hr hrs hour hours"), ("d", "day days"),
    ("m", "meter meters metre metres"), ("cm", "centimeter centimeters centimetre centimetres"),
    ("mm", "millimeter millimeters millimetre millimetres"),
    ("um", "micron microns micrometer micrometers micrometre micrometres"),
    ("in", "inch inches ins"), ("ft", "foot feet"),
    ("g", "gram grams gauge gage"), ("a", "abs absolute"),
    ("kg", "kgs kilo kilos kilogram kilograms"), ("lb", "lbs lbm lbf pound pounds"),
    ("t", "te tonne tonnes"), ("mol", "mole moles gmol"), ("kmol", "kgmol kgmole kmole"), ("lbmol", "lbmole"),
    ("pa", "pascal pascals"), ("kpa", "kilopascal kilopascals"), ("mpa", "megapascal megapascals"),
    ("hpa", "hectopascal hectopascals"), ("bar", "bars"), ("mbar", "millibar millibars"),
    ("atm", "atmosphere atmospheres"), ("h2o", "water"), ("hg", "mercury"),
    ("l", "liter liters litre litres ltr"), ("gal", "gallon gallons usgal"), ("bbl", "bbls barrel barrels stb"),
    ("cp", "centipoise"), ("n", "newton newtons normal"), ("s", "std standard"), ("dyn", "dyne dynes"),
    ("%", "percent pct"), ("rad", "radian radians"), ("diff", "differential"),
];

/// Lower case, without spaces or punctuation.
pub(super) fn fold(text: &str) -> String {
    let plain = |c: char| match c {
        '³' => Some('3'),
        '²' | '₂' => Some('2'),
        '¹' => Some('1'),
        '⁻' | '−' => Some('-'),
        'µ' | 'μ' => Some('u'),
        '℃' => Some('c'),
        '℉' => Some('f'),
        '″' | '”' | '“' | '〃' => Some('"'),
        '′' | '’' => Some('\''),
        '°' | 'º' | '˚' | '·' | '⋅' | '*' | '.' | ',' | '^' | '_' | '(' | ')' | '[' | ']' | '@' => {
            None
        }
        c if c.is_whitespace() => None,
        c => c.to_lowercase().next(),
    };
    let folded: String = text.chars().filter_map(plain).collect();
    if folded.is_empty() && text.contains('°') {
        "deg".to_owned()
    } else {
        folded.replace("''", "\"")
    }
}

/// Like [`fold`], with each word made short: `pounds per cubic foot` is `lb/ft3`.
pub(super) fn shorten(text: &str) -> String {
    let spaced = text.replace('/', " / ").replace("per cent", "%");
    let words = spaced.split(|c: char| c.is_whitespace() || "-_()°.".contains(c));
    let (mut short, mut power) = (String::new(), "");
    for word in words.map(fold).filter(|word| !word.is_empty()) {
        match word.as_str() {
            "cubic" | "cu" => power = "3",
            "square" | "sq" => power = "2",
            word => {
                let mut known = WORDS.iter();
                let found = known.find(|(_, long)| long.split(' ').any(|long| long == word));
                short.push_str(found.map_or(word, |(short, _)| short));
                short.push_str(std::mem::take(&mut power));
            }
        }
    }
    short + power
}

/// Whether `typed` is `spelling` but for a typing error, which cannot have been meant as another unit.
pub(super) fn is_typo_of(typed: &str, spelling: &str) -> bool {
    let letters: Vec<char> = typed.chars().take(40).collect();
    let is_spelling = |letters: &[char]| letters.iter().copied().eq(spelling.chars());
    // The first letter may be a prefix, as in MMscf.
    let is_doubled = (2..letters.len()).any(|place| {
        letters[place] == letters[place - 1]
            && is_spelling(&[&letters[..place], &letters[place + 1..]].concat())
    });
    let is_swapped = (2..letters.len()).any(|place| {
        let mut swapped = letters.clone();
        swapped.swap(place - 1, place);
        letters.len() > 3 && is_spelling(&swapped)
    });
    let lacks_power = typed.contains('/') && spelling.strip_suffix(['2', '3']) == Some(typed);
    let has_zero_for_o = typed.contains("h20") && typed.replace("h20", "h2o") == spelling;
    let is_long_word = spelling.len() >= 6 && spelling.bytes().all(|c| c.is_ascii_lowercase());
    let is_misspelt = is_long_word
        && !spelling.contains("cf")
        && !spelling.contains("cm")
        && strsim::osa_distance(typed, spelling) == 1;
    is_doubled || is_swapped || lacks_power || has_zero_for_o || is_misspelt
}
