//! The services that read, browse and call, for an activated session.

use super::ServerCore;
use super::passwords::Login;
use super::table::Session;
use crate::opcua::channel::Failure;
use crate::opcua::data_value::with_timestamps;
use crate::opcua::server::limits::{self, batch};
use crate::opcua::server::nodes::browse::BrowseCursor;
use crate::opcua::server::nodes::read::{AttributeAddress, failed};
use crate::opcua::server::reply::{Reply, Response, batch_response, check_timestamps, status_of};
use crate::opcua::server::space::{CallRefusal, HistoryPage, HistoryQuery};
use async_opcua::types::*;
use std::net::IpAddr;

/// One request of an activated session.
pub(super) struct SessionContext {
    pub token: NodeId,
    pub session: u32,
    pub address: IpAddr,
    pub login: Login,
    pub reply: Reply,
}

impl SessionContext {
    /// Node ids are quick to look up as they are, so the same ones are returned.
    pub(super) fn register(&self, request: RegisterNodesRequest) -> Response {
        let registered_node_ids = Some(batch(request.nodes_to_register, limits::NODES_PER_READ)?);
        Ok(RegisterNodesResponse {
            response_header: self.reply.header(),
            registered_node_ids,
        }
        .into())
    }

    pub(super) fn unregister(&self, request: UnregisterNodesRequest) -> Response {
        batch(request.nodes_to_unregister, limits::NODES_PER_READ)?;
        Ok(UnregisterNodesResponse {
            response_header: self.reply.header(),
        }
        .into())
    }
}

fn diagnostic(cause: Option<String>) -> DiagnosticInfo {
    DiagnosticInfo {
        additional_info: cause.map(UAString::from),
        ..DiagnosticInfo::default()
    }
}

fn refused_call(call: &CallMethodRequest, refusal: &CallRefusal) -> CallMethodResult {
    let mut result = CallMethodResult {
        status_code: refusal.status,
        ..Default::default()
    };
    if let Some(wrong) = refusal.argument {
        let places = 0..call.input_arguments.iter().flatten().count();
        let is_wrong = places.map(|place| place == wrong.place);
        let status = |is_wrong| {
            if is_wrong {
                wrong.status
            } else {
                StatusCode::Good
            }
        };
        let cause = |is_wrong| diagnostic(refusal.cause.clone().filter(|_| is_wrong));
        result.input_argument_results = Some(is_wrong.clone().map(status).collect());
        result.input_argument_diagnostic_infos = Some(is_wrong.map(cause).collect());
    }
    result
}

impl ServerCore {
    fn with_session<T>(
        &self,
        cx: &SessionContext,
        act: impl FnOnce(&mut Session) -> T,
    ) -> Result<T, StatusCode> {
        let mut table = self.table.lock();
        let session = table.get(&cx.token).map_err(|failure| failure.status)?;
        Ok(act(session))
    }

    pub(super) fn read(&self, request: ReadRequest, cx: &SessionContext) -> Response {
        let timestamps = check_timestamps(request.timestamps_to_return)?;
        if request.max_age < 0.0 {
            return Err(StatusCode::BadMaxAgeInvalid);
        }
        let mut results = Vec::new();
        for requested in batch(request.nodes_to_read, limits::NODES_PER_READ)? {
            let value = AttributeAddress::new(requested)
                .and_then(|target| self.nodes.read(&target, &cx.login.caller));
            results.push(with_timestamps(value.unwrap_or_else(failed), timestamps));
        }
        batch_response!(ReadResponse, cx.reply, results)
    }

    pub(super) fn write(&self, request: WriteRequest, cx: &SessionContext) -> Response {
        let refuse = |write: WriteValue| match self.nodes.summary(&write.node_id) {
            Some(_) => StatusCode::BadNotWritable,
            None => StatusCode::BadNodeIdUnknown,
        };
        let writes = batch(request.nodes_to_write, limits::NODES_PER_READ)?;
        let results = writes.into_iter().map(refuse).collect();
        batch_response!(WriteResponse, cx.reply, results)
    }

    /// A page for each. Once the response is full, each of the rest gets one reference and a continuation point.
    fn pages(
        &self,
        browses: Vec<Result<BrowseCursor, StatusCode>>,
        cx: &SessionContext,
    ) -> Result<Vec<BrowseResult>, StatusCode> {
        const REFERENCE_BYTES: usize = 256;
        let mut room = limits::REFERENCES_PER_RESPONSE.min(cx.reply.most_bytes / REFERENCE_BYTES);
        let mut results = Vec::new();
        for cursor in browses {
            let mut result = BrowseResult::default();
            match cursor.and_then(|cursor| self.nodes.browse(cursor, room)) {
                Ok(page) => {
                    room = room.saturating_sub(page.references.len());
                    result.continuation_point =
                        self.with_session(cx, |session| session.browses.keep(page.rest))?;
                    result.references = Some(page.references);
                }
                Err(status) => result.status_code = status,
            }
            results.push(result);
        }
        Ok(results)
    }

    pub(super) fn browse(&self, request: BrowseRequest, cx: &SessionContext) -> Response {
        if !request.view.view_id.is_null() {
            return Err(StatusCode::BadViewIdUnknown);
        }
        let per_page = request.requested_max_references_per_node;
        let per_page = limits::revise_count(per_page, limits::REFERENCES_PER_NODE);
        let requested = batch(request.nodes_to_browse, limits::NODES_PER_BROWSE)?;
        let start = |description| Ok(BrowseCursor::new(description, per_page));
        let browses = requested.into_iter().map(start).collect();
        let results = self.pages(browses, cx)?;
        batch_response!(BrowseResponse, cx.reply, results)
    }

    pub(super) fn browse_next(&self, request: BrowseNextRequest, cx: &SessionContext) -> Response {
        let points = batch(request.continuation_points, limits::NODES_PER_BROWSE)?;
        let browses: Vec<_> = self.with_session(cx, |session| {
            let take = |point| session.browses.take(point);
            points.iter().map(take).collect()
        })?;
        let results = if request.release_continuation_points {
            let released = |cursor| BrowseResult {
                status_code: status_of(cursor),
                ..Default::default()
            };
            browses.into_iter().map(released).collect()
        } else {
            self.pages(browses, cx)?
        };
        batch_response!(BrowseNextResponse, cx.reply, results)
    }

    pub(super) fn translate(
        &self,
        request: TranslateBrowsePathsToNodeIdsRequest,
        cx: &SessionContext,
    ) -> Response {
        let whole = |id: NodeId| BrowsePathTarget {
            target_id: id.into(),
            remaining_path_index: u32::MAX,
        };
        let mut results = Vec::new();
        for path in batch(request.browse_paths, limits::NODES_PER_BROWSE)? {
            let found = self.nodes.translate(path);
            results.push(BrowsePathResult {
                status_code: status_of(found.clone()),
                targets: found.ok().map(|ids| ids.into_iter().map(whole).collect()),
            });
        }
        batch_response!(TranslateBrowsePathsToNodeIdsResponse, cx.reply, results)
    }

    pub(super) async fn call(&self, request: CallRequest, cx: &SessionContext) -> Response {
        let (mut results, mut causes) = (Vec::new(), Vec::new());
        for call in batch(request.methods_to_call, limits::METHODS_PER_CALL)? {
            let outcome = self.call_one(&call, cx).await;
            causes.push(outcome.as_ref().err().and_then(|it| it.cause.clone()));
            results.push(match outcome {
                Ok(outputs) => CallMethodResult {
                    output_arguments: Some(outputs),
                    ..Default::default()
                },
                Err(refusal) => refused_call(&call, &refusal),
            });
        }
        let has_cause = causes.iter().any(Option::is_some);
        Ok(CallResponse {
            response_header: cx.reply.header(),
            results: Some(results),
            diagnostic_infos: has_cause.then(|| causes.into_iter().map(diagnostic).collect()),
        }
        .into())
    }

    async fn call_one(
        &self,
        call: &CallMethodRequest,
        cx: &SessionContext,
    ) -> Result<Vec<Variant>, CallRefusal> {
        // The call may have waited while the session was ended.
        self.with_session(cx, |_| ())?;
        if call.object_id == ObjectId::Server {
            return self.table.lock().subscriptions.call(cx.session, call);
        }
        let mut caller = cx.login.caller.clone();
        if caller.is_operator {
            // If the users cannot be read the call is denied, which is logged below.
            let users = self.passwords.users().await;
            caller.is_operator = users.is_ok_and(|users| cx.login.is_current(&users));
        }
        let outputs = self.nodes.space.call(&caller, call).await;
        if outputs
            .as_ref()
            .is_err_and(|it| it.status == StatusCode::BadUserAccessDenied)
        {
            let user = caller.name.as_deref().unwrap_or("an anonymous user");
            let cause = format!("{user} called a method, and is not an operator");
            let failure = Failure::new(StatusCode::BadNotExecutable, cause);
            self.refusals.record(cx.address, &failure);
        }
        outputs
    }

    pub(super) async fn read_history(
        &self,
        request: HistoryReadRequest,
        cx: &SessionContext,
    ) -> Response {
        let requested = batch(request.nodes_to_read, limits::NODES_PER_HISTORY_READ)?;
        let mut queries = Vec::new();
        for requested in requested {
            let continuation = match requested.continuation_point {
                point if point.is_null_or_empty() => Ok(None),
                point => self
                    .with_session(cx, |session| session.histories.take(&point))?
                    .map(Some),
            };
            queries.push(HistoryQuery {
                node: requested.node_id,
                continuation,
            });
        }
        let pages = if request.release_continuation_points {
            let released = |query: HistoryQuery| HistoryPage::empty(status_of(query.continuation));
            queries.into_iter().map(released).collect()
        } else {
            let details = &request.history_read_details;
            let timestamps = request.timestamps_to_return;
            let space = &self.nodes.space;
            space.read_history(details, timestamps, queries).await?
        };
        let mut results = Vec::new();
        for page in pages {
            let data = page.values.map(|values| {
                ExtensionObject::new(HistoryData {
                    data_values: Some(values),
                })
            });
            results.push(HistoryReadResult {
                status_code: page.status,
                continuation_point: self
                    .with_session(cx, |session| session.histories.keep(page.continuation))?,
                history_data: data.unwrap_or_else(ExtensionObject::null),
            });
        }
        batch_response!(HistoryReadResponse, cx.reply, results)
    }
}
