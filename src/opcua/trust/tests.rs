use super::certificate::Certificate;
use super::folders::TrustList;
use super::pki::{Pki, TrustStatus};
use super::revocation::RevocationList;
use super::validation::validate;
use async_opcua::crypto::KeySize;
use async_opcua::types::StatusCode;
use jiff::{SignedDuration, Timestamp};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};

// OpenSSL made these: an authority, a peer that it issued for 365 days, and a list that revokes the peer.
const ISSUED: &str = "2026-12-21T19:07:13Z";
const AUTHORITY: &str = "-----BEGIN CERTIFICATE-----
MIIBbzCCARWgAwIBAgIUHpsvfYnvV2zn396qIDg0YHq6loEwCgYIKoZIzj0EAwIw
DTELMAkGA1UEAwwCQ0EwHhcNMjYxMjIxMTkwNzEzWhcNMzYxMjE4MTkwNzEzWjAN
MQswCQYDVQQDDAJDQTBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABI3ys5deYNM6
i5YB/SpPHFdzUrgyjtjcrArIH/Sdq+c/omGJMmXRyFn6/qP9WBGjqTqKJq8kG5eZ
0vXtjC+xaT2jUzBRMB0GA1UdDgQWBBSQY2WK7m1ztk7KRsvoPikdXaYMzzAfBgNV
HSMEGDAWgBSQY2WK7m1ztk7KRsvoPikdXaYMzzAPBgNVHRMBAf8EBTADAQH/MAoG
CCqGSM49BAMCA0gAMEUCIBp0Vv/BX8IIBkbkHDvqSfU21l5q3P1ivCXWVgCrCdRm
AiEAgHqRkAKNhLatD/4wraTCdK50ts6qErSF7BzgDsep/Zg=
-----END CERTIFICATE-----";
const PEER: &str = "-----BEGIN CERTIFICATE-----
MIICaTCCAhGgAwIBAgIUVHNSFvUSzhi1ETZXnfhnCbs2uxcwCgYIKoZIzj0EAwIw
DTELMAkGA1UEAwwCQ0EwHhcNMjYxMjIxMTkwNzEzWhcNMjcxMjIxMTkwNzEzWjAe
MQ0wCwYDVQQDDARwZWVyMQ0wCwYDVQQKDARTaXRlMIIBIjANBgkqhkiG9w0BAQEF
AAOCAQ8AMIIBCgKCAQEAnyZJkjpUdUMToicBBIZgX2sLAfeQoGFHH8+IjRXjb/m9
ybtr7jDNsr44C2CRx9XpCEuokR7U6pfcR15Z9gPs6cnSgG4cNnyBGMrA2pp3ZTJt
ggi5sN/3TbzrBlfAERV9iclwi8R6fsqMJ5NZRCGQrLws5w6dR2QgKE9sQHh+B8Dz
+X77rMPTKxGm3+ejVZu/HHwlSU1oxiIpC7i8Yv2VfdiOh44yc0CTizgWBZO9PbPe
71kzhLEwxM+47NXIzwaLYmP1vNrF0VGLt6lDTety6Vzcq+9e+Bjvq+IyvmUvrYXM
ODOgDuwUWPSBcziT9jBZ/LHY2u6Dk/JoKe0ZSk06FwIDAQABo3MwcTAdBgNVHQ4E
FgQU6ngIkV0guCvpeph1vYJSkJEwSt8wHwYDVR0jBBgwFoAUkGNliu5tc7ZOykbL
6D4pHV2mDM8wDwYDVR0TAQH/BAUwAwEB/zAeBgNVHREEFzAVhgh1cm46cGVlcoID
cGxjhwQKAAABMAoGCCqGSM49BAMCA0YAMEMCIAgdbsHUevRB5f+zqcowAo7lvFHJ
o9oKgQdmeaJUqDIgAh9CEanjg58ZtCY9Yifuv55KkqoCK0E52MQy+OCFZtdi
-----END CERTIFICATE-----";
const LIST: &str = "-----BEGIN X509 CRL-----
MIHcMIGDAgEBMAoGCCqGSM49BAMCMA0xCzAJBgNVBAMMAkNBFw0yNjEyMjExOTA3
MTNaFw0yNzAxMjAxOTA3MTNaMDUwMwIUVHNSFvUSzhi1ETZXnfhnCbs2uxcXDTI2
MTIyMTE5MDcxM1owDDAKBgNVHRUEAwoBAaAOMAwwCgYDVR0UBAMCAQEwCgYIKoZI
zj0EAwIDSAAwRQIgEb+OYgT4qqzGMMLEbfYb33baFHkB6ru98zla7Re1ya4CIQDx
S9f5N4hK8fvbLF9RA7MGUNQYz06XGQss95B9wD1dAw==
-----END X509 CRL-----";

fn certificate(pem: &str) -> Certificate {
    Certificate::parse(pem.as_bytes()).unwrap()
}

fn hours_after_issue(hours: i64) -> Timestamp {
    ISSUED.parse::<Timestamp>().unwrap() + SignedDuration::from_hours(hours)
}

fn with_authority() -> TrustList {
    TrustList {
        authorities: vec![certificate(AUTHORITY)],
        ..TrustList::default()
    }
}

fn status(list: &TrustList, hours: i64) -> StatusCode {
    match validate(list, &[certificate(PEER)], hours_after_issue(hours)) {
        Ok(()) => StatusCode::Good,
        Err(refusal) => refusal.status,
    }
}

#[test]
fn dates_have_a_day_of_grace_and_hide_no_other_fault() {
    let mut list = with_authority();
    assert_eq!(status(&list, -23), StatusCode::Good);
    assert_eq!(status(&list, -25), StatusCode::BadCertificateTimeInvalid);
    let found = status(&list, 365 * 24 + 1);
    assert_eq!(found, StatusCode::BadCertificateTimeInvalid);
    list.authorities[0].not_after = hours_after_issue(1);
    let found = status(&list, 2);
    assert_eq!(found, StatusCode::BadCertificateIssuerTimeInvalid);
    list.revocations = RevocationList::parse_all(LIST.as_bytes()).unwrap();
    let found = status(&list, 365 * 24 + 1);
    assert_eq!(found, StatusCode::BadCertificateRevoked);
    let found = status(&TrustList::default(), -25);
    assert_eq!(found, StatusCode::BadCertificateUntrusted);
}

#[test]
fn a_chain_has_one_to_ten_certificates() {
    let peer = certificate(PEER);
    assert_eq!(peer.public_key().unwrap().bit_length(), 2048);
    assert!(certificate(AUTHORITY).public_key().is_err());
    assert!(Certificate::parse_chain(&[]).is_err());
    let longest = Certificate::parse_chain(&peer.der.repeat(10));
    assert_eq!(longest.unwrap().len(), 10);
    assert!(Certificate::parse_chain(&peer.der.repeat(11)).is_err());
}

#[test]
fn the_folders_are_watched_and_strangers_push_out_only_strangers() {
    let state = tempfile::tempdir().unwrap();
    let pki = Pki::open(state.path(), None).unwrap();
    let chain = [certificate(PEER)];
    let passes = || pki.validate(&chain, hours_after_issue(1)).is_ok();

    let file = pki.folder.join("authorities/site.pem");
    std::fs::write(&file, "half copied").unwrap();
    let before = pki.revision();
    assert!(!passes());
    std::fs::write(&file, AUTHORITY).unwrap();
    assert_ne!(pki.revision(), before);
    assert!(passes());

    pki.store(&chain[0], TrustStatus::Barred).unwrap();
    let before = pki.revision();
    for number in 0..105 {
        let mut der = pki.own.der.clone();
        *der.last_mut().unwrap() = number;
        pki.store_rejected(&Certificate::parse(&der).unwrap())
            .unwrap();
    }
    assert_eq!(pki.list(TrustStatus::Rejected).len(), 100);
    assert_eq!(pki.revision(), before);
    assert!(!passes());
}

#[derive(Clone, Debug)]
enum Damage {
    Set(Index, u8),
    Insert(Index, u8),
    Cut(Index),
}

fn damage() -> impl Strategy<Value = Vec<Damage>> {
    let one = prop_oneof![
        8 => (any::<Index>(), any::<u8>()).prop_map(|(at, byte)| Damage::Set(at, byte)),
        1 => (any::<Index>(), any::<u8>()).prop_map(|(at, byte)| Damage::Insert(at, byte)),
        1 => any::<Index>().prop_map(Damage::Cut),
    ];
    prop::collection::vec(one, 1..4)
}

fn damaged(sound: &[u8], damage: &[Damage]) -> Vec<u8> {
    let mut bytes = sound.to_vec();
    for one in damage {
        let length = bytes.len();
        match *one {
            Damage::Set(at, byte) => bytes[at.index(length)] = byte,
            Damage::Insert(at, byte) => bytes.insert(at.index(length), byte),
            Damage::Cut(at) => bytes.truncate(at.index(length) + 1),
        }
    }
    bytes
}

#[test]
fn damaged_bytes_never_panic_and_gain_no_trust() {
    let peer = certificate(PEER);
    let authority = certificate(AUTHORITY);
    let list = RevocationList::parse_all(LIST.as_bytes())
        .unwrap()
        .remove(0);
    let joined = [peer.der.as_slice(), &authority.der].concat();
    let trust = with_authority();
    let mut runner = TestRunner::new(Config {
        cases: 2000,
        rng_seed: RngSeed::Fixed(5280),
        failure_persistence: None,
        ..Config::default()
    });
    let result = runner.run(&damage(), |damage| {
        for sound in [&peer.der, &joined, PEER.as_bytes()] {
            let Ok(chain) = Certificate::parse_chain(&damaged(sound, &damage)) else {
                continue;
            };
            let _ = chain[0].public_key();
            let _ = chain[0].has_fingerprint("");
            if validate(&trust, &chain, hours_after_issue(1)).is_ok() {
                prop_assert!(chain[0].is_same_as(&peer));
            }
        }
        for sound in [&list.der, LIST.as_bytes()] {
            for read in RevocationList::parse_all(&damaged(sound, &damage)).unwrap_or_default() {
                prop_assert!(!read.is_signed_by(&authority) || read.revokes(&peer));
            }
        }
        Ok(())
    });
    result.unwrap();
}
