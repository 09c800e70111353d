//! Checks users' passwords. The users file is read each time, so a change needs no restart.

use crate::live::Board;
use crate::security::users::{Role, Users};
use crate::server::reply::Reply;
use crate::server::space::Caller;
use crate::ua::Failure;
use opcua::types::StatusCode;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Semaphore;
use tokio::time::Instant;

const FIRST_DELAY: Duration = Duration::from_millis(500);
const LONGEST_DELAY: Duration = Duration::from_secs(3);
const DELAY_LASTS: Duration = Duration::from_secs(60);
/// One at a time, this holds all guessing together to four tries a second.
const TURN_AFTER_FAILURE: Duration = Duration::from_millis(250);

/// A user as at the login. The default is the anonymous one.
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
    pub(super) fn holds(&self, users: &Users) -> bool {
        self.caller
            .name
            .as_ref()
            .is_none_or(|name| Login::of(name, users).as_ref() == Some(self))
    }
}

#[derive(Clone, Copy)]
struct LastFailure {
    at: Instant,
    delay: Duration,
}

pub(crate) struct Doorkeeper {
    pub(super) anonymous: bool,
    /// `None` for a server with no users.
    board: Option<Arc<Board>>,
    /// A hash takes 19 MB.
    turn: Semaphore,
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

impl Doorkeeper {
    pub(crate) fn new(anonymous: bool, board: Option<Arc<Board>>) -> Doorkeeper {
        Doorkeeper {
            anonymous,
            board,
            turn: Semaphore::new(1),
            last_failure: Mutex::default(),
        }
    }

    pub(in crate::server) fn has_users(&self) -> bool {
        self.board.is_some()
    }

    pub(super) async fn users(&self) -> Result<Users, Failure> {
        let state_dir = self
            .board
            .as_ref()
            .ok_or_else(|| denied("this server has no users"))?
            .state_dir
            .clone();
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
        let turn = tokio::select! {
            turn = self.turn.acquire() => turn,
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
            let delay = self.note_failure();
            tokio::time::sleep(TURN_AFTER_FAILURE).await;
            drop(turn);
            tokio::time::sleep(delay - TURN_AFTER_FAILURE).await;
        }
        outcome
    }

    /// Returns how long the answer waits: twice as long as the last one's, if that was recent.
    fn note_failure(&self) -> Duration {
        if let Some(board) = &self.board {
            board.vitals.lock().failed_logins += 1;
        }
        let mut last = self.last_failure.lock();
        let recent = last.filter(|last| last.at.elapsed() < DELAY_LASTS);
        let delay = recent.map_or(FIRST_DELAY, |recent| (2 * recent.delay).min(LONGEST_DELAY));
        *last = Some(LastFailure {
            at: Instant::now(),
            delay,
        });
        delay
    }
}
