//! The high-water mark: each meter's totals as last published, kept apart from the database.
//!
//! Two files are overwritten in turn, so one is whole whenever the power fails, and a full disk
//! does not stop them. Each holds, in little-endian:
//!
//! | Bytes | |
//! |---|---|
//! | u32, u32 | The length of the rest, and its CRC-32. The rest is deflated |
//! | i64, i64 | How many marks came before; the time, in ms since 1970 |
//! | i64, i64 | A jump of the clock that is not proven yet, and how long it must still stand, in ms |
//! | for each meter: u8, then u16 and text for each | Its name, and its former names |
//! | u32, i64 | Its resets, and the time that it is accounted until |
//! | u32 | A bit for each number that follows: six totals, the base of its progress, and each growth that is not zero |
//! | f64 each, u32, f32 each | Those numbers |
//! | u16 and text, if it has progress | The names of its new flags |

use super::files::sync_folder;
use super::outbox::{FullState, Unproven};
use super::progress::Progress;
use crate::meter::supplement::{AllTotals, PartTotals};
use crate::meter::totals::Totals;
use crate::physics::flags::Flags;
use flate2::{Compression, read::DeflateDecoder, write::DeflateEncoder};
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

const FILE_NAMES: [&str; 2] = ["totals.mark-a", "totals.mark-b"];
const MOST_FORMER_NAMES: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Mark {
    pub resets: u32,
    pub cursor: i64,
    pub totals: AllTotals,
    /// `None` when the database has all of it.
    pub progress: Option<Progress>,
}

impl From<&FullState> for Mark {
    fn from(state: &FullState) -> Mark {
        Mark {
            resets: state.resets,
            cursor: state.ledger.main.cursor,
            totals: state.totals,
            progress: None,
        }
    }
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Marks {
    count: i64,
    /// Of the last commit.
    pub time: i64,
    pub unproven: Unproven,
    pub meters: BTreeMap<Arc<str>, Mark>,
    /// Latest first. A database from before a renaming knows a meter by one of these.
    pub formerly: BTreeMap<Arc<str>, Vec<Arc<str>>>,
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn take_name(bytes: &mut &[u8]) -> Option<Arc<str>> {
    let length = usize::from(u16::from_le_bytes(take(bytes)?));
    Some(str::from_utf8(bytes.split_off(..length)?).ok()?.into())
}

fn put_name(bytes: &mut Vec<u8>, name: &str) {
    bytes.extend((name.len() as u16).to_le_bytes());
    bytes.extend(name.as_bytes());
}

impl Mark {
    fn take(bytes: &mut &[u8]) -> Option<Mark> {
        let resets = u32::from_le_bytes(take(bytes)?);
        let cursor = i64::from_le_bytes(take(bytes)?);
        let mut present = u32::from_le_bytes(take(bytes)?);
        let mut follows = || {
            let bit = present & 1;
            present >>= 1;
            bit == 1
        };
        let mut all = AllTotals::default().all();
        for total in &mut all {
            *total = if follows() {
                Some(f64::from_le_bytes(take(bytes)?))
            } else {
                None
            };
        }
        let [gas_mass, liquid_mass, gas_standard, parts @ ..] = all;
        let totals = AllTotals {
            main: Totals {
                gas_mass: gas_mass?,
                liquid_mass: liquid_mass?,
                gas_standard,
            },
            parts: PartTotals(parts),
        };
        let mut mark = Mark {
            resets,
            cursor,
            totals,
            progress: None,
        };
        if follows() {
            let base = u32::from_le_bytes(take(bytes)?);
            let progress = mark.progress.insert(Progress {
                base,
                growth: Default::default(),
                new_flags: Flags::default(),
            });
            for growth in &mut progress.growth {
                if follows() {
                    *growth = f32::from_le_bytes(take(bytes)?);
                }
            }
            progress.new_flags = Flags::from_names(&take_name(bytes)?);
        }
        Some(mark)
    }

    fn put(&self, bytes: &mut Vec<u8>) {
        bytes.extend(self.resets.to_le_bytes());
        bytes.extend(self.cursor.to_le_bytes());
        let header = bytes.len();
        bytes.extend([0; 4]);
        let (mut present, mut bit) = (0_u32, 1);
        let mut put = |follows: bool, number: &[u8]| {
            if follows {
                present |= bit;
                bytes.extend(number);
            }
            bit <<= 1;
        };
        for total in self.totals.all() {
            put(total.is_some(), &total.unwrap_or(0.0).to_le_bytes());
        }
        if let Some(progress) = &self.progress {
            put(true, &progress.base.to_le_bytes());
            for growth in progress.growth {
                put(growth != 0.0, &growth.to_le_bytes());
            }
        }
        bytes[header..header + 4].copy_from_slice(&present.to_le_bytes());
        if let Some(progress) = &self.progress {
            put_name(bytes, &progress.new_flags.to_string());
        }
    }
}

impl Marks {
    fn decode(mut bytes: &[u8]) -> Option<Marks> {
        let length = u32::from_le_bytes(take(&mut bytes)?) as usize;
        let check = u32::from_le_bytes(take(&mut bytes)?);
        let packed = bytes
            .get(..length)
            .filter(|body| crc32fast::hash(body) == check)?;
        let mut body = Vec::new();
        DeflateDecoder::new(packed).read_to_end(&mut body).ok()?;
        let mut bytes = &body[..];
        let mut marks = Marks {
            count: i64::from_le_bytes(take(&mut bytes)?),
            time: i64::from_le_bytes(take(&mut bytes)?),
            unproven: Unproven {
                size: i64::from_le_bytes(take(&mut bytes)?),
                left: Duration::from_millis(u64::from_le_bytes(take(&mut bytes)?)),
            },
            ..Marks::default()
        };
        while let Some([former_names]) = take(&mut bytes) {
            let name = take_name(&mut bytes)?;
            for _ in 0..former_names {
                let names = marks.formerly.entry(name.clone()).or_default();
                names.push(take_name(&mut bytes)?);
            }
            marks.meters.insert(name, Mark::take(&mut bytes)?);
        }
        Some(marks)
    }

    fn encode(&self) -> std::io::Result<Vec<u8>> {
        let left = self.unproven.left.as_millis() as i64;
        let numbers = [self.count, self.time, self.unproven.size, left];
        let mut body = numbers.map(i64::to_le_bytes).concat();
        for (name, mark) in &self.meters {
            let formerly = self.formerly.get(name).map_or(&[][..], Vec::as_slice);
            body.push(formerly.len() as u8);
            for name in [name].into_iter().chain(formerly) {
                put_name(&mut body, name);
            }
            mark.put(&mut body);
        }
        let mut packer = DeflateEncoder::new(Vec::new(), Compression::new(2));
        packer.write_all(&body)?;
        let body = packer.finish()?;
        let header = [body.len() as u32, crc32fast::hash(&body)].map(u32::to_le_bytes);
        Ok([header.concat(), body].concat())
    }

    /// The later of the two that is whole; empty if neither is.
    pub(super) fn load(state_dir: &Path) -> Marks {
        let read = |name| Marks::decode(&std::fs::read(state_dir.join(name)).ok()?);
        let whole = FILE_NAMES.into_iter().filter_map(read);
        let latest = whole.max_by_key(|marks| marks.count);
        if latest.is_none() && FILE_NAMES.iter().any(|name| state_dir.join(name).exists()) {
            tracing::warn!(
                "the high-water mark is damaged, so this start cannot tell whether the database has gone back"
            );
        }
        latest.unwrap_or_default()
    }

    /// Moves a meter's mark to another name, and remembers the old one.
    pub(super) fn rename(&mut self, from: &str, to: &str) {
        let Some((from, mark)) = self.meters.remove_entry(from) else {
            return;
        };
        let mut names = self.formerly.remove(&from).unwrap_or_default();
        names.retain(|name| **name != *to);
        names.insert(0, from);
        names.truncate(MOST_FORMER_NAMES);
        self.formerly.insert(to.into(), names);
        self.meters.insert(to.into(), mark);
    }

    /// A failure leaves the other file as it was, and the next try goes to this one again.
    pub(super) fn save(&mut self, state_dir: &Path) -> std::io::Result<()> {
        self.count += 1;
        let path = state_dir.join(FILE_NAMES[self.count as usize % 2]);
        let is_new = !path.exists();
        let write = || {
            let mut file = File::options()
                .write(true)
                .create(true)
                .truncate(false)
                .mode(0o640)
                .open(&path)?;
            file.write_all(&self.encode()?)?;
            file.sync_data()?;
            if is_new { sync_folder(&path) } else { Ok(()) }
        };
        write().inspect_err(|_| self.count -= 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_damaged_byte_of_the_later_file_leaves_the_earlier() {
        let folder = tempfile::tempdir().unwrap();
        let mut marks = Marks::default();
        marks.unproven.size = 7;
        marks.formerly.insert("é".into(), vec!["e".into()]);
        for gas_mass in [1.0, 2.0] {
            let main = Totals {
                gas_mass,
                liquid_mass: 0.5,
                gas_standard: None,
            };
            let totals = AllTotals {
                main,
                parts: PartTotals([Some(0.25), None, Some(9.0)]),
            };
            marks.meters.insert(
                "é".into(),
                Mark {
                    resets: 3,
                    cursor: 4,
                    totals,
                    progress: Some(Progress {
                        new_flags: Flags::from_names("dp_frozen"),
                        base: 5,
                        growth: std::array::from_fn(|place| (place % 2) as f32),
                    }),
                },
            );
            marks.save(folder.path()).unwrap();
        }
        assert_eq!(Marks::load(folder.path()), marks);
        let later = folder.path().join(FILE_NAMES[0]);
        let whole = std::fs::read(&later).unwrap();
        for place in 0..whole.len() {
            let mut damaged = whole.clone();
            damaged[place] ^= 0x10;
            std::fs::write(&later, damaged).unwrap();
            assert_eq!(
                Marks::load(folder.path()).meters["é"].totals.main.gas_mass,
                1.0
            );
        }
    }
}
