//! Ends the sessions whose certificate or user is no longer accepted.

use super::ServerCore;
use crate::opcua::channel::Failure;
use async_opcua::types::{NodeId, StatusCode};

impl ServerCore {
    fn revoke_session(&self, token: &NodeId, status: StatusCode, cause: &str) {
        let mut table = self.table.lock();
        if let Ok(session) = table.get(token) {
            let cause = format!("its session is ended, since {cause}");
            self.refusals
                .record(session.channel.address, &Failure::new(status, cause));
        }
        table.end(token, None);
    }

    /// A users file that cannot be read ends no session.
    pub(super) async fn recheck_users(&self) {
        // Taken before the file is read, so that no login is newer than the file.
        let mut logins = Vec::new();
        for (token, session) in &self.table.lock().sessions {
            let named = session
                .login
                .clone()
                .filter(|one| one.caller.name.is_some());
            logins.extend(named.map(|login| (token.clone(), login)));
        }
        if logins.is_empty() {
            return;
        }
        let users = match self.passwords.users().await {
            Ok(users) => users,
            Err(failure) => {
                return tracing::debug!("the sessions' users are not checked: {failure}");
            }
        };
        logins.retain(|(_, login)| !login.is_current(&users));
        for (token, login) in logins {
            let name = login.caller.name.unwrap_or_default();
            let cause = format!("the user {name} was changed or removed");
            self.revoke_session(&token, StatusCode::BadUserAccessDenied, &cause);
        }
    }

    /// It blocks on the disk. Dates end no running session, since our own clock may be what is wrong.
    pub(super) fn recheck_certificates(&self) {
        let mut all = Vec::new();
        for (token, session) in &self.table.lock().sessions {
            all.extend(session.validated.clone().map(|peer| (token.clone(), peer)));
        }
        if self.trusts_everyone || all.is_empty() {
            return;
        }
        let revision = self.pki.revision();
        let now = jiff::Timestamp::now();
        all.retain(|(_, validated)| validated.revision != revision);
        for (token, mut validated) in all {
            validated.revision = revision;
            match self.pki.validate(&validated.peer.chain, now) {
                Err(refusal) if !refusal.is_about_dates() => {
                    self.revoke_session(&token, refusal.status, &refusal.cause)
                }
                _ => {
                    if let Ok(session) = self.table.lock().get(&token) {
                        session.validated = Some(validated);
                    }
                }
            }
        }
    }
}
