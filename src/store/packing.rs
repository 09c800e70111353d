//! A minute's inputs as bytes. Its parts follow one another, so more can be appended.
//!
//! | Bytes | |
//! |---|---|
//! | 1 | Bits 0 to 2: the state. Bit 3: times follow. Bit 4: `ppl` follows. Bit 5: the reading was Bad. Bit 6: the used PLR follows. Bit 7: other values follow |
//! | 3 × u16 | Its first moment, its last, and its length, in ms; absent for a whole minute |
//! | f32, u16 | The mean √dp, and its scatter in thousandths |
//! | f32, f32 | `pressure` and `temperature`; 0 for none |
//! | f32 | `ppl` over `dp` |
//! | f32, u16 | The PLR that the chain used, and its standard deviation in units of 0.00001 |
//! | u8, then (u8, f32) each | How many other values there are; the key and the value of each |
//!
//! Numbers are little-endian. The keys are those of [`Key`]; format 3 added the corrections among them, and state 7.

use crate::meter::summary::{FileId, FlowState, InputSummary, Key, Mean, Origin, Part, UsedPlr};
use crate::physics::input::Input;
use crate::time::MINUTE;

const STATE: u8 = 0b111;
const HAS_TIMES: u8 = 1 << 3;
const HAS_PPL: u8 = 1 << 4;
const WAS_BAD: u8 = 1 << 5;
const HAS_USED_PLR: u8 = 1 << 6;
const HAS_OTHERS: u8 = 1 << 7;
const ALWAYS: [Input; 2] = [Input::Pressure, Input::Temperature];
const DEVIATION_UNIT: f64 = 1e-5;
const WHOLE_MINUTE: [u16; 3] = [0, MINUTE.0 as u16, MINUTE.0 as u16];

fn thousandths(value: f64) -> u16 {
    (value * 1e3).round() as u16
}

pub(super) fn pack(parts: &[Part]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(32);
    for Part {
        from,
        to,
        summary,
        record_minutes_later,
        file,
        ..
    } in parts
    {
        let header = bytes.len();
        bytes.push(summary.state as u8 | if summary.was_bad { WAS_BAD } else { 0 });
        let times = [*from, *to, thousandths(summary.seconds)];
        if times != WHOLE_MINUTE {
            bytes[header] |= HAS_TIMES;
            bytes.extend(times.into_iter().flat_map(u16::to_le_bytes));
        }
        bytes.extend((summary.root_dp as f32).to_le_bytes());
        bytes.extend(thousandths(summary.scatter).to_le_bytes());
        for input in ALWAYS {
            bytes.extend((summary.get(input).unwrap_or(0.0) as f32).to_le_bytes());
        }
        if let Some(ratio) = summary.get(Input::Ppl) {
            bytes[header] |= HAS_PPL;
            bytes.extend((ratio as f32).to_le_bytes());
        }
        if let Some(used) = summary.used_plr {
            bytes[header] |= HAS_USED_PLR;
            bytes.extend((used.mean as f32).to_le_bytes());
            bytes.extend(((used.deviation / DEVIATION_UNIT).round() as u16).to_le_bytes());
        }
        let usual = [Input::Pressure, Input::Temperature, Input::Ppl].map(Key::from);
        let is_other = |mean: &&Mean| !usual.contains(&mean.key);
        let mut others: Vec<Mean> = summary.means.iter().filter(is_other).copied().collect();
        if *record_minutes_later > 0 {
            others.push(Mean {
                key: Key::RECORD_LATER,
                value: f64::from(*record_minutes_later),
            });
        }
        others.extend(file.map(|file| Mean {
            key: Key::FILE,
            value: file.0.into(),
        }));
        if !others.is_empty() {
            bytes[header] |= HAS_OTHERS;
            bytes.push(others.len() as u8);
        }
        for mean in others {
            bytes.push(mean.key.0);
            bytes.extend((mean.value as f32).to_le_bytes());
        }
    }
    bytes
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*first)
    }

    fn byte(&mut self) -> Option<u8> {
        self.take().map(u8::from_le_bytes)
    }

    fn short(&mut self) -> Option<u16> {
        self.take().map(u16::from_le_bytes)
    }

    fn float(&mut self) -> Option<f64> {
        let value = f32::from_le_bytes(self.take()?);
        value.is_finite().then_some(value.into())
    }

    fn part(&mut self) -> Option<Part> {
        let header = self.byte()?;
        let mut times = WHOLE_MINUTE;
        if header & HAS_TIMES != 0 {
            times = [self.short()?, self.short()?, self.short()?];
        }
        let [from, to, length] = times;
        let mut summary = InputSummary {
            state: *FlowState::ALL.get(usize::from(header & STATE))?,
            seconds: f64::from(length) / 1e3,
            root_dp: self.float()?,
            scatter: f64::from(self.short()?) / 1e3,
            was_bad: header & WAS_BAD != 0,
            ..InputSummary::default()
        };
        for input in ALWAYS {
            let value = self.float()?;
            if value != 0.0 {
                summary.means.push(Mean {
                    key: input.into(),
                    value,
                });
            }
        }
        if header & HAS_PPL != 0 {
            summary.means.push(Mean {
                key: Input::Ppl.into(),
                value: self.float()?,
            });
        }
        if header & HAS_USED_PLR != 0 {
            summary.used_plr = Some(UsedPlr {
                mean: self.float()?,
                deviation: f64::from(self.short()?) * DEVIATION_UNIT,
            });
        }
        if header & HAS_OTHERS != 0 {
            for _ in 0..self.byte()? {
                summary.means.push(Mean {
                    key: Key(self.byte()?),
                    value: self.float()?,
                });
            }
        }
        let record_minutes_later = summary.get(Key::RECORD_LATER).unwrap_or(0.0) as u16;
        let file = summary.get(Key::FILE).map(|id| FileId(id as u32));
        summary
            .means
            .retain(|mean| ![Key::RECORD_LATER, Key::FILE].contains(&mean.key));
        (from < to).then_some(Part {
            from,
            to,
            summary,
            origin: Origin::Live,
            record_minutes_later,
            file,
        })
    }
}

/// `None` if the bytes are damaged.
pub(super) fn unpack(bytes: &[u8]) -> Option<Vec<Part>> {
    let (mut reader, mut parts) = (Reader(bytes), Vec::new());
    while !reader.0.is_empty() {
        parts.push(reader.part()?);
    }
    Some(parts)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn part(from: u16, means: &[(Input, f64)]) -> Part {
        let mean = |(input, value): &(Input, f64)| Mean {
            key: (*input).into(),
            value: *value,
        };
        let summary = InputSummary {
            state: FlowState::Tapped,
            seconds: f64::from(60_000 - from) / 1e3,
            root_dp: 2.0,
            scatter: 0.258,
            means: means.iter().map(mean).collect(),
            ..InputSummary::default()
        };
        Part {
            from,
            to: 60_000,
            summary,
            origin: Origin::Live,
            record_minutes_later: 0,
            file: None,
        }
    }

    #[test]
    fn the_layout_is_the_documented_one() {
        let parts = [
            part(0, &[(Input::Pressure, 1.0), (Input::Ppl, 0.5)]),
            part(59_999, &[(Input::GasDensity, 1.0)]),
        ];
        let whole = [
            0x12, 0, 0, 0, 0x40, 2, 1, 0, 0, 0x80, 0x3f, 0, 0, 0, 0, 0, 0, 0, 0x3f,
        ];
        let brief = [
            0x8a, 0x5f, 0xea, 0x60, 0xea, 1, 0, 0, 0, 0, 0x40, 2, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1, 5,
            0, 0, 0x80, 0x3f,
        ];
        let bytes = [&whole[..], &brief].concat();
        assert_eq!(pack(&parts), bytes);
        assert_eq!(unpack(&bytes).unwrap(), parts);
        assert_eq!(unpack(&bytes[..bytes.len() - 1]), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_bytes_are_refused_or_give_parts_that_survive_a_round_trip(bytes: Vec<u8>) {
            for end in 0..bytes.len() {
                if let Some(parts) = unpack(&bytes[..end]) {
                    prop_assert_eq!(unpack(&pack(&parts)).map(|again| again.len()), Some(parts.len()));
                }
            }
        }
    }
}
