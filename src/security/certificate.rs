//! What an X.509 certificate says.

use anyhow::{Context, Result, anyhow};
use jiff::Timestamp;
use opcua::crypto::{CertificateStore, PublicKey, X509};
use sha2::{Digest, Sha256};
use std::net::IpAddr;
use std::path::Path;
use x509_cert::der::Decode;
use x509_cert::ext::pkix::{SubjectAltName, name::GeneralName};

#[derive(Clone, Debug)]
#[non_exhaustive]
pub(crate) struct Certificate {
    pub der: Vec<u8>,
    pub subject: String,
    pub application_uri: Option<String>,
    pub hosts: Vec<String>,
    pub not_before: Timestamp,
    pub not_after: Timestamp,
    pub key_bits: usize,
    /// Lower-case hex.
    pub sha1: String,
    pub sha256: String,
    /// The name under which the OPC UA library looks for it.
    pub(super) file_name: String,
}

impl Certificate {
    /// Reads DER or PEM. Of a chain it takes the first.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Certificate> {
        Ok(Certificate::parse_chain(bytes)?.remove(0))
    }

    /// Reads joined DER, as OPC UA sends it, or a PEM bundle. The result is never empty.
    pub(crate) fn parse_chain(bytes: &[u8]) -> Result<Vec<Certificate>> {
        use x509_cert::der::{Reader, SliceReader, pem};
        let decoded = pem::decode_vec(bytes.trim_ascii()).map(|(_, der)| der);
        let mut reader = SliceReader::new(decoded.as_deref().unwrap_or(bytes))?;
        let mut chain = Vec::new();
        while chain.is_empty() || !reader.is_finished() {
            anyhow::ensure!(chain.len() < 10, "its chain has more than 10 certificates");
            let der = reader
                .tlv_bytes()
                .map_err(|_| anyhow!("it is not an X.509 certificate"))?;
            chain.push(Certificate::from_der(der.to_vec())?);
        }
        Ok(chain)
    }

    pub(crate) fn public_key(&self) -> Result<PublicKey> {
        let key = X509::from_der(&self.der).ok().map(|x509| x509.public_key());
        key.and_then(Result::ok)
            .context("its certificate's key is not an RSA key of 4096 bits or fewer")
    }

    /// The SHA-1 fingerprint, by which OPC UA names a certificate.
    pub(crate) fn thumbprint(&self) -> [u8; 20] {
        sha1::Sha1::digest(&self.der).into()
    }

    fn from_der(der: Vec<u8>) -> Result<Certificate> {
        let parsed = x509_cert::Certificate::from_der(&der)
            .map_err(|_| anyhow!("it is not an X.509 certificate"))?;
        let library =
            X509::from_der(&der).map_err(|_| anyhow!("it is not an X.509 certificate"))?;
        let fields = &parsed.tbs_certificate;
        let (mut application_uri, mut hosts) = (None, Vec::new());
        for name in fields
            .get::<SubjectAltName>()
            .ok()
            .flatten()
            .map(|(_, names)| names.0)
            .unwrap_or_default()
        {
            match name {
                GeneralName::UniformResourceIdentifier(uri) => {
                    application_uri = application_uri.or(Some(printable(uri.as_str())))
                }
                GeneralName::DnsName(host) => hosts.push(printable(host.as_str())),
                GeneralName::IpAddress(octets) => {
                    let v4 = <[u8; 4]>::try_from(octets.as_bytes()).map(IpAddr::from);
                    hosts.extend(
                        v4.or(<[u8; 16]>::try_from(octets.as_bytes()).map(IpAddr::from))
                            .map(|address| address.to_string()),
                    );
                }
                _ => {}
            }
        }
        let time = |time: x509_cert::time::Time| {
            Timestamp::from_second(time.to_unix_duration().as_secs() as i64)
                .unwrap_or(Timestamp::MAX)
        };
        Ok(Certificate {
            subject: printable(&fields.subject.to_string()),
            application_uri,
            hosts,
            not_before: time(fields.validity.not_before),
            not_after: time(fields.validity.not_after),
            key_bits: library.key_length().unwrap_or(0),
            sha1: format!("{:x}", sha1::Sha1::digest(&der)),
            sha256: Sha256::digest(&der)
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect(),
            file_name: CertificateStore::cert_file_name(&library).replace('/', ""),
            der,
        })
    }

    pub(crate) fn read(path: &Path) -> Result<Certificate> {
        let read = || {
            anyhow::ensure!(
                path.metadata()?.len() <= 1_000_000,
                "it is too large to be a certificate"
            );
            Certificate::parse(&std::fs::read(path)?)
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    pub(crate) fn pem(&self) -> Result<String> {
        use x509_cert::der::{EncodePem, pem::LineEnding};
        Ok(x509_cert::Certificate::from_der(&self.der)?.to_pem(LineEnding::LF)?)
    }
}

/// A stranger wrote this text, and it goes to a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}
