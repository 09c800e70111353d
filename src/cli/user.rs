use super::wrong_call;
use crate::config::Config;
use crate::users::{Role, Users};
use anyhow::{Result, ensure};
use std::io::{BufRead, IsTerminal, Read};
use std::path::PathBuf;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Add a user, or set one's password. It is asked for, or read from standard input
    Add {
        config: PathBuf,
        name: String,
        /// [default: the user's present role, or viewer]
        #[arg(long)]
        role: Option<Role>,
    },
    /// Remove a user. Their open sessions end
    Remove { config: PathBuf, name: String },
    /// List the users and their roles
    List { config: PathBuf },
}

fn password() -> Result<String> {
    if !std::io::stdin().is_terminal() {
        let mut line = String::new();
        std::io::stdin().lock().take(4096).read_line(&mut line)?;
        let line = line.trim_start_matches('\u{feff}');
        return Ok(line.trim_end_matches(['\r', '\n']).to_owned());
    }
    let password = rpassword::prompt_password("Password: ")?;
    ensure!(
        password == rpassword::prompt_password("Again: ")?,
        "the two passwords differ"
    );
    Ok(password)
}

pub(super) fn run(command: Command) -> Result<()> {
    let (Command::Add { config, .. } | Command::Remove { config, .. } | Command::List { config }) =
        &command;
    let state_dir = Config::load(config)?.site.state_dir;
    let password = match command {
        Command::Add { .. } => password()?,
        _ => String::new(),
    };
    let mut users = Users::load(&state_dir)?;
    match command {
        Command::List { .. } => {
            return Ok(users
                .roles()
                .try_for_each(|(name, role)| say!("{name}\t{}", role.name()))?);
        }
        Command::Add { name, role, .. } => {
            let role = role.or(users.role(&name)).unwrap_or(Role::Viewer);
            users.set(&name, role, &password).map_err(wrong_call)?;
        }
        Command::Remove { name, .. } => ensure!(users.remove(&name), "there is no user `{name}`"),
    }
    users.save(&state_dir)
}
