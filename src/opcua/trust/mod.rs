//! Our certificate, and whose certificates we trust. All are kept under `state_dir/pki`.

mod authority;
pub(crate) mod certificate;
pub(crate) mod encoding;
mod folders;
mod own;
pub(crate) mod pki;
pub(crate) mod private_key;
pub(crate) mod revocation;
mod signature;
#[cfg(test)]
mod tests;
pub(crate) mod validation;
