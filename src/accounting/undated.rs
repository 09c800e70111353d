//! Gas that was metered while the date was unknown, and that waits to go into the records.

use super::{Interval, Ledger, LedgerContext, Sum, Sums};
use crate::physics::flags::{Finding, Flags};
use crate::time::{Millis, Time};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::time::Duration;

/// 2024-01-01. No clock that reads earlier can be right.
pub(crate) const EARLIEST: Time = Time(1_704_067_200_000);
/// Beyond this many, neighbouring stretches are joined.
const MOST_STRETCHES: usize = 32;
const SHORTEST_STRETCH: Duration = Duration::from_secs(600);

#[derive(Clone, Debug, Default, PartialEq)]
struct Stretch {
    length: Duration,
    sums: Sums,
    /// The ids of the configs in force.
    configs: BTreeSet<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "UndatedJson", into = "UndatedJson")]
pub(crate) struct Undated {
    /// Oldest first.
    stretches: Vec<Stretch>,
}

impl Undated {
    pub(super) fn add(&mut self, interval: &Interval, config: &str) {
        let first = self.stretches.first().map(|first| first.length);
        let full = first.unwrap_or_default().max(SHORTEST_STRETCH);
        let has_ended = |last: &Stretch| last.length >= full || !last.configs.contains(config);
        if self.stretches.last().is_none_or(has_ended) {
            self.make_room();
            self.stretches.push(Stretch {
                configs: [config.to_owned()].into(),
                ..Stretch::default()
            });
        }
        if let Some(last) = self.stretches.last_mut() {
            last.length += interval.length;
            last.sums
                .add(&interval.each_second, interval.length.as_secs_f64());
        }
    }

    fn make_room(&mut self) {
        if self.stretches.len() < MOST_STRETCHES {
            return;
        }
        let join = |pair: &[Stretch]| {
            let mut joined = Stretch::default();
            for stretch in pair {
                joined.length += stretch.length;
                joined.sums.add(&stretch.sums, 1.0);
                joined.configs.extend(stretch.configs.iter().cloned());
            }
            joined
        };
        self.stretches = self.stretches.chunks(2).map(join).collect();
    }

    fn flags(&self) -> Flags {
        let each = self.stretches.iter().map(|stretch| stretch.sums.flags);
        each.flat_map(|flags| flags.iter()).collect()
    }

    /// Posts it as the time just before `end`. What the ledger lacks before that is a gap.
    pub(super) fn post(&self, ledger: &mut Ledger, end: Time, context: &mut LedgerContext) {
        let lengths = self.stretches.iter().map(|stretch| stretch.length);
        let length = Millis::from(lengths.sum::<Duration>());
        let is_new = ledger.accounted_until < EARLIEST
            && ledger.hour.sequence == 1
            && !ledger.hour.sums.has_measured();
        if is_new {
            *ledger = Ledger::open(end - length, context.calendar);
        }
        // Time that is already in the records is not opened again, so the gas may have to be compressed.
        let room = end - ledger.accounted_until;
        let is_compressed = (Millis::ZERO..length).contains(&room);
        let scale = if is_compressed { room / length } else { 1.0 };
        let fitted = |stretch: &Stretch| {
            let length = Millis::from(stretch.length) * scale;
            length.max(Millis(1)).duration()
        };
        let mut flags = self.flags();
        flags.raise(Finding::ClockUntrusted);

        let mut time = end - self.stretches.iter().map(fitted).sum::<Duration>();
        ledger.post(None, time, context);
        for stretch in &self.stretches {
            let length = fitted(stretch);
            let mut each_second = Sums::default();
            each_second.add(&stretch.sums, length.as_secs_f64().recip());
            each_second.flags = flags;
            let configs = Vec::from_iter(stretch.configs.iter().map(String::as_str)).join("|");
            let mut context = LedgerContext {
                calendar: context.calendar,
                configs: &configs,
                closed: context.closed,
            };
            time += length;
            let interval = Interval {
                length,
                each_second,
            };
            ledger.post(Some(&interval), time, &mut context);
        }
    }
}

/// As the database has it.
#[derive(Serialize, Deserialize)]
struct UndatedJson {
    stretches: Vec<StretchJson>,
    /// As names.
    flags: String,
}

#[derive(Serialize, Deserialize)]
struct StretchJson {
    length: Duration,
    /// The sums of format 1.
    sums: Vec<Option<f64>>,
    /// The later ones.
    supplement: Vec<Option<f64>>,
    configs: BTreeSet<String>,
}

impl From<Undated> for UndatedJson {
    fn from(undated: Undated) -> UndatedJson {
        let to_json = |stretch: Stretch| {
            let mut sums = Sum::ALL.map(|sum| stretch.sums.get(sum)).to_vec();
            StretchJson {
                length: stretch.length,
                supplement: sums.split_off(Sum::FORMAT_1),
                sums,
                configs: stretch.configs,
            }
        };
        UndatedJson {
            flags: undated.flags().to_string(),
            stretches: undated.stretches.into_iter().map(to_json).collect(),
        }
    }
}

impl From<UndatedJson> for Undated {
    fn from(json: UndatedJson) -> Undated {
        let from_json = |stretch: StretchJson| {
            let mut sums = Sums::from_iter([stretch.sums, stretch.supplement].concat());
            sums.flags = Flags::from_names(&json.flags);
            Stretch {
                length: stretch.length,
                sums,
                configs: stretch.configs,
            }
        };
        Undated {
            stretches: json.stretches.into_iter().map(from_json).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::accounting::PeriodKind;
    use crate::time::{Calendar, HOUR};

    /// A hundred hours, of which the first half has 1 kg/s and the second 3.
    fn hundred_hours() -> Undated {
        let mut undated = Undated::default();
        for minute in 0..6000 {
            let mut each_second = Sums::default();
            each_second[Sum::MeasuredTime] = 1.0;
            each_second[Sum::GasMass] = if minute < 3000 { 1.0 } else { 3.0 };
            let interval = Interval {
                length: Duration::from_secs(60),
                each_second,
            };
            undated.add(&interval, "id");
        }
        undated
    }

    #[test]
    fn it_keeps_its_shape_and_gives_each_hour_one_record() {
        let undated = hundred_hours();
        assert!(undated.stretches.len() <= MOST_STRETCHES);
        for (opened, hours) in [(Time::EPOCH, 100), (EARLIEST, 120), (EARLIEST, 40)] {
            let mut ledger = Ledger::open(opened, &Calendar::UTC);
            let mut closed = Vec::new();
            let mut context = LedgerContext {
                calendar: &Calendar::UTC,
                configs: "",
                closed: &mut closed,
            };
            undated.post(&mut ledger, EARLIEST + HOUR.times(hours), &mut context);
            closed.retain(|record| record.kind == PeriodKind::Hourly);
            let starts = (0..hours).map(|hour| EARLIEST + HOUR.times(hour));
            assert!(closed.iter().map(|hour| hour.start).eq(starts));
            let gas = closed.iter().map(|hour| hour[Sum::GasMass]);
            let gas: Vec<f64> = gas.filter(|gas| *gas > 1.0).collect();
            assert!((gas.iter().sum::<f64>() - 720_000.0).abs() < 1e-3);
            assert!((gas[gas.len() - 2] / gas[1] - 3.0).abs() < 1e-6);
        }
    }

    #[cfg(feature = "gateway")]
    #[test]
    fn the_json_of_format_2_is_read_and_written() {
        let json = r#"{"stretches":[{"length":{"secs":5,"nanos":0},"sums":[1.0,0.0,2.0,0.0,0.0,5.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],"supplement":[null,0.5,null,null,null,null,null,null,null"#;
        let whole = format!(r#"{json}],"configs":["id"]}}],"flags":"dp_low"}}"#);
        let undated: Undated = serde_json::from_str(&whole).unwrap();
        let sums = undated.stretches[0].sums;
        let found = [Sum::LiquidMass, Sum::CondensateMass, Sum::WaterMass].map(|sum| sums.get(sum));
        assert_eq!(found, [Some(2.0), None, Some(0.5)]);
        assert!(sums.flags.contains(Finding::DpLow));
        assert!(serde_json::to_string(&undated).unwrap().starts_with(json));
    }
}
