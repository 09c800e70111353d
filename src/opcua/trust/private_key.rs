//! Every operation with a private key. They go through `rsa` 0.10, which is constant-time and blinded.
//!
//! The OPC UA library's own version of `rsa` is neither, so it is given public keys only.

use anyhow::{Context, Result, ensure};
use async_opcua::crypto::SecurityPolicy;
use rsa::BoxedUint;
use rsa::pkcs1::{RsaPrivateKeyRef, UintRef};
use rsa::pkcs8::der::Decode;
use rsa::pkcs8::der::zeroize::Zeroizing;
use rsa::pkcs8::{
    EncodePrivateKey, EncodePublicKey, LineEnding, PrivateKeyInfoRef, SecretDocument,
};
use rsa::sha2::Sha256;
use rsa::traits::PublicKeyParts;
use sha1_for_rsa::Sha1;

/// Its `Debug` shows only the public part.
#[derive(Clone, Debug)]
pub(crate) struct PrivateKey(rsa::PrivateKey);

/// The library decodes only keys whose two primes are of one size, and some tools make others.
fn with_unequal_primes(parts: &RsaPrivateKeyRef) -> Result<rsa::PrivateKey> {
    ensure!(
        parts.other_prime_infos.is_none(),
        "it has more than two primes"
    );
    let bits = u32::try_from(8 * parts.modulus.as_bytes().len())?;
    let number = |part: &UintRef| BoxedUint::from_be_slice(part.as_bytes(), bits);
    Ok(rsa::PrivateKey::from_components_with_wide_primes(
        number(&parts.modulus)?,
        BoxedUint::from_be_slice_vartime(parts.public_exponent.as_bytes()),
        number(&parts.private_exponent)?,
        vec![number(&parts.prime1)?, number(&parts.prime2)?],
    )?)
}

impl PrivateKey {
    pub(crate) fn generate(bits: usize) -> Result<PrivateKey> {
        Ok(PrivateKey(rsa::PrivateKey::new(
            &mut getrandom::SysRng,
            bits,
        )?))
    }

    /// PKCS #8 or PKCS #1, with no passphrase.
    pub(crate) fn from_pem(pem: &[u8]) -> Result<PrivateKey> {
        let (label, document) = SecretDocument::from_pem(str::from_utf8(pem)?)?;
        let der = match label {
            "RSA PRIVATE KEY" => document.as_bytes(),
            _ => PrivateKeyInfoRef::from_der(document.as_bytes())?
                .private_key
                .as_bytes(),
        };
        let parts = RsaPrivateKeyRef::from_der(der)?;
        let key = rsa::PrivateKey::try_from(parts.clone());
        Ok(PrivateKey(key.or_else(|_| with_unequal_primes(&parts))?))
    }

    pub(crate) fn to_pem(&self) -> Result<Zeroizing<String>> {
        Ok(self.0.to_pkcs8_pem(LineEnding::LF)?)
    }

    /// As the SubjectPublicKeyInfo of a certificate.
    pub(crate) fn public_key_der(&self) -> Result<Vec<u8>> {
        Ok(self.0.as_public_key().to_public_key_der()?.into_vec())
    }

    /// Of a signature or an encrypted block, in bytes.
    pub(crate) fn size(&self) -> usize {
        self.0.size()
    }

    pub(crate) fn sign(&self, policy: SecurityPolicy, text: &[u8]) -> Result<Vec<u8>> {
        let signature = match policy {
            SecurityPolicy::Aes256Sha256RsaPss => self.0.pss_sign::<Sha256>(text),
            _ => self.0.pkcs1v15_sign::<Sha256>(text),
        };
        signature.context("cannot sign")
    }

    /// One block. It does not say why it fails, since that would help someone who probes the key.
    pub(crate) fn decrypt(&self, policy: SecurityPolicy, block: &[u8]) -> Option<Vec<u8>> {
        match policy {
            SecurityPolicy::Aes256Sha256RsaPss => self.0.oaep_decrypt::<Sha256>(block).ok(),
            _ => self.0.oaep_decrypt::<Sha1>(block).ok(),
        }
    }
}
