//! The certification paths from a trusted authority down to a peer, and the rules of RFC 5280 for them.
//!
//! TLS verifiers do not suit OPC UA: they refuse a peer that says CA:TRUE, loose DER, and
//! revocation lists of version 1.

use super::certificate::Certificate;
use x509_parser::oid_registry::{OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA};
use x509_parser::prelude::{ParsedExtension, X509Extension};

/// A trusted authority, then each certificate that the one before has signed.
pub(super) type CertificatePath<'a> = Vec<&'a Certificate>;

/// There can be several, as when an authority has been renewed with its old key.
///
/// The search goes down from the authority and uses each intermediate once, so a stranger's chain costs little.
pub(super) fn paths_to<'a>(
    peer: &'a Certificate,
    authority: &'a Certificate,
    intermediates: &[&'a Certificate],
) -> Vec<CertificatePath<'a>> {
    let mut unused = intermediates.to_vec();
    let mut open = std::collections::VecDeque::from([vec![authority]]);
    let mut complete = Vec::new();
    while let Some(path) = open.pop_front() {
        let issuer = path[path.len() - 1];
        let extended = |next| [path.as_slice(), &[next]].concat();
        if issuer.has_signed(peer) {
            complete.push(extended(peer));
        }
        for intermediate in unused.extract_if(.., |intermediate| issuer.has_signed(intermediate)) {
            if !intermediate.is_same_as(issuer) {
                open.push_back(extended(intermediate));
            }
        }
    }
    complete
}

/// Why the issuer at this place in the path may not vouch for those after it, if it may not.
pub(super) fn issuer_fault(path: &CertificatePath, place: usize) -> Option<&'static str> {
    let issuer = path[place];
    if !issuer.may_issue {
        return Some("may not issue certificates");
    }
    // Else any peer whose certificate says CA:TRUE could make more peers.
    if place > 0 && !issuer.looks_like_an_authority() {
        return Some("is that of an application, and not of an authority");
    }
    let fields = issuer.fields()?;
    let constraints = fields.basic_constraints().ok().flatten();
    let most_below = constraints.and_then(|found| found.value.path_len_constraint);
    let issuers_below = path.len() - place - 2;
    if most_below.is_some_and(|most| issuers_below > most as usize) {
        return Some("may not have so many authorities under it");
    }
    if !matches!(fields.name_constraints(), Ok(None)) {
        return Some("has name constraints, which wetgas cannot check");
    }
    None
}

/// Why an authority's signature on this certificate cannot be relied on, if it cannot.
pub(super) fn signature_fault(certificate: &Certificate) -> Option<&'static str> {
    let fields = certificate.fields()?;
    if [OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA].contains(&fields.signature_algorithm.algorithm) {
        return Some("is signed with SHA-1, which can be forged");
    }
    let unknown = |extension: &X509Extension| extension.critical && !is_understood(extension);
    if fields.extensions().iter().any(unknown) {
        return Some("has a critical extension that wetgas does not know");
    }
    None
}

fn is_understood(extension: &X509Extension) -> bool {
    matches!(
        extension.parsed_extension(),
        ParsedExtension::BasicConstraints(_)
            | ParsedExtension::KeyUsage(_)
            | ParsedExtension::ExtendedKeyUsage(_)
            | ParsedExtension::SubjectAlternativeName(_)
            | ParsedExtension::SubjectKeyIdentifier(_)
            | ParsedExtension::AuthorityKeyIdentifier(_)
            | ParsedExtension::CertificatePolicies(_)
            | ParsedExtension::CRLDistributionPoints(_)
    )
}
