//! Commits: each outbox is one transaction, and then the high-water mark is saved.

use super::audit::{self, AuditEntry};
use super::files::TempDatabase;
use super::identities;
use super::lost_files::{self, FileIdentity, FileLoss};
use super::marks::Marks;
use super::open::{self, FILE_NAME, IfAbsent, StoreError};
use super::outbox::Outbox;
use super::recovery::Resumed;
use super::session::{Commit, Session, Written};
use super::space::{self, DiskSpace};
use super::spare_entries::SpareEntries;
use super::sql::begin;
use crate::config::settings::HistorySettings;
use crate::meter::spec::MeterSpec;
use crate::time::{Calendar, Time};
use rusqlite::Connection;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What a commit found of the disk.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CommitReport {
    pub free_bytes: u64,
    /// Samples and minutes that went for want of space.
    pub deleted: u64,
    /// The totals were left to the high-water mark, which has failed. The next commit stores them.
    pub lacks_totals: bool,
}

/// The gateway's one writing connection. After a failure it opens the file again.
pub(crate) struct Committer {
    state_dir: PathBuf,
    path: PathBuf,
    session: Option<Session>,
    identity: FileIdentity,
    /// Found, and not yet put right.
    file_loss: Option<FileLoss>,
    /// What was put right, until the audit log has it.
    rescues: Vec<String>,
    spare_entries: SpareEntries,
    /// Another database has taken the place of ours, and has not been given the spare entries yet.
    lacks_entries: bool,
    marks: Marks,
    meter_list: Vec<Arc<MeterSpec>>,
    may_rebuild: bool,
    is_mark_saved: bool,
    /// On a `state_dir` that had to be made again.
    _lock: Option<File>,
}

impl Committer {
    /// `calendar` opens the records of a meter that only the high-water mark knows.
    pub(crate) fn resume(
        state_dir: &Path,
        calendar: &Calendar,
        meters: &[Arc<MeterSpec>],
    ) -> Result<(Committer, Resumed), StoreError> {
        Committer::resume_from(Marks::load(state_dir), state_dir, calendar, meters)
    }

    pub(super) fn resume_from(
        mut marks: Marks,
        state_dir: &Path,
        calendar: &Calendar,
        meters: &[Arc<MeterSpec>],
    ) -> Result<(Committer, Resumed), StoreError> {
        let path = state_dir.join(FILE_NAME);
        let connection = open::open_if_present(state_dir)?;
        if let Some(connection) = &connection {
            open::check(connection, &path)?;
        }
        let resumed = Resumed::new(connection.as_ref(), &mut marks, calendar, meters);
        let resumed = resumed.map_err(|error| StoreError::of(&path, error))?;
        let committer = Committer {
            state_dir: state_dir.to_owned(),
            path,
            session: None,
            identity: FileIdentity::default(),
            file_loss: None,
            rescues: Vec::new(),
            spare_entries: SpareEntries::new(),
            lacks_entries: false,
            marks,
            meter_list: Vec::new(),
            may_rebuild: true,
            is_mark_saved: true,
            _lock: None,
        };
        Ok((committer, resumed))
    }

    /// Repeats the renamings that the database lacks, for those who read it before the first commit.
    pub(crate) fn store_names(&self, now: Time) -> Result<(), StoreError> {
        let connection = open::open_for_writing(&self.state_dir, IfAbsent::Fail)?;
        self.impose_names(&connection, now)
            .map_err(|error| StoreError::of(&self.path, error))
    }

    fn impose_names(&self, connection: &Connection, now: Time) -> rusqlite::Result<()> {
        let transaction = begin(connection)?;
        identities::impose(&transaction, now, &self.marks.names())?;
        transaction.commit()
    }

    pub(crate) fn commit(
        &mut self,
        outbox: &Outbox,
        limits: &HistorySettings,
        now: Time,
    ) -> Result<CommitReport, StoreError> {
        self.repair_files(outbox)?;
        let written = match self.write(outbox, limits, now, false) {
            // Something may have filled the disk since it was measured.
            Err(StoreError::Unusable(..))
                if space::delete_reserve_file(&self.state_dir)
                    || self.space(outbox).disk.free < 1 << 20 =>
            {
                self.write(outbox, limits, now, true)
            }
            outcome => outcome,
        }?;
        if let Some(list) = outbox.meter_lists.back() {
            self.meter_list.clone_from(&list.meters);
        }
        let relies_on_mark = written
            .marks
            .iter()
            .any(|(_, mark)| mark.progress.is_some());
        let deleted = written.deleted;
        self.mark(outbox, written, now);
        Ok(CommitReport {
            free_bytes: self.space(outbox).disk.free,
            deleted,
            lacks_totals: !self.is_mark_saved && relies_on_mark,
        })
    }

    fn space(&self, outbox: &Outbox) -> DiskSpace {
        DiskSpace::measure(&self.path, outbox.states.len())
    }

    fn write(
        &mut self,
        outbox: &Outbox,
        limits: &HistorySettings,
        now: Time,
        essentials_only: bool,
    ) -> Result<Written, StoreError> {
        let failed = |error| StoreError::of(&self.path, error);
        let meters = outbox.states.len();
        let open = || open::open_for_writing(&self.state_dir, IfAbsent::CreateFor { meters });
        let mut session = match self.session.take() {
            Some(session) => session,
            None => {
                self.identity.forget_log();
                Session::new(open()?).map_err(failed)?
            }
        };
        if std::mem::take(&mut self.lacks_entries) {
            self.carry_entries_over(&session.connection, now);
        }
        let failed = |error| StoreError::of(&self.path, error);
        let space = self.space(outbox);
        space.size_log(&session.connection).map_err(failed)?;
        let commit = Commit {
            outbox,
            limits,
            now,
            meter_list: &self.meter_list,
            marks: &self.marks,
            essentials_only,
            may_rely_on_mark: self.is_mark_saved,
        };
        let written = session.write(&commit, &space).map_err(failed)?;

        // The totals are stored, so nothing from here on may fail the commit.
        self.rescues.retain(|rescue| {
            audit::write(
                &session.connection,
                &AuditEntry::at(now, "", "database_rescued", rescue),
            )
            .is_err()
        });
        if let Err(error) = space.shrink_file(&session.connection, &mut self.may_rebuild) {
            tracing::debug!("spare pages are not given back: {error}");
        }
        space.make_reserve_file(&self.state_dir);
        if let Err(error) = self.spare_entries.update(&session.connection, now) {
            tracing::debug!("the copy of the dated changes and tests is not renewed: {error}");
        }
        self.identity.update(&self.path, &session.connection);
        self.session = Some(session);
        Ok(written)
    }

    /// A failure must not keep the totals from being stored.
    fn carry_entries_over(&mut self, connection: &Connection, now: Time) {
        let named = self
            .impose_names(connection, now)
            .map_err(anyhow::Error::from);
        let carried = named.and_then(|()| self.spare_entries.carry_over(connection, now));
        let news = carried.unwrap_or_else(|error| {
            format!("the dated changes, separator tests and edits of the config that only the lost database had are lost ({error}). Enter them again, and restart the gateway")
        });
        tracing::error!("{news}");
        self.rescues.push(news);
    }

    fn mark(&mut self, outbox: &Outbox, written: Written, now: Time) {
        self.marks.meters.extend(written.marks);
        for meter in written.names {
            if let Some(mark) = self.marks.meters.get_mut(&meter.identity) {
                mark.name = meter.name;
            }
        }
        self.marks.time = now;
        self.marks.pending_jump = outbox.pending_jump;
        let outcome = self.marks.save(&self.state_dir);
        if let (Err(error), true) = (&outcome, self.is_mark_saved) {
            tracing::warn!("the totals' high-water mark cannot be stored: {error}");
        }
        self.is_mark_saved = outcome.is_ok();
    }

    /// Deals with files that were deleted or replaced since the last commit.
    fn repair_files(&mut self, outbox: &Outbox) -> Result<(), StoreError> {
        let connection = self.session.as_ref().map(|session| &session.connection);
        self.file_loss = self
            .identity
            .file_loss(&self.path, connection)
            .or(self.file_loss);
        let Some(file_loss) = self.file_loss else {
            return Ok(());
        };
        if !self.state_dir.exists() {
            tracing::error!(
                "{} was deleted. The certificates and the users that were in it are gone",
                self.state_dir.display()
            );
            self._lock = Some(open::lock(&self.state_dir)?);
        }
        let rescue = match (file_loss, connection) {
            (FileLoss::LogLost, Some(connection)) => {
                let rescue = lost_files::checkpoint(connection, &self.path)?;
                self.abandon_session();
                lost_files::remove_log(&self.path);
                rescue
            }
            (FileLoss::Unlinked, Some(connection))
                if let Ok(copy) = TempDatabase::copy(connection, &self.path) =>
            {
                self.abandon_session();
                lost_files::put_back(copy, &self.path)?
            }
            _ => {
                self.abandon_session();
                self.lacks_entries = true;
                lost_files::clear_name(&self.path, outbox, &self.marks)?
            }
        };
        tracing::error!("{rescue}");
        self.rescues.push(rescue);
        self.file_loss = None;
        self.identity = FileIdentity::default();
        Ok(())
    }

    fn abandon_session(&mut self) {
        if let Some(session) = self.session.take() {
            lost_files::abandon(session.connection);
        }
    }

    /// The size of the database and its log.
    pub(crate) fn bytes(&self) -> u64 {
        let files = [self.path.with_extension("db-wal"), self.path.clone()];
        files
            .iter()
            .filter_map(|path| path.metadata().ok())
            .map(|file| file.len())
            .sum()
    }
}
