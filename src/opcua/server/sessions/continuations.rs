//! A session's continuation points.

use crate::opcua::server::limits;
use async_opcua::types::{ByteString, StatusCode};
use std::collections::BTreeMap;

pub(super) struct Continuations<T> {
    points: BTreeMap<u64, T>,
    last: u64,
}

impl<T> Continuations<T> {
    pub(super) fn new() -> Continuations<T> {
        Continuations {
            points: BTreeMap::new(),
            last: 0,
        }
    }

    /// Null if nothing is left. The oldest is dropped when there are too many, which no single request can cause.
    pub(super) fn keep(&mut self, rest: Option<T>) -> ByteString {
        let Some(rest) = rest else {
            return ByteString::null();
        };
        if self.points.len() == limits::CONTINUATION_POINTS {
            self.points.pop_first();
        }
        self.last += 1;
        self.points.insert(self.last, rest);
        self.last.to_le_bytes().to_vec().into()
    }

    pub(super) fn take(&mut self, point: &ByteString) -> Result<T, StatusCode> {
        let number = point.as_ref().try_into().ok().map(u64::from_le_bytes);
        number
            .and_then(|number| self.points.remove(&number))
            .ok_or(StatusCode::BadContinuationPointInvalid)
    }
}
