//! Users and their Argon2 hashes, in `state_dir/users.json`.

use crate::config::Config;
use anyhow::{Context, Result, anyhow, ensure};
use argon2::Argon2;
use argon2::password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::Path;

const FILE_NAME: &str = "users.json";
const FORMAT_VERSION: u32 = 1;
const REPAIR: &str = "restore it from a copy, or delete it and add each user again with `wetgas user add`; no restart is needed";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    /// Reads, subscribes and reads history.
    Viewer,
    /// Also calls the meters' methods.
    Operator,
}

impl Role {
    pub(crate) fn name(self) -> &'static str {
        ["viewer", "operator"][self as usize]
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct User {
    role: Role,
    hash: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Users {
    version: u32,
    users: BTreeMap<String, User>,
}

impl Users {
    pub(crate) fn load(state_dir: &Path) -> Result<Users> {
        let path = state_dir.join(FILE_NAME);
        let read = || match std::fs::read(&path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Users {
                version: FORMAT_VERSION,
                users: BTreeMap::new(),
            }),
            bytes => {
                let users: Users = serde_json::from_slice(&bytes?)
                    .map_err(|error| anyhow!("it is damaged ({error}); {REPAIR}"))?;
                ensure!(users.version <= FORMAT_VERSION, "a newer wetgas wrote it");
                Ok(users)
            }
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    pub(crate) fn save(&self, state_dir: &Path) -> Result<()> {
        let path = state_dir.join(FILE_NAME);
        crate::private_files::write_private(&path, &serde_json::to_vec_pretty(self)?)
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// Adds a user, or replaces one's password and role.
    pub(crate) fn set(&mut self, name: &str, role: Role, password: &str) -> Result<()> {
        ensure!(
            (1..=64).contains(&name.len()) && !name.contains(char::is_control),
            "a user's name has 1 to 64 printable characters"
        );
        ensure!(
            (8..=256).contains(&password.chars().count()),
            "a password has 8 to 256 characters"
        );
        let hash = Argon2::default()
            .hash_password(password.as_bytes())
            .map_err(|error| anyhow!("{error}"))?
            .to_string();
        self.users.insert(name.to_owned(), User { role, hash });
        Ok(())
    }

    pub(crate) fn remove(&mut self, name: &str) -> bool {
        self.users.remove(name).is_some()
    }

    pub(crate) fn roles(&self) -> impl Iterator<Item = (&str, Role)> {
        self.users
            .iter()
            .map(|(name, user)| (name.as_str(), user.role))
    }

    pub(crate) fn role(&self, name: &str) -> Option<Role> {
        self.users.get(name).map(|user| user.role)
    }

    pub(crate) fn hash(&self, name: &str) -> Option<&str> {
        self.users.get(name).map(|user| user.hash.as_str())
    }

    /// An unknown name costs a hash too, so that timing does not tell which names exist.
    pub(crate) fn verify(&self, name: &str, password: &str) -> bool {
        let known = self.users.get(name);
        let user = known.or(self.users.values().next());
        // A damaged hash matches no password, and the failed login is logged.
        let hash = user.and_then(|user| PasswordHash::new(&user.hash).ok());
        let matches = |hash| {
            Argon2::default()
                .verify_password(password.as_bytes(), &hash)
                .is_ok()
        };
        hash.is_some_and(matches) && known.is_some()
    }
}

/// Says at the start why nobody could log in. That is no reason not to meter.
pub(crate) fn warn_if_no_login(config: &Config) {
    let users = match Users::load(&config.site.state_dir) {
        Ok(users) => users,
        Err(error) => return tracing::error!("every login is refused: {error:#}"),
    };
    if !users.users.is_empty() {
        return;
    }
    if !config.server.anonymous {
        tracing::warn!(
            "no client can log in yet: add a user with `wetgas user add`, or set `anonymous = true`"
        );
    }
    if config.http.access.login {
        tracing::warn!("nobody can log in to the HTTP port yet: add a user with `wetgas user add`");
    }
}
