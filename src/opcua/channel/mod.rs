//! OPC UA's binary protocol below the services, for the server and the client alike.

mod chunk_security;
pub(crate) mod codec;
mod secure_channel;
pub(crate) mod session_security;
mod tokens;
pub(crate) mod transport;

pub(crate) use secure_channel::{
    MessageType, Peer, Protection, ReceivedMessage, SecureChannel, needs_private_key,
};
pub(crate) use tokens::{Nonces, Role};

use async_opcua::types::StatusCode;

/// Why a message or a connection cannot go on.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{cause} ({status})")]
pub(crate) struct Failure {
    pub status: StatusCode,
    pub cause: String,
}

impl Failure {
    pub(crate) fn new(status: StatusCode, cause: impl ToString) -> Failure {
        Failure {
            status,
            cause: cause.to_string(),
        }
    }

    /// It says no more, since the details would help someone who probes the keys.
    fn security_check_failed() -> Failure {
        let cause = "a message is not rightly signed or encrypted";
        Failure::new(StatusCode::BadSecurityChecksFailed, cause)
    }

    fn malformed(what: &str) -> Failure {
        Failure::new(StatusCode::BadDecodingError, format!("{what} is malformed"))
    }
}

/// Takes numbers and strings off the front of some bytes. `None` when they run out.
struct FieldReader<'a>(&'a [u8]);

impl<'a> FieldReader<'a> {
    fn number(&mut self) -> Option<u32> {
        Some(u32::from_le_bytes(self.0.split_off(..4)?.try_into().ok()?))
    }

    /// A null string is empty.
    fn string(&mut self) -> Option<&'a [u8]> {
        let length = (self.number()? as i32).max(0);
        self.0.split_off(..length as usize)
    }
}

/// An empty string is written as null.
fn put_string(bytes: &mut Vec<u8>, string: &[u8]) {
    let length = if string.is_empty() {
        -1
    } else {
        string.len() as i32
    };
    bytes.extend(length.to_le_bytes());
    bytes.extend(string);
}
