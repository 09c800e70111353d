//! The one door to the services. Only discovery and the making of a session need no activated one.

use super::Core;
use super::services::Visit;
use super::table::Link;
use crate::server::reply::Reply;
use crate::server::subscriptions::Asker;
use crate::ua::Failure;
use futures::FutureExt;
use futures::future::BoxFuture;
use opcua::core::{RequestMessage as Request, ResponseMessage};
use opcua::types::{
    CloseSessionRequest, CloseSessionResponse, FindServersResponse, GetEndpointsResponse, NodeId,
    StatusCode,
};
use std::sync::Arc;
use tokio::time::Instant;

/// A service that waits for the disk or the calculation. It sends its own answer.
pub(super) type Job = BoxFuture<'static, ()>;

impl Core {
    fn settle(&self, outcome: Result<ResponseMessage, Failure>, link: &Link, reply: &Reply) {
        reply.answer(outcome.map_err(|failure| self.refusals.note(link.address, &failure)));
    }

    /// Answers a request, or returns the job that will.
    pub(super) fn dispatch(
        self: &Arc<Core>,
        request: Request,
        link: &Arc<Link>,
        reply: Reply,
    ) -> Option<Job> {
        let (core, link) = (self.clone(), link.clone());
        let response_header = reply.header();
        match request {
            Request::GetEndpoints(request) => {
                let endpoints = self
                    .endpoints
                    .for_profiles(&request.profile_uris.unwrap_or_default());
                reply.send(GetEndpointsResponse {
                    response_header,
                    endpoints: Some(endpoints),
                });
            }
            Request::FindServers(request) => {
                let servers = self
                    .endpoints
                    .servers(&request.server_uris.unwrap_or_default());
                reply.send(FindServersResponse {
                    response_header,
                    servers: Some(servers),
                });
            }
            Request::FindServersOnNetwork(_)
            | Request::RegisterServer(_)
            | Request::RegisterServer2(_) => {
                reply.fail(StatusCode::BadServiceUnsupported);
            }
            Request::CreateSession(request) => {
                let job = async move {
                    core.settle(
                        core.create_session(*request, link.clone(), &reply).await,
                        &link,
                        &reply,
                    )
                };
                return Some(job.boxed());
            }
            Request::ActivateSession(request) => {
                let job = async move {
                    core.settle(
                        core.activate_session(*request, link.clone(), &reply).await,
                        &link,
                        &reply,
                    )
                };
                return Some(job.boxed());
            }
            Request::CloseSession(request) => {
                self.settle(self.close_session(&request, &link, &reply), &link, &reply)
            }
            request => match self.admit(
                &request.request_header().authentication_token,
                &link,
                reply.clone(),
            ) {
                Ok(visit) => return self.serve(request, visit),
                Err(failure) => self.settle(Err(failure), &link, &reply),
            },
        }
        None
    }

    fn close_session(
        &self,
        request: &CloseSessionRequest,
        link: &Link,
        reply: &Reply,
    ) -> Result<ResponseMessage, Failure> {
        let (token, now) = (&request.request_header.authentication_token, Instant::now());
        let mut table = self.table.lock();
        table.on_link(token, link, now)?;
        table.end(token, (!request.delete_subscriptions).then_some(now));
        Ok(CloseSessionResponse {
            response_header: reply.header(),
        }
        .into())
    }

    fn admit(&self, token: &NodeId, link: &Link, mut reply: Reply) -> Result<Visit, Failure> {
        let mut table = self.table.lock();
        let session = table.on_link(token, link, Instant::now())?;
        let Some(login) = session.login.clone() else {
            table.end(token, None);
            return Err(Failure::new(
                StatusCode::BadSessionNotActivated,
                "it used a session before activating it",
            ));
        };
        reply.most_bytes = reply.most_bytes.min(session.response_bytes);
        Ok(Visit {
            token: token.clone(),
            session: session.id,
            address: link.address,
            login,
            reply,
        })
    }

    fn serve(self: &Arc<Core>, request: Request, visit: Visit) -> Option<Job> {
        let core = self.clone();
        let answer = match request {
            Request::Read(request) => self.read(*request, &visit),
            Request::Write(request) => self.write(*request, &visit),
            Request::Browse(request) => self.browse(*request, &visit),
            Request::BrowseNext(request) => self.browse_next(*request, &visit),
            Request::TranslateBrowsePathsToNodeIds(request) => self.translate(*request, &visit),
            Request::RegisterNodes(request) => visit.register(*request),
            Request::UnregisterNodes(request) => visit.unregister(*request),
            Request::Call(request) => {
                return Some(
                    async move { visit.reply.answer(core.call(*request, &visit).await) }.boxed(),
                );
            }
            Request::HistoryRead(request) => {
                return Some(
                    async move {
                        visit
                            .reply
                            .answer(core.read_history(*request, &visit).await)
                    }
                    .boxed(),
                );
            }
            request => {
                self.serve_subscriptions(request, &visit);
                return None;
            }
        };
        visit.reply.answer(answer);
        None
    }

    fn serve_subscriptions(&self, request: Request, visit: &Visit) {
        let may_move_deadlines = !matches!(request, Request::Publish(_));
        let asker = Asker {
            session: visit.session,
            caller: &visit.login.caller,
            nodes: &self.nodes,
            reply: &visit.reply,
            now: Instant::now(),
        };
        self.table.lock().subscriptions.serve(request, &asker);
        if may_move_deadlines {
            self.deadlines_moved.notify_one();
        }
    }
}
