//! Where a file says which zone its times are in: a column, a heading or a note.

use super::Finder;
use crate::import::header::heading::Heading;
use crate::import::table::columns::is_none;
use crate::import::table::time_source::{OffsetColumn, TimeSource, number};
use crate::import::time::zone::{self, ZoneMention};
use anyhow::{Result, bail};

#[rustfmt::skip]
const OFFSETS: &[&str] = &[
    "bias", "timebias", "utcoffset", "gmtoffset", "tzoffset", "timezoneoffset", "timeoffset", "offsetutc", "offsetfromutc",
    "timezone", "tz", "zeitzone", "zone", "offset",
];

impl Finder<'_> {
    pub(super) fn offset_column(&self, date: usize) -> Result<Option<OffsetColumn>> {
        let as_offset = |column| OffsetColumn {
            column,
            is_bias: self.columns.heading(column).name.ends_with("bias"),
        };
        match &self.request.options.offset_column {
            Some(name) if is_none(name) => return Ok(None),
            Some(name) => return Ok(Some(as_offset(self.columns.named(name)?))),
            None => {}
        }
        let says_zone = zone::mentioned(&self.columns.heading(date).text).is_some();
        let named = self
            .columns
            .free_named(OFFSETS)
            .filter(|_| !says_zone && self.lacks_zone(date));
        let Some(offset) = named.map(as_offset) else {
            return Ok(None);
        };
        let heading = self.columns.heading(offset.column);
        let title = self.columns.header.title(offset.column);
        let is_readable = self.mostly(offset.column, |cell| offset.read(cell).is_some());
        let is_vague = heading.is_one_of(&["zone", "offset", "bias"]);
        let is_number = self.mostly(offset.column, |cell| number(cell).is_some());
        let is_zero = self
            .cells(offset.column)
            .all(|cell| number(cell) == Some(0.0));
        let is_sure = !is_vague || !is_number || (offset.is_bias && !is_zero);
        let changes_nothing = is_zero && zone::name(&self.request.rule.zone) == "UTC";
        match (is_readable, is_sure) {
            (true, true) => Ok(Some(offset)),
            _ if self.request.options.timezone.is_some() || changes_nothing => Ok(None),
            _ if is_vague && (!is_readable || heading.name == "zone") => Ok(None),
            _ if self.cells(offset.column).next().is_none() => Ok(None),
            _ => bail!(
                "the column {title} may give the times' zone. Use it with --offset-column, give the zone with --timezone, \
                 or set it aside with --ignore-column"
            ),
        }
    }

    /// What the headings say, or else a note near the header that speaks of the zone.
    pub(super) fn mention(&self, source: &TimeSource) -> Option<(ZoneMention, &'static str)> {
        let columns = source
            .date
            .iter()
            .copied()
            .chain(source.clock.map(|(column, _)| column));
        let of_heading = |heading: &Heading| {
            let label = heading.unit.as_deref();
            let bracketed = label.filter(|label| heading.text.contains(label));
            let mut texts = [&heading.text]
                .into_iter()
                .chain(&heading.unit)
                .chain(&heading.notes);
            texts
                .find_map(|text| zone::mentioned(text))
                .or_else(|| zone::labelled(bracketed?))
        };
        let own = columns
            .map(|column| self.columns.heading(column))
            .find_map(of_heading);
        let noted = self
            .columns
            .header
            .remarks
            .iter()
            .find_map(|remark| zone::noted(remark));
        let noted = noted.filter(|_| self.request.options.timezone.is_none());
        own.map(|own| (own, "the heading's"))
            .or(noted.map(|noted| (noted, "a note's in the file")))
    }
}
