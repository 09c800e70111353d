//! What ends a connection or a session, and when.

use super::rig::{HOUR, Puppet, Rig, read_counter, seconds};
use crate::ua::Protection;
use crate::ua::transport::Transport;
use opcua::crypto::SecurityPolicy;
use opcua::types::{MessageSecurityMode, StatusCode};
use tokio::time::{Instant, sleep};

async fn seconds_until_dropped(mut puppet: Puppet) -> u64 {
    let start = Instant::now();
    assert_eq!(puppet.receive().await, Err(StatusCode::BadTimeout));
    start.elapsed().as_secs()
}

#[tokio::test(start_paused = true)]
async fn a_connection_that_stops_at_any_step_is_dropped() {
    let rig = Rig::open_to_all();
    let start = Instant::now();
    let silent = Transport::new(rig.connect()).read().await.unwrap_err();
    assert_eq!(silent.status, StatusCode::BadTimeout);
    assert_eq!(start.elapsed().as_secs(), 10);

    let greeted = Puppet::greet(&rig, &rig.party, Protection::NONE).await;
    assert_eq!(seconds_until_dropped(greeted).await, 10);

    let mut created = Puppet::with_channel(&rig, Protection::NONE).await;
    created.create(created.creation()).await.unwrap();
    assert_eq!(seconds_until_dropped(created).await, 60);
    sleep(seconds(2)).await;
    assert_eq!(rig.sessions(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_session_lasts_its_timeout_from_the_last_request() {
    let rig = Rig::open_to_all();
    let mut puppet = Puppet::with_channel(&rig, Protection::NONE).await;
    let mut creation = puppet.creation();
    creation.requested_session_timeout = 20_000.0;
    puppet.create(creation).await.unwrap();
    puppet.activate(puppet.activation()).await.unwrap();
    for _ in 0..5 {
        sleep(seconds(19)).await;
        assert_eq!(puppet.read().await, Ok(()));
    }
    sleep(seconds(22)).await;
    assert_eq!(puppet.read().await, Err(StatusCode::BadSessionIdInvalid));
}

#[tokio::test(start_paused = true)]
async fn a_channel_ends_a_quarter_after_its_token_unless_it_is_renewed() {
    let rig = Rig::open_to_all();
    let mut puppet = Puppet::with_session(&rig, rig.encrypted()).await;
    for _ in 0..5 {
        puppet.open(seconds(40)).await.unwrap();
        assert_eq!(puppet.read().await, Ok(()));
        sleep(seconds(30)).await;
    }
    assert_eq!(30 + seconds_until_dropped(puppet).await, 50);
}

#[tokio::test(start_paused = true)]
async fn our_client_stays_connected_for_hours_on_every_policy() {
    let rig = Rig::open_to_all();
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
            let protection = rig.protection(policy, mode);
            clients.push(rig.client(rig.connect(), protection).await.unwrap());
        }
    }
    let end = Instant::now() + 3 * HOUR;
    while Instant::now() < end {
        for client in &clients {
            client.call(read_counter()).await.unwrap();
        }
        sleep(seconds(9)).await;
    }
    assert_eq!(rig.sessions(), clients.len());
}
