//! Wires the sources, the calculation, the store and the two servers together.

mod action;
mod backfill;
mod backups;
mod bookkeeper;
mod clock;
mod context;
mod engine;
mod flag_log;
mod fleet;
mod pulse;
mod slot;
mod storage;
mod teacher;
mod wiring;

use crate::config::settings::Site;
use crate::config::{Config, ConfigError};
use crate::live::Board;
use crate::security::pki::{Pki, Standing};
use crate::security::users;
use crate::server::Server;
use crate::source::namespaces::Namespaces;
use crate::store::{self, Writer};
use anyhow::{Context, Result, anyhow, ensure};
use engine::{Engine, Message, Plan};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use teacher::{Lessons, Teacher};
use tokio::net::TcpListener;
use tokio::sync::{Mutex, watch};
use tokio::task::block_in_place;
use tokio_util::task::AbortOnDropHandle;
use wiring::Sources;

const DEFAULT_HTTP: &str = "127.0.0.1:9464";

pub(crate) struct Gateway {
    pub board: Arc<Board>,
    pub server: Server,
    pub http_address: Option<SocketAddr>,
    /// As at the start, without its meters.
    config: Config,
    pki: Arc<Pki>,
    sources: Sources,
    inbox: SyncSender<Message>,
    engine: std::thread::JoinHandle<Result<(), String>>,
    http: Option<AbortOnDropHandle<()>>,
    /// Whoever holds it sends the engine its lessons before letting go, so none arrives out of date.
    teacher: Arc<Mutex<Teacher>>,
    teaching: AbortOnDropHandle<()>,
    /// As last loaded, for the backups.
    site: watch::Sender<Site>,
    /// Backups, the filling of gaps, and the publishing of records.
    chores: [AbortOnDropHandle<()>; 3],
    /// When the certificate folders last changed.
    certificates_seen: Vec<std::time::SystemTime>,
    _lock: std::fs::File,
}

fn plan(config: &Config, lessons: Lessons, sources: &mut Sources, board: &Board) -> Plan {
    config
        .warnings
        .iter()
        .take(100)
        .for_each(|warning| tracing::warn!("{warning}"));
    let plan = Plan {
        site: config.site.clone(),
        history: config.history,
        meters: sources.wire(config),
        lessons,
    };
    *board.links.write() = sources.links();
    *board.calendar.write() = Some(config.site.calendar.clone());
    board.vitals.lock().meter_metrics = config.http.meter_metrics;
    plan
}

async fn listen_for_http(configured: Option<&str>) -> Result<Option<TcpListener>> {
    match (
        TcpListener::bind(configured.unwrap_or(DEFAULT_HTTP)).await,
        configured,
    ) {
        (Ok(listener), _) => Ok(Some(listener)),
        (Err(error), Some(address)) => {
            Err(error).context(format!("cannot listen for HTTP on {address}"))
        }
        (Err(error), None) => {
            tracing::warn!(
                "there are no metrics and no status page, since {DEFAULT_HTTP} is not free ({error}); set `listen` in `[http]`"
            );
            Ok(None)
        }
    }
}

impl Gateway {
    pub(crate) async fn start(mut config: Config) -> Result<Gateway> {
        config.require_live()?;
        let state_dir = config.site.state_dir.clone();
        let lock = store::lock(&state_dir)?;
        let (writer, stored) = Writer::resume(&state_dir, &config.site.calendar, &config.meters)?;
        let mut teacher = Teacher::new(state_dir.clone())?;
        let now = jiff::Timestamp::now().as_millisecond();
        let lessons = teacher
            .enrol(&config.meters, now)
            .context("cannot read the separator tests")?;
        let pki = Arc::new(Pki::open(&state_dir, Some(&config.server))?);
        users::review(&config);
        let (inbox, messages) = sync_channel(256);
        let requests = inbox.clone();
        let board = Arc::new(Board::new(config.site.units, state_dir, move |request| {
            drop(requests.try_send(Message::Request(request)))
        })?);
        let listener = listen_for_http(config.http.listen.as_deref()).await?;
        let http_address = listener.as_ref().map(TcpListener::local_addr).transpose()?;

        let mut sources = Sources::new(pki.clone(), Namespaces::load(&board.state_dir)?);
        let commits = inbox.clone();
        let report = move |committed| drop(commits.send(Message::Committed(Box::new(committed))));
        let storage = storage::Storage::start(writer, board.clone(), report)?;
        let engine = Engine::new(
            plan(&config, lessons, &mut sources, &board),
            stored,
            storage,
            board.clone(),
        );
        let server = Server::for_meters(&config.server, pki.clone(), board.clone()).await?;
        let engine = std::thread::Builder::new()
            .name("calculation".into())
            .spawn(move || engine.run(messages))?;
        let http = listener.map(|listener| {
            let serve = crate::http::serve(listener, board.clone(), config.http.access.clone());
            AbortOnDropHandle::new(tokio::spawn(serve))
        });
        tokio::spawn(pulse::run(Arc::downgrade(&board)));
        let teacher = Arc::new(Mutex::new(teacher));
        let engine_inbox = inbox.clone();
        let teaching = AbortOnDropHandle::new(tokio::spawn(teacher::run(
            teacher.clone(),
            board.clone(),
            move |lessons| _ = engine_inbox.send(Message::Lessons(lessons)),
        )));
        let site = watch::Sender::new(config.site.clone());
        let chores = [
            tokio::spawn(backups::run(site.subscribe(), board.clone())),
            tokio::spawn(backfill::run(board.clone(), pki.clone())),
            tokio::spawn(bookkeeper::run(board.clone())),
        ];
        let page = http_address.map(|address| config.http.access.url(address));
        tracing::info!(
            version = env!("CARGO_PKG_VERSION"),
            meters = config.meters.len(),
            opc_ua = server.url,
            http = page,
            "the gateway is running"
        );
        config.meters = Vec::new();
        let mut gateway = Gateway {
            board,
            server,
            http_address,
            config,
            pki,
            sources,
            inbox,
            engine,
            http,
            teacher,
            teaching,
            site,
            chores: chores.map(AbortOnDropHandle::new),
            certificates_seen: Vec::new(),
            _lock: lock,
        };
        gateway.keep_house()?;
        Ok(gateway)
    }

    /// Takes up a new config, or keeps the old one if the new one is bad.
    pub(crate) async fn reload(&mut self, loaded: Result<Config, ConfigError>) {
        let outcome = self.apply(loaded).await;
        if let Err(error) = &outcome {
            tracing::error!("the new config is refused, and the old one keeps running: {error:#}");
        }
        let mut vitals = self.board.vitals.lock();
        vitals.reloads += 1;
        vitals.reload_error = outcome.err().map(|error| format!("{error:#}"));
    }

    async fn apply(&mut self, loaded: Result<Config, ConfigError>) -> Result<()> {
        let (old, new) = (&self.config, loaded?);
        new.require_live()?;
        let fixed = [
            ("state_dir", new.site.state_dir != old.site.state_dir),
            ("units", new.site.units != old.site.units),
            ("[server]", new.server != old.server),
            ("[http] listen", new.http.listen != old.http.listen),
            ("[http] login or TLS", new.http.access != old.http.access),
        ];
        for (name, has_changed) in fixed {
            if has_changed {
                tracing::warn!("the change to `{name}` takes effect at the next restart");
            }
        }
        let mut teacher = self.teacher.lock().await;
        let lessons = block_in_place(|| teacher.enrol(&new.meters, i64::MIN))
            .context("cannot read the separator tests")?;
        let (done, applied) = tokio::sync::oneshot::channel();
        let plan = plan(&new, lessons, &mut self.sources, &self.board);
        let _ = block_in_place(|| self.inbox.send(Message::Reload(Box::new(plan), done)));
        let _ = applied.await;
        self.site.send_replace(new.site.clone());
        tracing::info!(meters = new.meters.len(), "the config is reloaded");
        Ok(())
    }

    /// Call this each second. It fails if a part has died, so that the process is never half alive.
    pub(crate) fn keep_house(&mut self) -> Result<()> {
        ensure!(!self.engine.is_finished(), "the calculation has ended");
        ensure!(!self.server.has_ended(), "the OPC UA server has ended");
        ensure!(
            !self.teaching.is_finished(),
            "learning from tests has ended"
        );
        ensure!(!self.sources.any_ended(), "a source's task has ended");
        ensure!(
            !self
                .http
                .as_ref()
                .is_some_and(AbortOnDropHandle::is_finished),
            "the HTTP server has ended"
        );
        self.sources.keep_namespaces();
        let sessions = self.server.sessions();
        self.board.vitals.lock().sessions = sessions;
        self.board.vitals.lock().refusals = self.server.refusals();

        let modified = |standing: &Standing| {
            self.pki
                .folder
                .join(standing.name())
                .metadata()
                .and_then(|folder| folder.modified())
                .ok()
        };
        let seen: Vec<_> = [Standing::Trusted, Standing::Rejected]
            .iter()
            .filter_map(modified)
            .collect();
        // A file may still be half copied when its folder changes, so look again for a few seconds.
        let recent = seen
            .iter()
            .any(|time| time.elapsed().is_ok_and(|age| age.as_secs() < 3));
        if seen != self.certificates_seen || recent {
            self.certificates_seen = seen;
            self.review_certificates();
        }
        Ok(())
    }

    fn review_certificates(&self) {
        if let Err(error) = self.pki.tidy() {
            tracing::warn!("cannot tidy the certificate folders: {error:#}");
        }
        let trusted = self
            .pki
            .list(Standing::Trusted)
            .into_iter()
            .map(|(_, certificate)| ("trusted", certificate));
        let all = [("own", self.pki.own.clone())].into_iter().chain(trusted);
        let mut certificates: Vec<_> = all
            .map(|(kind, found)| (kind, found.subject, found.sha1, found.not_after))
            .collect();
        certificates.sort();
        certificates.dedup();
        let rejected = self.pki.list(Standing::Rejected).len();
        let mut vitals = self.board.vitals.lock();
        // A later refusal has its own line in the log.
        if rejected > 0 && vitals.certificates.is_empty() {
            tracing::warn!(
                count = rejected,
                "certificates were refused and wait for review: see `wetgas cert list`"
            );
        }
        (vitals.certificates, vitals.rejected_certificates) = (certificates, rejected);
    }

    /// Stores the last totals, and closes every session.
    pub(crate) async fn stop(self) -> Result<()> {
        self.teaching.abort();
        drop(self.chores);
        let (inbox, engine) = (self.inbox, self.engine);
        let stored = tokio::task::spawn_blocking(move || {
            (inbox.send(Message::Stop).is_ok(), engine.join()).1
        })
        .await?;
        tokio::join!(self.sources.stop(), self.server.stop());
        tracing::info!("the gateway has stopped");
        stored
            .unwrap_or_else(|_| Err("the calculation failed".to_owned()))
            .map_err(|cause| anyhow!("the last totals are not stored: {cause}"))
    }
}
