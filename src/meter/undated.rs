//! Gas that was metered while the date was unknown, and that waits to be booked.

use super::ledger::{Books, Ledger};
use super::supplement::{FullLedger, FullSlice, Record, Supplement};
use super::totals::{Slice, Sum, Tally};
use crate::physics::flags::{Finding, Flags};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::time::Duration;

/// 2024-01-01, in milliseconds since 1970. No clock that reads earlier can be right.
pub(crate) const EARLIEST: i64 = 1_704_067_200_000;
/// Beyond this many, neighbouring stretches are joined.
const MOST_STRETCHES: usize = 32;
const SHORTEST_STRETCH: Duration = Duration::from_secs(600);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Stretch {
    length: Duration,
    sums: [f64; Sum::LoadingTime as usize + 1],
    supplement: Supplement,
    /// The ids of the configs in force.
    configs: BTreeSet<String>,
}

impl Stretch {
    fn add(&mut self, sums: &[f64], supplement: &Supplement, times: f64, length: Duration) {
        self.length += length;
        self.supplement.add(supplement, times);
        for (sum, part) in self.sums.iter_mut().zip(sums) {
            *sum += part * times;
        }
    }

    /// All of it, spread over some milliseconds.
    fn over(&self, millis: i64, flags: Flags) -> FullSlice {
        let length = Duration::from_millis(millis as u64);
        let share = length.as_secs_f64().recip();
        let mut each_second = Supplement::default();
        each_second.add(&self.supplement, share);
        let tally = Tally {
            sums: self.sums.map(|sum| sum * share),
            flags,
        };
        FullSlice {
            main: Slice {
                length,
                each_second: tally,
            },
            each_second,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Undated {
    /// Oldest first.
    stretches: Vec<Stretch>,
    /// As names.
    flags: String,
    #[serde(skip)]
    known_flags: Flags,
}

impl Undated {
    pub(crate) fn add(&mut self, slice: &FullSlice, config: &str) {
        let Slice {
            length,
            each_second,
        } = &slice.main;
        let full = self
            .stretches
            .first()
            .map_or(Duration::ZERO, |first| first.length)
            .max(SHORTEST_STRETCH);
        let has_ended = |last: &Stretch| last.length >= full || !last.configs.contains(config);
        if self.stretches.last().is_none_or(has_ended) {
            self.make_room();
            self.stretches.push(Stretch {
                configs: [config.to_owned()].into(),
                ..Stretch::default()
            });
        }
        if let Some(last) = self.stretches.last_mut() {
            last.add(
                &each_second.sums,
                &slice.each_second,
                length.as_secs_f64(),
                *length,
            );
        }
        let before = self.known_flags;
        self.known_flags.merge(each_second.flags);
        if self.known_flags != before {
            self.known_flags.merge(Flags::from_names(&self.flags));
            self.flags = self.known_flags.to_string();
        }
    }

    fn make_room(&mut self) {
        if self.stretches.len() < MOST_STRETCHES {
            return;
        }
        let join = |pair: &[Stretch]| {
            let mut joined = Stretch::default();
            for stretch in pair {
                joined.add(&stretch.sums, &stretch.supplement, 1.0, stretch.length);
                joined.configs.extend(stretch.configs.iter().cloned());
            }
            joined
        };
        self.stretches = self.stretches.chunks(2).map(join).collect();
    }

    /// Books it as the time just before `wall`. What the ledger lacks before that is a gap.
    pub(crate) fn book(
        &self,
        ledger: &mut FullLedger,
        wall: i64,
        books: &mut Books,
    ) -> Vec<Record> {
        let length: i64 = self
            .stretches
            .iter()
            .map(|stretch| stretch.length.as_millis() as i64)
            .sum();
        let is_new = ledger.main.cursor < EARLIEST
            && ledger.main.hour.sequence == 1
            && ledger.main.hour.tally[Sum::MeasuredTime] == 0.0;
        if is_new {
            *ledger = Ledger::open(wall - length, books.calendar).into();
        }
        // Time that is already in the books is not opened again, so it may have to be squeezed in.
        let room = wall - ledger.main.cursor;
        let scale = if (0..length).contains(&room) {
            room as f64 / length as f64
        } else {
            1.0
        };
        let fitted =
            |stretch: &Stretch| ((stretch.length.as_millis() as f64 * scale) as i64).max(1);
        let mut flags = Flags::from_names(&self.flags);
        flags.raise(Finding::ClockUntrusted);

        let mut time = wall - self.stretches.iter().map(fitted).sum::<i64>();
        let mut records = ledger.account(None, time, books);
        for stretch in &self.stretches {
            time += fitted(stretch);
            let configs = Vec::from_iter(stretch.configs.iter().map(String::as_str)).join("|");
            let mut books = Books {
                calendar: books.calendar,
                config: &configs,
                closed: books.closed,
            };
            let slice = stretch.over(fitted(stretch), flags);
            records.extend(ledger.account(Some(&slice), time, &mut books));
        }
        records
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::meter::calendar::{Calendar, HOUR};
    use crate::meter::ledger::PeriodKind;

    /// A hundred hours, of which the first half has 1 kg/s and the second 3.
    fn hundred_hours() -> Undated {
        let mut undated = Undated::default();
        for minute in 0..6000 {
            let mut each_second = Tally::default();
            each_second[Sum::MeasuredTime] = 1.0;
            each_second[Sum::GasMass] = if minute < 3000 { 1.0 } else { 3.0 };
            let main = Slice {
                length: Duration::from_secs(60),
                each_second,
            };
            undated.add(
                &FullSlice {
                    main,
                    each_second: Supplement::default(),
                },
                "id",
            );
        }
        undated
    }

    #[test]
    fn it_keeps_its_shape_and_gives_each_hour_one_record() {
        let (undated, calendar) = (
            hundred_hours(),
            Calendar {
                zone: jiff::tz::TimeZone::UTC,
                contract_hour: 0,
            },
        );
        assert!(undated.stretches.len() <= MOST_STRETCHES);
        for (cursor, hours_later, records) in
            [(0, 100, 100), (EARLIEST, 120, 120), (EARLIEST, 40, 40)]
        {
            let mut ledger = Ledger::open(cursor, &calendar).into();
            let mut books = Books {
                calendar: &calendar,
                config: "",
                closed: &mut Vec::new(),
            };
            let closed = undated.book(&mut ledger, EARLIEST + hours_later * HOUR, &mut books);
            let hours: Vec<_> = closed
                .iter()
                .map(|record| &record.period)
                .filter(|period| period.kind == PeriodKind::Hourly)
                .collect();
            assert_eq!(hours.len(), records);
            assert!(
                hours
                    .iter()
                    .zip(0..)
                    .all(|(hour, index)| hour.start == EARLIEST + index * HOUR)
            );
            let gas: Vec<f64> = hours
                .iter()
                .map(|hour| hour.tally[Sum::GasMass])
                .filter(|gas| *gas > 1.0)
                .collect();
            assert!((gas.iter().sum::<f64>() - 720_000.0).abs() < 1e-3);
            assert!((gas[gas.len() - 2] / gas[1] - 3.0).abs() < 1e-6);
        }
    }
}
