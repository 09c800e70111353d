//! Commits: each batch is one transaction, and is then marked.

use super::batch::{AuditEntry, Batch, MeterState};
use super::files::Draft;
use super::marks::{Mark, Marks};
use super::open::{self, FILE_NAME, IfAbsent, StoreError};
use super::outbox::Outbox;
use super::progress::Progress;
use super::recovery::{self, Resumed};
use super::rescue::{self, Tampering, Witness};
use super::session::{Job, Session, Written};
use super::space::{self, Room};
use super::{read, rows};
use crate::config::settings::HistorySettings;
use crate::meter::calendar::Calendar;
use crate::meter::spec::MeterSpec;
use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What a commit found of the disk.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Report {
    pub free_bytes: u64,
    /// Samples and minutes that went for want of space.
    pub shed: u64,
    /// The totals were left to the high-water mark, which has failed. The next commit stores them.
    pub lacks_totals: bool,
}

/// The gateway's one writing connection. After a failure it opens the file again.
pub struct Writer {
    state_dir: PathBuf,
    path: PathBuf,
    session: Option<Session>,
    witness: Witness,
    /// Found, and not yet put right.
    tampering: Option<Tampering>,
    /// What was put right, until the audit log has it.
    news: Vec<String>,
    marks: Marks,
    roster: Vec<Arc<MeterSpec>>,
    may_rebuild: bool,
    has_marked: bool,
    /// On a `state_dir` that had to be made again.
    _lock: Option<File>,
}

impl Writer {
    /// Checks the database and reads every meter's state. Nothing is written until the first commit.
    pub fn open(state_dir: &Path) -> Result<(Writer, HashMap<Arc<str>, MeterState>), StoreError> {
        let calendar = Calendar {
            zone: jiff::tz::TimeZone::UTC,
            contract_hour: 0,
        };
        let (writer, resumed) = Writer::resume(state_dir, &calendar, &[])?;
        let states = resumed
            .states
            .into_iter()
            .map(|(name, state)| (name, state.into()));
        Ok((writer, states.collect()))
    }

    /// `calendar` opens the records of a meter that only the high-water mark knows.
    pub(crate) fn resume(
        state_dir: &Path,
        calendar: &Calendar,
        meters: &[Arc<MeterSpec>],
    ) -> Result<(Writer, Resumed), StoreError> {
        let (path, mut marks) = (state_dir.join(FILE_NAME), Marks::load(state_dir));
        let resumed = match open::open_for_reading(state_dir) {
            Err(StoreError::Absent(_)) => Resumed::new(None, &marks, calendar),
            connection => {
                let connection = connection?;
                open::check(&connection, &path)?;
                read::full_states(&connection).and_then(|states| {
                    recovery::undo_lost_renamings(&mut marks, &states, meters);
                    Resumed::new(Some((&connection, states)), &marks, calendar)
                })
            }
        };
        let resumed = resumed.map_err(|error| StoreError::of(&path, error))?;
        marks.meters = resumed
            .states
            .iter()
            .map(|(name, state)| (name.clone(), state.into()))
            .collect();
        let writer = Writer {
            state_dir: state_dir.to_owned(),
            path,
            session: None,
            witness: Witness::default(),
            tampering: None,
            news: Vec::new(),
            marks,
            roster: Vec::new(),
            may_rebuild: true,
            has_marked: true,
            _lock: None,
        };
        Ok((writer, resumed))
    }

    /// `now` dates the history's age limit.
    pub fn commit(
        &mut self,
        batch: &Batch,
        limits: &HistorySettings,
        now: i64,
    ) -> Result<(), StoreError> {
        self.commit_outbox(&batch.into(), limits, now).map(drop)
    }

    pub(crate) fn commit_outbox(
        &mut self,
        outbox: &Outbox,
        limits: &HistorySettings,
        now: i64,
    ) -> Result<Report, StoreError> {
        self.put_right(outbox)?;
        let written = match self.write(outbox, limits, now, false) {
            // Something may have filled the disk since it was measured.
            Err(StoreError::Unusable(..))
                if space::drop_ballast(&self.state_dir)
                    || self.room(outbox).disk.free < 1 << 20 =>
            {
                self.write(outbox, limits, now, true)
            }
            outcome => outcome,
        }?;
        if let Some((_, meters)) = outbox.rosters.back() {
            self.roster.clone_from(meters);
        }
        self.mark(outbox, &written.progress, now);
        Ok(Report {
            free_bytes: self.room(outbox).disk.free,
            shed: written.shed,
            lacks_totals: !self.has_marked && written.progress.iter().any(Option::is_some),
        })
    }

    fn room(&self, outbox: &Outbox) -> Room {
        Room::measure(&self.path, outbox.states.len())
    }

    fn write(
        &mut self,
        outbox: &Outbox,
        limits: &HistorySettings,
        now: i64,
        is_lean: bool,
    ) -> Result<Written, StoreError> {
        let failed = |error| StoreError::of(&self.path, error);
        let meters = outbox.states.len();
        let open = || open::open_for_writing(&self.state_dir, IfAbsent::CreateFor { meters });
        let mut session = match self.session.take() {
            Some(session) => session,
            None => Session::new(open()?).map_err(failed)?,
        };
        let room = self.room(outbox);
        room.size_log(&session.connection).map_err(failed)?;
        let job = Job {
            outbox,
            limits,
            now,
            roster: &self.roster,
            is_lean,
            may_rely_on_mark: self.has_marked,
        };
        let written = session.write(&job, &room).map_err(failed)?;

        // The totals are stored, so nothing from here on may fail the commit.
        self.news.retain(|news| {
            rows::audit(
                &session.connection,
                &AuditEntry::new(now, "", "database_rescued", news),
            )
            .is_err()
        });
        if let Err(error) = room.give_back(&session.connection, &mut self.may_rebuild) {
            tracing::debug!("spare pages are not given back: {error}");
        }
        room.lay_ballast(&self.state_dir);
        self.witness.update(&self.path);
        self.session = Some(session);
        Ok(written)
    }

    fn mark(&mut self, outbox: &Outbox, progress: &[Option<Progress>], now: i64) {
        for meter in outbox.rosters.iter().flat_map(|(_, meters)| meters) {
            // Only a former name that the meter has taken over is gone from the database.
            let is_marked = |name: &&String| self.marks.meters.contains_key(name.as_str());
            let marked = [&meter.name]
                .into_iter()
                .chain(&meter.formerly)
                .find(is_marked);
            if let Some(former) = marked.filter(|name| **name != meter.name) {
                self.marks.rename(former, &meter.name);
            }
        }
        for ((name, state), &progress) in outbox.states.iter().zip(progress) {
            self.marks.meters.insert(
                name.clone(),
                Mark {
                    progress,
                    ..state.into()
                },
            );
        }
        self.marks.time = now;
        self.marks.unproven = outbox.unproven;
        let outcome = self.marks.save(&self.state_dir);
        if let (Err(error), true) = (&outcome, self.has_marked) {
            tracing::warn!("the totals' high-water mark cannot be stored: {error}");
        }
        self.has_marked = outcome.is_ok();
    }

    /// Deals with files that were deleted or replaced since the last commit.
    fn put_right(&mut self, outbox: &Outbox) -> Result<(), StoreError> {
        let connection = self.session.as_ref().map(|session| &session.connection);
        self.tampering = self
            .witness
            .tampering(&self.path, connection)
            .or(self.tampering);
        let Some(tampering) = self.tampering else {
            return Ok(());
        };
        if !self.state_dir.exists() {
            tracing::error!(
                "{} was deleted. The certificates and the users that were in it are gone",
                self.state_dir.display()
            );
            self._lock = Some(open::lock(&self.state_dir)?);
        }
        let news = match (tampering, connection) {
            (Tampering::LogLost, Some(connection)) => {
                let news = rescue::fold_log(connection, &self.path)?;
                self.abandon_session();
                rescue::remove_log(&self.path);
                news
            }
            (Tampering::Unlinked, Some(connection))
                if let Ok(copy) = Draft::copy(connection, &self.path) =>
            {
                self.abandon_session();
                rescue::put_back(copy, &self.path)?
            }
            _ => {
                self.abandon_session();
                rescue::make_way(&self.path, outbox)?
            }
        };
        tracing::error!("{news}");
        self.news.push(news);
        self.tampering = None;
        self.witness = Witness::default();
        Ok(())
    }

    fn abandon_session(&mut self) {
        if let Some(session) = self.session.take() {
            rescue::abandon(session.connection);
        }
    }

    /// The size of the database and its log.
    pub fn bytes(&self) -> u64 {
        let files = [self.path.with_extension("db-wal"), self.path.clone()];
        files
            .iter()
            .filter_map(|path| path.metadata().ok())
            .map(|file| file.len())
            .sum()
    }
}
