//! `recalc --file`: new inputs from a historian's export.

use super::{Args, MeterToRevise};
use crate::accounting::{PeriodKind, Record};
use crate::cli::tell;
use crate::config::Config;
use crate::meter::spec::MeterSpec;
use crate::meter::summary::minutes_within;
use crate::meter::summary::{Minute, Origin};
use crate::physics::input::Input;
use crate::revise::cross_check::{OwnReading, OwnReadings};
use crate::revise::file_fill::fill_from;
use crate::revise::fill::{FillRequest, Fills, holes, requests, taken_over_at};
use crate::store::MeterId;
use crate::store::records::{self, Search};
use crate::time::Time;
use anyhow::Result;
use rusqlite::Connection;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

/// From the first to the last of the hours that have one of the minutes.
fn span(hours: &[Range<Time>], minutes: &[Minute]) -> Option<Range<Time>> {
    let (first, last) = (minutes.first()?.start, minutes.last()?.start);
    let start = hours.iter().find(|hour| hour.end > first)?.start;
    let end = hours.iter().rfind(|hour| hour.start <= last)?.end;
    Some(start..end)
}

/// A meter's own readings beside the holes of one request, which the file's values are held against.
struct CrossCheck {
    spec: Arc<MeterSpec>,
    /// Oldest first.
    readings: Vec<Arc<OwnReading>>,
}

impl CrossCheck {
    fn of(connection: &Connection, meter: MeterId, request: &FillRequest) -> Result<CrossCheck> {
        let (mut own, mut readings) = (OwnReadings::new(connection, meter), Vec::new());
        for hole in &request.holes {
            readings.extend(own.beside(hole)?.into_iter().flatten());
        }
        readings.sort_by_key(|reading| reading.edge);
        readings.dedup_by_key(|reading| reading.edge);
        Ok(CrossCheck {
            spec: request.spec.clone(),
            readings,
        })
    }

    /// For the file's values around the readings.
    fn request(&self) -> FillRequest {
        let mut holes: Vec<_> = self.readings.iter().map(|it| it.window()).collect();
        holes.dedup_by(|later, earlier| {
            let overlaps = later.start <= earlier.end;
            if overlaps {
                earlier.end = later.end;
            }
            overlaps
        });
        FillRequest {
            spec: self.spec.clone(),
            holes,
        }
    }

    /// Only of readings next to time that the file fills.
    fn warn(&self, exported: &[Minute], filled: &[Minute], config: &Config) {
        let is_next_to_fill =
            |it: &&Arc<OwnReading>| !minutes_within(filled, &it.window()).is_empty();
        let (mut inputs, mut times) = (Vec::new(), Vec::new());
        for reading in self.readings.iter().filter(is_next_to_fill) {
            let differences = reading.differences(&self.spec, exported);
            times.extend((!differences.is_empty()).then_some(reading.edge));
            inputs.extend(differences.into_iter().map(Input::name));
        }
        let Some(first) = times.first() else { return };
        inputs.sort_unstable();
        inputs.dedup();
        let others = match times.len() - 1 {
            0 => String::new(),
            count => format!(" and {count} more"),
        };
        tell(format_args!(
            "warning: {}: the file disagrees with our own readings of {} beside a gap, at {}{others}. Check its tags, units and time zone",
            self.spec.name,
            inputs.join(", "),
            config.site.calendar.local(*first),
        ));
    }
}

/// What a request to the file is for.
enum Purpose {
    /// The holes of the meter at this place.
    Fill(usize),
    /// The check of such a fill.
    Check(usize, CrossCheck),
}

pub(super) fn fill(
    path: &Path,
    args: &Args,
    connection: &Connection,
    config: &Config,
    starts: &Range<Time>,
    meters: &mut [MeterToRevise],
) -> Result<()> {
    let discards = args.refill || args.replace;
    let fills = if discards {
        Fills::Discard
    } else {
        Fills::Keep
    };
    let mut was_filled = false;
    let mut hours_of_each: Vec<Vec<Range<Time>>> = Vec::new();
    let (mut all_requests, mut purposes) = (Vec::new(), Vec::new());
    for (place, meter) in meters.iter().enumerate() {
        let hours = records::originals(
            connection,
            meter.id,
            PeriodKind::Hourly,
            starts,
            Search::Whole,
        )?;
        let mut wanted = Vec::new();
        for hour in &hours {
            if args.replace {
                wanted.push(hour.span());
                continue;
            }
            let open = holes(connection, meter.id, hour, fills)?;
            was_filled |= open != holes(connection, meter.id, hour, Fills::Discard)?;
            wanted.extend(open);
        }
        if let Some(first_run) = taken_over_at(connection, meter.id, &meter.timeline)? {
            for hole in &mut wanted {
                hole.start = hole.start.max(first_run);
            }
            wanted.retain(|hole| !hole.is_empty());
        }
        let mut own = requests(&meter.timeline, &wanted);
        if own.is_empty() {
            // The file is still read as this meter's, so that its faults are told.
            own.push(FillRequest {
                spec: meter.timeline.file().clone(),
                holes: Vec::new(),
            });
        }
        for mut request in own {
            if args.replace {
                request.spec = Arc::new(request.spec.without_corrections());
            }
            let check = (!args.replace).then(|| CrossCheck::of(connection, meter.id, &request));
            all_requests.push(request);
            purposes.push(Purpose::Fill(place));
            if let Some(check) = check.transpose()?.filter(|it| !it.readings.is_empty()) {
                all_requests.push(check.request());
                purposes.push(Purpose::Check(place, check));
            }
        }
        hours_of_each.push(hours.iter().map(Record::span).collect());
    }
    let origin = if args.replace {
        Origin::Replacement
    } else {
        Origin::Filled
    };
    let fill = fill_from(path, all_requests, config, &args.read, args.means, origin)?;
    fill.notes.iter().for_each(tell);
    if was_filled {
        tell(
            "note: time that was filled before keeps those values; with --refill the file's take their place",
        );
    }
    for (purpose, minutes) in purposes.into_iter().zip(fill.minutes) {
        match purpose {
            Purpose::Fill(place) => meters[place].filled.extend(minutes),
            Purpose::Check(place, check) => check.warn(&minutes, &meters[place].filled, config),
        }
    }
    if meters.iter().all(|meter| meter.filled.is_empty()) {
        let wanted = if args.replace { "closed hour" } else { "gap" };
        tell(format_args!(
            "warning: the file has no values for any {wanted} in this period"
        ));
    }
    for (meter, hours) in meters.iter_mut().zip(hours_of_each) {
        meter.discarded = span(&hours, &meter.filled).filter(|_| discards);
    }
    Ok(())
}
