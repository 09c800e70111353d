//! HTTP Basic logins, with the users of the OPC UA server. The users file is read each time, so a change needs no restart.

use super::text;
use crate::live::SharedState;
use crate::users::Users;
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
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
/// On a slow box too, failures take a tenth of one core at most.
const PAUSE_PER_CHECK_TIME: u32 = 9;
const LOG_INTERVAL: Duration = Duration::from_secs(60);

/// The address is part of it, so that guesses from elsewhere cannot make a scraper log in again.
#[derive(Clone, PartialEq, Eq, Hash)]
struct ClientKey {
    address: IpAddr,
    name: String,
}

struct LoginAttempt {
    client: ClientKey,
    password: String,
}

/// A quick digest of a password and the user's stored hash. It is void once that hash changes.
#[derive(PartialEq)]
struct PasswordDigest([u8; 32]);

impl LoginAttempt {
    fn from_request(request: &Request, address: IpAddr) -> Option<LoginAttempt> {
        let value = request.headers().get(header::AUTHORIZATION)?;
        let (scheme, encoded) = value.to_str().ok()?.split_once(' ')?;
        if !scheme.eq_ignore_ascii_case("basic") {
            return None;
        }
        let decoded = BASE64_STANDARD.decode(encoded.trim()).ok()?;
        let (name, password) = str::from_utf8(&decoded).ok()?.split_once(':')?;
        let name = name.to_owned();
        Some(LoginAttempt {
            client: ClientKey { address, name },
            password: password.to_owned(),
        })
    }

    fn digest(&self, users: &Users) -> Option<PasswordDigest> {
        let mut digest = Sha256::new_with_prefix(users.hash(&self.client.name)?);
        digest.update(&self.password);
        Some(PasswordDigest(digest.finalize().into()))
    }
}

enum LoginOutcome {
    Admitted,
    Refused,
    Busy,
}

pub(super) struct LoginChecker {
    shared: Arc<SharedState>,
    /// Logins that passed, so that a scrape costs no Argon2 hash and waits behind no guesses.
    remembered: Mutex<HashMap<ClientKey, PasswordDigest>>,
    waiting: Semaphore,
    permit: Arc<Semaphore>,
    failure_logged: Mutex<Option<Instant>>,
}

impl LoginChecker {
    pub(super) fn new(shared: Arc<SharedState>) -> Arc<LoginChecker> {
        Arc::new(LoginChecker {
            shared,
            remembered: Mutex::default(),
            waiting: Semaphore::new(MOST_WAITING),
            permit: Arc::new(Semaphore::new(1)),
            failure_logged: Mutex::default(),
        })
    }

    async fn log_in(self: Arc<LoginChecker>, attempt: LoginAttempt) -> LoginOutcome {
        let attempt = Arc::new(attempt);
        let quick_check = {
            let checker = self.clone();
            let attempt = attempt.clone();
            spawn_blocking(move || checker.is_remembered(&attempt))
        };
        if quick_check.await.unwrap_or(false) {
            return LoginOutcome::Admitted;
        }
        let Ok(_place) = self.waiting.try_acquire() else {
            return LoginOutcome::Busy;
        };
        let permit = self.permit.clone().acquire_owned().await;
        let checker = self.clone();
        // The permit goes with the work, so that a client who disconnects does not free it early.
        let check = spawn_blocking(move || {
            let _permit = permit;
            checker.check(&attempt)
        });
        check.await.unwrap_or(LoginOutcome::Refused)
    }

    fn is_remembered(&self, attempt: &LoginAttempt) -> bool {
        let users = Users::load(&self.shared.state_dir);
        // If the file cannot be read, the full check logs that.
        let digest = users.ok().and_then(|users| attempt.digest(&users));
        let mut remembered = self.remembered.lock();
        if digest.is_some() && remembered.get(&attempt.client) == digest.as_ref() {
            return true;
        }
        // Or this quick check would be a way to guess without limit.
        remembered.remove(&attempt.client);
        false
    }

    /// Blocks for the hash, and after a failure for a pause.
    fn check(&self, attempt: &LoginAttempt) -> LoginOutcome {
        let started = Instant::now();
        let Err(cause) = self.verify(attempt) else {
            return LoginOutcome::Admitted;
        };
        self.count_failure(attempt, &cause);
        let pause = started.elapsed() * PAUSE_PER_CHECK_TIME;
        std::thread::sleep(pause.max(SHORTEST_PAUSE));
        LoginOutcome::Refused
    }

    fn verify(&self, attempt: &LoginAttempt) -> anyhow::Result<()> {
        let users = Users::load(&self.shared.state_dir)?;
        let is_right = users.verify(&attempt.client.name, &attempt.password);
        anyhow::ensure!(is_right, "wrong user name or password");
        let mut remembered = self.remembered.lock();
        if remembered.len() >= MOST_REMEMBERED {
            remembered.clear();
        }
        if let Some(digest) = attempt.digest(&users) {
            remembered.insert(attempt.client.clone(), digest);
        }
        Ok(())
    }

    fn count_failure(&self, attempt: &LoginAttempt, cause: &anyhow::Error) {
        self.shared.process.lock().failed_logins += 1;
        let mut logged = self.failure_logged.lock();
        if logged.is_none_or(|at| at.elapsed() >= LOG_INTERVAL) {
            *logged = Some(Instant::now());
            // The name is left out, since it may be a password typed in the wrong box.
            tracing::warn!(from = %attempt.client.address, "an HTTP login failed: {cause:#}");
        }
    }
}

pub(super) async fn require(
    State(checker): State<Arc<LoginChecker>>,
    ConnectInfo(client): ConnectInfo<SocketAddr>,
    request: Request,
    next: Next,
) -> Response {
    let outcome = match LoginAttempt::from_request(&request, client.ip()) {
        Some(attempt) => checker.log_in(attempt).await,
        None => LoginOutcome::Refused,
    };
    match outcome {
        LoginOutcome::Admitted => next.run(request).await,
        LoginOutcome::Busy => text(StatusCode::TOO_MANY_REQUESTS, "too many logins at once\n"),
        LoginOutcome::Refused => {
            let scheme = r#"Basic realm="wetgas", charset="UTF-8""#;
            let challenge = [(header::WWW_AUTHENTICATE, scheme)];
            let advice = "log in as a user from `wetgas user add`\n";
            (challenge, text(StatusCode::UNAUTHORIZED, advice)).into_response()
        }
    }
}
