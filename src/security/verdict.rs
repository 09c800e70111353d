//! Whether a peer's certificate is to be believed. No clock and no I/O.

use super::authority::{Line, issuer_fault, lines_to, signature_fault};
use super::certificate::{Certificate, MOST_KEY_BITS};
use super::folders::TrustList;
use jiff::{SignedDuration, Timestamp};
use opcua::types::StatusCode;

const FEWEST_KEY_BITS: usize = 2048;
/// A peer whose clock is hours ahead makes certificates that are too.
const EARLY_GRACE: SignedDuration = SignedDuration::from_hours(24);

/// Why a peer's certificate is refused.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct Distrust {
    pub status: StatusCode,
    /// A sentence about the peer, with what mends it.
    pub cause: String,
}

fn refuse(status: StatusCode, cause: String) -> Result<(), Distrust> {
    Err(Distrust { status, cause })
}

/// Dates come last, so a fault of date means that all else is well.
pub(super) fn judge(
    list: &TrustList,
    chain: &[Certificate],
    now: Timestamp,
) -> Result<(), Distrust> {
    let Some((peer, sent)) = chain.split_first() else {
        let cause = "it sent no certificate".to_owned();
        return refuse(StatusCode::BadCertificateInvalid, cause);
    };
    let links: Vec<&Certificate> = list.intermediates.iter().chain(sent).collect();
    let case = Case {
        list,
        peer,
        links,
        now,
    };
    case.check_not_barred()?;
    let mut filed = list.trusted.iter().chain(&list.authorities);
    match filed.find(|filed| filed.is_same_as(peer)) {
        Some(filed) => case.judge_by_itself(filed),
        None => case.judge_by_authorities(),
    }
}

struct Case<'a> {
    list: &'a TrustList,
    peer: &'a Certificate,
    /// The intermediates that we keep, and those that the peer sent.
    links: Vec<&'a Certificate>,
    now: Timestamp,
}

impl Case<'_> {
    fn check_not_barred(&self) -> Result<(), Distrust> {
        let Some(barred) = self.barred_copy(self.peer) else {
            return Ok(());
        };
        let Certificate { subject, sha1, .. } = barred;
        refuse(
            StatusCode::BadCertificateUntrusted,
            format!(
                "its certificate ({subject}) is not trusted: an operator rejected it. To undo that, run: wetgas cert trust CONFIG {sha1}"
            ),
        )
    }

    fn judge_by_itself(&self, filed: &Certificate) -> Result<(), Distrust> {
        // The filed copy too, or a peer could hide from its authority by spoiling the signature.
        self.check_not_revoked(filed)?;
        self.check_not_revoked(self.peer)?;
        check_key(self.peer)?;
        check_dates(self.peer, self.now)
    }

    fn judge_by_authorities(&self) -> Result<(), Distrust> {
        let mut faults = Vec::new();
        for authority in &self.list.authorities {
            for line in lines_to(self.peer, authority, &self.links) {
                match self.judge_line(&line) {
                    Ok(()) => return Ok(()),
                    Err(fault) => faults.push(fault),
                }
            }
        }
        // The line that got furthest says most.
        let fault = faults.into_iter().max_by_key(is_about_dates);
        Err(fault.unwrap_or_else(|| stranger(self.peer)))
    }

    fn judge_line(&self, line: &Line) -> Result<(), Distrust> {
        let issuers = &line[..line.len() - 1];
        for (place, issuer) in issuers.iter().enumerate() {
            self.check_issuer_stands(issuer)?;
            if let Some(fault) = issuer_fault(line, place) {
                let status = StatusCode::BadCertificateIssuerUseNotAllowed;
                return self.refuse_line(status, issuer, fault);
            }
        }
        for signed in &line[1..] {
            if let Some(fault) = signature_fault(signed) {
                return self.refuse_line(StatusCode::BadCertificateUntrusted, signed, fault);
            }
        }
        self.check_not_revoked(self.peer)?;
        check_key(self.peer)?;
        check_dates(self.peer, self.now)?;
        for issuer in issuers {
            if let Some(fault) = date_fault(issuer, self.now) {
                let cause = format!(
                    "the certificate of its authority ({}) {fault}",
                    issuer.subject
                );
                return refuse(StatusCode::BadCertificateIssuerTimeInvalid, cause);
            }
        }
        Ok(())
    }

    fn refuse_line(
        &self,
        status: StatusCode,
        at: &Certificate,
        fault: &str,
    ) -> Result<(), Distrust> {
        let Certificate { subject, sha1, .. } = self.peer;
        refuse(
            status,
            format!(
                "its certificate ({subject}) is not trusted, since the certificate {} {fault}. Have it issued again, or run: wetgas cert trust CONFIG {sha1}",
                at.subject
            ),
        )
    }

    fn check_issuer_stands(&self, issuer: &Certificate) -> Result<(), Distrust> {
        let subject = &issuer.subject;
        if self.barred_copy(issuer).is_some() {
            return refuse(
                StatusCode::BadCertificateUntrusted,
                format!(
                    "its certificate is not trusted: an operator rejected its authority ({subject}). Get one from another authority"
                ),
            );
        }
        if self.is_revoked(issuer) {
            return refuse(
                StatusCode::BadCertificateIssuerRevoked,
                format!(
                    "the certificate of its authority ({subject}) has been revoked. Get one from another authority"
                ),
            );
        }
        Ok(())
    }

    fn check_not_revoked(&self, certificate: &Certificate) -> Result<(), Distrust> {
        if !self.is_revoked(certificate) {
            return Ok(());
        }
        let Certificate {
            subject, issuer, ..
        } = certificate;
        refuse(
            StatusCode::BadCertificateRevoked,
            format!(
                "its certificate ({subject}) has been revoked by {issuer}. Have a new one issued"
            ),
        )
    }

    /// Only the key that signed a certificate can revoke it. A list counts however old it is.
    fn is_revoked(&self, certificate: &Certificate) -> bool {
        for list in &self.list.revocations {
            if !list.names(certificate) {
                continue;
            }
            // A list only ever takes trust away, so its signer need not be trusted.
            let filed = [
                &self.list.authorities,
                &self.list.trusted,
                &self.list.barred,
            ];
            let mut issuers = filed
                .into_iter()
                .flatten()
                .chain(self.links.iter().copied());
            if issuers.any(|issuer| issuer.has_signed(certificate) && list.is_signed_by(issuer)) {
                return true;
            }
        }
        false
    }

    fn barred_copy(&self, certificate: &Certificate) -> Option<&Certificate> {
        self.list
            .barred
            .iter()
            .find(|barred| barred.is_same_as(certificate))
    }
}

fn stranger(peer: &Certificate) -> Distrust {
    let Certificate {
        subject,
        issuer,
        sha1,
        ..
    } = peer;
    let mut cause = format!("its certificate ({subject}) is not trusted. ");
    if issuer != subject {
        cause += &format!("No trusted authority vouches for its issuer ({issuer}). ");
    }
    cause += &format!("Check its fingerprint, then run: wetgas cert trust CONFIG {sha1}");
    Distrust {
        status: StatusCode::BadCertificateUntrusted,
        cause,
    }
}

fn check_key(peer: &Certificate) -> Result<(), Distrust> {
    let cause = match peer.key_bits {
        FEWEST_KEY_BITS..=MOST_KEY_BITS => return Ok(()),
        0 => "its key is not an RSA key. Renew its certificate".to_owned(),
        bits @ ..FEWEST_KEY_BITS => {
            format!(
                "its key has {bits} bits, and {FEWEST_KEY_BITS} are needed. Renew its certificate"
            )
        }
        bits => format!(
            "its key has {bits} bits, and {MOST_KEY_BITS} is the most. Renew its certificate"
        ),
    };
    refuse(StatusCode::BadCertificatePolicyCheckFailed, cause)
}

fn check_dates(peer: &Certificate, now: Timestamp) -> Result<(), Distrust> {
    match date_fault(peer, now) {
        Some(fault) => refuse(
            StatusCode::BadCertificateTimeInvalid,
            format!("its certificate {fault}"),
        ),
        None => Ok(()),
    }
}

/// The rest of a sentence about a certificate that is out of date.
pub(crate) fn date_fault(certificate: &Certificate, now: Timestamp) -> Option<String> {
    let Certificate {
        not_before,
        not_after,
        ..
    } = certificate;
    if now > *not_after {
        return Some(format!(
            "expired on {not_after}. Renew it, or check this clock"
        ));
    }
    if not_before.duration_since(now) > EARLY_GRACE {
        return Some(format!(
            "is not valid before {not_before}. Check both clocks"
        ));
    }
    None
}

fn is_about_dates(fault: &Distrust) -> bool {
    [
        StatusCode::BadCertificateTimeInvalid,
        StatusCode::BadCertificateIssuerTimeInvalid,
    ]
    .contains(&fault.status)
}
