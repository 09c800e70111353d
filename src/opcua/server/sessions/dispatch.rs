//! Routes each request to its service. All but discovery and the session services need an activated session.

use super::ServerCore;
use super::services::SessionContext;
use super::table::OpenChannel;
use crate::opcua::channel::Failure;
use crate::opcua::server::reply::Reply;
use crate::opcua::server::subscriptions::ServiceContext;
use async_opcua::core::{RequestMessage as Request, ResponseMessage};
use async_opcua::types::{
    CloseSessionRequest, CloseSessionResponse, FindServersResponse, GetEndpointsResponse,
    StatusCode,
};
use futures::FutureExt;
use futures::future::BoxFuture;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tokio::time::Instant;

/// A service that waits for the disk or the calculation. It sends its own answer.
pub(super) type DeferredService = BoxFuture<'static, ()>;

impl ServerCore {
    fn respond(
        &self,
        outcome: Result<ResponseMessage, Failure>,
        channel: &OpenChannel,
        reply: &Reply,
    ) {
        reply.answer(outcome.map_err(|failure| match failure.status {
            StatusCode::BadSessionIdInvalid if channel.has_closed_session.load(Relaxed) => {
                failure.status
            }
            _ => self.refusals.record(channel.address, &failure),
        }));
    }

    /// Answers a request, or returns the deferred service that will.
    pub(super) fn dispatch(
        self: &Arc<ServerCore>,
        request: Request,
        channel: &Arc<OpenChannel>,
        reply: Reply,
    ) -> Option<DeferredService> {
        let (core, channel) = (self.clone(), channel.clone());
        let response_header = reply.header();
        match request {
            Request::GetEndpoints(request) => {
                let profiles = request.profile_uris.unwrap_or_default();
                reply.send(GetEndpointsResponse {
                    response_header,
                    endpoints: Some(
                        self.endpoints
                            .for_profiles(&request.endpoint_url, &profiles),
                    ),
                });
            }
            Request::FindServers(request) => {
                let uris = request.server_uris.unwrap_or_default();
                reply.send(FindServersResponse {
                    response_header,
                    servers: Some(self.endpoints.servers(&request.endpoint_url, &uris)),
                });
            }
            Request::FindServersOnNetwork(_)
            | Request::RegisterServer(_)
            | Request::RegisterServer2(_) => {
                reply.fail(StatusCode::BadServiceUnsupported);
            }
            Request::CreateSession(request) => {
                let service = async move {
                    let outcome = core.create_session(*request, channel.clone(), &reply).await;
                    core.respond(outcome, &channel, &reply);
                };
                return Some(service.boxed());
            }
            Request::ActivateSession(request) => {
                let service = async move {
                    let outcome = core
                        .activate_session(*request, channel.clone(), &reply)
                        .await;
                    core.respond(outcome, &channel, &reply);
                };
                return Some(service.boxed());
            }
            Request::CloseSession(request) => {
                let outcome = self.close_session(&request, &channel, &reply);
                self.respond(outcome, &channel, &reply);
            }
            request => match self.check_session(&request, &channel, reply.clone()) {
                Ok(cx) => return self.serve(request, cx),
                Err(failure) => self.respond(Err(failure), &channel, &reply),
            },
        }
        None
    }

    fn close_session(
        &self,
        request: &CloseSessionRequest,
        channel: &OpenChannel,
        reply: &Reply,
    ) -> Result<ResponseMessage, Failure> {
        let token = &request.request_header.authentication_token;
        let now = Instant::now();
        let mut table = self.table.lock();
        table.on_channel(token, channel, now)?;
        table.end(token, (!request.delete_subscriptions).then_some(now));
        channel.has_closed_session.store(true, Relaxed);
        Ok(CloseSessionResponse {
            response_header: reply.header(),
        }
        .into())
    }

    fn check_session(
        &self,
        request: &Request,
        channel: &OpenChannel,
        mut reply: Reply,
    ) -> Result<SessionContext, Failure> {
        let token = &request.request_header().authentication_token;
        let mut table = self.table.lock();
        let session = table.on_channel(token, channel, Instant::now())?;
        let Some(login) = session.login.clone() else {
            table.end(token, None);
            let cause = "it used a session before activating it";
            return Err(Failure::new(StatusCode::BadSessionNotActivated, cause));
        };
        reply.most_bytes = reply.most_bytes.min(session.response_bytes);
        Ok(SessionContext {
            token: token.clone(),
            session: session.id,
            address: channel.address,
            login,
            reply,
        })
    }

    fn serve(
        self: &Arc<ServerCore>,
        request: Request,
        cx: SessionContext,
    ) -> Option<DeferredService> {
        let core = self.clone();
        let answer = match request {
            Request::Read(request) => self.read(*request, &cx),
            Request::Write(request) => self.write(*request, &cx),
            Request::Browse(request) => self.browse(*request, &cx),
            Request::BrowseNext(request) => self.browse_next(*request, &cx),
            Request::TranslateBrowsePathsToNodeIds(request) => self.translate(*request, &cx),
            Request::RegisterNodes(request) => cx.register(*request),
            Request::UnregisterNodes(request) => cx.unregister(*request),
            Request::Call(request) => {
                let service = async move { cx.reply.answer(core.call(*request, &cx).await) };
                return Some(service.boxed());
            }
            Request::HistoryRead(request) => {
                let service =
                    async move { cx.reply.answer(core.read_history(*request, &cx).await) };
                return Some(service.boxed());
            }
            request => {
                self.serve_subscriptions(request, &cx);
                return None;
            }
        };
        cx.reply.answer(answer);
        None
    }

    fn serve_subscriptions(&self, request: Request, cx: &SessionContext) {
        let may_move_deadlines = !matches!(request, Request::Publish(_));
        let cx = ServiceContext {
            session: cx.session,
            caller: &cx.login.caller,
            nodes: &self.nodes,
            reply: &cx.reply,
            now: Instant::now(),
        };
        self.table.lock().subscriptions.serve(request, &cx);
        if may_move_deadlines {
            self.deadlines_moved.notify_one();
        }
    }
}
