//! No service answers before the channel, the signature, the nonce and the user have been checked.

use super::super::PasswordChecker;
use super::fixture::{Application, HOUR, ManualClient, TestServer, read_counter};
use crate::config::settings::Security;
use crate::opcua::channel::{MessageType, Nonces, Protection, session_security};
use crate::opcua::trust::pki::TrustStatus;
use async_opcua::core::RequestMessage;
use async_opcua::crypto::SecurityPolicy;
use async_opcua::types::{self, ByteString, RequestHeader, StatusCode as Status};
use tokio::time::Instant;

/// One of each service that needs a session.
fn every_service(header: &RequestHeader) -> Vec<RequestMessage> {
    macro_rules! requests {
        ($($name:ident)*) => {
            vec![$(types::$name { request_header: header.clone(), ..Default::default() }.into()),*]
        };
    }
    requests!(
        ReadRequest WriteRequest HistoryReadRequest HistoryUpdateRequest CallRequest CancelRequest
        BrowseRequest BrowseNextRequest TranslateBrowsePathsToNodeIdsRequest
        RegisterNodesRequest UnregisterNodesRequest QueryFirstRequest QueryNextRequest
        AddNodesRequest AddReferencesRequest DeleteNodesRequest DeleteReferencesRequest
        CreateSubscriptionRequest ModifySubscriptionRequest DeleteSubscriptionsRequest
        SetPublishingModeRequest TransferSubscriptionsRequest PublishRequest RepublishRequest
        CreateMonitoredItemsRequest ModifyMonitoredItemsRequest DeleteMonitoredItemsRequest
        SetMonitoringModeRequest SetTriggeringRequest
    )
}

fn service_count() -> usize {
    every_service(&RequestHeader::default()).len()
}

#[tokio::test(start_paused = true)]
async fn nothing_is_served_before_the_channel_is_open() {
    let server = TestServer::open_to_all();
    let mut client = ManualClient::hello(&server, &server.application, Protection::NONE).await;
    let made_up = types::ChannelSecurityToken {
        revised_lifetime: 60_000,
        ..Default::default()
    };
    let nonces = Nonces {
        own: &[],
        peer: &[],
    };
    let channel = &mut client.channel;
    channel
        .add_token(&made_up, &nonces, Instant::now())
        .unwrap();
    let answer = client.call(types::GetEndpointsRequest::default()).await;
    assert_eq!(answer, Err(Status::BadTcpSecureChannelUnknown));

    let mut client = ManualClient::hello(&server, &server.application, Protection::NONE).await;
    let bytes = client.frame(MessageType::Open, read_counter());
    let answer = client.exchange(&bytes).await;
    assert_eq!(answer, Err(Status::BadTcpMessageTypeInvalid));
}

#[tokio::test(start_paused = true)]
async fn no_service_answers_without_an_activated_session_of_that_channel() {
    let server = TestServer::open_to_all();
    let owner = ManualClient::with_session(&server, Protection::NONE).await;
    let mut client = ManualClient::with_channel(&server, Protection::NONE).await;
    for request in every_service(&client.header()) {
        assert_eq!(client.call(request).await, Err(Status::BadSessionIdInvalid));
    }
    for request in every_service(&owner.header()) {
        let answer = client.call(request).await;
        assert_eq!(answer, Err(Status::BadSecureChannelIdInvalid));
    }
    for place in 0..service_count() {
        client.create(client.create_request()).await.unwrap();
        let request = every_service(&client.header()).swap_remove(place);
        let answer = client.call(request).await;
        assert_eq!(answer, Err(Status::BadSessionNotActivated));
    }
}

#[tokio::test(start_paused = true)]
async fn a_plain_channel_gives_only_discovery_unless_it_is_offered() {
    let server = TestServer::new(
        &[Security::SignAndEncrypt],
        PasswordChecker::new(true, None),
    );
    let owner = ManualClient::with_session(&server, server.encrypted()).await;
    let mut client = ManualClient::with_channel(&server, Protection::NONE).await;
    let discovery = client.call(types::GetEndpointsRequest::default()).await;
    assert!(discovery.is_ok());
    let refused = Err(Status::BadSecurityPolicyRejected);
    assert_eq!(client.create(client.create_request()).await, refused);
    assert_eq!(client.activate(owner.activate_request()).await, refused);

    let mut only_signed = server.encrypted();
    only_signed.mode = types::MessageSecurityMode::Sign;
    let mut client = ManualClient::hello(&server, &server.application, only_signed).await;
    assert_eq!(client.open(HOUR).await, refused);
}

#[tokio::test(start_paused = true)]
async fn a_session_needs_a_trusted_certificate_with_its_key_and_its_uri() {
    let server = TestServer::open_to_all();
    let stranger = Application::new();
    let mut client = ManualClient::hello(&server, &stranger, server.encrypted()).await;
    let answer = client.open(HOUR).await;
    assert_eq!(answer, Err(Status::BadSecurityChecksFailed));
    let kept = server.application.pki.list(TrustStatus::Rejected);
    assert!(kept[0].1.is_same_as(&stranger.pki.own));

    let mut client = ManualClient::with_channel(&server, server.encrypted()).await;
    let mut borrowed = client.create_request();
    borrowed.client_certificate = stranger.pki.own_chain.clone().into();
    let answer = client.create(borrowed).await;
    assert_eq!(answer, Err(Status::BadSecurityChecksFailed));

    let mut thief = stranger;
    let mut stolen = (*server.application.pki).clone();
    stolen.key = thief.pki.key.clone();
    thief.pki = stolen.into();
    let mut client = ManualClient::hello(&server, &thief, server.encrypted()).await;
    let answer = client.open(HOUR).await;
    assert_eq!(answer, Err(Status::BadSecurityChecksFailed));

    let mut client = ManualClient::with_channel(&server, server.encrypted()).await;
    let mut renamed = client.create_request();
    renamed.client_description.application_uri = "urn:other".into();
    let answer = client.create(renamed).await;
    assert_eq!(answer, Err(Status::BadCertificateUriInvalid));
    assert_eq!(server.sessions(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_signature_holds_once_and_only_for_the_servers_nonce() {
    let server = TestServer::open_to_all();
    let mut client = ManualClient::with_channel(&server, server.encrypted()).await;
    let mut short = client.create_request();
    short.client_nonce = ByteString::from(vec![7; 31]);
    assert_eq!(client.create(short).await, Err(Status::BadNonceInvalid));

    client.create(client.create_request()).await.unwrap();
    let right = client.activate_request();
    let mut unsigned = right.clone();
    unsigned.client_signature = types::SignatureData::null();
    client.nonce = session_security::nonce();
    let refused = Err(Status::BadApplicationSignatureInvalid);
    assert_eq!(client.activate(unsigned).await, refused);
    assert_eq!(client.activate(client.activate_request()).await, refused);

    assert_eq!(client.activate(right.clone()).await, Ok(()));
    assert_eq!(client.read().await, Ok(()));
    let mut replayer = ManualClient::with_channel(&server, server.encrypted()).await;
    assert_eq!(replayer.activate(right).await, refused);
}

#[tokio::test(start_paused = true)]
async fn a_refused_user_is_served_nothing() {
    let server = TestServer::new(
        &[Security::SignAndEncrypt],
        PasswordChecker::new(false, None),
    );
    let mut client = ManualClient::with_channel(&server, server.encrypted()).await;
    let user = types::ExtensionObject::new(types::UserNameIdentityToken {
        user_name: "vera".into(),
        password: b"a guess".as_slice().into(),
        ..Default::default()
    });
    let issued = types::ExtensionObject::new(types::IssuedIdentityToken::default());
    for (token, status) in [
        (Default::default(), Status::BadIdentityTokenRejected),
        (user, Status::BadUserAccessDenied),
        (issued, Status::BadIdentityTokenInvalid),
    ] {
        client.create(client.create_request()).await.unwrap();
        let mut request = client.activate_request();
        request.user_identity_token = token;
        assert_eq!(client.activate(request).await, Err(status));
        assert_eq!(client.read().await, Err(Status::BadSessionNotActivated));
    }
}

#[tokio::test(start_paused = true)]
async fn a_message_that_is_sent_twice_ends_the_channel() {
    let server = TestServer::open_to_all();
    let mut client = ManualClient::with_session(&server, server.encrypted()).await;
    let mut request = read_counter();
    request.request_header = client.header();
    let bytes = client.frame(MessageType::Service, request);
    assert!(client.exchange(&bytes).await.is_ok());
    let again = client.exchange(&bytes).await;
    assert_eq!(again, Err(Status::BadSequenceNumberInvalid));
}

#[tokio::test(start_paused = true)]
async fn a_channel_is_not_renewed_without_end_or_once_its_certificate_is_rejected() {
    let server = TestServer::open_to_all();
    let mut eager = ManualClient::with_channel(&server, server.encrypted()).await;
    for _ in 1..60 {
        assert_eq!(eager.open(HOUR).await, Ok(()));
    }
    assert_eq!(eager.open(HOUR).await, Err(Status::BadTcpServerTooBusy));

    let mut client = ManualClient::with_channel(&server, server.encrypted()).await;
    let pki = &server.application.pki;
    pki.store(&pki.own, TrustStatus::Barred).unwrap();
    let answer = client.open(HOUR).await;
    assert_eq!(answer, Err(Status::BadSecurityChecksFailed));
}

#[tokio::test(start_paused = true)]
async fn a_session_moves_to_a_stronger_channel_and_never_to_a_weaker() {
    use types::MessageSecurityMode::{Sign, SignAndEncrypt};
    let server = TestServer::open_to_all();
    let owner = ManualClient::with_session(&server, server.encrypted()).await;
    let refused = Err(Status::BadSecurityChecksFailed);
    for (policy, mode, expected) in [
        (SecurityPolicy::Basic256Sha256, Sign, refused),
        (SecurityPolicy::Aes128Sha256RsaOaep, SignAndEncrypt, refused),
        (SecurityPolicy::Aes256Sha256RsaPss, SignAndEncrypt, Ok(())),
    ] {
        let mut heir = ManualClient::with_channel(&server, server.protection(policy, mode)).await;
        heir.session = owner.session.clone();
        heir.nonce = owner.nonce.clone();
        assert_eq!(heir.activate(heir.activate_request()).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_clean_close_is_no_refusal_even_with_requests_on_their_way() {
    let server = TestServer::open_to_all();
    let mut client = ManualClient::with_session(&server, server.encrypted()).await;
    let close = types::CloseSessionRequest {
        request_header: client.header(),
        delete_subscriptions: true,
    };
    client.call(close).await.unwrap();
    assert_eq!(client.read().await, Err(Status::BadSessionIdInvalid));
    let mut bytes = client.frame(
        MessageType::Close,
        types::CloseSecureChannelRequest::default(),
    );
    // Some stacks have dropped their keys by then.
    *bytes.last_mut().unwrap() ^= 1;
    assert_eq!(
        client.exchange(&bytes).await,
        Err(Status::BadConnectionClosed)
    );
    let counts = server.core.refusals.counts();
    assert!(counts.iter().all(|(_, count)| *count == 0), "{counts:?}");
}
