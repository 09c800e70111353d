//! Whether a peer's certificate is to be believed.

use opcua::types::StatusCode;

/// Why a peer's certificate is refused.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct Distrust {
    pub status: StatusCode,
    /// A sentence about the peer, with what mends it.
    pub cause: String,
}
