use super::{tell, wrong_call};
use crate::config::Config;
use crate::opcua::trust::certificate::Certificate;
use crate::opcua::trust::encoding::read_file;
use crate::opcua::trust::pki::{Pki, TrustStatus};
use crate::opcua::trust::revocation::RevocationList;
use crate::opcua::trust::validation::date_fault;
use crate::report::output::{aligned, row};
use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List our certificate, the trusted and the rejected ones, and the revocation lists
    List { config: PathBuf },
    /// Show one in full, and whether a peer that sent it would be trusted
    Show(CertificateArgs),
    /// Trust a peer, or an authority from its file; a running gateway needs no restart
    Trust {
        #[command(flatten)]
        one: CertificateArgs,
        /// Trust all that it issues, even if it names an application or is given by its fingerprint
        #[arg(long)]
        authority: bool,
    },
    /// Bar one, even if its authority is trusted, and end its sessions
    Reject(CertificateArgs),
    /// Keep an authority's revocation list, or its intermediate certificates
    Add {
        config: PathBuf,
        /// DER or PEM
        file: PathBuf,
    },
    /// Print ours as PEM, for the PLC or the historian
    Own { config: PathBuf },
    /// Replace ours; the gateway must restart, and every peer must trust the new one
    Renew { config: PathBuf },
}

#[derive(clap::Args)]
pub(super) struct CertificateArgs {
    config: PathBuf,
    /// A fingerprint, its first 8 digits or more, or a DER or PEM file
    certificate: String,
}

pub(super) fn run(command: Command) -> Result<()> {
    match command {
        Command::List { config } => list(&open(&config)?),
        Command::Show(one) => show(&open(&one.config)?, &one.certificate),
        Command::Trust { one, authority } => {
            trust(&open(&one.config)?, &one.certificate, authority)
        }
        Command::Reject(one) => reject(&one.config, &one.certificate),
        Command::Add { config, file } => add(&open(&config)?, &file),
        Command::Own { config } => own(&open(&config)?),
        Command::Renew { config } => renew(&config),
    }
}

fn open(config: &Path) -> Result<Pki> {
    let config = Config::load(config)?;
    Pki::open(&config.site.state_dir, Some(&config.server))
}

fn list(pki: &Pki) -> Result<()> {
    let mut rows = vec![row![
        "standing",
        "fingerprint (SHA-1)",
        "expires",
        "application",
        "subject"
    ]];
    for listed in all_certificates(pki) {
        let certificate = listed.certificate;
        rows.push(row![
            listed.trust_status,
            certificate.sha1,
            certificate.not_after.strftime("%F"),
            certificate.application_uri.unwrap_or_default(),
            certificate.subject
        ]);
    }
    say!("{}", aligned(&rows).trim_end())?;
    for list in &pki.trust_list().revocations {
        say!("{}", summary(list))?;
    }
    warn_of_folders(pki);
    Ok(())
}

fn show(pki: &Pki, named: &str) -> Result<()> {
    let chain = find(pki, named)?;
    let certificate = &chain[0];
    let now = Timestamp::now();
    let conclusion = if certificate.is_same_as(&pki.own) {
        "This is our own certificate.".to_owned()
    } else if is_authority(pki, certificate) {
        match date_fault(certificate, now) {
            None => "Trusted as an authority.".to_owned(),
            Some(fault) => format!("Trusted as an authority, but it {fault}"),
        }
    } else {
        match pki.validate(&chain, now) {
            Ok(()) => "A peer with this certificate is trusted.".to_owned(),
            Err(refusal) => format!("A peer with this certificate is refused: {refusal}"),
        }
    };
    Ok(say!("{}\n{conclusion}", details(certificate))?)
}

fn trust(pki: &Pki, named: &str, as_authority: bool) -> Result<()> {
    let chain = find(pki, named)?;
    let certificate = &chain[0];
    // What is known only by its fingerprint came from a stranger, who must not pass for an authority.
    let from_file = Path::new(named).is_file();
    let is_plainly_authority =
        from_file && certificate.looks_like_an_authority() && certificate.hosts.is_empty();
    if as_authority || is_plainly_authority || is_authority(pki, certificate) {
        trust_authority(pki, &chain)?;
    } else {
        trust_peer(pki, &chain)?;
    }
    pki.prune_rejected()
}

fn trust_authority(pki: &Pki, chain: &[Certificate]) -> Result<()> {
    let authority = &chain[0];
    check_may_issue(authority)?;
    pki.store(authority, TrustStatus::Authority)?;
    say!(
        "Now trusted as an authority, with every certificate that it issues:\n{}",
        details(authority)
    )?;
    if let Some(fault) = date_fault(authority, Timestamp::now()) {
        tell(format_args!(
            "warning: its peers are still refused, since it {fault}"
        ));
    }
    if (1..2048).contains(&authority.key_bits) {
        tell("warning: its peers are still refused, since its key has fewer than 2048 bits");
    }
    for link in &chain[1..] {
        if link.looks_like_an_authority() {
            keep_intermediate(pki, link)?;
        }
    }
    Ok(())
}

fn trust_peer(pki: &Pki, chain: &[Certificate]) -> Result<()> {
    let peer = &chain[0];
    pki.store(peer, TrustStatus::Trusted)?;
    say!("Now trusted:\n{}", details(peer))?;
    if peer.looks_like_an_authority() {
        tell(
            "The certificates that it issues are not trusted. If it is your site's authority, add --authority.",
        );
    } else if let Err(refusal) = pki.validate(chain, Timestamp::now()) {
        tell(format_args!(
            "warning: the peer is still refused, since {refusal}"
        ));
    }
    Ok(())
}

fn reject(config: &Path, named: &str) -> Result<()> {
    let pki = open(config)?;
    let certificate = &find(&pki, named)?[0];
    pki.store(certificate, TrustStatus::Barred)?;
    for source in Config::load(config)?.sources {
        if source
            .fingerprints
            .iter()
            .any(|pin| certificate.has_fingerprint(pin))
        {
            tell(format_args!(
                "warning: the source {} still accepts it, until you remove its `fingerprint` and reload",
                source.name
            ));
        }
    }
    Ok(say!("Now rejected:\n{}", details(certificate))?)
}

fn add(pki: &Pki, file: &Path) -> Result<()> {
    let bytes = read_file(file).with_context(|| format!("cannot read {}", file.display()))?;
    // The file is one kind or the other, so one of these fails.
    let intermediates = Certificate::parse_chain(&bytes).unwrap_or_default();
    let lists = RevocationList::parse_all(&bytes).unwrap_or_default();
    ensure!(
        !intermediates.is_empty() || !lists.is_empty(),
        "{} is neither a revocation list nor up to 10 certificates",
        file.display()
    );
    for intermediate in &intermediates {
        check_may_issue(intermediate)?;
        keep_intermediate(pki, intermediate)?;
    }
    for list in &lists {
        pki.add_revocations(list)?;
        say!("Now in force: {}", summary(list))?;
    }
    warn_of_folders(pki);
    pki.prune_rejected()
}

/// Leaves alone one that an operator has trusted or rejected.
fn keep_intermediate(pki: &Pki, certificate: &Certificate) -> Result<()> {
    let subject = &certificate.subject;
    for trust_status in [
        TrustStatus::Trusted,
        TrustStatus::Authority,
        TrustStatus::Barred,
    ] {
        if has_status(pki, certificate, trust_status) {
            return Ok(say!("Left as `{}`: {subject}", trust_status.name())?);
        }
    }
    pki.store(certificate, TrustStatus::Intermediate)?;
    Ok(say!(
        "Now kept as an intermediate, which grants nothing by itself: {subject}"
    )?)
}

fn own(pki: &Pki) -> Result<()> {
    tell(format_args!(
        "{}\nAs DER it is in {}",
        details(&pki.own),
        pki.certificate_path().display()
    ));
    for certificate in Certificate::parse_chain(&pki.own_chain)? {
        say!("{}", certificate.pem()?.trim_end())?;
    }
    Ok(())
}

fn renew(config: &Path) -> Result<()> {
    let config = Config::load(config)?;
    let pki = Pki::renew(&config.site.state_dir, &config.server)?;
    Ok(say!(
        "{}\nRestart the gateway, and have every peer trust this certificate.",
        details(&pki.own)
    )?)
}

fn check_may_issue(certificate: &Certificate) -> Result<()> {
    ensure!(
        certificate.may_issue,
        "{} is no authority: it does not say CA:TRUE, or its key may not sign certificates",
        certificate.subject
    );
    Ok(())
}

fn is_authority(pki: &Pki, certificate: &Certificate) -> bool {
    has_status(pki, certificate, TrustStatus::Authority)
        && !has_status(pki, certificate, TrustStatus::Barred)
}

fn has_status(pki: &Pki, certificate: &Certificate, trust_status: TrustStatus) -> bool {
    pki.list(trust_status)
        .iter()
        .any(|(_, stored)| stored.is_same_as(certificate))
}

fn warn_of_folders(pki: &Pki) {
    for warning in pki.warnings(Timestamp::now()) {
        tell(format_args!("warning: {warning}"));
    }
}

struct ListedCertificate {
    trust_status: &'static str,
    certificate: Certificate,
}

fn all_certificates(pki: &Pki) -> Vec<ListedCertificate> {
    let mut all_certificates = vec![ListedCertificate {
        trust_status: "own",
        certificate: pki.own.clone(),
    }];
    for trust_status in TrustStatus::ALL {
        for (_, certificate) in pki.list(trust_status) {
            all_certificates.push(ListedCertificate {
                trust_status: trust_status.name(),
                certificate,
            });
        }
    }
    all_certificates
}

/// The certificate that was named, and after it the rest of its file.
fn find(pki: &Pki, named: &str) -> Result<Vec<Certificate>> {
    if Path::new(named).is_file() {
        return Certificate::read_chain(Path::new(named));
    }
    let digits = named.replace([':', ' '], "").to_lowercase();
    let listed = all_certificates(pki).into_iter();
    let mut found: Vec<Certificate> = listed.map(|one| one.certificate).collect();
    found.retain(|one| one.sha1.starts_with(&digits) || one.sha256.starts_with(&digits));
    found.dedup_by(|a, b| a.der == b.der);
    if digits.len() < 8 || found.len() != 1 {
        return Err(wrong_call(format!(
            "`{named}` is not a file, nor 8 digits or more of one certificate's fingerprint; see `wetgas cert list`"
        )));
    }
    Ok(found)
}

fn details(certificate: &Certificate) -> String {
    let key = match certificate.key_bits {
        0 => "not RSA".to_owned(),
        bits => format!("{bits} bits"),
    };
    let application = certificate.application_uri.as_deref().unwrap_or("-");
    let valid = format!("{} to {}", certificate.not_before, certificate.not_after);
    let rows = [
        row!["subject", certificate.subject],
        row!["issuer", certificate.issuer],
        row!["application", application],
        row!["hosts", certificate.hosts.join(", ")],
        row!["valid", valid],
        row!["key", key],
        row!["SHA-1", certificate.sha1],
        row!["SHA-256", certificate.sha256],
    ];
    aligned(&rows).trim_end().to_owned()
}

fn summary(list: &RevocationList) -> String {
    let mut text = format!(
        "revocation list of {}, dated {}, with {} revoked",
        list.issuer,
        list.issued.strftime("%F"),
        list.count()
    );
    if let Some(due) = list.next_due {
        text += &format!("; the next is due {}", due.strftime("%F"));
    }
    text
}
