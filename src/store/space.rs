//! Keeps room on the disk for totals and records. History and inputs make way, the oldest first.

use super::history_writer::HistoryWriter;
use super::inputs;
use crate::config::settings::HistorySettings;
use crate::time::{Millis, Time};
use rusqlite::{Connection, Result};
use std::path::Path;

/// So many bytes of spare pages are never given back.
const LEAST_SPARE: u64 = 256 * 1024;
/// Each commit rewrites the same pages, so folding the log in seldom spares the flash.
const LONGEST_LOG: u64 = 16_000_000;
/// A file that only takes up room, to be deleted when something else has filled the disk.
const RESERVE_FILE: &str = "wetgas.reserve";
/// One commit sheds or gives back no more than this many bytes.
const BUDGET: u64 = 8_000_000;

/// In bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Disk {
    pub size: u64,
    pub free: u64,
}

impl Disk {
    pub(crate) fn at(folder: &Path) -> Option<Disk> {
        let found = rustix::fs::statvfs(folder)
            .ok()
            .filter(|found| found.f_blocks > 0)?;
        Some(Disk {
            size: found.f_blocks * found.f_frsize,
            free: found.f_bavail * found.f_frsize,
        })
    }

    /// The same as a file of this length sees it, if the process may write only so long a file.
    fn for_file(mut self, length: u64) -> Disk {
        if let Some(most) = rustix::process::getrlimit(rustix::process::Resource::Fsize).current {
            self.size = self.size.min(most);
            self.free = self.free.min(most.saturating_sub(length));
        }
        self
    }

    /// What is kept free: room for the log, and for some weeks of records.
    pub(crate) fn reserve(self, meters: usize) -> u64 {
        (4 * LONGEST_LOG + 100_000 * meters as u64).min(self.size / 4)
    }
}

fn pragma(connection: &Connection, name: &str) -> Result<u64> {
    let number: i64 = connection.pragma_query_value(None, name, |row| row.get(0))?;
    Ok(number as u64)
}

/// The database's pages, in bytes.
struct Pages {
    each: u64,
    whole: u64,
    spare: u64,
}

impl Pages {
    fn of(connection: &Connection) -> Result<Pages> {
        let each = pragma(connection, "page_size")?;
        Ok(Pages {
            each,
            whole: each * pragma(connection, "page_count")?,
            spare: each * pragma(connection, "freelist_count")?,
        })
    }
}

/// The disk as one commit finds it.
pub(super) struct DiskSpace {
    pub disk: Disk,
    reserve: u64,
    file_length: u64,
}

impl DiskSpace {
    pub(super) fn measure(path: &Path, meters: usize) -> DiskSpace {
        let file_length = path.metadata().map_or(0, |file| file.len());
        let unknown = Disk {
            size: u64::MAX / 4,
            free: u64::MAX / 4,
        };
        let disk = Disk::at(super::files::folder_of(path))
            .unwrap_or(unknown)
            .for_file(file_length);
        DiskSpace {
            disk,
            reserve: disk.reserve(meters),
            file_length,
        }
    }

    /// Whether the disk itself is into the reserve, however many pages the database has spare.
    fn is_disk_low(&self) -> bool {
        self.disk.free < self.reserve / 2
    }

    /// What the database can still grow by, into the disk or into its own spare pages, less the reserve.
    fn to_spare(&self, connection: &Connection) -> Result<i64> {
        let pages = Pages::of(connection)?;
        let in_use = pages.whole - pages.spare;
        Ok((self.disk.free + self.file_length) as i64 - (in_use + self.reserve) as i64)
    }

    pub(super) fn is_out_of_room(&self, connection: &Connection) -> Result<bool> {
        Ok(self.to_spare(connection)? < 0)
    }

    /// The log must be folded in before it outgrows the room.
    pub(super) fn size_log(&self, connection: &Connection) -> Result<()> {
        let longest = if self.is_disk_low() {
            0
        } else {
            LONGEST_LOG.min(self.reserve / 4)
        };
        let pages = longest / pragma(connection, "page_size")?;
        connection.pragma_update(None, "wal_autocheckpoint", pages.max(1) as i64)?;
        connection.pragma_update(
            None,
            "journal_size_limit",
            (LONGEST_LOG.min(self.reserve / 4) * 3 / 2) as i64,
        )
    }

    /// Deletes the oldest history or inputs until the reserve is whole again. Returns how many rows went.
    pub(super) fn free_up(
        &self,
        connection: &Connection,
        history: &mut HistoryWriter,
        limits: &HistorySettings,
        now: Time,
    ) -> Result<u64> {
        let start = self.to_spare(connection)?;
        // Deleting goes through the log too.
        let budget = BUDGET.min(self.reserve / 8) as i64;
        let mut deleted = 0;
        loop {
            let to_spare = self.to_spare(connection)?;
            if to_spare >= 0 || to_spare - start > budget {
                return Ok(deleted);
            }
            // Whichever has had more of its own span goes first.
            let share = |oldest: Time, span: std::time::Duration| {
                (now - oldest) / Millis::from(span).max(Millis(1))
            };
            let of_history =
                super::breaks::oldest_sample(connection)?.map(|time| share(time, limits.max_age));
            let of_inputs = inputs::oldest_minute(connection)?
                .map(|minute| share(minute, limits.inputs_max_age));
            deleted += match (of_history, of_inputs) {
                (None, None) => return Ok(deleted),
                _ if of_history >= of_inputs => history.drop_oldest(connection)?,
                _ => inputs::drop_oldest(connection)?,
            };
        }
    }

    /// Returns spare pages to the disk, as after a cap was lowered. It needs no transaction open.
    pub(super) fn shrink_file(
        &self,
        connection: &Connection,
        may_rebuild: &mut bool,
    ) -> Result<()> {
        let Pages { each, whole, spare } = Pages::of(connection)?;
        // On a full disk the spare pages are the reserve.
        let kept = self.reserve.saturating_sub(self.disk.free) + (whole / 20).max(LEAST_SPARE);
        if spare <= kept {
            return Ok(());
        }
        if pragma(connection, "auto_vacuum")? > 0 {
            let surplus = (spare - kept / 2).min(BUDGET).min(self.reserve / 8) / each;
            let mut vacuum =
                connection.prepare(&format!("PRAGMA incremental_vacuum({})", surplus.max(1)))?;
            let mut steps = vacuum.query([])?;
            while steps.next()?.is_some() {}
        } else if *may_rebuild
            && spare > whole / 2
            && self.disk.free > 2 * (whole - spare) + self.reserve / 2
        {
            // A file from format 1 can shrink only by being written again, which is needed once.
            *may_rebuild = false;
            connection.execute_batch("PRAGMA auto_vacuum = INCREMENTAL; VACUUM")?;
        } else {
            return Ok(());
        }
        connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)")
    }

    /// Makes the reserve file when there is room for it.
    pub(super) fn make_reserve_file(&self, state_dir: &Path) {
        let (path, length) = (state_dir.join(RESERVE_FILE), self.reserve / 8);
        if self.disk.free < self.reserve / 2 + length || path.exists() {
            return;
        }
        let laid = std::fs::File::create(&path).and_then(|file| {
            Ok(rustix::fs::fallocate(
                file,
                rustix::fs::FallocateFlags::empty(),
                0,
                length,
            )?)
        });
        if let Err(error) = laid {
            tracing::debug!("no space is set aside: {error}");
        }
    }
}

/// Returns whether the file was there.
pub(super) fn delete_reserve_file(state_dir: &Path) -> bool {
    std::fs::remove_file(state_dir.join(RESERVE_FILE)).is_ok()
}
