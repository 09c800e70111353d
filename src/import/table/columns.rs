//! Finding a column by its name, and remembering which already have a use.

use super::ReadOptions;
use crate::import::header::Header;
use crate::import::header::heading::{AVERAGE, Heading, OTHER_STATISTICS, fold, nearest_and_all};
use anyhow::{Result, bail};
use std::collections::{BTreeSet, HashMap};

#[derive(Clone, Copy)]
struct Match {
    /// Lower is better.
    rank: usize,
    place: usize,
}

/// Headings or tags by each name that they answer to.
pub(super) struct Index(HashMap<String, Vec<Match>>);

impl Index {
    pub(super) fn new<'a>(headings: impl Iterator<Item = (usize, &'a Heading)>) -> Index {
        let mut index = HashMap::<_, Vec<_>>::new();
        for (place, heading) in headings {
            for (rank, alias) in heading.aliases().enumerate() {
                // With its unit or without, a name is as good a match.
                let rank = rank.max(1);
                index.entry(alias).or_default().push(Match { rank, place });
            }
        }
        Index(index)
    }

    /// The best matches of the first name that has any.
    pub(super) fn find(&self, names: &[String]) -> Vec<usize> {
        let matches = names.iter().find_map(|name| self.0.get(&fold(name)));
        let matches = matches.map_or(&[][..], Vec::as_slice);
        let best = matches.iter().map(|found| found.rank).min();
        let best_matches = matches.iter().filter(|found| Some(found.rank) == best);
        let mut places: Vec<usize> = best_matches.map(|found| found.place).collect();
        places.dedup();
        places
    }
}

pub(super) struct Columns<'a> {
    pub header: &'a Header,
    /// Without those that the user has set aside.
    index: Index,
    ignored: BTreeSet<usize>,
    claimed: BTreeSet<usize>,
}

/// Whether an option says that the file has no such column.
pub(super) fn is_none(name: &str) -> bool {
    name.is_empty() || name.eq_ignore_ascii_case("none")
}

impl<'a> Columns<'a> {
    pub(super) fn new(header: &'a Header, options: &ReadOptions) -> Result<Columns<'a>> {
        let all = || header.headings.iter().enumerate();
        let mut columns = Columns {
            header,
            index: Index::new(all()),
            ignored: BTreeSet::new(),
            claimed: BTreeSet::new(),
        };
        // One that is missing does no harm, so a config may list those of several exports.
        let ignored = options
            .ignore_column
            .iter()
            .flat_map(|name| columns.all_named(name));
        columns.ignored = ignored.collect();
        columns.index = Index::new(all().filter(|(place, _)| !columns.ignored.contains(place)));
        Ok(columns)
    }

    fn all_named(&self, name: &str) -> Vec<usize> {
        let found = self.index.find(&[name.to_owned()]);
        let number = name.trim_start_matches('#').parse::<usize>().ok();
        match number.filter(|number| (1..=self.header.headings.len()).contains(number)) {
            Some(number) if found.is_empty() => vec![number - 1],
            _ => found,
        }
    }

    /// The column that an option names.
    pub(super) fn named(&self, name: &str) -> Result<usize> {
        let headings = self
            .header
            .headings
            .iter()
            .map(|heading| heading.text.as_str());
        match self.all_named(name).first() {
            Some(column) => Ok(*column),
            None => bail!(
                "there is no column `{name}`; {}",
                nearest_and_all("columns", name, headings)
            ),
        }
    }

    pub(super) fn has_any_of(&self, names: &[String]) -> bool {
        !self.index.find(names).is_empty()
    }

    /// The column of a value. Of its minimum, mean and maximum, that is the mean.
    pub(super) fn of_value(&self, names: &[String]) -> Result<Option<usize>> {
        let found = self.index.find(names);
        let is = |column: &usize, words: &[&str]| {
            let label = self.heading(*column).unit.as_deref().map(fold);
            label.is_some_and(|label| words.contains(&label.as_str()))
        };
        let means: Vec<&usize> = found
            .iter()
            .filter(|column| !is(column, OTHER_STATISTICS))
            .collect();
        match (&found[..], &means[..]) {
            ([], _) => Ok(None),
            ([only], _) => Ok(Some(*only)),
            (_, [mean]) if is(mean, AVERAGE) => Ok(Some(**mean)),
            ([first, second, ..], _) => bail!(
                "two columns are named `{}`, {} and {}. Set the wrong one aside with --ignore-column and its number",
                self.heading(*first).text,
                first + 1,
                second + 1
            ),
        }
    }

    pub(super) fn heading(&self, column: usize) -> &'a Heading {
        &self.header.headings[column]
    }

    pub(super) fn claim(&mut self, column: usize) {
        self.claimed.insert(column);
    }

    /// Those that nothing has claimed, and that the user has not set aside.
    pub(super) fn free(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.header.headings.len()).filter(|column| self.is_free(*column))
    }

    pub(super) fn is_free(&self, column: usize) -> bool {
        column < self.header.headings.len()
            && !self.claimed.contains(&column)
            && !self.ignored.contains(&column)
    }

    /// The free column with the first of these folded names.
    pub(super) fn free_named(&self, names: &[&str]) -> Option<usize> {
        let named = |name: &&str| {
            self.free()
                .find(|column| self.heading(*column).name == *name)
        };
        names.iter().find_map(named)
    }

    /// Whether a column such as `DP Quality`, whose name gives this owner, is about a value's column.
    /// Next to that column, part of its name is enough.
    pub(super) fn belongs(&self, column: usize, owner: &str, value: usize) -> bool {
        let heading = self.heading(value);
        let is_part = heading.name.ends_with(owner) && !self.has_any_of(&[owner.to_owned()]);
        let is_next = column.abs_diff(value) == 1;
        !owner.is_empty() && (heading.aliases().any(|alias| alias == owner) || (is_next && is_part))
    }
}
