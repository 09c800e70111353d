//! From a local time to its offset from UTC.

use super::ZoneSuffix;
use super::zone::{self, ZoneMention};
use anyhow::{Result, bail};
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

/// The zone of a column's times that name none.
#[derive(Clone, Debug)]
pub(crate) struct ZoneRule {
    pub zone: TimeZone,
    /// Who says so, as a message puts it.
    pub origin: &'static str,
    /// What the heading calls it, if each time must be checked against that.
    abbreviation: Option<String>,
    /// The user has named the zone, so a vague mention of another does not count.
    is_given: bool,
}

impl ZoneRule {
    pub(crate) fn new(given: Option<&TimeZone>, site: &TimeZone) -> ZoneRule {
        ZoneRule {
            zone: given.unwrap_or(site).clone(),
            origin: given.map_or("the site's", |_| "as given"),
            abbreviation: None,
            is_given: given.is_some(),
        }
    }

    /// Follows what a heading or a note says. `column` names the column in a message.
    pub(crate) fn follow(
        &mut self,
        mention: ZoneMention,
        origin: &'static str,
        column: &str,
    ) -> Result<()> {
        let now = Timestamp::now();
        let half_years = [now, now - SignedDuration::from_hours(24 * 182)];
        let offsets = half_years.map(|time| self.zone.to_offset(time));
        match mention {
            ZoneMention::Zone(zone) => (self.zone, self.origin) = (zone, origin),
            _ if self.is_given => {}
            ZoneMention::Abbreviation(name) => self.abbreviation = Some(name),
            ZoneMention::Standard(offset) if offsets.contains(&offset) => {}
            ZoneMention::Standard(offset) => bail!(
                "it says that its times are in a zone at UTC{offset}, which may have summer time. Name that zone with --timezone"
            ),
            ZoneMention::Unclear => bail!(
                "the heading of {column}, or a note above it, may name a zone that is not understood. Give the file's zone with --timezone"
            ),
        }
        Ok(())
    }
}

pub(crate) enum Offsets {
    One(Offset),
    /// The time lies in the hour that autumn repeats.
    Two {
        before: Offset,
        after: Offset,
    },
}

pub(crate) struct OffsetFinder {
    /// How a message tells the user to name the zone.
    advice: &'static str,
    /// Whether a fixed zone that the user gave may stand for an unknown abbreviation.
    /// It may for one only, so this is for a finder that sees all of a file's times.
    adopts_abbreviation: bool,
    adopted: Option<String>,
}

impl OffsetFinder {
    pub(crate) const FOR_A_FILE: OffsetFinder = OffsetFinder {
        advice: "Give the file's zone with --timezone",
        adopts_abbreviation: true,
        adopted: None,
    };
    pub(crate) const FOR_ONE_TIME: OffsetFinder = OffsetFinder {
        advice: "Write its offset, or for a file give the zone with --timezone",
        adopts_abbreviation: false,
        adopted: None,
    };

    fn abbreviated(&mut self, name: &str, rule: &ZoneRule, local: DateTime) -> Result<Offset> {
        let anywhere = || zone::abbreviated(name, &zone::of_unique_abbreviation(name)?, local);
        if let Some(offset) = zone::abbreviated(name, &rule.zone, local).or_else(anywhere) {
            return Ok(offset);
        }
        if let Ok(offset) = rule.zone.to_fixed_offset()
            && rule.is_given
            && self.adopts_abbreviation
            && self.adopted.get_or_insert_with(|| name.to_owned()) == name
        {
            return Ok(offset);
        }
        let (zone, advice) = (zone::name(&rule.zone), self.advice);
        bail!(
            "`{name}` may mean several zones, and is not a name of {zone}. {advice}, such as America/Chicago"
        )
    }

    pub(crate) fn find(
        &mut self,
        local: DateTime,
        suffix: &ZoneSuffix,
        rule: &ZoneRule,
    ) -> Result<Offsets> {
        let (zone, abbreviation) = match suffix {
            ZoneSuffix::Offset(offset) => return Ok(Offsets::One(*offset)),
            ZoneSuffix::Abbreviation(name) => {
                return self.abbreviated(name, rule, local).map(Offsets::One);
            }
            ZoneSuffix::Zone(zone) => (zone, None),
            ZoneSuffix::None => (&rule.zone, rule.abbreviation.as_ref()),
        };
        let advice = self.advice;
        match zone.to_ambiguous_timestamp(local).offset() {
            // A heading that says CST over summer dates may mean the zone, or its winter time all year.
            AmbiguousOffset::Unambiguous { offset } => match abbreviation {
                Some(name) if zone::abbreviated(name, zone, local) != Some(offset) => bail!(
                    "the file says that its times are in `{name}`, which {} is not at {local}. {advice}, such as America/Chicago or UTC-6",
                    zone::name(zone)
                ),
                _ => Ok(Offsets::One(offset)),
            },
            AmbiguousOffset::Gap { .. } => bail!(
                "{local} does not exist in {}, where the clocks went forward then. {advice}",
                zone::name(zone)
            ),
            AmbiguousOffset::Fold { before, after } => Ok(Offsets::Two { before, after }),
        }
    }
}
