use super::process::block_on;
use super::{check, tell, wrong_call};
use crate::config::Config;
use crate::config::settings::{Secret, Security, SourceSettings, endpoint_host, fingerprint};
use crate::opcua::trust::certificate::printable;
use crate::opcua::trust::pki::Pki;
use crate::report::output::{aligned, row};
use crate::source::browse::{MOST_NODES, variables};
use crate::source::connect::connect;
use crate::source::requests::{BatchSize, Requests};
use crate::source::value::{portable_id, resolve};
use anyhow::{Context, Result, anyhow};
use async_opcua::types::{ObjectId, StatusCode};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub(super) struct Args {
    /// A config, whose source and certificates are used; or an endpoint such as opc.tcp://plc:4840
    #[arg(value_name = "CONFIG|ENDPOINT")]
    target: String,
    /// The config's source, if it has several
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    /// Show only tags with this text in their id or path
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Start at this node [default: Objects]
    #[arg(long, value_name = "NODE")]
    from: Option<String>,
    /// How many levels to go down
    #[arg(long, default_value_t = 20)]
    depth: usize,
    #[arg(long, default_value = "sign-and-encrypt", value_parser = ["none", "sign", "sign-and-encrypt"], help_heading = "With an endpoint")]
    security: String,
    /// Accept the server certificate with this fingerprint
    #[arg(long, value_name = "HEX", help_heading = "With an endpoint")]
    fingerprint: Option<String>,
    #[arg(long, requires = "password_file", help_heading = "With an endpoint")]
    username: Option<String>,
    #[arg(
        long,
        value_name = "FILE",
        requires = "username",
        help_heading = "With an endpoint"
    )]
    password_file: Option<PathBuf>,
    /// Where our certificate is kept [default: a temporary folder]
    #[arg(long, value_name = "FOLDER", help_heading = "With an endpoint")]
    state_dir: Option<PathBuf>,
}

fn source(args: &Args, temporary: &Path) -> Result<(SourceSettings, Pki)> {
    if !args.target.contains("://") {
        let config = Config::load(Path::new(&args.target))?;
        let is_named =
            |source: &&SourceSettings| args.source.as_ref().is_none_or(|name| *name == source.name);
        let named: Vec<_> = config.sources.iter().filter(is_named).collect();
        let [source] = named[..] else {
            let names: Vec<_> = config.sources.iter().map(|one| one.name.as_str()).collect();
            let names = names.join(", ");
            return Err(wrong_call(format!(
                "choose one of the config's sources with --source: {names}"
            )));
        };
        let pki = Pki::open(&config.site.state_dir, Some(&config.server))?;
        return Ok((source.clone(), pki));
    }
    endpoint_host(&args.target)
        .ok_or_else(|| wrong_call("an endpoint looks like opc.tcp://host:4840"))?;
    let security = Security::NAMED
        .iter()
        .find(|named| named.0 == args.security)
        .map_or(Security::SignAndEncrypt, |named| named.1);
    let mut source = SourceSettings::new("browse", &args.target, security);
    let password = args.password_file.clone().map(Secret::File);
    source.login = args.username.clone().zip(password);
    let pin = |text: &String| {
        fingerprint(text).ok_or_else(|| wrong_call("a fingerprint has 40 or 64 hex digits"))
    };
    source.fingerprints = args.fingerprint.iter().map(pin).collect::<Result<_>>()?;
    let pki = Pki::open(args.state_dir.as_deref().unwrap_or(temporary), None)?;
    Ok((source, pki))
}

pub(super) fn run(args: Args) -> Result<()> {
    let temporary = tempfile::tempdir()?;
    let (source, pki) = source(&args, temporary.path())?;
    let pki = std::sync::Arc::new(pki);
    block_on(async {
        let connection = connect(&source, &source.endpoints[0], &pki)
            .await
            .map_err(|error| match args.target.contains("://") {
                true => anyhow!(
                    format!("{error:#}")
                        .replace("run: wetgas cert trust CONFIG", "add: --fingerprint")
                        .replace("Change `security` or `policy`", "Change --security")
                ),
                false => error,
            })?;
        let requests = Requests {
            session: &connection,
            batch: &BatchSize::default(),
        };
        let listed = list(requests, &args).await;
        connection.close().await;
        Ok(say!("{}", listed?.trim_end())?)
    })
}

async fn list(requests: Requests<'_>, args: &Args) -> Result<String> {
    let failed = |status: StatusCode| anyhow!("the server answered {status}");
    requests.adopt_limits().await.map_err(failed)?;
    let namespaces = requests.server_status().await.map_err(failed)?.namespaces;
    let root = match &args.from {
        Some(node) => resolve(node, None, &namespaces)
            .with_context(|| format!("`{node}` is not a node id of this server"))?,
        None => ObjectId::ObjectsFolder.into(),
    };
    let walk = variables(requests, root, args.depth).await;
    let walk = walk.map_err(failed)?;
    let mut found = walk.variables;
    if !walk.is_complete {
        tell(format_args!(
            "warning: the walk stopped at {MOST_NODES} nodes; start lower down with --from"
        ));
    }
    let wanted = args.search.as_deref().unwrap_or_default().to_lowercase();
    found.retain(|tag| {
        format!("{}\n{}", portable_id(&tag.node, &namespaces), tag.path)
            .to_lowercase()
            .contains(&wanted)
    });
    found.sort_by(|a, b| a.path.cmp(&b.path));
    let nodes: Vec<_> = found.iter().map(|tag| tag.node.clone()).collect();
    let mut units = requests.units(&nodes).await.into_iter();
    let values = requests.values(nodes).await.map_err(failed)?;
    let mut rows = vec![row!["node", "value", "type", "unit", "status", "path"]];
    for (tag, value) in found.iter().zip(&values) {
        let [text, kind, status] = check::shown(value, None);
        let unit = printable(&units.next().flatten().unwrap_or("-".to_owned()));
        let path = printable(&tag.path);
        // Quoted as TOML, since some PLCs put quotes in their ids.
        let id = toml_edit::Value::from(printable(&portable_id(&tag.node, &namespaces)));
        rows.push(row![id, text, kind, unit, status, path]);
    }
    Ok(aligned(&rows))
}
