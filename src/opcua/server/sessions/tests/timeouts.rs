//! What ends a connection or a session, and when.

use super::fixture::{HOUR, ManualClient, TestServer, read_counter, seconds};
use crate::opcua::channel::Protection;
use crate::opcua::channel::transport::Transport;
use async_opcua::crypto::SecurityPolicy;
use async_opcua::types::{MessageSecurityMode, StatusCode};
use tokio::time::{Instant, sleep};

async fn seconds_until_dropped(mut client: ManualClient) -> u64 {
    let start = Instant::now();
    assert_eq!(client.receive().await, Err(StatusCode::BadTimeout));
    start.elapsed().as_secs()
}

#[tokio::test(start_paused = true)]
async fn a_connection_that_stops_at_any_step_is_dropped() {
    let server = TestServer::open_to_all();
    let start = Instant::now();
    let silent = Transport::new(server.connect()).read().await.unwrap_err();
    assert_eq!(silent.status, StatusCode::BadTimeout);
    assert_eq!(start.elapsed().as_secs(), 10);

    let greeted = ManualClient::hello(&server, &server.application, Protection::NONE).await;
    assert_eq!(seconds_until_dropped(greeted).await, 10);

    let mut created = ManualClient::with_channel(&server, Protection::NONE).await;
    created.create(created.create_request()).await.unwrap();
    assert_eq!(seconds_until_dropped(created).await, 60);
    sleep(seconds(2)).await;
    assert_eq!(server.sessions(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_session_lasts_its_timeout_from_the_last_request() {
    let server = TestServer::open_to_all();
    let mut client = ManualClient::with_channel(&server, Protection::NONE).await;
    let mut create_request = client.create_request();
    create_request.requested_session_timeout = 20_000.0;
    client.create(create_request).await.unwrap();
    client.activate(client.activate_request()).await.unwrap();
    for _ in 0..5 {
        sleep(seconds(19)).await;
        assert_eq!(client.read().await, Ok(()));
    }
    sleep(seconds(22)).await;
    assert_eq!(client.read().await, Err(StatusCode::BadSessionIdInvalid));
}

#[tokio::test(start_paused = true)]
async fn a_channel_ends_a_quarter_after_its_token_unless_it_is_renewed() {
    let server = TestServer::open_to_all();
    let mut client = ManualClient::with_session(&server, server.encrypted()).await;
    for _ in 0..5 {
        client.open(seconds(40)).await.unwrap();
        assert_eq!(client.read().await, Ok(()));
        sleep(seconds(30)).await;
    }
    assert_eq!(30 + seconds_until_dropped(client).await, 50);
}

#[tokio::test(start_paused = true)]
async fn our_client_stays_connected_for_hours_on_every_policy() {
    let server = TestServer::open_to_all();
    let mut clients = Vec::new();
    for policy in [
        SecurityPolicy::Basic256Sha256,
        SecurityPolicy::Aes128Sha256RsaOaep,
        SecurityPolicy::Aes256Sha256RsaPss,
    ] {
        for mode in [
            MessageSecurityMode::Sign,
            MessageSecurityMode::SignAndEncrypt,
        ] {
            let protection = server.protection(policy, mode);
            clients.push(server.client(server.connect(), protection).await.unwrap());
        }
    }
    let end = Instant::now() + 3 * HOUR;
    while Instant::now() < end {
        for client in &clients {
            client.call(read_counter()).await.unwrap();
        }
        sleep(seconds(9)).await;
    }
    assert_eq!(server.sessions(), clients.len());
}
