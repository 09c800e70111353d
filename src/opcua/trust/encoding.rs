//! The forms that certificates and revocation lists come in, and the text in them.

use anyhow::{Result, anyhow, ensure};
use std::path::Path;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use x509_cert::der::Decode;
use x509_parser::asn1_rs::{Any, FromDer, Tag};
use x509_parser::objects::{oid_registry, oid2abbrev};
use x509_parser::time::ASN1Time;
use x509_parser::x509::{AttributeTypeAndValue, X509Name};

/// Enough for a revocation list of 100,000 entries.
const LARGEST_FILE: u64 = 8_000_000;
/// Sorting a name's parts takes time that grows as their square.
const MOST_NAME_PARTS: usize = 64;

pub(crate) fn read_file(path: &Path) -> std::io::Result<Vec<u8>> {
    if path.metadata()?.len() > LARGEST_FILE {
        return Err(std::io::ErrorKind::FileTooLarge.into());
    }
    std::fs::read(path)
}

/// Gives DER as it is, and of PEM joins the sections of one kind.
pub(super) fn as_der<Section: PemObject + AsRef<[u8]>>(bytes: &[u8]) -> Vec<u8> {
    // A SEQUENCE of over 127 bytes, which no text starts with.
    if let [0x30, 0x80..=0x88, ..] = bytes {
        return bytes.to_vec();
    }
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let mut der = Vec::new();
    for section in Section::pem_slice_iter(text.trim_ascii()).map_while(Result::ok) {
        der.extend_from_slice(section.as_ref());
    }
    der
}

/// Takes the first DER value from the front of `rest`, byte for byte.
pub(super) fn take_value<'a>(rest: &mut &'a [u8]) -> Result<&'a [u8]> {
    let (after, _) = Any::from_der(rest).map_err(|_| anyhow!("it is cut short or damaged"))?;
    let value = &rest[..rest.len() - after.len()];
    let only_padding = after.iter().all(|byte| b"\0 \r\n".contains(byte));
    *rest = if only_padding { &[] } else { after };
    Ok(value)
}

pub(super) fn timestamp(time: ASN1Time) -> jiff::Timestamp {
    // "Never expires" is written as the last second of 9999, which is too late for jiff.
    let last = jiff::Timestamp::MAX.as_second();
    jiff::Timestamp::from_second(time.timestamp().min(last)).unwrap_or(jiff::Timestamp::MIN)
}

/// A subject or an issuer, as in `CN=historian,O=Site`.
pub(super) fn name_text(name: &X509Name) -> Result<String> {
    ensure!(
        name.iter_attributes().count() <= MOST_NAME_PARTS,
        "its name has more than {MOST_NAME_PARTS} parts"
    );
    // The standard form comes first, since it is a label of the metrics. It gives odd strings as `=#` and hex.
    let standard = x509_cert::name::Name::from_der(name.as_raw()).map(|name| name.to_string());
    if let Ok(text) = standard
        && !text.contains("=#")
    {
        return Ok(printable(&text));
    }
    let mut parts: Vec<String> = name.iter_attributes().map(part_text).collect();
    parts.reverse();
    Ok(printable(&parts.join(",")))
}

fn part_text(part: &AttributeTypeAndValue) -> String {
    let kind = match oid2abbrev(part.attr_type(), oid_registry()) {
        Ok(short) => short.to_owned(),
        Err(_) => part.attr_type().to_id_string(),
    };
    let bytes = part.as_slice();
    let value = match (part.attr_value().tag(), str::from_utf8(bytes)) {
        (Tag::BmpString, _) => characters(bytes, 2),
        (Tag::UniversalString, _) => characters(bytes, 4),
        (_, Ok(text)) => text.to_owned(),
        (_, Err(_)) => characters(bytes, 1),
    };
    format!("{kind}={value}")
}

/// Text with `width` bytes to each character, the high byte first.
fn characters(bytes: &[u8], width: usize) -> String {
    let code = |unit: &[u8]| {
        unit.iter()
            .fold(0, |code, &byte| code << 8 | u32::from(byte))
    };
    bytes
        .chunks(width)
        .map(|unit| char::from_u32(code(unit)).unwrap_or('\u{fffd}'))
        .collect()
}

/// A stranger wrote this text, and it goes to a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}
