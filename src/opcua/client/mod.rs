//! A small OPC UA client: one connection, its channel, and at most one session.
//!
//! It knows nothing of the config or the meters, and it never reconnects.

mod connection;
mod handshake;
pub(crate) mod login;

pub(crate) use login::Challenge;

use crate::opcua::channel::transport::Stream;
use crate::opcua::channel::{Failure, Peer, Protection, codec};
use crate::opcua::trust::pki::Pki;
use async_opcua::core::{RequestMessage, ResponseMessage};
use async_opcua::types::{self, DateTime, NodeId, RequestHeader, StatusCode};
use connection::{Command, Connection, RawAnswer, ResponseSender};
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;
use tokio::sync::{Semaphore, mpsc, watch};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

/// Further requests wait until one of these is answered.
const MOST_PENDING: usize = 64;
/// A server that asks a slow device may take this much longer than it does for any other request.
const DEVICE_ALLOWANCE: Duration = Duration::from_secs(30);
/// For closing the session, and again for closing the channel.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);

/// The cause of a failure for which the server gave only a status.
pub(crate) const REFUSED: &str = "the server refused a request";

/// A request, and the response that belongs to it.
pub(crate) trait Service: Into<RequestMessage> {
    type Response;
    fn header(&mut self) -> &mut RequestHeader;
    fn response(message: ResponseMessage) -> Option<Self::Response>;
}

macro_rules! services {
    ($($name:ident: $request:ident -> $response:ident,)*) => {$(
        impl Service for types::$request {
            type Response = Box<types::$response>;

            fn header(&mut self) -> &mut RequestHeader {
                &mut self.request_header
            }

            fn response(message: ResponseMessage) -> Option<Self::Response> {
                match message {
                    ResponseMessage::$name(response) => Some(response),
                    _ => None,
                }
            }
        }
    )*};
}

services! {
    OpenSecureChannel: OpenSecureChannelRequest -> OpenSecureChannelResponse,
    GetEndpoints: GetEndpointsRequest -> GetEndpointsResponse,
    CreateSession: CreateSessionRequest -> CreateSessionResponse,
    ActivateSession: ActivateSessionRequest -> ActivateSessionResponse,
    CloseSession: CloseSessionRequest -> CloseSessionResponse,
    Read: ReadRequest -> ReadResponse,
    HistoryRead: HistoryReadRequest -> HistoryReadResponse,
    Browse: BrowseRequest -> BrowseResponse,
    BrowseNext: BrowseNextRequest -> BrowseNextResponse,
    TranslateBrowsePathsToNodeIds:
        TranslateBrowsePathsToNodeIdsRequest -> TranslateBrowsePathsToNodeIdsResponse,
    CreateSubscription: CreateSubscriptionRequest -> CreateSubscriptionResponse,
    CreateMonitoredItems: CreateMonitoredItemsRequest -> CreateMonitoredItemsResponse,
    DeleteSubscriptions: DeleteSubscriptionsRequest -> DeleteSubscriptionsResponse,
    Republish: RepublishRequest -> RepublishResponse,
    DeleteMonitoredItems: DeleteMonitoredItemsRequest -> DeleteMonitoredItemsResponse,
    Publish: PublishRequest -> PublishResponse,
}

/// The response in these bytes, unless it is a refusal or of another service.
fn response_to<S: Service>(body: &[u8]) -> Result<S::Response, Failure> {
    let message: ResponseMessage = codec::decode_with_repairs(body)?;
    let status = message.response_header().service_result;
    if status.is_bad() {
        return Err(Failure::new(status, REFUSED));
    }
    S::response(message).ok_or_else(|| unexpected_response("an answer is of the wrong kind"))
}

/// For an answer that does not fit its request.
pub(crate) fn unexpected_response(cause: &str) -> Failure {
    Failure::new(StatusCode::BadUnknownResponse, cause)
}

fn no_answer() -> Failure {
    Failure::new(StatusCode::BadTimeout, "the server did not answer")
}

fn closed() -> Failure {
    Failure::new(StatusCode::BadConnectionClosed, "we closed the connection")
}

/// Dropping it cuts the connection.
pub(crate) struct Client {
    pki: Arc<Pki>,
    protection: Protection,
    url: String,
    /// For one request.
    time_limit: Duration,
    /// Null until there is a session.
    session_token: NodeId,
    next_handle: AtomicU32,
    pending_limit: Semaphore,
    commands: mpsc::Sender<Command>,
    close_reason: watch::Receiver<Option<Failure>>,
    _connection: AbortOnDropHandle<()>,
}

impl Client {
    /// Greets the server and opens a channel. The caller has validated the server's certificate.
    pub(crate) async fn open(
        stream: impl Stream,
        url: &str,
        pki: &Arc<Pki>,
        protection: Protection,
        time_limit: Duration,
    ) -> Result<Client, Failure> {
        let opening = Connection::open(stream, url, pki.clone(), protection.clone());
        let connection = timeout(time_limit, opening)
            .await
            .map_err(|_| no_answer())??;
        let (commands, inbox) = mpsc::channel(MOST_PENDING);
        let (report_close, close_reason) = watch::channel(None);
        let task = tokio::spawn(async move {
            let failure = connection.run(inbox).await.err().unwrap_or_else(closed);
            report_close.send_replace(Some(failure));
        });
        Ok(Client {
            pki: pki.clone(),
            protection,
            url: url.to_owned(),
            time_limit,
            session_token: NodeId::null(),
            next_handle: AtomicU32::new(1),
            pending_limit: Semaphore::new(MOST_PENDING),
            commands,
            close_reason,
            _connection: AbortOnDropHandle::new(task),
        })
    }

    /// Fills in the request's header, sends it, and waits for its response. It may be cancelled.
    pub(crate) async fn call<S: Service>(&self, request: S) -> Result<S::Response, Failure> {
        self.call_within(request, self.time_limit).await
    }

    /// The same, for a request that the server may have to pass on to its devices.
    pub(crate) async fn call_device<S: Service>(&self, request: S) -> Result<S::Response, Failure> {
        self.call_within(request, self.time_limit + DEVICE_ALLOWANCE)
            .await
    }

    async fn call_within<S: Service>(
        &self,
        request: S,
        time_limit: Duration,
    ) -> Result<S::Response, Failure> {
        let exchange = async {
            let _permit = self.pending_limit.acquire().await.map_err(|_| closed())?;
            let mut pipeline = self.pipeline::<S>();
            pipeline.send(request, time_limit).await?;
            pipeline.next().await?.response
        };
        timeout(time_limit, exchange)
            .await
            .map_err(|_| no_answer())?
    }

    pub(crate) fn pipeline<S: Service>(&self) -> Pipeline<'_, S> {
        let (sender, answers) = mpsc::unbounded_channel();
        Pipeline {
            client: self,
            sender,
            answers,
            last_ticket: Ticket(0),
            service: PhantomData,
        }
    }

    /// The server's certificates, on a secured channel.
    pub(crate) fn peer(&self) -> Option<&Arc<Peer>> {
        self.protection.peer.as_ref()
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.close_reason.borrow().is_some()
    }

    /// Waits until the connection has ended, and says why.
    pub(crate) async fn ended(&self) -> Failure {
        let mut close_reason = self.close_reason.clone();
        let failure = close_reason.wait_for(Option::is_some).await;
        let failure = failure.ok().and_then(|failure| failure.clone());
        failure.unwrap_or_else(closed)
    }

    /// Tells the server, if it still listens, so that it holds no session for us.
    pub(crate) async fn close(self) {
        if !self.session_token.is_null() {
            let request = types::CloseSessionRequest {
                delete_subscriptions: true,
                ..Default::default()
            };
            if let Err(failure) = self.call_within(request, CLOSE_TIMEOUT).await {
                tracing::debug!("a session is left to time out at the server: {failure}");
            }
        }
        if self.commands.try_send(Command::Close).is_ok() {
            // If it takes longer, dropping the client cuts the connection.
            let _ = timeout(CLOSE_TIMEOUT, self.ended()).await;
        }
    }
}

/// Tells a pipeline's requests apart. A later one has a greater ticket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(u64);

pub(crate) struct Answer<S: Service> {
    pub ticket: Ticket,
    pub response: Result<S::Response, Failure>,
}

/// Requests that wait side by side, and whose answers are taken in the order of their arrival.
pub(crate) struct Pipeline<'a, S> {
    client: &'a Client,
    sender: mpsc::UnboundedSender<RawAnswer>,
    answers: mpsc::UnboundedReceiver<RawAnswer>,
    last_ticket: Ticket,
    service: PhantomData<S>,
}

impl<S: Service> Pipeline<'_, S> {
    pub(crate) fn last_ticket(&self) -> Ticket {
        self.last_ticket
    }

    /// Fills in the request's header. `time_limit` is only a hint to the server.
    pub(crate) async fn send(
        &mut self,
        mut request: S,
        time_limit: Duration,
    ) -> Result<Ticket, Failure> {
        let client = self.client;
        *request.header() = RequestHeader {
            authentication_token: client.session_token.clone(),
            timestamp: DateTime::now(),
            request_handle: client.next_handle.fetch_add(1, Relaxed),
            timeout_hint: time_limit.as_millis() as u32,
            ..RequestHeader::default()
        };
        let body = codec::encode(&request.into())?;
        self.last_ticket.0 += 1;
        let reply = ResponseSender {
            ticket: self.last_ticket,
            sender: self.sender.clone(),
        };
        let command = Command::Request { body, reply };
        if client.commands.send(command).await.is_err() {
            return Err(client.ended().await);
        }
        Ok(self.last_ticket)
    }

    /// It fails only when the connection has ended. It may be cancelled, and loses nothing then.
    pub(crate) async fn next(&mut self) -> Result<Answer<S>, Failure> {
        // However fast this server answers, the other sources get their turn.
        tokio::task::yield_now().await;
        let RawAnswer { ticket, body } = tokio::select! {
            biased;
            Some(answer) = self.answers.recv() => answer,
            failure = self.client.ended() => return Err(failure),
        };
        let response = body.and_then(|body| response_to::<S>(&body));
        Ok(Answer { ticket, response })
    }
}
