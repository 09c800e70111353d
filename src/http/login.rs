//! HTTP Basic logins, with the users of the OPC UA server. The users file is read each time, so a change needs no restart.

use super::{TEXT, respond};
use crate::live::Board;
use crate::security::users::Users;
use axum::extract::{ConnectInfo, Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

const MOST_WAITING: usize = 8;
const MOST_REMEMBERED: usize = 1000;
/// One at a time, this holds all guessing together to four tries a second.
const SHORTEST_REST: Duration = Duration::from_millis(250);
/// On a slow box too, failures take a tenth of one core at most.
const REST_PER_WORK: u32 = 9;
const LOG_INTERVAL: Duration = Duration::from_secs(60);

/// The address is part of it, so that guesses from elsewhere cannot make a scraper log in again.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Visitor {
    address: IpAddr,
    name: String,
}

struct Attempt {
    visitor: Visitor,
    password: String,
}

/// A quick digest of a password and the user's stored hash. It is void once that hash changes.
#[derive(PartialEq)]
struct Proof([u8; 32]);

impl Attempt {
    fn from_request(request: &Request, address: IpAddr) -> Option<Attempt> {
        let value = request.headers().get(header::AUTHORIZATION)?;
        let (scheme, encoded) = value.to_str().ok()?.split_once(' ')?;
        if !scheme.eq_ignore_ascii_case("basic") {
            return None;
        }
        let decoded = BASE64_STANDARD.decode(encoded.trim()).ok()?;
        let (name, password) = str::from_utf8(&decoded).ok()?.split_once(':')?;
        let name = name.to_owned();
        Some(Attempt {
            visitor: Visitor { address, name },
            password: password.to_owned(),
        })
    }

    fn proof(&self, users: &Users) -> Option<Proof> {
        let mut digest = Sha256::new_with_prefix(users.hash(&self.visitor.name)?);
        digest.update(&self.password);
        Some(Proof(digest.finalize().into()))
    }
}

enum Verdict {
    Admitted,
    Refused,
    Busy,
}

pub(super) struct Gate {
    board: Arc<Board>,
    /// Logins that passed, so that a scrape costs no Argon2 hash and waits behind no guesses.
    remembered: Mutex<HashMap<Visitor, Proof>>,
    waiting: Semaphore,
    turn: Arc<Semaphore>,
    failure_logged: Mutex<Option<Instant>>,
}

impl Gate {
    pub(super) fn new(board: Arc<Board>) -> Arc<Gate> {
        Arc::new(Gate {
            board,
            remembered: Mutex::default(),
            waiting: Semaphore::new(MOST_WAITING),
            turn: Arc::new(Semaphore::new(1)),
            failure_logged: Mutex::default(),
        })
    }

    async fn judge(self: Arc<Gate>, attempt: Attempt) -> Verdict {
        let attempt = Arc::new(attempt);
        let recall = {
            let gate = self.clone();
            let attempt = attempt.clone();
            spawn_blocking(move || gate.recalls(&attempt))
        };
        if recall.await.unwrap_or(false) {
            return Verdict::Admitted;
        }
        let Ok(_place) = self.waiting.try_acquire() else {
            return Verdict::Busy;
        };
        let turn = self.turn.clone().acquire_owned().await;
        let gate = self.clone();
        // The turn goes with the work, so that a client who hangs up does not free it early.
        let check = spawn_blocking(move || {
            let _turn = turn;
            gate.check(&attempt)
        });
        check.await.unwrap_or(Verdict::Refused)
    }

    fn recalls(&self, attempt: &Attempt) -> bool {
        let users = Users::load(&self.board.state_dir);
        let proof = users.ok().and_then(|users| attempt.proof(&users));
        let mut remembered = self.remembered.lock();
        if proof.is_some() && remembered.get(&attempt.visitor) == proof.as_ref() {
            return true;
        }
        // Or this quick check would be a way to guess without limit.
        remembered.remove(&attempt.visitor);
        false
    }

    /// Blocks for the hash, and after a failure for a rest.
    fn check(&self, attempt: &Attempt) -> Verdict {
        let started = Instant::now();
        let Err(cause) = self.verify(attempt) else {
            return Verdict::Admitted;
        };
        self.count_failure(attempt, &cause);
        let rest = started.elapsed() * REST_PER_WORK;
        std::thread::sleep(rest.max(SHORTEST_REST));
        Verdict::Refused
    }

    fn verify(&self, attempt: &Attempt) -> anyhow::Result<()> {
        let users = Users::load(&self.board.state_dir)?;
        let is_right = users.verify(&attempt.visitor.name, &attempt.password);
        anyhow::ensure!(is_right, "wrong user name or password");
        let mut remembered = self.remembered.lock();
        if remembered.len() >= MOST_REMEMBERED {
            remembered.clear();
        }
        if let Some(proof) = attempt.proof(&users) {
            remembered.insert(attempt.visitor.clone(), proof);
        }
        Ok(())
    }

    fn count_failure(&self, attempt: &Attempt, cause: &anyhow::Error) {
        self.board.vitals.lock().failed_logins += 1;
        let mut logged = self.failure_logged.lock();
        if logged.is_none_or(|at| at.elapsed() >= LOG_INTERVAL) {
            *logged = Some(Instant::now());
            // The name is left out, since it may be a password typed in the wrong box.
            tracing::warn!(from = %attempt.visitor.address, "an HTTP login failed: {cause:#}");
        }
    }
}

pub(super) async fn require(
    State(gate): State<Arc<Gate>>,
    ConnectInfo(client): ConnectInfo<SocketAddr>,
    request: Request,
    next: Next,
) -> Response {
    let verdict = match Attempt::from_request(&request, client.ip()) {
        Some(attempt) => gate.judge(attempt).await,
        None => Verdict::Refused,
    };
    match verdict {
        Verdict::Admitted => next.run(request).await,
        Verdict::Busy => respond(
            StatusCode::TOO_MANY_REQUESTS,
            TEXT,
            "too many logins at once\n",
        ),
        Verdict::Refused => {
            let challenge = [(
                header::WWW_AUTHENTICATE,
                r#"Basic realm="wetgas", charset="UTF-8""#,
            )];
            let refusal = respond(
                StatusCode::UNAUTHORIZED,
                TEXT,
                "log in as a user from `wetgas user add`\n",
            );
            (challenge, refusal).into_response()
        }
    }
}
