//! Checks an authority's signature on a certificate or a revocation list.
//!
//! `x509-parser` does the usual kinds. It lacks ECDSA with SHA-512, and PSS with a salt of another length than its digest.

use p384::ecdsa::signature::hazmat::PrehashVerifier;
use rsa::pkcs1::DecodeRsaPublicKey;
use rsa::sha2::digest::{Digest, FixedOutputReset};
use rsa::sha2::{Sha256, Sha384, Sha512};
use rsa::traits::PublicKeyParts;
use x509_parser::asn1_rs::BitString;
use x509_parser::oid_registry::{
    OID_EC_P256, OID_NIST_EC_P384, OID_NIST_HASH_SHA256, OID_NIST_HASH_SHA384,
    OID_NIST_HASH_SHA512, OID_PKCS1_RSASSAPSS, OID_SIG_ECDSA_WITH_SHA512,
};
use x509_parser::prelude::{AlgorithmIdentifier, SubjectPublicKeyInfo};
use x509_parser::signature_algorithm::RsaSsaPssParams;

const FEWEST_RSA_BYTES: usize = 2048 / 8;

pub(super) struct Signed<'a> {
    pub content: &'a [u8],
    pub algorithm: &'a AlgorithmIdentifier<'a>,
    pub signature: &'a BitString<'a>,
}

impl Signed<'_> {
    pub(super) fn is_by(&self, key: &SubjectPublicKeyInfo) -> bool {
        let algorithm = &self.algorithm.algorithm;
        if *algorithm == OID_PKCS1_RSASSAPSS {
            self.verify_pss(key).is_some()
        } else if *algorithm == OID_SIG_ECDSA_WITH_SHA512 {
            self.verify_ecdsa_with_sha512(key).is_some()
        } else {
            x509_parser::verify::verify_signature(key, self.algorithm, self.signature, self.content)
                .is_ok()
        }
    }

    fn verify_pss(&self, key: &SubjectPublicKeyInfo) -> Option<()> {
        let parameters = RsaSsaPssParams::try_from(self.algorithm.parameters.as_ref()?).ok()?;
        let key = rsa::PublicKey::from_pkcs1_der(&key.subject_public_key.data).ok();
        let key = key.filter(|key| key.size() >= FEWEST_RSA_BYTES)?;
        let salt = usize::try_from(parameters.salt_length()).ok()?;
        match parameters.hash_algorithm_oid() {
            hash if *hash == OID_NIST_HASH_SHA256 => self.verify_pss_with::<Sha256>(&key, salt),
            hash if *hash == OID_NIST_HASH_SHA384 => self.verify_pss_with::<Sha384>(&key, salt),
            hash if *hash == OID_NIST_HASH_SHA512 => self.verify_pss_with::<Sha512>(&key, salt),
            _ => None,
        }
    }

    fn verify_pss_with<D>(&self, key: &rsa::PublicKey, salt: usize) -> Option<()>
    where
        D: Digest + FixedOutputReset,
    {
        let scheme = rsa::Pss::<D>::new_with_salt(salt);
        key.verify(scheme, &D::digest(self.content), &self.signature.data)
            .ok()
    }

    fn verify_ecdsa_with_sha512(&self, key: &SubjectPublicKeyInfo) -> Option<()> {
        let curve = key.algorithm.parameters.as_ref()?.as_oid().ok()?;
        let (point, signature) = (&key.subject_public_key.data, &self.signature.data);
        let digest = Sha512::digest(self.content);
        if curve == OID_NIST_EC_P384 {
            let signature = p384::ecdsa::Signature::from_der(signature).ok()?;
            let key = p384::ecdsa::VerifyingKey::from_sec1_bytes(point).ok()?;
            key.verify_prehash(&digest, &signature).ok()
        } else if curve == OID_EC_P256 {
            let signature = p256::ecdsa::Signature::from_der(signature).ok()?;
            let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(point).ok()?;
            key.verify_prehash(&digest, &signature).ok()
        } else {
            None
        }
    }
}
