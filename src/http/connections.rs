//! Accepts HTTP connections, and bounds their number and their time.

use super::tls::Tls;
use axum::Router;
use axum::extract::ConnectInfo;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::task::AbortOnDropHandle;

/// Far below the usual limit of 1,024 files, which the sources and the database share.
const MOST_CONNECTIONS: usize = 128;
/// For a TLS handshake, and for each request's headers. So it also ends an idle connection.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// For making an answer, and for the client to read it.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(60);
const MOST_HEADER_BYTES: usize = 64 * 1024;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// What a connection does, and since when. In the order in which connections give way to a new one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Activity {
    WaitingForClient(Instant),
    Answering(Instant),
}

impl Activity {
    fn deadline(self) -> Instant {
        let (Activity::WaitingForClient(since) | Activity::Answering(since)) = self;
        since + ANSWER_TIMEOUT
    }
}

struct Connection {
    activity: Arc<Mutex<Activity>>,
    task: AbortOnDropHandle<()>,
}

/// Never ends. Dropping it closes every connection.
pub(super) async fn accept(listener: TcpListener, routes: Router, mut tls: Option<Tls>) {
    let mut open = Vec::new();
    loop {
        let (stream, address) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::debug!("an HTTP connection cannot be accepted: {error}");
                // With no files left, the error would repeat at once.
                sleep(PAUSE_AFTER_ERROR).await;
                continue;
            }
        };
        let acceptor = tls.as_mut().and_then(Tls::acceptor);
        if tls.is_some() && acceptor.is_none() {
            continue;
        }
        evict_if_full(&mut open).await;
        let activity = Arc::new(Mutex::new(Activity::WaitingForClient(Instant::now())));
        let client = Client {
            address,
            routes: routes.clone(),
            activity: activity.clone(),
        };
        let task = AbortOnDropHandle::new(tokio::spawn(client.serve(stream, acceptor)));
        open.push(Connection { activity, task });
    }
}

/// Closes the connection that has been idle longest. Refusing the new one would let idle clients shut out a probe.
async fn evict_if_full(open: &mut Vec<Connection>) {
    open.retain(|connection| !connection.task.is_finished());
    if open.len() < MOST_CONNECTIONS {
        return;
    }
    let idlest = (0..open.len()).min_by_key(|&index| *open[index].activity.lock());
    if let Some(index) = idlest {
        let task = open.swap_remove(index).task;
        task.abort();
        // Its file is free only once the task has ended. The error only says that it was aborted.
        let _ = task.await;
    }
}

struct Client {
    address: SocketAddr,
    routes: Router,
    activity: Arc<Mutex<Activity>>,
}

impl Client {
    async fn serve(self, stream: TcpStream, tls: Option<TlsAcceptor>) {
        let Some(tls) = tls else {
            return self.answer_requests(stream).await;
        };
        match timeout(REQUEST_TIMEOUT, tls.accept(stream)).await {
            Ok(Ok(stream)) => self.answer_requests(stream).await,
            Ok(Err(error)) => {
                tracing::debug!(from = %self.address, "a TLS handshake failed: {error}")
            }
            Err(_) => tracing::debug!(from = %self.address, "a TLS handshake timed out"),
        }
    }

    async fn answer_requests(&self, stream: impl AsyncRead + AsyncWrite + Unpin) {
        let routes = TowerToHyperService::new(self.routes.clone());
        let answer = |mut request: hyper::Request<Incoming>| {
            request.extensions_mut().insert(ConnectInfo(self.address));
            *self.activity.lock() = Activity::Answering(Instant::now());
            let response = routes.call(request);
            async {
                let response = response.await;
                *self.activity.lock() = Activity::WaitingForClient(Instant::now());
                response
            }
        };
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(REQUEST_TIMEOUT)
            .max_buf_size(MOST_HEADER_BYTES)
            .serve_connection(TokioIo::new(stream), service_fn(answer));
        tokio::select! {
            ended = connection => tracing::debug!(from = %self.address, "an HTTP connection has ended: {ended:?}"),
            () = self.timed_out() => {}
        }
    }

    async fn timed_out(&self) {
        loop {
            let deadline = self.activity.lock().deadline();
            if deadline <= Instant::now() {
                return;
            }
            sleep_until(deadline).await;
        }
    }
}
