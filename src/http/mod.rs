//! Metrics, health checks and the status page. All of it is read-only.

mod api;
mod connections;
mod learning;
mod login;
pub(crate) mod metrics;
mod records;
pub(crate) mod tls;

use crate::config::http_access::HttpAccess;
use crate::live::SharedState;
use crate::source::link::{Link, LinkState};
use axum::Router;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use std::convert::Infallible;
use std::sync::Arc;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const JSON: &str = "application/json";
const TEXT: &str = "text/plain; charset=utf-8";

fn respond(status: StatusCode, content_type: &'static str, body: impl IntoResponse) -> Response {
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (
            header::CONTENT_SECURITY_POLICY,
            "default-src 'self'; img-src 'self' data:",
        ),
    ];
    (status, headers, body).into_response()
}

fn text(status: StatusCode, body: impl IntoResponse) -> Response {
    respond(status, TEXT, body)
}

fn unavailable(cause: &'static str) -> Response {
    text(StatusCode::SERVICE_UNAVAILABLE, cause)
}

/// Answers that grow with the site are made one at a time, off the network's threads. A few may wait; more are refused.
/// Of the metrics only the values are taken there; each piece of their text is made as the connection asks for it.
async fn render_blocking<B: IntoResponse + Send + 'static>(
    content_type: &'static str,
    render: impl FnOnce() -> B + Send + 'static,
) -> Response {
    static ADMITTED: Semaphore = Semaphore::const_new(16);
    static RENDERING: Semaphore = Semaphore::const_new(1);
    let Ok(_admitted) = ADMITTED.try_acquire() else {
        return text(StatusCode::TOO_MANY_REQUESTS, "too many requests at once\n");
    };
    let permit = RENDERING.acquire().await;
    match tokio::task::spawn_blocking(move || (render(), permit).0).await {
        Ok(body) => respond(StatusCode::OK, content_type, body),
        Err(_) => text(
            StatusCode::INTERNAL_SERVER_ERROR,
            "cannot render the answer\n",
        ),
    }
}

/// A storage fault is named but passes, since a restart would lose what waits in memory.
async fn health(State(shared): State<Arc<SharedState>>) -> Response {
    let process = shared.process.lock().clone();
    match process.storage_fault {
        _ if !process.is_alive() => unavailable("the calculation has stalled\n"),
        _ if !process.network_is_alive() => unavailable("a network thread has stalled\n"),
        Some(fault) => text(
            StatusCode::OK,
            format!("alive, with a storage fault: {fault}\n"),
        ),
        None => text(StatusCode::OK, "ok\n"),
    }
}

async fn readiness(State(shared): State<Arc<SharedState>>) -> Response {
    let process = shared.process.lock().clone();
    let links = shared.links.read().clone();
    let is_down = |link: &Arc<Link>| link.status().state != LinkState::Up;
    if !process.cycled || !process.is_alive() {
        unavailable("the calculation is not running\n")
    } else if !links.is_empty() && links.iter().all(is_down) {
        unavailable("no source is connected\n")
    } else {
        text(StatusCode::OK, "ready\n")
    }
}

async fn meter(State(shared): State<Arc<SharedState>>, Path(name): Path<String>) -> Response {
    match api::meter(&shared, &name) {
        Some(detail) => respond(StatusCode::OK, JSON, detail.to_string()),
        None => no_such_meter(),
    }
}

async fn records(State(shared): State<Arc<SharedState>>, Path(name): Path<String>) -> Response {
    if shared.live_meters().get(&name).is_none() {
        return no_such_meter();
    }
    render_blocking(JSON, move || records::records(&shared, &name).to_string()).await
}

fn no_such_meter() -> Response {
    let body = r#"{"error":"there is no such meter"}"#;
    respond(StatusCode::NOT_FOUND, JSON, body)
}

pub(crate) async fn serve(listener: TcpListener, shared: Arc<SharedState>, access: HttpAccess) {
    let file = |content_type, body: &'static str| {
        get(move || async move { respond(StatusCode::OK, content_type, body) })
    };
    let script = |body| file(SCRIPT, body);
    let metrics = |State(shared): State<Arc<SharedState>>| {
        render_blocking("text/plain; version=0.0.4; charset=utf-8", move || {
            let pieces = metrics::render(&shared).map(Ok::<_, Infallible>);
            Body::from_stream(futures::stream::iter(pieces))
        })
    };
    let status = |State(shared): State<Arc<SharedState>>, Query(search): Query<api::Search>| {
        render_blocking(JSON, move || api::status(&shared, &search).to_string())
    };
    let mut routes = Router::new()
        .route("/", file(HTML, include_str!("page/index.html")))
        .route("/page.js", script(include_str!("page/page.js")))
        .route("/dom.js", script(include_str!("page/dom.js")))
        .route("/records.js", script(include_str!("page/records.js")))
        .route("/plots.js", script(include_str!("page/plots.js")))
        .route("/learning.js", script(include_str!("page/learning.js")))
        .route("/page.css", file(CSS, include_str!("page/page.css")))
        .route("/metrics", get(metrics))
        .route("/api/status", get(status))
        .route("/api/meters/{name}", get(meter))
        .route("/api/meters/{name}/records", get(records));
    if access.login {
        let checker = login::LoginChecker::new(shared.clone());
        routes = routes.layer(from_fn_with_state(checker, login::require));
    }
    // Added after the login, which therefore does not cover them.
    let routes = routes
        .route("/healthz", get(health))
        .route("/readyz", get(readiness));
    let tls = access.tls.map(tls::Tls::new);
    connections::accept(listener, routes.with_state(shared), tls).await
}
