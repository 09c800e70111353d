//! Whether a peer's certificate is trusted. No clock and no I/O.

use super::authority::{CertificatePath, issuer_fault, paths_to, signature_fault};
use super::certificate::{Certificate, MOST_KEY_BITS};
use super::folders::TrustList;
use async_opcua::types::StatusCode;
use jiff::{SignedDuration, Timestamp};

const FEWEST_KEY_BITS: usize = 2048;
/// A peer whose clock is hours ahead makes certificates that are too.
const EARLY_GRACE: SignedDuration = SignedDuration::from_hours(24);

/// Why a peer's certificate is refused.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct CertificateRefusal {
    pub status: StatusCode,
    /// A sentence about the peer, with what mends it.
    pub cause: String,
}

impl CertificateRefusal {
    pub(crate) fn is_about_dates(&self) -> bool {
        self.status == StatusCode::BadCertificateTimeInvalid
            || self.status == StatusCode::BadCertificateIssuerTimeInvalid
    }
}

fn refuse(status: StatusCode, cause: String) -> Result<(), CertificateRefusal> {
    Err(CertificateRefusal { status, cause })
}

/// Dates come last, so a fault of date means that all else is well.
pub(super) fn validate(
    list: &TrustList,
    chain: &[Certificate],
    now: Timestamp,
) -> Result<(), CertificateRefusal> {
    let Some((peer, sent)) = chain.split_first() else {
        let cause = "it sent no certificate".to_owned();
        return refuse(StatusCode::BadCertificateInvalid, cause);
    };
    let intermediates: Vec<&Certificate> = list.intermediates.iter().chain(sent).collect();
    let validation = Validation {
        list,
        peer,
        intermediates,
        now,
    };
    validation.check_not_barred()?;
    let mut stored = list.trusted.iter().chain(&list.authorities);
    match stored.find(|stored| stored.is_same_as(peer)) {
        Some(stored) => validation.validate_directly(stored),
        None => validation.validate_by_authorities(),
    }
}

struct Validation<'a> {
    list: &'a TrustList,
    peer: &'a Certificate,
    /// The intermediates that we keep, and those that the peer sent.
    intermediates: Vec<&'a Certificate>,
    now: Timestamp,
}

impl Validation<'_> {
    fn check_not_barred(&self) -> Result<(), CertificateRefusal> {
        let Some(barred) = self.barred_copy(self.peer) else {
            return Ok(());
        };
        let Certificate { subject, sha1, .. } = barred;
        let cause = format!(
            "its certificate ({subject}) is not trusted: an operator rejected it. To undo that, run: wetgas cert trust CONFIG {sha1}"
        );
        refuse(StatusCode::BadCertificateUntrusted, cause)
    }

    fn validate_directly(&self, stored: &Certificate) -> Result<(), CertificateRefusal> {
        // The stored copy too, or a peer could escape revocation by corrupting the signature.
        self.check_not_revoked(stored)?;
        self.check_not_revoked(self.peer)?;
        if let Err(withdrawn) = self.check_issuers_not_withdrawn(&[stored, self.peer]) {
            // Its intermediate may have been issued again, with the same key.
            return self.validate_by_authorities().or(Err(withdrawn));
        }
        check_key(self.peer)?;
        check_dates(self.peer, self.now)
    }

    /// Every certificate that we know of above these, whether a trusted authority is at the top or not.
    fn check_issuers_not_withdrawn(
        &self,
        lowest: &[&Certificate],
    ) -> Result<(), CertificateRefusal> {
        if self.list.barred.is_empty() && self.list.revocations.is_empty() {
            return Ok(());
        }
        let mut unused: Vec<&Certificate> = self.possible_issuers().collect();
        let mut open = lowest.to_vec();
        while let Some(signed) = open.pop() {
            let is_issuer = |it: &mut &Certificate| !it.is_same_as(signed) && it.has_signed(signed);
            for issuer in unused.extract_if(.., is_issuer) {
                // An old certificate of the same peer, with the same name and key, is no authority.
                if issuer.looks_like_an_authority() {
                    self.check_issuer_not_withdrawn(issuer)?;
                    open.push(issuer);
                }
            }
        }
        Ok(())
    }

    fn possible_issuers(&self) -> impl Iterator<Item = &Certificate> {
        let kept = self.list.authorities.iter().chain(&self.list.trusted);
        let kept = kept.chain(&self.list.barred);
        kept.chain(self.intermediates.iter().copied())
    }

    fn validate_by_authorities(&self) -> Result<(), CertificateRefusal> {
        let mut faults = Vec::new();
        for authority in &self.list.authorities {
            for path in paths_to(self.peer, authority, &self.intermediates) {
                match self.validate_path(&path) {
                    Ok(()) => return Ok(()),
                    Err(fault) => faults.push(fault),
                }
            }
        }
        // Dates are checked last, so a path that fails on them came nearest to passing.
        let fault = faults
            .into_iter()
            .max_by_key(CertificateRefusal::is_about_dates);
        Err(fault.unwrap_or_else(|| unknown_peer(self.peer)))
    }

    fn validate_path(&self, path: &CertificatePath) -> Result<(), CertificateRefusal> {
        let issuers = &path[..path.len() - 1];
        // An intermediate can be trusted as an authority. A root has nothing above it, not even its old edition.
        if !path[0].has_signed(path[0]) {
            self.check_issuers_not_withdrawn(&path[..1])?;
        }
        for (place, issuer) in issuers.iter().enumerate() {
            self.check_issuer_not_withdrawn(issuer)?;
            if let Some(fault) = issuer_fault(path, place) {
                let status = StatusCode::BadCertificateIssuerUseNotAllowed;
                return self.refuse_path(status, issuer, fault);
            }
        }
        for signed in &path[1..] {
            if let Some(fault) = signature_fault(signed) {
                return self.refuse_path(StatusCode::BadCertificateUntrusted, signed, fault);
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

    fn refuse_path(
        &self,
        status: StatusCode,
        at: &Certificate,
        fault: &str,
    ) -> Result<(), CertificateRefusal> {
        let Certificate { subject, sha1, .. } = self.peer;
        refuse(
            status,
            format!(
                "its certificate ({subject}) is not trusted, since the certificate {} {fault}. Have it issued again, or run: wetgas cert trust CONFIG {sha1}",
                at.subject
            ),
        )
    }

    fn check_issuer_not_withdrawn(&self, issuer: &Certificate) -> Result<(), CertificateRefusal> {
        let subject = &issuer.subject;
        if self.barred_copy(issuer).is_some() {
            let cause = format!(
                "its certificate is not trusted: an operator rejected its authority ({subject}). Get one from another authority"
            );
            return refuse(StatusCode::BadCertificateUntrusted, cause);
        }
        if self.is_revoked(issuer) {
            let cause = format!(
                "the certificate of its authority ({subject}) has been revoked. Get one from another authority"
            );
            return refuse(StatusCode::BadCertificateIssuerRevoked, cause);
        }
        Ok(())
    }

    fn check_not_revoked(&self, certificate: &Certificate) -> Result<(), CertificateRefusal> {
        if !self.is_revoked(certificate) {
            return Ok(());
        }
        let subject = &certificate.subject;
        let issuer = &certificate.issuer;
        let cause = format!(
            "its certificate ({subject}) has been revoked by {issuer}. Have a new one issued"
        );
        refuse(StatusCode::BadCertificateRevoked, cause)
    }

    /// Only the key that signed a certificate can revoke it. A list counts however old it is.
    fn is_revoked(&self, certificate: &Certificate) -> bool {
        for list in &self.list.revocations {
            if !list.revokes(certificate) {
                continue;
            }
            // A list only ever takes trust away, so its signer need not be trusted.
            let mut issuers = self.possible_issuers();
            if issuers.any(|issuer| issuer.has_signed(certificate) && list.is_signed_by(issuer)) {
                return true;
            }
            // With the authority's file gone, nothing can check its list, and what that revoked must not come back.
            let can_check =
                |kept: &Certificate| kept.has_signed(certificate) || list.is_signed_by(kept);
            if !self.list.kept().any(can_check) {
                return true;
            }
        }
        false
    }

    fn barred_copy(&self, certificate: &Certificate) -> Option<&Certificate> {
        let mut all = self.list.barred.iter();
        all.find(|barred| barred.is_same_as(certificate))
    }
}

fn unknown_peer(peer: &Certificate) -> CertificateRefusal {
    let Certificate { subject, sha1, .. } = peer;
    let issuer = &peer.issuer;
    let mut cause = format!("its certificate ({subject}) is not trusted. ");
    if issuer != subject {
        cause += &format!("No trusted authority vouches for its issuer ({issuer}). ");
    }
    cause += &format!("Check its fingerprint, then run: wetgas cert trust CONFIG {sha1}");
    CertificateRefusal {
        status: StatusCode::BadCertificateUntrusted,
        cause,
    }
}

fn check_key(peer: &Certificate) -> Result<(), CertificateRefusal> {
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

fn check_dates(peer: &Certificate, now: Timestamp) -> Result<(), CertificateRefusal> {
    let Some(fault) = date_fault(peer, now) else {
        return Ok(());
    };
    let cause = format!("its certificate {fault}");
    refuse(StatusCode::BadCertificateTimeInvalid, cause)
}

/// The rest of a sentence about a certificate that is out of date.
pub(crate) fn date_fault(certificate: &Certificate, now: Timestamp) -> Option<String> {
    let not_before = certificate.not_before;
    let not_after = certificate.not_after;
    if now > not_after {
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
