//! Ends the sessions whose certificate or user no longer holds.

use super::Core;
use crate::ua::Failure;
use opcua::types::{NodeId, StatusCode};

impl Core {
    fn expel(&self, token: &NodeId, failure: &Failure) {
        let mut table = self.table.lock();
        if let Ok(session) = table.get(token) {
            let cause = format!("its session is ended, since {}", failure.cause);
            self.refusals
                .note(session.link.address, &Failure::new(failure.status, cause));
        }
        table.end(token, None);
    }

    /// A users file that cannot be read ends no session.
    pub(super) async fn review_users(&self) {
        // Taken before the file is read, so that no login is newer than the file.
        let mut logins = Vec::new();
        for (token, session) in &self.table.lock().sessions {
            if let Some(login) = session
                .login
                .as_ref()
                .filter(|login| login.caller.name.is_some())
            {
                logins.push((token.clone(), login.clone()));
            }
        }
        if logins.is_empty() {
            return;
        }
        let Ok(users) = self.keeper.users().await else {
            return;
        };
        for (token, login) in logins.into_iter().filter(|(_, login)| !login.holds(&users)) {
            let cause = format!(
                "the user {} was changed or removed",
                login.caller.name.unwrap_or_default()
            );
            self.expel(
                &token,
                &Failure::new(StatusCode::BadUserAccessDenied, cause),
            );
        }
    }

    /// It blocks on the disk. Dates end no running session, since our own clock may be what is wrong.
    pub(super) fn review_certificates(&self) {
        let mut all = Vec::new();
        for (token, session) in &self.table.lock().sessions {
            all.extend(session.judged.clone().map(|judged| (token.clone(), judged)));
        }
        if self.trusts_everyone || all.is_empty() {
            return;
        }
        let revision = self.pki.revision();
        let of_dates = [
            StatusCode::BadCertificateTimeInvalid,
            StatusCode::BadCertificateIssuerTimeInvalid,
        ];
        for (token, mut judged) in all
            .into_iter()
            .filter(|(_, judged)| judged.revision != revision)
        {
            judged.revision = revision;
            match self.pki.judge(&judged.peer.chain, jiff::Timestamp::now()) {
                Err(distrust) if !of_dates.contains(&distrust.status) => {
                    self.expel(&token, &Failure::new(distrust.status, distrust))
                }
                _ => {
                    if let Ok(session) = self.table.lock().get(&token) {
                        session.judged = Some(judged);
                    }
                }
            }
        }
    }
}
