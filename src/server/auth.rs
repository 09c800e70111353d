//! Who may connect, and who may operate. The users file is read each time, so a change needs no restart.

use crate::live::Board;
use crate::security::users::{Role, Users};
use async_trait::async_trait;
use opcua::server::ServerEndpoint;
use opcua::server::authenticator::{
    AuthManager, Password, UserToken, user_pass_security_policy_id, user_pass_security_policy_uri,
};
use opcua::types::{Error, StatusCode, UserTokenPolicy, UserTokenType};
use parking_lot::Mutex;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Semaphore;

/// Keeps a user named like the library's anonymous token apart from it.
const TOKEN_PREFIX: &str = "user:";
const FIRST_DELAY: Duration = Duration::from_millis(500);
const LONGEST_DELAY: Duration = Duration::from_secs(3);
/// One at a time, this holds all guessing together to four tries a second.
const TURN_AFTER_FAILURE: Duration = Duration::from_millis(250);

/// The user's name, if the token is an operator's.
pub(crate) fn operator<'a>(state_dir: &Path, token: &'a str) -> Option<&'a str> {
    token.strip_prefix(TOKEN_PREFIX).filter(|name| {
        Users::load(state_dir).is_ok_and(|users| users.role(name) == Some(Role::Operator))
    })
}

pub(crate) struct Doorkeeper {
    anonymous: bool,
    /// `None` for a server with no users.
    board: Option<Arc<Board>>,
    /// A hash takes 19 MB.
    turn: Semaphore,
    /// The last failure, and its delay.
    last_failure: Mutex<Option<(Instant, Duration)>>,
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

    /// Counts a failure, and returns how long its answer waits: twice the last, unless a minute has passed.
    fn fail(&self, board: &Board, name: &str) -> Duration {
        let failures = {
            let mut vitals = board.vitals.lock();
            vitals.failed_logins += 1;
            vitals.failed_logins
        };
        let mut last = self.last_failure.lock();
        let recent = last.filter(|(at, _)| at.elapsed() < Duration::from_secs(60));
        if recent.is_none() || failures % 100 == 0 {
            // An unknown name may be a password typed in the wrong box.
            let known = Users::load(&board.state_dir).is_ok_and(|users| users.role(name).is_some());
            tracing::warn!(
                user = if known { name } else { "(unknown)" },
                failures,
                "a login failed"
            );
        }
        last.insert((
            Instant::now(),
            recent.map_or(FIRST_DELAY, |(_, delay)| (2 * delay).min(LONGEST_DELAY)),
        ))
        .1
    }
}

#[async_trait]
impl AuthManager for Doorkeeper {
    async fn authenticate_anonymous_token(&self, _: &ServerEndpoint) -> Result<(), Error> {
        if self.anonymous {
            Ok(())
        } else {
            Err(Error::new(
                StatusCode::BadIdentityTokenRejected,
                "anonymous users are not allowed",
            ))
        }
    }

    async fn authenticate_username_identity_token(
        &self,
        _: &ServerEndpoint,
        name: &str,
        password: &Password,
    ) -> Result<UserToken, Error> {
        let denied = || {
            Error::new(
                StatusCode::BadUserAccessDenied,
                "wrong user name or password",
            )
        };
        let board = self.board.as_ref().ok_or_else(denied)?;
        let turn = self.turn.acquire().await;
        let (state_dir, user, password) =
            (board.state_dir.clone(), name.to_owned(), password.clone());
        let check = move || {
            Users::load(&state_dir)
                .inspect_err(|error| tracing::error!("{error:#}"))
                .is_ok_and(|users| users.verify(&user, password.get()))
        };
        if tokio::task::spawn_blocking(check).await.unwrap_or(false) {
            return Ok(UserToken(format!("{TOKEN_PREFIX}{name}")));
        }
        let delay = self.fail(board, name);
        tokio::time::sleep(TURN_AFTER_FAILURE).await;
        drop(turn);
        tokio::time::sleep(delay - TURN_AFTER_FAILURE).await;
        Err(denied())
    }

    fn user_token_policies(&self, endpoint: &ServerEndpoint) -> Vec<UserTokenPolicy> {
        let anonymous = UserTokenPolicy {
            policy_id: "anonymous".into(),
            token_type: UserTokenType::Anonymous,
            ..Default::default()
        };
        let password = UserTokenPolicy {
            policy_id: user_pass_security_policy_id(endpoint),
            token_type: UserTokenType::UserName,
            security_policy_uri: match endpoint.password_security_policy {
                Some(_) => opcua::crypto::SecurityPolicy::Basic256Sha256
                    .to_uri()
                    .into(),
                None => user_pass_security_policy_uri(endpoint),
            },
            ..Default::default()
        };
        self.anonymous
            .then_some(anonymous)
            .into_iter()
            .chain(self.board.is_some().then_some(password))
            .collect()
    }
}
