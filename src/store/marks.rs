//! The high-water mark: each meter's totals as last published, kept apart from the database.
//!
//! Two files are overwritten in turn, so one is whole whenever the power fails, and a full disk
//! does not stop them. Each holds, in little-endian:
//!
//! | Bytes | |
//! |---|---|
//! | u32, u32 | The length of the rest, and its CRC-32 |
//! | i64, i64 | How many marks came before; the time, in ms since 1970 |
//! | i64, i64 | A jump of the clock that is not proven yet, and how long it must still stand, in ms |
//! | for each meter: u8, then u16 and text for each | Its name, and its former names |
//! | u32, i64, 5 × f64 | Its resets, the time that it is accounted until, and its totals; NaN for none |

use super::files::sync_folder;
use super::outbox::{FullState, Unproven};
use crate::meter::supplement::{AllTotals, Supplement};
use crate::meter::totals::Totals;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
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
}

impl From<&FullState> for Mark {
    fn from(state: &FullState) -> Mark {
        Mark {
            resets: state.resets,
            cursor: state.ledger.main.cursor,
            totals: state.totals,
        }
    }
}

/// Gas, liquid, standard gas, condensate and water, as bytes.
pub(super) fn totals_bytes(totals: &AllTotals) -> impl Iterator<Item = u8> + use<> {
    let [condensate, water] = totals.parts.0;
    let main = totals.main;
    let all = [
        Some(main.gas_mass),
        Some(main.liquid_mass),
        main.gas_standard,
        condensate,
        water,
    ];
    // Adding zero makes −0 the 0 that SQLite gives back.
    all.into_iter()
        .flat_map(|total| total.map_or(f64::NAN, |total| total + 0.0).to_le_bytes())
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

fn take_mark(bytes: &mut &[u8]) -> Option<Mark> {
    let resets = u32::from_le_bytes(take(bytes)?);
    let cursor = i64::from_le_bytes(take(bytes)?);
    let mut total = || Some(Some(f64::from_le_bytes(take(bytes)?)).filter(|total| !total.is_nan()));
    let main = Totals {
        gas_mass: total()??,
        liquid_mass: total()??,
        gas_standard: total()?,
    };
    let totals = AllTotals {
        main,
        parts: Supplement([total()?, total()?]),
    };
    Some(Mark {
        resets,
        cursor,
        totals,
    })
}

impl Marks {
    fn decode(mut bytes: &[u8]) -> Option<Marks> {
        let length = u32::from_le_bytes(take(&mut bytes)?) as usize;
        let check = u32::from_le_bytes(take(&mut bytes)?);
        let mut bytes = bytes
            .get(..length)
            .filter(|body| crc32fast::hash(body) == check)?;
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
            marks.meters.insert(name, take_mark(&mut bytes)?);
        }
        Some(marks)
    }

    fn encode(&self) -> Vec<u8> {
        let left = self.unproven.left.as_millis() as i64;
        let numbers = [self.count, self.time, self.unproven.size, left];
        let mut body = numbers.map(i64::to_le_bytes).concat();
        for (name, mark) in &self.meters {
            let formerly = self.formerly.get(name).map_or(&[][..], Vec::as_slice);
            body.push(formerly.len() as u8);
            for name in [name].into_iter().chain(formerly) {
                body.extend((name.len() as u16).to_le_bytes());
                body.extend(name.as_bytes());
            }
            body.extend(mark.resets.to_le_bytes());
            body.extend(mark.cursor.to_le_bytes());
            body.extend(totals_bytes(&mark.totals));
        }
        let header = [body.len() as u32, crc32fast::hash(&body)].map(u32::to_le_bytes);
        [header.concat(), body].concat()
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
            file.write_all(&self.encode())?;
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
                parts: Supplement([Some(0.25), None]),
            };
            marks.meters.insert(
                "é".into(),
                Mark {
                    resets: 3,
                    cursor: 4,
                    totals,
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
