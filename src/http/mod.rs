//! Metrics, health checks and the status page. All of it is read-only.

mod api;
mod connections;
mod learning;
mod login;
pub(crate) mod metrics;
mod process;
mod records;
pub(crate) mod tls;

use crate::config::http_access::HttpAccess;
use crate::live::Board;
use crate::source::link::LinkState;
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

/// Answers that grow with the site are made one at a time, off the network's threads. A few may wait; more are refused.
/// Of the metrics only the values are taken there; each piece of their text is made as the connection asks for it.
async fn rendered<B: IntoResponse + Send + 'static>(
    content_type: &'static str,
    render: impl FnOnce() -> B + Send + 'static,
) -> Response {
    static ADMITTED: Semaphore = Semaphore::const_new(16);
    static TURN: Semaphore = Semaphore::const_new(1);
    let Ok(_admitted) = ADMITTED.try_acquire() else {
        return respond(
            StatusCode::TOO_MANY_REQUESTS,
            TEXT,
            "too many requests at once\n",
        );
    };
    let turn = TURN.acquire().await;
    match tokio::task::spawn_blocking(move || (render(), turn).0).await {
        Ok(body) => respond(StatusCode::OK, content_type, body),
        Err(_) => respond(
            StatusCode::INTERNAL_SERVER_ERROR,
            TEXT,
            "cannot render the answer\n",
        ),
    }
}

/// A storage fault is named but passes, since a restart would lose what waits in memory.
async fn health(State(board): State<Arc<Board>>) -> Response {
    let vitals = board.vitals.lock().clone();
    match vitals.storage_fault {
        _ if !vitals.is_alive() => respond(
            StatusCode::SERVICE_UNAVAILABLE,
            TEXT,
            "the calculation has stalled\n",
        ),
        _ if !vitals.network_is_alive() => respond(
            StatusCode::SERVICE_UNAVAILABLE,
            TEXT,
            "a network thread has stalled\n",
        ),
        Some(fault) => respond(
            StatusCode::OK,
            TEXT,
            format!("alive, with a storage fault: {fault}\n"),
        ),
        None => respond(StatusCode::OK, TEXT, "ok\n"),
    }
}

async fn readiness(State(board): State<Arc<Board>>) -> Response {
    let (vitals, links) = (board.vitals.lock().clone(), board.links.read().clone());
    if !vitals.cycled || !vitals.is_alive() {
        respond(
            StatusCode::SERVICE_UNAVAILABLE,
            TEXT,
            "the calculation is not running\n",
        )
    } else if !links.is_empty()
        && links
            .iter()
            .all(|link| link.status().state != LinkState::Up)
    {
        respond(
            StatusCode::SERVICE_UNAVAILABLE,
            TEXT,
            "no source is connected\n",
        )
    } else {
        respond(StatusCode::OK, TEXT, "ready\n")
    }
}

async fn meter(State(board): State<Arc<Board>>, Path(name): Path<String>) -> Response {
    match api::meter(&board, &name) {
        Some(detail) => respond(StatusCode::OK, JSON, detail.to_string()),
        None => no_such_meter(),
    }
}

async fn records(State(board): State<Arc<Board>>, Path(name): Path<String>) -> Response {
    if board.roster().get(&name).is_none() {
        return no_such_meter();
    }
    rendered(JSON, move || records::records(&board, &name).to_string()).await
}

fn no_such_meter() -> Response {
    respond(
        StatusCode::NOT_FOUND,
        JSON,
        r#"{"error":"there is no such meter"}"#,
    )
}

pub(crate) async fn serve(listener: TcpListener, board: Arc<Board>, access: HttpAccess) {
    let file = |content_type, body: &'static str| {
        get(move || async move { respond(StatusCode::OK, content_type, body) })
    };
    let metrics = |State(board): State<Arc<Board>>| {
        rendered("text/plain; version=0.0.4; charset=utf-8", move || {
            let pieces = metrics::render(&board).map(Ok::<_, Infallible>);
            Body::from_stream(futures::stream::iter(pieces))
        })
    };
    let status = |State(board): State<Arc<Board>>, Query(search): Query<api::Search>| {
        rendered(JSON, move || api::status(&board, &search).to_string())
    };
    let mut routes = Router::new()
        .route(
            "/",
            file("text/html; charset=utf-8", include_str!("page/index.html")),
        )
        .route("/page.js", file(SCRIPT, include_str!("page/page.js")))
        .route("/dom.js", file(SCRIPT, include_str!("page/dom.js")))
        .route("/records.js", file(SCRIPT, include_str!("page/records.js")))
        .route("/plots.js", file(SCRIPT, include_str!("page/plots.js")))
        .route(
            "/learning.js",
            file(SCRIPT, include_str!("page/learning.js")),
        )
        .route(
            "/page.css",
            file("text/css; charset=utf-8", include_str!("page/page.css")),
        )
        .route("/metrics", get(metrics))
        .route("/api/status", get(status))
        .route("/api/meters/{name}", get(meter))
        .route("/api/meters/{name}/records", get(records));
    if access.login {
        let gate = login::Gate::new(board.clone());
        routes = routes.layer(from_fn_with_state(gate, login::require));
    }
    // Added after the login, which therefore does not cover them.
    let routes = routes
        .route("/healthz", get(health))
        .route("/readyz", get(readiness));
    let tls = access.tls.map(tls::Tls::new);
    connections::accept(listener, routes.with_state(board), tls).await
}
