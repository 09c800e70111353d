//! Frames over a byte stream, and the Hello and Acknowledge that agree their sizes.

use super::{Failure, FieldReader, put_string};
use crate::opcua::trust::certificate::printable;
use async_opcua::types::StatusCode;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// Three letters for the kind, one for whether more follows, and the size.
const HEADER: usize = 8;
const LARGEST_CHUNK: usize = 65_535;
/// Part 6 asks for 8192, and small controllers offer less.
const SMALLEST_CHUNK: usize = 1024;
const LONGEST_REASON: usize = 500;
/// A peer that takes no byte for this long is gone.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

/// What the peer can receive.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PeerLimits {
    pub chunk_bytes: usize,
    pub message_bytes: usize,
    pub chunks: usize,
}

impl PeerLimits {
    /// From a Hello or an Acknowledge, which begin alike.
    fn read(frame: &[u8], kind: &[u8]) -> Result<PeerLimits, Failure> {
        let read = || {
            let mut fields = FieldReader(frame.strip_prefix(kind)?.get(4..)?);
            let unlimited_if_zero = |limit: u32| match limit {
                0 => usize::MAX,
                limit => limit as usize,
            };
            let _version = fields.number()?;
            let receives = fields.number()? as usize;
            let _sends = fields.number()?;
            Some(PeerLimits {
                chunk_bytes: receives.min(LARGEST_CHUNK),
                message_bytes: unlimited_if_zero(fields.number()?),
                chunks: unlimited_if_zero(fields.number()?),
            })
        };
        let limits = read().filter(|limits| limits.chunk_bytes >= SMALLEST_CHUNK);
        limits.ok_or_else(|| Failure::malformed("the greeting"))
    }
}

fn frame(kind: &[u8; 4], body: &[u8]) -> Vec<u8> {
    [kind, &((HEADER + body.len()) as u32).to_le_bytes(), body].concat()
}

fn limits_body(receives: usize, sends: usize, message_bytes: usize) -> Vec<u8> {
    let (version, any_count) = (0, 0);
    let numbers = [version, receives, sends, message_bytes, any_count];
    numbers.map(|number| (number as u32).to_le_bytes()).concat()
}

/// The body of an Error frame, or of a chunk that aborts a message.
pub(super) fn peer_error(body: &[u8]) -> Failure {
    let mut fields = FieldReader(body);
    let status = fields
        .number()
        .map_or(StatusCode::BadUnexpectedError, StatusCode::from);
    let reason = String::from_utf8_lossy(fields.string().unwrap_or_default());
    let reason: String = printable(&reason).chars().take(LONGEST_REASON).collect();
    Failure::new(status, format!("the peer gave up, saying {reason:?}"))
}

fn closed(cause: impl ToString) -> Failure {
    Failure::new(StatusCode::BadConnectionClosed, cause)
}

pub(crate) struct Transport<S> {
    stream: S,
    received: Vec<u8>,
}

impl<S: Stream> Transport<S> {
    pub(crate) fn new(stream: S) -> Transport<S> {
        Transport {
            stream,
            received: Vec::new(),
        }
    }

    /// One half that only reads and one that only writes, so that neither waits for the other.
    pub(crate) fn split(self) -> (Transport<impl Stream>, Transport<impl Stream>) {
        let (reads, writes) = tokio::io::split(self.stream);
        let reader = Transport {
            stream: tokio::io::join(reads, tokio::io::sink()),
            received: self.received,
        };
        let writer = Transport::new(tokio::io::join(tokio::io::empty(), writes));
        (reader, writer)
    }

    /// The client sends a Hello, and reads the Acknowledge. `message_bytes` is the most that we take.
    pub(crate) async fn hello(
        &mut self,
        url: &str,
        message_bytes: usize,
    ) -> Result<PeerLimits, Failure> {
        let mut hello = limits_body(LARGEST_CHUNK, LARGEST_CHUNK, message_bytes);
        put_string(&mut hello, url.as_bytes());
        self.write(&frame(b"HELF", &hello)).await?;
        PeerLimits::read(&self.read().await?, b"ACKF")
    }

    /// The server reads the Hello, and sends the Acknowledge.
    pub(crate) async fn acknowledge(
        &mut self,
        message_bytes: usize,
    ) -> Result<PeerLimits, Failure> {
        let hello = self.read().await?;
        let limits = PeerLimits::read(&hello, b"HELF")?;
        let peer_sends = hello
            .get(HEADER + 8..)
            .and_then(|rest| FieldReader(rest).number());
        let receives = (peer_sends.unwrap_or(0) as usize).clamp(SMALLEST_CHUNK, LARGEST_CHUNK);
        let acknowledge = limits_body(receives, limits.chunk_bytes, message_bytes);
        self.write(&frame(b"ACKF", &acknowledge)).await?;
        Ok(limits)
    }

    /// The next frame, with its header. An Error frame is a failure. It may be cancelled.
    pub(crate) async fn read(&mut self) -> Result<Vec<u8>, Failure> {
        loop {
            let size = self.next_size()?;
            if self.received.len() >= size {
                let rest = self.received.split_off(size);
                let frame = std::mem::replace(&mut self.received, rest);
                if frame.starts_with(b"ERR") {
                    return Err(peer_error(&frame[HEADER..]));
                }
                return Ok(frame);
            }
            self.received
                .reserve((size - self.received.len()).max(SMALLEST_CHUNK));
            let count = self.stream.read_buf(&mut self.received).await;
            if count.map_err(closed)? == 0 {
                return Err(closed("the peer closed the connection"));
            }
        }
    }

    /// The size of the next frame, or of a header while that is incomplete.
    fn next_size(&self) -> Result<usize, Failure> {
        let Some([kind @ .., _, a, b, c, d]) = self.received.first_chunk::<HEADER>() else {
            return Ok(HEADER);
        };
        if ![b"MSG", b"OPN", b"CLO", b"HEL", b"ACK", b"ERR"].contains(&kind) {
            let cause = "the peer does not speak OPC UA";
            return Err(Failure::new(StatusCode::BadTcpMessageTypeInvalid, cause));
        }
        let size = u32::from_le_bytes([*a, *b, *c, *d]) as usize;
        if !(HEADER..=LARGEST_CHUNK + 1).contains(&size) {
            let cause = format!("a chunk claims {size} bytes");
            return Err(Failure::new(StatusCode::BadTcpMessageTooLarge, cause));
        }
        Ok(size)
    }

    /// It must not be cancelled, except to drop the connection.
    pub(crate) async fn write(&mut self, mut bytes: &[u8]) -> Result<(), Failure> {
        while !bytes.is_empty() {
            let written = tokio::time::timeout(WRITE_TIMEOUT, self.stream.write(bytes)).await;
            match written.map_err(|_| closed("the peer has stopped reading"))? {
                Ok(0) => return Err(closed("the peer closed the connection")),
                Ok(count) => bytes = &bytes[count..],
                Err(error) => return Err(closed(error)),
            }
        }
        Ok(())
    }

    /// Tells the peer why the connection ends, if it still listens.
    pub(crate) async fn send_error(mut self, failure: &Failure) {
        let mut body = failure.status.bits().to_le_bytes().to_vec();
        put_string(&mut body, failure.cause.as_bytes());
        let error = frame(b"ERRF", &body);
        // The connection ends whether this arrives or not.
        let _ = tokio::time::timeout(Duration::from_secs(1), self.write(&error)).await;
    }
}
