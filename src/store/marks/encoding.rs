//! A file of marks as bytes, in little-endian.
//!
//! | Bytes | |
//! |---|---|
//! | 4, u8 | `WGMK`, and the version: 2 |
//! | u32, u32 | The length of the rest, and its CRC-32. The rest is deflated |
//! | i64, i64 | How many marks came before; the time, in ms since 1970 |
//! | i64, i64 | A jump of the clock that is not proven yet, and how long it must still stand, in ms |
//! | for each meter: i64, u16 and text | Its identity and its name |
//! | u32, i64 | Its resets, and the time that it is accounted until |
//! | a list of f64 | Its totals, in the order of `Totals::SUMS` |
//! | u8 | 1 if its progress follows |
//! | u32, a list of f32, u16 and text | The progress: its base, the growth of each of `Sum::ALL`, and its new flags |
//!
//! A list is a u8 for how many places it has, a bit for each place, and then the number of each place whose bit is set.
//!
//! Version 1 lacks the first row. In place of the lists' headers and of the u8 it has one u32, after the time, with
//! a bit for each of `FORMAT_2_TOTALS`, for the progress, and for each of 24 sums. In place of the identity it
//! has a u8 for how many former names follow the name.

use super::{Mark, Marks};
use crate::accounting::{Sum, Totals};
use crate::physics::flags::Flags;
use crate::store::identities::Identity;
use crate::store::outbox::PendingClockJump;
use crate::store::progress::OpenHourDelta;
use crate::store::states::FORMAT_2_TOTALS;
use crate::time::{Millis, Time};
use flate2::{Compression, read::DeflateDecoder, write::DeflateEncoder};
use std::io::{Read, Write};
use std::sync::Arc;
use std::time::Duration;

const HEADER: &[u8] = b"WGMK\x02";
const SUMS_OF_VERSION_1: usize = 24;

fn put_text(bytes: &mut Vec<u8>, text: &str) {
    bytes.extend((text.len() as u16).to_le_bytes());
    bytes.extend(text.as_bytes());
}

fn put_list<const N: usize>(bytes: &mut Vec<u8>, numbers: &[Option<[u8; N]>]) {
    bytes.push(numbers.len() as u8);
    for eight in numbers.chunks(8) {
        let last_first = eight.iter().rev();
        bytes.push(last_first.fold(0, |bits, number| bits << 1 | u8::from(number.is_some())));
    }
    bytes.extend(numbers.iter().flatten().flatten());
}

fn put_mark(bytes: &mut Vec<u8>, mark: &Mark) {
    bytes.extend(mark.resets.to_le_bytes());
    bytes.extend(mark.accounted_until.0.to_le_bytes());
    let totals = Totals::SUMS.map(|sum| mark.totals.get(sum).map(f64::to_le_bytes));
    put_list(bytes, &totals);
    bytes.push(mark.progress.is_some().into());
    if let Some(progress) = &mark.progress {
        bytes.extend(progress.base.to_le_bytes());
        let unless_zero = |growth: f32| (growth != 0.0).then(|| growth.to_le_bytes());
        put_list(bytes, &progress.growth.map(unless_zero));
        put_text(bytes, &progress.new_flags.to_string());
    }
}

pub(super) fn encode(marks: &Marks) -> std::io::Result<Vec<u8>> {
    let jump = marks.pending_jump;
    let numbers = [
        marks.count,
        marks.time.0,
        jump.size.0,
        Millis::from(jump.left).0,
    ];
    let mut body = numbers.map(i64::to_le_bytes).concat();
    for (identity, mark) in &marks.meters {
        body.extend(identity.0.to_le_bytes());
        put_text(&mut body, &mark.name);
        put_mark(&mut body, mark);
    }
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::new(2));
    encoder.write_all(&body)?;
    let body = encoder.finish()?;
    let [length, check] = [body.len() as u32, crc32fast::hash(&body)].map(u32::to_le_bytes);
    Ok([HEADER, &length, &check, &body].concat())
}

struct Reader<'a> {
    bytes: &'a [u8],
    is_version_1: bool,
}

impl Reader<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes.split_off(..N)?.try_into().ok()
    }

    fn integer(&mut self) -> Option<i64> {
        self.take().map(i64::from_le_bytes)
    }

    fn text(&mut self) -> Option<Arc<str>> {
        let length = usize::from(u16::from_le_bytes(self.take()?));
        Some(str::from_utf8(self.bytes.split_off(..length)?).ok()?.into())
    }

    fn bits(&mut self, count: usize) -> Option<Vec<bool>> {
        let bytes = self.bytes.split_off(..count.div_ceil(8))?;
        let is_set = |place: usize| bytes[place / 8] >> (place % 8) & 1 == 1;
        Some((0..count).map(is_set).collect())
    }

    /// `present` is given in version 1, where a list has no header.
    fn list<const N: usize>(&mut self, present: Option<&[bool]>) -> Option<Vec<Option<[u8; N]>>> {
        let present = match present {
            Some(present) => present.to_vec(),
            None => self.take().and_then(|[count]| self.bits(count.into()))?,
        };
        let number = |is_present| {
            if is_present {
                self.take().map(Some)
            } else {
                Some(None)
            }
        };
        present.into_iter().map(number).collect()
    }

    fn mark(&mut self, name: Arc<str>) -> Option<Mark> {
        let mut mark = Mark {
            name,
            resets: u32::from_le_bytes(self.take()?),
            accounted_until: Time(self.integer()?),
            totals: Totals::default(),
            progress: None,
        };
        let (mask, sums) = match self.is_version_1 {
            true => (Some(self.bits(32)?), &FORMAT_2_TOTALS[..]),
            false => (None, &Totals::SUMS[..]),
        };
        let totals = self.list(mask.as_ref().map(|mask| &mask[..6]))?;
        for (sum, total) in sums.iter().zip(totals) {
            mark.totals.set(*sum, total.map(f64::from_le_bytes));
        }
        let has_progress = match &mask {
            Some(mask) => mask[6],
            None => self.take()? == [1],
        };
        if has_progress {
            let base = u32::from_le_bytes(self.take()?);
            let growth = self.list(mask.as_ref().map(|mask| &mask[7..][..SUMS_OF_VERSION_1]))?;
            let growth_of = |sum: Sum| growth.get(sum as usize)?.map(f32::from_le_bytes);
            mark.progress = Some(OpenHourDelta {
                base,
                growth: Sum::ALL.map(|sum| growth_of(sum).unwrap_or(0.0)),
                new_flags: Flags::from_names(&self.text()?),
            });
        }
        Some(mark)
    }
}

/// `None` if the bytes are damaged, or of a later version.
pub(super) fn decode(file: &[u8]) -> Option<Marks> {
    let after_header = file.strip_prefix(HEADER);
    let mut reader = Reader {
        bytes: after_header.unwrap_or(file),
        is_version_1: after_header.is_none(),
    };
    let length = u32::from_le_bytes(reader.take()?) as usize;
    let check = u32::from_le_bytes(reader.take()?);
    let deflated = reader.bytes.get(..length)?;
    if crc32fast::hash(deflated) != check {
        return None;
    }
    let mut body = Vec::new();
    DeflateDecoder::new(deflated).read_to_end(&mut body).ok()?;
    reader.bytes = &body;
    let mut marks = Marks {
        count: reader.integer()?,
        time: Time(reader.integer()?),
        pending_jump: PendingClockJump {
            size: Millis(reader.integer()?),
            left: Duration::from_millis(u64::from_le_bytes(reader.take()?)),
        },
        ..Marks::default()
    };
    while !reader.bytes.is_empty() {
        let (identity, name);
        if reader.is_version_1 {
            let [former_names] = reader.take()?;
            name = reader.text()?;
            identity = Identity::new(&name, marks.time);
            for _ in 0..former_names {
                marks
                    .formerly
                    .entry(identity)
                    .or_default()
                    .push(reader.text()?);
            }
        } else {
            identity = Identity(reader.integer()?);
            name = reader.text()?;
        }
        marks.meters.insert(identity, reader.mark(name)?);
    }
    Some(marks)
}
