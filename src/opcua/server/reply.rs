//! The way back to a client, for one request.

use async_opcua::core::ResponseMessage;
use async_opcua::types::{ResponseHeader, ServiceFault, StatusCode, TimestampsToReturn};
use tokio::sync::mpsc::UnboundedSender;

/// The response to a batch of operations: a result for each, and no diagnostics.
macro_rules! batch_response {
    ($response:ident, $reply:expr, $results:expr) => {
        Ok($response {
            response_header: $reply.header(),
            results: Some($results),
            diagnostic_infos: None,
        }
        .into())
    };
}
pub(super) use batch_response;

/// A service's response, or the status of its fault.
pub(super) type Response = Result<ResponseMessage, StatusCode>;

pub(super) struct Outgoing {
    pub request_id: u32,
    pub message: ResponseMessage,
    pub most_bytes: usize,
}

/// A connection reads no request while a response waits, so the queue behind this is bounded.
#[derive(Clone)]
pub(super) struct Reply {
    pub connection: UnboundedSender<Outgoing>,
    pub request_id: u32,
    /// The client's own name for the request.
    pub handle: u32,
    /// The largest response that the client takes.
    pub most_bytes: usize,
}

impl Reply {
    pub(super) fn header(&self) -> ResponseHeader {
        ResponseHeader::new_good(self.handle)
    }

    pub(super) fn send(&self, message: impl Into<ResponseMessage>) {
        // A client that has left needs no answer.
        let _ = self.connection.send(Outgoing {
            request_id: self.request_id,
            message: message.into(),
            most_bytes: self.most_bytes,
        });
    }

    pub(super) fn fail(&self, status: StatusCode) {
        self.send(fault(self.handle, status));
    }

    pub(super) fn answer(&self, answer: Response) {
        self.send(answer.unwrap_or_else(|status| fault(self.handle, status)));
    }

    pub(super) fn is_closed(&self) -> bool {
        self.connection.is_closed()
    }
}

pub(super) fn fault(handle: u32, status: StatusCode) -> ResponseMessage {
    ServiceFault {
        response_header: ResponseHeader::new_service_result(handle, status),
    }
    .into()
}

pub(super) fn status_of<T>(outcome: Result<T, StatusCode>) -> StatusCode {
    outcome.err().unwrap_or(StatusCode::Good)
}

pub(super) fn check_timestamps(
    wanted: TimestampsToReturn,
) -> Result<TimestampsToReturn, StatusCode> {
    match wanted {
        TimestampsToReturn::Invalid => Err(StatusCode::BadTimestampsToReturnInvalid),
        wanted => Ok(wanted),
    }
}
