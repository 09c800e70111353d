//! From a wall clock's time to an instant.

use super::time_source::ZoneRule;
use crate::files::time::Suffix;
use crate::files::zone;
use anyhow::{Result, bail};
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

const HALF_HOUR: i64 = 1_800_000_000;

/// A series' last time, and the step to it, in microseconds.
#[derive(Clone, Copy)]
struct Last {
    time: i64,
    step: i64,
}

pub(super) struct Zoning {
    newest_first: bool,
    /// The user has named the zone.
    is_given: bool,
    /// For each series.
    last: Vec<Option<Last>>,
    /// Local times in the hour that autumn repeats: how many were taken as its first pass, and as its second.
    pub repeated_hour: [u64; 2],
    /// The one abbreviation that a fixed zone has been taken to stand for.
    fixed_as: Option<String>,
}

impl Zoning {
    pub(super) fn new(series: usize, newest_first: bool, is_given: bool) -> Zoning {
        Zoning {
            newest_first,
            is_given,
            last: vec![None; series],
            repeated_hour: [0; 2],
            fixed_as: None,
        }
    }

    fn abbreviated(&mut self, name: &str, zone: &TimeZone, local: DateTime) -> Result<Offset> {
        let sure = || zone::abbreviated(name, &zone::of_sure_abbreviation(name)?, local);
        if let Some(offset) = zone::abbreviated(name, zone, local).or_else(sure) {
            return Ok(offset);
        }
        match zone.to_fixed_offset() {
            Ok(offset)
                if self.is_given
                    && self.fixed_as.get_or_insert_with(|| name.to_owned()) == name =>
            {
                Ok(offset)
            }
            _ => bail!(
                "`{name}` may mean several zones, and is not a name of {}. Give the file's zone with --timezone, such as America/Chicago",
                zone::name(zone)
            ),
        }
    }

    /// In microseconds since 1970.
    pub(super) fn place(
        &mut self,
        local: DateTime,
        suffix: &Suffix,
        rule: &ZoneRule,
        series: usize,
    ) -> Result<i64> {
        let at = |offset: Offset| offset.to_timestamp(local).map(|time| time.as_microsecond());
        let zone = match suffix {
            Suffix::Offset(offset) => return Ok(at(*offset)?),
            Suffix::Abbreviation(name) => {
                return Ok(at(self.abbreviated(name, &rule.zone, local)?)?);
            }
            Suffix::Zone(zone) => zone,
            Suffix::None => &rule.zone,
        };
        let last = self.last[series];
        let time = match zone.to_ambiguous_timestamp(local).offset() {
            AmbiguousOffset::Unambiguous { offset } => {
                // A heading that says CST over summer dates may mean the zone, or its winter time all year.
                if let Some(name) = rule
                    .abbreviation
                    .as_ref()
                    .filter(|_| *suffix == Suffix::None)
                    && zone::abbreviated(name, zone, local) != Some(offset)
                {
                    bail!(
                        "the file says that its times are in `{name}`, which {} is not at {local}. Give the file's zone with \
                         --timezone, such as America/Chicago or UTC-6",
                        zone::name(zone)
                    );
                }
                at(offset)?
            }
            AmbiguousOffset::Gap { .. } => bail!(
                "{local} does not exist in {}, where the clocks went forward then. Give the file's zone with --timezone",
                zone::name(zone)
            ),
            AmbiguousOffset::Fold { before, after } => self.pass([at(before)?, at(after)?], last),
        };
        let step = last.map_or(i64::MAX, |last| time - last.time);
        self.last[series] = Some(Last { time, step });
        Ok(time)
    }

    /// In the hour that autumn repeats, a time belongs to the first pass until the clock runs back.
    fn pass(&mut self, mut passes: [i64; 2], last: Option<Last>) -> i64 {
        let direction = if self.newest_first { -1 } else { 1 };
        if self.newest_first {
            passes.reverse();
        }
        let ran_back = last.is_some_and(|last| {
            (passes[0] - last.time) * direction < 0
                || (passes[0] == last.time && last.step.abs() >= HALF_HOUR)
        });
        self.repeated_hour[usize::from(ran_back)] += 1;
        passes[usize::from(ran_back)]
    }
}
