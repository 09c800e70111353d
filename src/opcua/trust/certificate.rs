//! What an X.509 certificate says.

pub(crate) use super::encoding::printable;
use super::encoding::{as_der, name_text, read_file, take_value, timestamp};
use super::signature::Signed;
use anyhow::{Context, Result, anyhow, ensure};
use async_opcua::crypto::{PublicKey, X509};
use jiff::Timestamp;
use sha1::Sha1;
use sha2::{Digest, Sha256};
use std::net::IpAddr;
use std::path::Path;
use tokio_rustls::rustls::pki_types::CertificateDer;
use x509_cert::der::asn1::{BitString, Null, UintRef, UtcTime};
use x509_cert::der::oid::db::rfc5912::RSA_ENCRYPTION;
use x509_cert::der::{Decode, Encode, pem};
use x509_cert::spki::{AlgorithmIdentifierOwned, SubjectPublicKeyInfoOwned};
use x509_parser::prelude::{FromDer, GeneralName, X509Certificate};
use x509_parser::public_key::{PublicKey as AnyKey, RSAPublicKey};

const LONGEST_CHAIN: usize = 10;
const MOST_BYTES: usize = 65_536;
const WRONG_FORMAT: &str = "it is not an X.509 certificate";
pub(super) const MOST_KEY_BITS: usize = 4096;

#[derive(Clone, Debug)]
pub(crate) struct Certificate {
    /// Exactly as it was given.
    pub der: Vec<u8>,
    pub subject: String,
    pub issuer: String,
    pub application_uri: Option<String>,
    pub hosts: Vec<String>,
    pub not_before: Timestamp,
    pub not_after: Timestamp,
    /// 0 if the key is not RSA.
    pub key_bits: usize,
    /// Lower-case hex.
    pub sha1: String,
    pub sha256: String,
    /// It says CA:TRUE, and its key may sign certificates. Many applications' own say so too.
    pub may_issue: bool,
    /// A digest of the signed part, in strict DER where it has that form.
    content: [u8; 32],
    pub(super) file_name: String,
}

impl Certificate {
    /// Reads DER or PEM. Of a chain it takes the first.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Certificate> {
        let der = as_der::<CertificateDer>(bytes);
        Certificate::take(&mut der.as_slice())
    }

    /// Reads joined DER, as OPC UA sends it, or a PEM bundle. The result is never empty.
    pub(crate) fn parse_chain(bytes: &[u8]) -> Result<Vec<Certificate>> {
        let der = as_der::<CertificateDer>(bytes);
        let mut rest = der.as_slice();
        let mut chain = vec![Certificate::take(&mut rest)?];
        while !rest.is_empty() {
            ensure!(
                chain.len() < LONGEST_CHAIN,
                "its chain has more than {LONGEST_CHAIN} certificates"
            );
            let next = Certificate::take(&mut rest);
            chain.push(next.with_context(|| format!("part {} of its chain", chain.len() + 1))?);
        }
        Ok(chain)
    }

    pub(crate) fn read_chain(path: &Path) -> Result<Vec<Certificate>> {
        let read = || Certificate::parse_chain(&read_file(path)?);
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    fn take(rest: &mut &[u8]) -> Result<Certificate> {
        let der = take_value(rest).map_err(|_| anyhow!(WRONG_FORMAT))?;
        ensure!(
            der.len() <= MOST_BYTES,
            "it is too large to be a certificate"
        );
        let (_, fields) = X509Certificate::from_der(der).map_err(|_| anyhow!(WRONG_FORMAT))?;
        let subject = name_text(fields.subject())?;
        let issuer = name_text(fields.issuer())?;
        let names = match fields.subject_alternative_name() {
            Ok(Some(extension)) => extension.value.general_names.as_slice(),
            _ => &[],
        };
        let sha1 = format!("{:x}", Sha1::digest(der));
        Ok(Certificate {
            der: der.to_vec(),
            application_uri: names.iter().find_map(uri),
            hosts: names.iter().filter_map(host).collect(),
            not_before: timestamp(fields.validity().not_before),
            not_after: timestamp(fields.validity().not_after),
            key_bits: rsa_key(&fields).map_or(0, |key| 8 * significant(key.modulus).len()),
            sha256: format!("{:x}", Sha256::digest(der)),
            may_issue: may_issue(&fields),
            content: content(&fields),
            file_name: file_name(&fields, &sha1),
            subject,
            issuer,
            sha1,
        })
    }

    /// All that it says, for the rarer questions.
    pub(super) fn fields(&self) -> Option<X509Certificate<'_>> {
        let (_, fields) = X509Certificate::from_der(&self.der).ok()?;
        Some(fields)
    }

    pub(crate) fn public_key(&self) -> Result<PublicKey> {
        let fields = self.fields().context(WRONG_FORMAT)?;
        let key = rsa_key(&fields).context(
            "its certificate's key is not an RSA key, which these security policies need. Renew the certificate",
        )?;
        ensure!(
            self.key_bits <= MOST_KEY_BITS,
            "its key has {} bits, and {MOST_KEY_BITS} is the most. Renew its certificate",
            self.key_bits
        );
        library_key(&key).context("its certificate's RSA key is not sound. Renew the certificate")
    }

    /// The SHA-1 fingerprint, by which OPC UA names a certificate.
    pub(crate) fn thumbprint(&self) -> [u8; 20] {
        Sha1::digest(&self.der).into()
    }

    /// Version 0.1.0 re-encoded the certificates that it stored, and anyone can alter the bytes around a
    /// signature. So what counts is what was signed.
    pub(crate) fn is_same_as(&self, other: &Certificate) -> bool {
        self.content == other.content
    }

    /// Takes lower-case hex, SHA-1 or SHA-256. That of the strict form counts too, as version 0.1.0 showed it.
    pub(crate) fn has_fingerprint(&self, pin: &str) -> bool {
        let strict = x509_cert::Certificate::from_der(&self.der).and_then(|read| read.to_der());
        let fits = |der: &[u8]| {
            pin == format!("{:x}", Sha1::digest(der)) || pin == format!("{:x}", Sha256::digest(der))
        };
        fits(&self.der) || strict.is_ok_and(|der| fits(&der))
    }

    /// Whether this one's name is the other's issuer, and its key made the other's signature.
    pub(super) fn has_signed(&self, other: &Certificate) -> bool {
        if !self.subject.eq_ignore_ascii_case(&other.issuer) {
            return false;
        }
        let (Some(signer), Some(signed)) = (self.fields(), other.fields()) else {
            return false;
        };
        let signed = Signed {
            content: signed.tbs_certificate.as_ref(),
            algorithm: &signed.signature_algorithm,
            signature: &signed.signature_value,
        };
        signed.is_by(signer.public_key())
    }

    pub(crate) fn names_host(&self, host: &str) -> bool {
        let address = host.parse::<IpAddr>().map(|address| address.to_string());
        let host = address.as_deref().unwrap_or(host);
        self.hosts
            .iter()
            .any(|named| named.eq_ignore_ascii_case(host))
    }

    /// It may issue certificates, and is not that of an OPC UA application.
    pub(crate) fn looks_like_an_authority(&self) -> bool {
        self.may_issue && self.application_uri.is_none()
    }

    pub(crate) fn pem(&self) -> Result<String> {
        pem::encode_string("CERTIFICATE", pem::LineEnding::LF, &self.der)
            .map_err(|error| anyhow!("cannot write PEM: {error}"))
    }
}

fn uri(name: &GeneralName) -> Option<String> {
    match name {
        GeneralName::URI(uri) => Some(printable(uri)),
        _ => None,
    }
}

fn host(name: &GeneralName) -> Option<String> {
    match *name {
        GeneralName::DNSName(host) => Some(printable(host)),
        GeneralName::IPAddress(octets) => {
            let v4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
            let v6 = <[u8; 16]>::try_from(octets).map(IpAddr::from);
            Some(v4.or(v6).ok()?.to_string())
        }
        _ => None,
    }
}

fn may_issue(fields: &X509Certificate) -> bool {
    let may_sign = match fields.key_usage() {
        Ok(Some(usage)) => usage.value.key_cert_sign(),
        Ok(None) => true,
        Err(_) => false,
    };
    fields.is_ca() && may_sign
}

fn content(fields: &X509Certificate) -> [u8; 32] {
    let signed = fields.tbs_certificate.as_ref();
    let strict = x509_cert::TbsCertificate::from_der(signed).and_then(|read| read.to_der());
    Sha256::digest(strict.as_deref().unwrap_or(signed)).into()
}

/// As in `CN=historian [3f9a…].der`. A stranger chose the name, so it is cut short and made harmless.
fn file_name(fields: &X509Certificate, sha1: &str) -> String {
    let common_name = fields.subject().iter_common_name().next();
    let Some(Ok(name)) = common_name.map(|name| name.as_str()) else {
        return format!("{sha1}.der");
    };
    let mut name = printable(name.trim()).replace('/', "");
    name.truncate(name.floor_char_boundary(100));
    format!("CN={name} [{sha1}].der")
}

fn rsa_key<'a>(fields: &'a X509Certificate) -> Option<RSAPublicKey<'a>> {
    match fields.public_key().parsed() {
        Ok(AnyKey::RSA(key)) => Some(key),
        _ => None,
    }
}

/// A number's bytes without its leading zeros.
fn significant(number: &[u8]) -> &[u8] {
    let zeros = number.iter().take_while(|&&byte| byte == 0).count();
    &number[zeros..]
}

/// The OPC UA library gives a public key only out of a certificate in strict DER. So it gets a blank one with this key.
fn library_key(key: &RSAPublicKey) -> Option<PublicKey> {
    let numbers = [
        UintRef::new(key.modulus).ok()?,
        UintRef::new(key.exponent).ok()?,
    ];
    let algorithm = AlgorithmIdentifierOwned {
        oid: RSA_ENCRYPTION,
        parameters: Some(Null.into()),
    };
    let any_time = UtcTime::from_unix_duration(Default::default()).ok()?.into();
    let blank = x509_cert::Certificate {
        tbs_certificate: x509_cert::TbsCertificate {
            version: x509_cert::Version::V3,
            serial_number: 1u8.into(),
            signature: algorithm.clone(),
            issuer: Default::default(),
            validity: x509_cert::time::Validity {
                not_before: any_time,
                not_after: any_time,
            },
            subject: Default::default(),
            subject_public_key_info: SubjectPublicKeyInfoOwned {
                algorithm: algorithm.clone(),
                subject_public_key: BitString::new(0, numbers.to_der().ok()?).ok()?,
            },
            issuer_unique_id: None,
            subject_unique_id: None,
            extensions: None,
        },
        signature_algorithm: algorithm,
        signature: BitString::new(0, []).ok()?,
    };
    let certificate = X509::from_der(&blank.to_der().ok()?).ok()?;
    certificate.public_key().ok()
}
