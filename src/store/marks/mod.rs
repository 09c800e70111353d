//! The high-water mark: each meter's totals as last published, kept apart from the database.
//!
//! Two files are overwritten in turn, so one is whole whenever the power fails, and a full disk
//! does not stop them.

mod encoding;
mod former_names;
#[cfg(test)]
mod kill_tests;
mod matching;

pub(super) use matching::MatchedMeter;

use super::files::sync_folder;
use super::identities::Identity;
use super::outbox::PendingClockJump;
use super::progress::OpenHourDelta;
use crate::accounting::{MeterState, Totals};
use crate::time::Time;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;

const FILE_NAMES: [&str; 2] = ["totals.mark-a", "totals.mark-b"];

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Mark {
    pub name: Arc<str>,
    pub resets: u32,
    pub accounted_until: Time,
    pub totals: Totals,
    /// `None` when the database has all of it.
    pub progress: Option<OpenHourDelta>,
}

impl Mark {
    pub(super) fn of(name: &Arc<str>, state: &MeterState) -> Mark {
        Mark {
            name: name.clone(),
            resets: state.resets,
            accounted_until: state.ledger.accounted_until,
            totals: state.totals,
            progress: None,
        }
    }
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Marks {
    /// How many have been saved.
    pub count: i64,
    /// Of the last commit.
    pub time: Time,
    pub pending_jump: PendingClockJump,
    pub meters: BTreeMap<Identity, Mark>,
    /// Version 1 has each meter's former names, latest first, in place of its identity. They are not saved.
    pub formerly: BTreeMap<Identity, Vec<Arc<str>>>,
}

impl Marks {
    /// The later of the two that is whole; empty if neither is.
    pub(super) fn load(state_dir: &Path) -> Marks {
        let read = |name| encoding::decode(&std::fs::read(state_dir.join(name)).ok()?);
        let whole = FILE_NAMES.into_iter().filter_map(read);
        let latest = whole.max_by_key(|marks| marks.count);
        if latest.is_none() && FILE_NAMES.iter().any(|name| state_dir.join(name).exists()) {
            tracing::warn!(
                "the high-water mark is damaged, so this start cannot tell whether the database has gone back"
            );
        }
        latest.unwrap_or_default()
    }

    pub(super) fn names(&self) -> Vec<(Identity, Arc<str>)> {
        let meters = self.meters.iter();
        meters
            .map(|(identity, mark)| (*identity, mark.name.clone()))
            .collect()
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
            file.write_all(&encoding::encode(self)?)?;
            file.sync_data()?;
            if is_new { sync_folder(&path) } else { Ok(()) }
        };
        write().inspect_err(|_| self.count -= 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::accounting::Sum;
    use crate::physics::flags::Flags;
    use crate::time::Millis;

    #[test]
    fn any_damaged_byte_of_the_later_file_leaves_the_earlier() {
        let folder = tempfile::tempdir().unwrap();
        let mut marks = Marks::default();
        marks.pending_jump.size = Millis(7);
        for gas_mass in [1.0, 2.0] {
            let mut totals = Totals::default();
            totals.set(Sum::GasMass, Some(gas_mass));
            totals.set(Sum::GasEnergy, Some(9.0));
            marks.meters.insert(
                Identity(-6),
                Mark {
                    name: "é".into(),
                    resets: 3,
                    accounted_until: Time(4),
                    totals,
                    progress: Some(OpenHourDelta {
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
                Marks::load(folder.path()).meters[&Identity(-6)]
                    .totals
                    .amount(Sum::GasMass),
                1.0
            );
        }
    }
}
