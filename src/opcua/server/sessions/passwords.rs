//! Checks users' passwords. The users file is read each time, so a change needs no restart.

use crate::opcua::channel::Failure;
use crate::opcua::server::reply::Reply;
use crate::opcua::server::space::Caller;
use crate::users::{Role, Users};
use async_opcua::types::StatusCode;
use parking_lot::Mutex;
use std::path::PathBuf;
use std::time::Duration;
use tokio::sync::Semaphore;
use tokio::time::Instant;

const FIRST_DELAY: Duration = Duration::from_millis(500);
const LONGEST_DELAY: Duration = Duration::from_secs(3);
const FAILURE_MEMORY: Duration = Duration::from_secs(60);
/// One at a time, this holds all guessing together to four tries a second.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(250);

/// A user, with the password hash and the role that held at the login. The default is the anonymous one.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Login {
    pub caller: Caller,
    hash: String,
}

impl Login {
    fn of(name: &str, users: &Users) -> Option<Login> {
        Some(Login {
            caller: Caller {
                name: Some(name.to_owned()),
                is_operator: users.role(name)? == Role::Operator,
            },
            hash: users.hash(name)?.to_owned(),
        })
    }

    /// Whether the user still has that password and role.
    pub(super) fn is_current(&self, users: &Users) -> bool {
        let name = self.caller.name.as_ref();
        name.is_none_or(|name| Login::of(name, users).as_ref() == Some(self))
    }
}

#[derive(Clone, Copy)]
struct LastFailure {
    at: Instant,
    delay: Duration,
}

/// Where a server's users are kept, and whom to tell of a failed login.
pub(crate) struct UsersFile {
    pub state_dir: PathBuf,
    pub on_failed_login: Box<dyn Fn() + Send + Sync>,
}

pub(crate) struct PasswordChecker {
    pub(super) anonymous: bool,
    /// `None` for a server with no users.
    users_file: Option<UsersFile>,
    /// One check runs at a time, since a hash takes 19 MB.
    permit: Semaphore,
    last_failure: Mutex<Option<LastFailure>>,
}

fn denied(cause: impl ToString) -> Failure {
    Failure::new(StatusCode::BadUserAccessDenied, cause)
}

fn verify(users: &Users, name: &str, password: &str) -> Result<Login, Failure> {
    let is_right = users.verify(name, password);
    match Login::of(name, users) {
        Some(login) if is_right => Ok(login),
        Some(_) => Err(denied(format!(
            "a login failed: wrong password for the user {name}"
        ))),
        // An unknown name may be a password typed in the wrong box.
        None => Err(denied("a login failed: there is no such user")),
    }
}

impl PasswordChecker {
    pub(crate) fn new(anonymous: bool, users_file: Option<UsersFile>) -> PasswordChecker {
        PasswordChecker {
            anonymous,
            users_file,
            permit: Semaphore::new(1),
            last_failure: Mutex::default(),
        }
    }

    pub(crate) fn has_users(&self) -> bool {
        self.users_file.is_some()
    }

    pub(super) async fn users(&self) -> Result<Users, Failure> {
        let Some(file) = &self.users_file else {
            return Err(denied("this server has no users"));
        };
        let state_dir = file.state_dir.clone();
        let users = tokio::task::spawn_blocking(move || Users::load(&state_dir))
            .await
            .map_err(denied)?;
        users.map_err(|error| denied(format!("{error:#}")))
    }

    /// A client that has gone while it waited costs no check.
    pub(super) async fn log_in(
        &self,
        name: String,
        password: String,
        reply: &Reply,
    ) -> Result<Login, Failure> {
        let permit = tokio::select! {
            permit = self.permit.acquire() => permit,
            () = reply.connection.closed() => return Err(denied("it left before its login was checked")),
        };
        let check = async {
            let users = self.users().await?;
            tokio::task::spawn_blocking(move || verify(&users, &name, &password))
                .await
                .map_err(denied)?
        };
        let outcome = check.await;
        if outcome.is_err() {
            let delay = self.record_failure();
            tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
            drop(permit);
            tokio::time::sleep(delay - PAUSE_AFTER_FAILURE).await;
        }
        outcome
    }

    /// Returns how long the answer waits: twice as long as the last one's, if that was recent.
    fn record_failure(&self) -> Duration {
        if let Some(users_file) = &self.users_file {
            (users_file.on_failed_login)();
        }
        let mut last = self.last_failure.lock();
        let recent = last.filter(|last| last.at.elapsed() < FAILURE_MEMORY);
        let delay = recent.map_or(FIRST_DELAY, |recent| (2 * recent.delay).min(LONGEST_DELAY));
        *last = Some(LastFailure {
            at: Instant::now(),
            delay,
        });
        delay
    }
}
