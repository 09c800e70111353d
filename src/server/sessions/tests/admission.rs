//! No service answers before the channel, the signature, the nonce and the user have been checked.

use super::super::Doorkeeper;
use super::rig::{HOUR, Party, Puppet, Rig, read_counter};
use crate::config::settings::Security;
use crate::ua::{Kind, Nonces, Protection, proofs};
use opcua::core::RequestMessage;
use opcua::types::{self, ByteString, RequestHeader, StatusCode as Status};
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
    let rig = Rig::open_to_all();
    let mut puppet = Puppet::greet(&rig, &rig.party, Protection::NONE).await;
    let made_up = types::ChannelSecurityToken {
        revised_lifetime: 60_000,
        ..Default::default()
    };
    let nonces = Nonces {
        own: &[],
        peer: &[],
    };
    let channel = &mut puppet.channel;
    channel
        .add_token(&made_up, &nonces, Instant::now())
        .unwrap();
    let answer = puppet.call(types::GetEndpointsRequest::default()).await;
    assert_eq!(answer, Err(Status::BadTcpSecureChannelUnknown));

    let mut puppet = Puppet::greet(&rig, &rig.party, Protection::NONE).await;
    let bytes = puppet.seal(Kind::Open, read_counter());
    let answer = puppet.exchange(&bytes).await;
    assert_eq!(answer, Err(Status::BadTcpMessageTypeInvalid));
}

#[tokio::test(start_paused = true)]
async fn no_service_answers_without_an_activated_session_of_that_channel() {
    let rig = Rig::open_to_all();
    let owner = Puppet::with_session(&rig, Protection::NONE).await;
    let mut puppet = Puppet::with_channel(&rig, Protection::NONE).await;
    for request in every_service(&puppet.header()) {
        assert_eq!(puppet.call(request).await, Err(Status::BadSessionIdInvalid));
    }
    for request in every_service(&owner.header()) {
        let answer = puppet.call(request).await;
        assert_eq!(answer, Err(Status::BadSecureChannelIdInvalid));
    }
    for place in 0..service_count() {
        puppet.create(puppet.creation()).await.unwrap();
        let request = every_service(&puppet.header()).swap_remove(place);
        let answer = puppet.call(request).await;
        assert_eq!(answer, Err(Status::BadSessionNotActivated));
    }
}

#[tokio::test(start_paused = true)]
async fn a_plain_channel_gives_only_discovery_unless_it_is_offered() {
    let rig = Rig::new(&[Security::SignAndEncrypt], Doorkeeper::new(true, None));
    let owner = Puppet::with_session(&rig, rig.encrypted()).await;
    let mut puppet = Puppet::with_channel(&rig, Protection::NONE).await;
    let discovery = puppet.call(types::GetEndpointsRequest::default()).await;
    assert!(discovery.is_ok());
    let refused = Err(Status::BadSecurityPolicyRejected);
    assert_eq!(puppet.create(puppet.creation()).await, refused);
    assert_eq!(puppet.activate(owner.activation()).await, refused);

    let mut only_signed = rig.encrypted();
    only_signed.mode = types::MessageSecurityMode::Sign;
    let mut puppet = Puppet::greet(&rig, &rig.party, only_signed).await;
    assert_eq!(puppet.open(HOUR).await, refused);
}

#[tokio::test(start_paused = true)]
async fn a_session_needs_a_trusted_certificate_with_its_key_and_its_uri() {
    let rig = Rig::open_to_all();
    let stranger = Party::new();
    let mut puppet = Puppet::greet(&rig, &stranger, rig.encrypted()).await;
    puppet.open(HOUR).await.unwrap();
    let answer = puppet.create(puppet.creation()).await;
    assert_eq!(answer, Err(Status::BadCertificateUntrusted));

    let mut borrowed = puppet.creation();
    borrowed.client_certificate = rig.party.pki.own_chain.clone().into();
    let answer = puppet.create(borrowed).await;
    assert_eq!(answer, Err(Status::BadSecurityChecksFailed));

    let mut thief = stranger;
    let mut stolen = (*rig.party.pki).clone();
    stolen.key = thief.pki.key.clone();
    thief.pki = stolen.into();
    let mut puppet = Puppet::greet(&rig, &thief, rig.encrypted()).await;
    let answer = puppet.open(HOUR).await;
    assert_eq!(answer, Err(Status::BadSecurityChecksFailed));

    let mut puppet = Puppet::with_channel(&rig, rig.encrypted()).await;
    let mut renamed = puppet.creation();
    renamed.client_description.application_uri = "urn:other".into();
    let answer = puppet.create(renamed).await;
    assert_eq!(answer, Err(Status::BadCertificateUriInvalid));
    assert_eq!(rig.sessions(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_signature_holds_once_and_only_for_the_servers_nonce() {
    let rig = Rig::open_to_all();
    let mut puppet = Puppet::with_channel(&rig, rig.encrypted()).await;
    let mut short = puppet.creation();
    short.client_nonce = ByteString::from(vec![7; 31]);
    assert_eq!(puppet.create(short).await, Err(Status::BadNonceInvalid));

    puppet.create(puppet.creation()).await.unwrap();
    let right = puppet.activation();
    let mut unsigned = right.clone();
    unsigned.client_signature = types::SignatureData::null();
    puppet.nonce = proofs::nonce();
    let refused = Err(Status::BadApplicationSignatureInvalid);
    assert_eq!(puppet.activate(unsigned).await, refused);
    assert_eq!(puppet.activate(puppet.activation()).await, refused);

    assert_eq!(puppet.activate(right.clone()).await, Ok(()));
    assert_eq!(puppet.read().await, Ok(()));
    let mut replayer = Puppet::with_channel(&rig, rig.encrypted()).await;
    assert_eq!(replayer.activate(right).await, refused);
}

#[tokio::test(start_paused = true)]
async fn a_refused_user_is_served_nothing() {
    let rig = Rig::new(&[Security::SignAndEncrypt], Doorkeeper::new(false, None));
    let mut puppet = Puppet::with_channel(&rig, rig.encrypted()).await;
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
        puppet.create(puppet.creation()).await.unwrap();
        let mut request = puppet.activation();
        request.user_identity_token = token;
        assert_eq!(puppet.activate(request).await, Err(status));
        assert_eq!(puppet.read().await, Err(Status::BadSessionNotActivated));
    }
}

#[tokio::test(start_paused = true)]
async fn a_message_that_is_sent_twice_ends_the_channel() {
    let rig = Rig::open_to_all();
    let mut puppet = Puppet::with_session(&rig, rig.encrypted()).await;
    let mut request = read_counter();
    request.request_header = puppet.header();
    let bytes = puppet.seal(Kind::Service, request);
    assert!(puppet.exchange(&bytes).await.is_ok());
    let again = puppet.exchange(&bytes).await;
    assert_eq!(again, Err(Status::BadSequenceNumberInvalid));
}
