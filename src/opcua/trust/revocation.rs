//! An authority's list of the certificates that it has withdrawn.

use super::certificate::Certificate;
use super::encoding::{as_der, name_text, take_value, timestamp};
use super::signature::Signed;
use anyhow::{Result, anyhow};
use jiff::Timestamp;
use sha2::{Digest, Sha256};
use std::collections::HashSet;
use tokio_rustls::rustls::pki_types::CertificateRevocationListDer;
use x509_parser::num_bigint::BigUint;
use x509_parser::oid_registry::{
    OID_X509_EXT_DELTA_CRL_INDICATOR, OID_X509_EXT_ISSUER_DISTRIBUTION_POINT,
};
use x509_parser::prelude::{CertificateRevocationList, FromDer, ReasonCode};

const WRONG_FORMAT: &str = "it is not a revocation list";

#[derive(Clone, Debug)]
pub(crate) struct RevocationList {
    pub der: Vec<u8>,
    pub issuer: String,
    pub issued: Timestamp,
    pub next_due: Option<Timestamp>,
    serials: HashSet<BigUint>,
    /// An authority may keep several lists, such as a full one and one of changes. This tells them apart.
    series: Vec<u8>,
}

impl RevocationList {
    /// Reads every list in DER or PEM. The result is never empty.
    pub(crate) fn parse_all(bytes: &[u8]) -> Result<Vec<RevocationList>> {
        let der = as_der::<CertificateRevocationListDer>(bytes);
        let mut rest = der.as_slice();
        let mut lists = vec![RevocationList::take(&mut rest)?];
        while !rest.is_empty() {
            lists.push(RevocationList::take(&mut rest)?);
        }
        Ok(lists)
    }

    fn take(rest: &mut &[u8]) -> Result<RevocationList> {
        let der = take_value(rest).map_err(|_| anyhow!(WRONG_FORMAT))?;
        let (_, list) =
            CertificateRevocationList::from_der(der).map_err(|_| anyhow!(WRONG_FORMAT))?;
        let mut serials = HashSet::new();
        for entry in list.iter_revoked_certificates() {
            let reason = entry.reason_code().map(|(_, reason)| reason);
            if reason != Some(ReasonCode::RemoveFromCRL) {
                serials.insert(entry.serial().clone());
            }
        }
        let mut series = Vec::new();
        for extension in list.extensions() {
            if extension.oid == OID_X509_EXT_DELTA_CRL_INDICATOR {
                series.extend(b"changes");
            }
            if extension.oid == OID_X509_EXT_ISSUER_DISTRIBUTION_POINT {
                series.extend(extension.value);
            }
        }
        Ok(RevocationList {
            der: der.to_vec(),
            issuer: name_text(list.issuer())?,
            issued: timestamp(list.last_update()),
            next_due: list.next_update().map(timestamp),
            serials,
            series,
        })
    }

    pub(crate) fn count(&self) -> usize {
        self.serials.len()
    }

    pub(crate) fn is_outdated(&self, now: Timestamp) -> bool {
        self.next_due.is_some_and(|due| due < now)
    }

    pub(super) fn is_signed_by(&self, authority: &Certificate) -> bool {
        if !self.issuer.eq_ignore_ascii_case(&authority.subject) {
            return false;
        }
        let list = CertificateRevocationList::from_der(&self.der);
        let (Ok((_, list)), Some(signer)) = (list, authority.fields()) else {
            return false;
        };
        let signed = Signed {
            content: list.tbs_cert_list.as_ref(),
            algorithm: &list.signature_algorithm,
            signature: &list.signature_value,
        };
        signed.is_by(signer.public_key())
    }

    /// Whether it has this issuer and serial number. The caller checks who signed both.
    pub(super) fn revokes(&self, certificate: &Certificate) -> bool {
        let listed =
            |fields: x509_parser::prelude::X509Certificate| self.serials.contains(&fields.serial);
        self.issuer.eq_ignore_ascii_case(&certificate.issuer)
            && certificate.fields().is_some_and(listed)
    }

    /// The same for every edition of one list, so that the new one replaces the old.
    pub(super) fn file_name(&self, authority: &Certificate) -> String {
        let mut digest = Sha256::new();
        digest.update(&self.issuer);
        digest.update(&self.series);
        if let Some(fields) = authority.fields() {
            digest.update(fields.public_key().raw);
        }
        format!("{:.16x}.crl", digest.finalize())
    }
}
