use super::{tell, wrong_call};
use crate::config::Config;
use crate::offline::output::{aligned, row};
use crate::security::certificate::Certificate;
use crate::security::pki::{Pki, Standing};
use anyhow::Result;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List our certificate, the trusted ones, and the rejected ones that wait for review
    List { config: PathBuf },
    /// Show one in full
    Show(One),
    /// Trust one; a running gateway needs no restart
    Trust(One),
    /// Stop trusting one, from its next connection on
    Reject(One),
    /// Print ours as PEM, for the PLC or the historian
    Own { config: PathBuf },
    /// Replace ours; the gateway must restart, and every peer must trust the new one
    Renew { config: PathBuf },
}

#[derive(clap::Args)]
pub(super) struct One {
    config: PathBuf,
    /// A fingerprint, its first 8 digits or more, or a DER or PEM file
    certificate: String,
}

fn all(pki: &Pki) -> Vec<(&'static str, Certificate)> {
    let filed = |standing: Standing| {
        pki.list(standing)
            .into_iter()
            .map(move |(_, certificate)| (standing.name(), certificate))
    };
    [("own", pki.own.clone())]
        .into_iter()
        .chain(filed(Standing::Trusted))
        .chain(filed(Standing::Rejected))
        .collect()
}

fn find(pki: &Pki, named: &str) -> Result<Certificate> {
    if Path::new(named).is_file() {
        return Certificate::read(Path::new(named));
    }
    let digits = named.replace([':', ' '], "").to_lowercase();
    let mut found: Vec<Certificate> = all(pki)
        .into_iter()
        .map(|(_, certificate)| certificate)
        .collect();
    found.retain(|certificate| {
        digits.len() >= 8
            && (certificate.sha1.starts_with(&digits) || certificate.sha256.starts_with(&digits))
    });
    found.dedup_by(|a, b| a.der == b.der);
    let not_one = || {
        wrong_call(format!(
            "`{named}` is not a file, nor 8 digits or more of one certificate's fingerprint; see `wetgas cert list`"
        ))
    };
    found.pop().filter(|_| found.is_empty()).ok_or_else(not_one)
}

fn details(certificate: &Certificate) -> String {
    let rows = [
        row!["subject", certificate.subject],
        row![
            "application",
            certificate.application_uri.as_deref().unwrap_or("-")
        ],
        row!["hosts", certificate.hosts.join(", ")],
        row![
            "valid",
            format!("{} to {}", certificate.not_before, certificate.not_after)
        ],
        row!["key", format!("{} bits", certificate.key_bits)],
        row!["SHA-1", certificate.sha1],
        row!["SHA-256", certificate.sha256],
    ];
    aligned(&rows).trim_end().to_owned()
}

pub(super) fn run(command: Command) -> Result<()> {
    let config = Config::load(match &command {
        Command::List { config } | Command::Own { config } | Command::Renew { config } => config,
        Command::Show(one) | Command::Trust(one) | Command::Reject(one) => &one.config,
    })?;
    let mut pki = Pki::open(&config.site.state_dir, Some(&config.server))?;
    match &command {
        Command::List { .. } => {
            let rows = all(&pki).into_iter().map(|(standing, found)| {
                row![
                    standing,
                    found.sha1,
                    found.not_after.strftime("%F"),
                    found.application_uri.unwrap_or_default(),
                    found.subject
                ]
            });
            let header = row![
                "standing",
                "fingerprint (SHA-1)",
                "expires",
                "application",
                "subject"
            ];
            say!(
                "{}",
                aligned(&[header].into_iter().chain(rows).collect::<Vec<_>>()).trim_end()
            )?;
        }
        Command::Show(one) => say!("{}", details(&find(&pki, &one.certificate)?))?,
        Command::Trust(one) | Command::Reject(one) => {
            let (certificate, standing) = (
                find(&pki, &one.certificate)?,
                if let Command::Trust(_) = command {
                    Standing::Trusted
                } else {
                    Standing::Rejected
                },
            );
            pki.file(&certificate, standing)?;
            say!("Now {}:\n{}", standing.name(), details(&certificate))?;
        }
        Command::Own { .. } => {
            tell(format_args!(
                "{}\nAs DER it is in {}",
                details(&pki.own),
                pki.certificate_path().display()
            ));
            say!("{}", pki.own.pem()?.trim_end())?;
        }
        Command::Renew { .. } => {
            pki.renew(&config.server)?;
            say!(
                "{}\nRestart the gateway, and have every peer trust this certificate.",
                details(&pki.own)
            )?;
        }
    }
    Ok(())
}
