//! Making our own certificate and key.

use super::private_key::PrivateKey;
use crate::config::settings::ServerSettings;
use crate::private_files::write_private;
use anyhow::{Context, Result};
use async_opcua::crypto::{SecurityPolicy, X509Data, random};
use jiff::{SignedDuration, Timestamp};
use sha1::{Digest, Sha1};
use std::path::{Path, PathBuf};
use x509_cert::der::asn1::{BitString, GeneralizedTime, Null, OctetString, UtcTime};
use x509_cert::der::oid::db::rfc5280::{ID_KP_CLIENT_AUTH, ID_KP_SERVER_AUTH};
use x509_cert::der::oid::db::rfc5912::SHA_256_WITH_RSA_ENCRYPTION;
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, BasicConstraints, ExtendedKeyUsage, KeyUsage, KeyUsages,
    SubjectAltName, SubjectKeyIdentifier, name::GeneralName,
};
use x509_cert::ext::{AsExtension, Extension};
use x509_cert::serial_number::SerialNumber;
use x509_cert::spki::{AlgorithmIdentifierOwned, SubjectPublicKeyInfoOwned};
use x509_cert::time::{Time, Validity};
use x509_cert::{TbsCertificate, Version, name::Name};

const KEY_BITS: usize = 2048;
/// A container host may have hundreds.
const MOST_ADDRESSES: usize = 20;
const LIFETIME: SignedDuration = SignedDuration::from_hours(3650 * 24);
/// So that a peer whose clock is behind accepts it.
const BACKDATED: SignedDuration = SignedDuration::from_hours(30 * 24);
/// The start of 2026. A clock that reads less has not been set.
const EARLIEST_SET_CLOCK: Timestamp = Timestamp::constant(1_767_225_600, 0);
/// Later dates are written in another form, which some old devices cannot read.
const END_OF_2049: Timestamp = Timestamp::constant(2_524_607_999, 0);

pub(super) fn certificate_path(folder: &Path) -> PathBuf {
    folder.join("own/cert.der")
}

pub(super) fn key_path(folder: &Path) -> PathBuf {
    folder.join("private/private.pem")
}

pub(crate) fn host_name() -> String {
    let first = X509Data::computer_hostnames().into_iter().next();
    first.unwrap_or_else(|| "localhost".to_owned())
}

pub(super) fn create(folder: &Path, server: Option<&ServerSettings>) -> Result<()> {
    let write = || -> Result<()> {
        let key = PrivateKey::generate(KEY_BITS)?;
        let certificate = self_signed(&key, &names(server), Timestamp::now())?;
        let key_text = key.to_pem()?;
        write_private(&key_path(folder), key_text.as_bytes())?;
        Ok(write_private(&certificate_path(folder), &certificate)?)
    };
    write().with_context(|| format!("cannot make a certificate in {}", folder.display()))
}

/// Those of this machine's interfaces that another can dial.
fn addresses() -> Vec<String> {
    let interfaces = if_addrs::get_if_addrs().unwrap_or_else(|error| {
        tracing::warn!("our certificate will not name this machine's addresses: {error}");
        Vec::new()
    });
    let is_routed = |it: &&if_addrs::Interface| !it.is_loopback() && !it.is_link_local();
    let routed = interfaces.iter().filter(is_routed).take(MOST_ADDRESSES);
    routed.map(|it| it.ip().to_string()).collect()
}

/// The application URI, and every host name that a peer may dial.
fn names(server: Option<&ServerSettings>) -> SubjectAltName {
    let mut hosts = vec![host_name(), "localhost".to_owned(), "127.0.0.1".to_owned()];
    hosts.extend(addresses());
    if let Some(server) = server {
        hosts.extend(server.advertised_host.clone());
        if let Some((host, _port)) = server.listen.rsplit_once(':') {
            hosts.push(host.trim_matches(['[', ']']).to_owned());
        }
    }
    hosts.retain(|host| !["0.0.0.0", "::"].contains(&host.as_str()));
    hosts.sort();
    hosts.dedup();
    let uri = format!("urn:{}:wetgas", host_name());
    X509Data::alt_host_names(&uri, Some(hosts), false, false, false).names
}

fn self_signed(key: &PrivateKey, names: &SubjectAltName, now: Timestamp) -> Result<Vec<u8>> {
    let subject: Name = "CN=wetgas,O=wetgas".parse()?;
    let algorithm = AlgorithmIdentifierOwned {
        oid: SHA_256_WITH_RSA_ENCRYPTION,
        parameters: Some(Null.into()),
    };
    let mut serial = [0; 16];
    random::bytes(&mut serial);
    let mut content = TbsCertificate {
        version: Version::V3,
        serial_number: SerialNumber::new(&serial)?,
        signature: algorithm.clone(),
        issuer: subject.clone(),
        validity: validity(now)?,
        subject,
        subject_public_key_info: SubjectPublicKeyInfoOwned::from_der(&key.public_key_der()?)?,
        issuer_unique_id: None,
        subject_unique_id: None,
        extensions: None,
    };
    content.extensions = Some(extensions(&content, names)?);
    // This policy signs with SHA-256 and PKCS #1 v1.5, as `algorithm` says.
    let signature = key.sign(SecurityPolicy::Basic256Sha256, &content.to_der()?)?;
    let certificate = x509_cert::Certificate {
        tbs_certificate: content,
        signature_algorithm: algorithm,
        signature: BitString::new(0, signature)?,
    };
    Ok(certificate.to_der()?)
}

fn validity(now: Timestamp) -> Result<Validity> {
    let start = now.checked_sub(BACKDATED)?.max(Timestamp::UNIX_EPOCH);
    let clock_is_set = now >= EARLIEST_SET_CLOCK;
    let end = if clock_is_set {
        now.checked_add(LIFETIME)?
    } else {
        END_OF_2049
    };
    Ok(Validity {
        not_before: time(start)?,
        not_after: time(end)?,
    })
}

/// RFC 5280, 4.1.2.5.
fn time(moment: Timestamp) -> Result<Time> {
    let since_1970 = std::time::Duration::from_secs(moment.as_second().try_into()?);
    if moment <= END_OF_2049 {
        return Ok(UtcTime::from_unix_duration(since_1970)?.into());
    }
    Ok(GeneralizedTime::from_unix_duration(since_1970)?.into())
}

/// What Part 6, 6.2.2 asks of a self-signed application certificate.
fn extensions(content: &TbsCertificate, names: &SubjectAltName) -> Result<Vec<Extension>> {
    let subject = &content.subject;
    let key = &content.subject_public_key_info.subject_public_key;
    let key_id = OctetString::new(Sha1::digest(key.raw_bytes()).to_vec())?;
    let signer = AuthorityKeyIdentifier {
        key_identifier: Some(key_id.clone()),
        authority_cert_issuer: Some(vec![GeneralName::DirectoryName(subject.clone())]),
        authority_cert_serial_number: Some(content.serial_number.clone()),
    };
    let no_authority = BasicConstraints {
        ca: false,
        path_len_constraint: None,
    };
    let uses = KeyUsages::DigitalSignature
        | KeyUsages::NonRepudiation
        | KeyUsages::KeyEncipherment
        | KeyUsages::DataEncipherment
        | KeyUsages::KeyCertSign;
    let roles = ExtendedKeyUsage(vec![ID_KP_CLIENT_AUTH, ID_KP_SERVER_AUTH]);
    Ok(vec![
        SubjectKeyIdentifier(key_id).to_extension(subject, &[])?,
        signer.to_extension(subject, &[])?,
        no_authority.to_extension(subject, &[])?,
        KeyUsage(uses).to_extension(subject, &[])?,
        roles.to_extension(subject, &[])?,
        names.to_extension(subject, &[])?,
    ])
}
