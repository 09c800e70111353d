//! Seeded properties: a corrupted message panics neither side, leaves nothing behind, and gives no wrong value.

use super::fixture::{PIPE_BYTES, TestServer, read_counter, seconds};
use super::publishing::{item, numbers, subscription};
use crate::opcua::channel::Protection;
use crate::opcua::channel::transport::{Stream, Transport};
use async_opcua::crypto::SecurityPolicy;
use async_opcua::types::{BrowseRequest, MessageSecurityMode, ObjectId, PublishRequest};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use std::cell::Cell;
use std::sync::Once;
use tokio::io::DuplexStream;
use tokio::time::{sleep, timeout};

const TRUE_COUNT: u32 = 42;
/// In each direction of a whole session.
const FRAMES: usize = 9;
const HEADER: usize = 8;

thread_local!(static PANICS: Cell<usize> = const { Cell::new(0) });

/// The runtime swallows the panic of a task. Each test's tasks run on its own thread.
fn count_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |info| {
            PANICS.set(PANICS.get() + 1);
            report(info);
        }));
    });
}

fn claim_size(frame: &mut [u8], size: usize) {
    frame[4..HEADER].copy_from_slice(&(size as u32).to_le_bytes());
}

/// What is sent in place of a frame.
fn corrupt(mut frame: Vec<u8>, earlier: &[Vec<u8>], random: &mut StdRng) -> Vec<u8> {
    let place = random.random_range(HEADER..frame.len() - 4);
    match random.random_range(0..10) {
        0 => frame.truncate(place),
        1 => {
            frame.truncate(place);
            claim_size(&mut frame, place);
        }
        2 => claim_size(&mut frame, random.random::<u32>() as usize),
        3 => frame.clear(),
        4 => frame = frame.repeat(2),
        5 if !earlier.is_empty() => frame = earlier[random.random_range(0..earlier.len())].clone(),
        6 => frame[3] = b"CAX"[random.random_range(0..3)],
        7 | 8 => {
            let lengths = [i32::MAX, i32::MIN, -2, 199_999, 1 << 20];
            let length = lengths[random.random_range(0..lengths.len())];
            frame[place..place + 4].copy_from_slice(&length.to_le_bytes());
        }
        _ => frame[place] ^= random.random_range(1..=255_u8),
    }
    frame
}

/// Passes frames one way, and corrupts the one at `target`.
async fn pass(
    mut from: Transport<impl Stream>,
    mut to: Transport<impl Stream>,
    target: Option<usize>,
    mut random: StdRng,
) {
    let mut earlier = Vec::new();
    while let Ok(frame) = from.read().await {
        let sent = if target == Some(earlier.len()) {
            corrupt(frame.clone(), &earlier, &mut random)
        } else {
            frame.clone()
        };
        earlier.push(frame);
        if to.write(&sent).await.is_err() {
            return;
        }
    }
}

/// A stream to the server that corrupts one request or one response.
fn corrupting_proxy(server: &TestServer, seed: u64) -> DuplexStream {
    let (near, far) = tokio::io::duplex(PIPE_BYTES);
    let (from_client, to_client) = Transport::new(far).split();
    let (from_server, to_server) = Transport::new(server.connect()).split();
    let random = || StdRng::seed_from_u64(seed);
    let target = (seed / 2) as usize % FRAMES;
    let request = seed.is_multiple_of(2).then_some(target);
    let response = request.is_none().then_some(target);
    let requests = pass(from_client, to_server, request, random());
    let responses = pass(from_server, to_client, response, random());
    tokio::spawn(async {
        tokio::select! {
            () = requests => {}
            () = responses => {}
        }
    });
    near
}

/// Returns every number that the client was given.
async fn run_session(
    server: &TestServer,
    stream: DuplexStream,
    protection: Protection,
) -> anyhow::Result<Vec<f64>> {
    let client = server.client(stream, protection).await?;
    let browse = BrowseRequest {
        nodes_to_browse: Some(vec![async_opcua::types::BrowseDescription {
            node_id: ObjectId::Server.into(),
            ..Default::default()
        }]),
        ..Default::default()
    };
    client.call(browse).await?;
    let read = client.call(read_counter()).await?.results;
    let id = client.call(subscription(15)).await?.subscription_id;
    client.call(item(id, 0.0)).await?;
    let published = client.call(PublishRequest::default()).await?;
    let mut seen = numbers(&published.notification_message);
    let values = read.into_iter().flatten();
    seen.extend(values.filter_map(|value| value.value?.as_f64()));
    Ok(seen)
}

/// Returns what each session that came to its end has seen.
async fn run_corrupted_sessions(
    server: &TestServer,
    protection: Protection,
    count: u64,
) -> Vec<Vec<f64>> {
    count_panics();
    server.counter.set(TRUE_COUNT);
    let mut finished = Vec::new();
    for seed in 0..count {
        let run_session = run_session(server, corrupting_proxy(server, seed), protection.clone());
        let outcome = timeout(seconds(60), run_session).await;
        finished.extend(outcome.unwrap_or_else(|_| panic!("seed {seed} hangs")));
        assert_eq!(PANICS.get(), 0, "seed {seed}");
    }
    let sound = run_session(server, server.connect(), protection).await;
    assert_eq!(sound.unwrap(), [f64::from(TRUE_COUNT); 2]);
    sleep(seconds(120 + 600 + 5)).await;
    assert_eq!(
        [server.sessions(), server.subscriptions(), PANICS.get()],
        [0; 3]
    );
    finished
}

/// With no security, the damage reaches the decoders and the services.
#[tokio::test(start_paused = true)]
async fn corrupted_plain_messages_do_no_harm() {
    let finished = run_corrupted_sessions(&TestServer::open_to_all(), Protection::NONE, 1500).await;
    assert!((1..750).contains(&finished.len()), "{}", finished.len());
}

#[tokio::test(start_paused = true)]
async fn corrupted_protected_messages_give_no_wrong_value() {
    let server = TestServer::open_to_all();
    let signed = server.protection(
        SecurityPolicy::Aes256Sha256RsaPss,
        MessageSecurityMode::Sign,
    );
    for protection in [signed, server.encrypted()] {
        let finished = run_corrupted_sessions(&server, protection, 90).await;
        assert!(finished.len() < 30);
        assert!(finished.concat().iter().all(|seen| *seen == 42.0));
    }
}
