//! The services that read, browse and call, for an activated session.

use super::Core;
use super::doorkeeper::Login;
use super::table::Session;
use crate::server::limits::{self, batch};
use crate::server::nodes::browse::Browsing;
use crate::server::nodes::read::{Target, failed};
use crate::server::reply::{Answer, Reply, check_timestamps, status_of};
use crate::server::space::{Page, Query};
use crate::server::values::with_timestamps;
use crate::ua::Failure;
use opcua::types::*;
use std::net::IpAddr;

/// One request of an activated session.
pub(super) struct Visit {
    pub token: NodeId,
    pub session: u32,
    pub address: IpAddr,
    pub login: Login,
    pub reply: Reply,
}

impl Visit {
    /// Ids are quick as they are.
    pub(super) fn register(&self, request: RegisterNodesRequest) -> Answer {
        let registered_node_ids = Some(batch(request.nodes_to_register, limits::NODES_PER_READ)?);
        Ok(RegisterNodesResponse {
            response_header: self.reply.header(),
            registered_node_ids,
        }
        .into())
    }

    pub(super) fn unregister(&self, request: UnregisterNodesRequest) -> Answer {
        batch(request.nodes_to_unregister, limits::NODES_PER_READ)?;
        Ok(UnregisterNodesResponse {
            response_header: self.reply.header(),
        }
        .into())
    }
}

impl Core {
    fn with_session<T>(
        &self,
        visit: &Visit,
        act: impl FnOnce(&mut Session) -> T,
    ) -> Result<T, StatusCode> {
        self.table
            .lock()
            .get(&visit.token)
            .map(act)
            .map_err(|failure| failure.status)
    }

    pub(super) fn read(&self, request: ReadRequest, visit: &Visit) -> Answer {
        let timestamps = check_timestamps(request.timestamps_to_return)?;
        if request.max_age < 0.0 {
            return Err(StatusCode::BadMaxAgeInvalid);
        }
        let mut results = Vec::new();
        for asked in batch(request.nodes_to_read, limits::NODES_PER_READ)? {
            let value =
                Target::new(asked).and_then(|target| self.nodes.read(&target, &visit.login.caller));
            results.push(with_timestamps(value.unwrap_or_else(failed), timestamps));
        }
        Ok(ReadResponse {
            response_header: visit.reply.header(),
            results: Some(results),
            diagnostic_infos: None,
        }
        .into())
    }

    pub(super) fn write(&self, request: WriteRequest, visit: &Visit) -> Answer {
        let refuse = |write: WriteValue| match self.nodes.summary(&write.node_id) {
            Some(_) => StatusCode::BadNotWritable,
            None => StatusCode::BadNodeIdUnknown,
        };
        let results = batch(request.nodes_to_write, limits::NODES_PER_READ)?
            .into_iter()
            .map(refuse)
            .collect();
        Ok(WriteResponse {
            response_header: visit.reply.header(),
            results: Some(results),
            diagnostic_infos: None,
        }
        .into())
    }

    /// A page for each. Once the response is full, each of the rest gets one reference and a continuation point.
    fn pages(
        &self,
        browses: Vec<Result<Browsing, StatusCode>>,
        visit: &Visit,
    ) -> Result<Vec<BrowseResult>, StatusCode> {
        const REFERENCE_BYTES: usize = 256;
        let mut room =
            limits::REFERENCES_PER_RESPONSE.min(visit.reply.most_bytes / REFERENCE_BYTES);
        let mut results = Vec::new();
        for browsing in browses {
            results.push(
                match browsing.and_then(|browsing| self.nodes.browse(browsing, room)) {
                    Ok(page) => {
                        room = room.saturating_sub(page.references.len());
                        BrowseResult {
                            status_code: StatusCode::Good,
                            continuation_point: self
                                .with_session(visit, |session| session.browses.keep(page.rest))?,
                            references: Some(page.references),
                        }
                    }
                    Err(status_code) => BrowseResult {
                        status_code,
                        ..Default::default()
                    },
                },
            );
        }
        Ok(results)
    }

    pub(super) fn browse(&self, request: BrowseRequest, visit: &Visit) -> Answer {
        if !request.view.view_id.is_null() {
            return Err(StatusCode::BadViewIdUnknown);
        }
        let per_page = match request.requested_max_references_per_node as usize {
            0 => limits::REFERENCES_PER_NODE,
            count => count.min(limits::REFERENCES_PER_NODE),
        };
        let asked = batch(request.nodes_to_browse, limits::NODES_PER_BROWSE)?;
        let browses = asked
            .into_iter()
            .map(|asked| Ok(Browsing::new(asked, per_page)))
            .collect();
        Ok(BrowseResponse {
            response_header: visit.reply.header(),
            results: Some(self.pages(browses, visit)?),
            diagnostic_infos: None,
        }
        .into())
    }

    pub(super) fn browse_next(&self, request: BrowseNextRequest, visit: &Visit) -> Answer {
        let points = batch(request.continuation_points, limits::NODES_PER_BROWSE)?;
        let browses: Vec<_> = self.with_session(visit, |session| {
            points
                .iter()
                .map(|point| session.browses.take(point))
                .collect()
        })?;
        let results = if request.release_continuation_points {
            let released = |browsing| BrowseResult {
                status_code: status_of(browsing),
                ..Default::default()
            };
            browses.into_iter().map(released).collect()
        } else {
            self.pages(browses, visit)?
        };
        Ok(BrowseNextResponse {
            response_header: visit.reply.header(),
            results: Some(results),
            diagnostic_infos: None,
        }
        .into())
    }

    pub(super) fn translate(
        &self,
        request: TranslateBrowsePathsToNodeIdsRequest,
        visit: &Visit,
    ) -> Answer {
        let whole = |id: NodeId| BrowsePathTarget {
            target_id: id.into(),
            remaining_path_index: u32::MAX,
        };
        let mut results = Vec::new();
        for path in batch(request.browse_paths, limits::NODES_PER_BROWSE)? {
            results.push(match self.nodes.translate(path) {
                Ok(ids) => BrowsePathResult {
                    status_code: StatusCode::Good,
                    targets: Some(ids.into_iter().map(whole).collect()),
                },
                Err(status_code) => BrowsePathResult {
                    status_code,
                    targets: None,
                },
            });
        }
        Ok(TranslateBrowsePathsToNodeIdsResponse {
            response_header: visit.reply.header(),
            results: Some(results),
            diagnostic_infos: None,
        }
        .into())
    }

    pub(super) async fn call(&self, request: CallRequest, visit: &Visit) -> Answer {
        let mut results = Vec::new();
        for call in batch(request.methods_to_call, limits::METHODS_PER_CALL)? {
            let outputs = self.call_one(&call, visit).await;
            results.push(CallMethodResult {
                output_arguments: outputs.clone().ok(),
                status_code: status_of(outputs),
                ..Default::default()
            });
        }
        Ok(CallResponse {
            response_header: visit.reply.header(),
            results: Some(results),
            diagnostic_infos: None,
        }
        .into())
    }

    async fn call_one(
        &self,
        call: &CallMethodRequest,
        visit: &Visit,
    ) -> Result<Vec<Variant>, StatusCode> {
        // The call may have waited while the session was ended.
        self.with_session(visit, |_| ())?;
        if call.object_id == ObjectId::Server {
            return self.table.lock().subscriptions.call(visit.session, call);
        }
        let mut caller = visit.login.caller.clone();
        if caller.is_operator {
            caller.is_operator = self
                .keeper
                .users()
                .await
                .is_ok_and(|users| visit.login.holds(&users));
        }
        let outputs = self.nodes.space.call(&caller, call).await;
        if outputs == Err(StatusCode::BadUserAccessDenied) {
            let user = caller.name.as_deref().unwrap_or("an anonymous user");
            let cause = format!("{user} called a method, and is not an operator");
            self.refusals.note(
                visit.address,
                &Failure::new(StatusCode::BadNotExecutable, cause),
            );
        }
        outputs
    }

    pub(super) async fn read_history(&self, request: HistoryReadRequest, visit: &Visit) -> Answer {
        let asked = batch(request.nodes_to_read, limits::NODES_PER_HISTORY_READ)?;
        let mut queries = Vec::new();
        for asked in asked {
            let resume = match asked.continuation_point {
                point if point.is_null_or_empty() => Ok(None),
                point => self
                    .with_session(visit, |session| session.histories.take(&point))?
                    .map(Some),
            };
            queries.push(Query {
                node: asked.node_id,
                resume,
            });
        }
        let pages = if request.release_continuation_points {
            let released = |query: Query| Page {
                status: status_of(query.resume),
                values: None,
                resume: None,
            };
            queries.into_iter().map(released).collect()
        } else {
            let details = &request.history_read_details;
            self.nodes
                .space
                .read_history(details, request.timestamps_to_return, queries)
                .await?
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
                    .with_session(visit, |session| session.histories.keep(page.resume))?,
                history_data: data.unwrap_or_else(ExtensionObject::null),
            });
        }
        Ok(HistoryReadResponse {
            response_header: visit.reply.header(),
            results: Some(results),
            diagnostic_infos: None,
        }
        .into())
    }
}
