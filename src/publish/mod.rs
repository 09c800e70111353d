//! Our nodes out: the meters as an OPC UA address space, with their history and their methods.

mod address_space;
mod feed;
mod history;
mod meters;
mod methods;
mod model;
mod nodeset;
mod records;
mod signatures;
mod test_methods;
mod values;

pub(crate) use nodeset::nodeset;

use crate::config::settings::ServerSettings;
use crate::live::SharedState;
use crate::opcua::server::{AccessControl, PasswordChecker, Server, UsersFile};
use crate::opcua::trust::pki::Pki;
use anyhow::Result;
use std::sync::Arc;

/// Starts the OPC UA server of the gateway's meters.
pub(crate) async fn serve(
    settings: &ServerSettings,
    pki: Arc<Pki>,
    shared: Arc<SharedState>,
) -> Result<Server> {
    let meters = Arc::new(meters::MeterSpace::new(shared.clone()));
    let users = UsersFile {
        state_dir: shared.state_dir.clone(),
        on_failed_login: Box::new(move || shared.process.lock().failed_logins += 1),
    };
    let access = AccessControl {
        pki,
        passwords: PasswordChecker::new(settings.anonymous, Some(users)),
        trusts_everyone: false,
    };
    Server::start("wetgas", settings, access, meters).await
}
