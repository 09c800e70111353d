//! `[[source]]`.

use super::entry::Entry;
use super::settings::{
    Policy, Secret, Security, SourceSettings, UserFiles, endpoint_host, fingerprint,
};
use std::path::Path;

fn endpoint(entry: Entry) -> Option<String> {
    let url = entry.text()?.trim();
    // The text is not repeated, since it may hold a password.
    let shape = || {
        entry.fail(format!(
            "`{}` must look like \"opc.tcp://host:4840\", with no user or password",
            entry.key
        ))
    };
    endpoint_host(url).map(|_| url.to_owned()).or_else(shape)
}

pub(super) fn source(table: Entry, folder: &Path) -> Option<SourceSettings> {
    #[rustfmt::skip]
    let table = table.with_keys(&["name", "endpoint", "backup_endpoint", "security", "policy", "username", "password_file",
        "password_env", "fingerprint", "allow_host_mismatch", "mode", "interval", "timeout", "heartbeat",
        "heartbeat_index", "heartbeat_timeout", "ignore_service_level", "user_certificate", "user_key", "fill_gaps"])?;
    let get = |key| table.field(key);
    let text = |key| get(key).text();
    let security = get("security")
        .choice(Security::NAMED)
        .unwrap_or(Security::SignAndEncrypt);
    let main = table
        .require("endpoint")
        .and_then(endpoint)
        .unwrap_or_default();
    let name = table.require("name").and_then(|entry| super::name(&entry));
    let mut source = SourceSettings::new(name.unwrap_or("?"), &main, security);
    source
        .endpoints
        .extend(table.get("backup_endpoint").and_then(endpoint));
    source.policy = get("policy").choice(Policy::NAMED);
    source.login = match (
        text("username"),
        text("password_file"),
        text("password_env"),
    ) {
        (None, None, None) => None,
        (Some(user), Some(file), None) => Some((user.to_owned(), Secret::File(folder.join(file)))),
        (Some(user), None, Some(variable)) => {
            Some((user.to_owned(), Secret::Environment(variable.to_owned())))
        }
        _ => table.fail("a login needs `username`, and one of `password_file` and `password_env`"),
    };
    source.user_certificate = match (text("user_certificate"), text("user_key")) {
        (None, None) => None,
        _ if source.login.is_some() => {
            table.fail("log in with `username` or with `user_certificate`, and not both")
        }
        (Some(certificate), Some(key)) => Some(UserFiles {
            certificate: folder.join(certificate),
            key: folder.join(key),
        }),
        _ => table.fail("a login by certificate needs both `user_certificate` and `user_key`"),
    };
    let pin = |entry: &Entry| {
        fingerprint(entry.text()?)
            .or_else(|| entry.fail("`fingerprint` must be 40 or 64 hex digits"))
    };
    source.fingerprints = get("fingerprint").list().iter().filter_map(pin).collect();
    if security == Security::None && !source.fingerprints.is_empty() {
        table.refuse("`fingerprint` proves nothing with `security = \"none\"`");
    }
    source.allow_host_mismatch = get("allow_host_mismatch").boolean().unwrap_or(false);
    source.poll = get("mode")
        .choice(&[("subscribe", false), ("poll", true)])
        .unwrap_or(false);
    source.interval = get("interval")
        .duration(0.02..=60.0, "from 20 ms to 1 min")
        .unwrap_or(source.interval);
    source.timeout = get("timeout")
        .duration(1.0..=120.0, "from 1 s to 2 min")
        .unwrap_or(source.timeout);
    source.heartbeat = table
        .get("heartbeat")
        .and_then(|entry| super::inputs::node(&entry, entry.text()?.trim().to_owned()));
    super::inputs::require_node(&table, "heartbeat_index", "heartbeat");
    source.heartbeat_index = table.get("heartbeat_index").and_then(super::inputs::index);
    source.heartbeat_timeout = get("heartbeat_timeout")
        .duration(0.5..=3600.0, "from 500 ms to 1 h")
        .unwrap_or(source.heartbeat_timeout);
    source.ignore_service_level = get("ignore_service_level").boolean().unwrap_or(false);
    source.fills_gaps = get("fill_gaps").boolean().unwrap_or(true);
    Some(source)
}
