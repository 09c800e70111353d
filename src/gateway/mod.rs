//! Wires the sources, the calculation, the store and the two servers together.

mod action;
mod backups;
mod clock;
mod context;
mod engine;
mod flag_log;
mod gap_filler;
mod meters;
mod record_publisher;
mod running_meter;
pub(crate) mod scheduler;
mod storage;
mod thread_check;
mod wiring;

use crate::config::settings::Site;
use crate::config::{Config, ConfigError};
use crate::live::SharedState;
use crate::opcua::server::Server;
use crate::opcua::trust::pki::{Pki, TrustStatus};
use crate::source::namespaces::Namespaces;
use crate::store::{self, Committer};
use crate::time::Time;
use crate::users;
use anyhow::{Context, Result, anyhow, ensure};
use engine::{Engine, EngineConfig, Message};
use scheduler::{Scheduler, Schedules};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use tokio::net::TcpListener;
use tokio::sync::{Mutex, watch};
use tokio::task::block_in_place;
use tokio_util::task::AbortOnDropHandle;
use wiring::Sources;

const DEFAULT_HTTP: &str = "127.0.0.1:9464";

pub(crate) struct Gateway {
    pub shared: Arc<SharedState>,
    pub server: Server,
    pub http_address: Option<SocketAddr>,
    /// As at the start, without its meters.
    config: Config,
    pki: Arc<Pki>,
    sources: Sources,
    inbox: SyncSender<Message>,
    engine: std::thread::JoinHandle<Result<(), String>>,
    http: Option<AbortOnDropHandle<()>>,
    /// Whoever holds it sends the engine its schedules before letting go, so none arrives out of date.
    scheduler: Arc<Mutex<Scheduler>>,
    scheduling: AbortOnDropHandle<()>,
    /// As last loaded, for the backups.
    site: watch::Sender<Site>,
    /// Backups, the filling of gaps, and the publishing of records.
    background_tasks: [AbortOnDropHandle<()>; 3],
    /// When the certificate folders last changed.
    certificates_seen: Vec<std::time::SystemTime>,
    _lock: std::fs::File,
}

fn engine_config(
    config: &Config,
    schedules: Schedules,
    sources: &mut Sources,
    shared: &SharedState,
) -> EngineConfig {
    config
        .warnings
        .iter()
        .take(100)
        .for_each(|warning| tracing::warn!("{warning}"));
    let engine_config = EngineConfig {
        site: config.site.clone(),
        history: config.history,
        meters: sources.wire(config),
        schedules,
    };
    *shared.links.write() = sources.links();
    *shared.calendar.write() = Some(config.site.calendar.clone());
    shared.process.lock().meter_metrics = config.http.meter_metrics;
    engine_config
}

/// Does slow work, such as on the database, away from the network's threads.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await?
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
        let (committer, stored) =
            Committer::resume(&state_dir, &config.site.calendar, &config.meters)?;
        if stored.has_old_names
            && let Err(error) = committer.store_names(Time::now())
        {
            tracing::error!(
                "the database lacks a renaming, so tests and dated changes may go to the wrong meter until a restart: {error}"
            );
        }
        let mut scheduler = Scheduler::new(state_dir.clone())?;

        let schedules = scheduler
            .set_meters(
                &config.meters,
                Time::now().max(stored.last_time.unwrap_or(Time::MIN)),
                Time::now(),
            )
            .context("cannot read the separator tests and the dated changes")?;
        let pki = Arc::new(Pki::open(&state_dir, Some(&config.server))?);
        users::warn_if_no_login(&config);
        let (inbox, messages) = sync_channel(256);
        let requests = inbox.clone();
        let shared = Arc::new(SharedState::new(
            config.site.units,
            state_dir,
            move |request| drop(requests.try_send(Message::Request(request))),
        )?);
        let listener = listen_for_http(config.http.listen.as_deref()).await?;
        let http_address = listener.as_ref().map(TcpListener::local_addr).transpose()?;

        let mut sources = Sources::new(pki.clone(), Namespaces::load(&shared.state_dir)?);
        let commits = inbox.clone();
        let report = move |committed| drop(commits.send(Message::Committed(Box::new(committed))));
        let storage = storage::Storage::start(committer, shared.clone(), report)?;
        let engine = Engine::new(
            engine_config(&config, schedules, &mut sources, &shared),
            stored,
            storage,
            shared.clone(),
        );
        let server = crate::publish::serve(&config.server, pki.clone(), shared.clone()).await?;
        let engine = std::thread::Builder::new()
            .name("calculation".into())
            .spawn(move || engine.run(messages))?;
        let http = listener.map(|listener| {
            let serve = crate::http::serve(listener, shared.clone(), config.http.access.clone());
            AbortOnDropHandle::new(tokio::spawn(serve))
        });
        tokio::spawn(thread_check::run(Arc::downgrade(&shared)));
        let scheduler = Arc::new(Mutex::new(scheduler));
        let engine_inbox = inbox.clone();
        let scheduling = AbortOnDropHandle::new(tokio::spawn(scheduler::run(
            scheduler.clone(),
            shared.clone(),
            move |schedules| _ = engine_inbox.send(Message::Schedules(schedules)),
        )));
        let site = watch::Sender::new(config.site.clone());
        let background_tasks = [
            tokio::spawn(backups::run(site.subscribe(), shared.clone())),
            tokio::spawn(gap_filler::run(shared.clone(), pki.clone())),
            tokio::spawn(record_publisher::run(shared.clone())),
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
            shared,
            server,
            http_address,
            config,
            pki,
            sources,
            inbox,
            engine,
            http,
            scheduler,
            scheduling,
            site,
            background_tasks: background_tasks.map(AbortOnDropHandle::new),
            certificates_seen: Vec::new(),
            _lock: lock,
        };
        gateway.check_tasks()?;
        Ok(gateway)
    }

    /// Takes up a new config, or keeps the old one if the new one is bad.
    pub(crate) async fn reload(&mut self, loaded: Result<Config, ConfigError>) {
        let outcome = self.apply(loaded).await;
        if let Err(error) = &outcome {
            tracing::error!("the new config is refused, and the old one keeps running: {error:#}");
        }
        let mut process = self.shared.process.lock();
        process.reloads += 1;
        process.reload_error = outcome.err().map(|error| format!("{error:#}"));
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
        let mut scheduler = self.scheduler.lock().await;
        let now = self.shared.process.lock().wall_time;
        block_in_place(|| scheduler.check(&new.meters, now))?;
        let schedules = block_in_place(|| scheduler.set_meters(&new.meters, now, Time::MIN))
            .context("cannot read the separator tests and the dated changes")?;
        let (done, applied) = tokio::sync::oneshot::channel();
        let engine_config = engine_config(&new, schedules, &mut self.sources, &self.shared);
        let is_sent = block_in_place(|| {
            self.inbox
                .send(Message::Reload(Box::new(engine_config), done))
        })
        .is_ok();
        ensure!(
            is_sent && applied.await.is_ok(),
            "the calculation has ended"
        );
        self.site.send_replace(new.site.clone());
        tracing::info!(meters = new.meters.len(), "the config is reloaded");
        Ok(())
    }

    /// Call this each second. It fails if a part has died, so that the process is never half alive.
    pub(crate) fn check_tasks(&mut self) -> Result<()> {
        ensure!(!self.engine.is_finished(), "the calculation has ended");
        ensure!(!self.server.has_ended(), "the OPC UA server has ended");
        ensure!(
            !self.scheduling.is_finished(),
            "the watch on tests and changes has ended"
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
        self.shared.process.lock().sessions = sessions;
        self.shared.process.lock().refusals = self.server.refusals();

        let modified = |standing: &TrustStatus| {
            self.pki
                .folder
                .join(standing.name())
                .metadata()
                .and_then(|folder| folder.modified())
                .ok()
        };
        let seen: Vec<_> = [TrustStatus::Trusted, TrustStatus::Rejected]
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
        if let Err(error) = self.pki.prune_rejected() {
            tracing::warn!("cannot tidy the certificate folders: {error:#}");
        }
        let trusted = self
            .pki
            .list(TrustStatus::Trusted)
            .into_iter()
            .map(|(_, certificate)| ("trusted", certificate));
        let all = [("own", self.pki.own.clone())].into_iter().chain(trusted);
        let mut certificates: Vec<_> = all
            .map(|(kind, found)| (kind, found.subject, found.sha1, found.not_after))
            .collect();
        certificates.sort();
        certificates.dedup();
        let rejected = self.pki.list(TrustStatus::Rejected).len();
        let mut process = self.shared.process.lock();
        // A later refusal has its own line in the log.
        if rejected > 0 && process.certificates.is_empty() {
            tracing::warn!(
                count = rejected,
                "certificates were refused and wait for review: see `wetgas cert list`"
            );
        }
        (process.certificates, process.rejected_certificates) = (certificates, rejected);
    }

    /// Stores the last totals, and closes every session.
    pub(crate) async fn stop(self) -> Result<()> {
        self.scheduling.abort();
        drop(self.background_tasks);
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
