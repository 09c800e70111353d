//! Accepts connections, and keeps their number within its limit.

use super::table::ChannelUse;
use super::{ServerCore, connection};
use crate::opcua::channel::Failure;
use async_opcua::types::StatusCode;
use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

struct OpenConnection {
    id: u32,
    address: IpAddr,
    task: AbortOnDropHandle<()>,
}

/// It never ends. Dropping it closes every connection.
pub(super) async fn run(core: Arc<ServerCore>, listener: TcpListener, most: usize) {
    // Oldest first.
    let mut connections: Vec<OpenConnection> = Vec::new();
    let mut id = super::random_id();
    loop {
        let (stream, from) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                // The process is out of files, or the client has left already.
                tracing::debug!("an OPC UA connection cannot be accepted: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        // This fails only on a broken connection, which the first read reports.
        let _ = stream.set_nodelay(true);
        connections.retain(|one| !one.task.is_finished());
        if connections.len() >= most {
            evict_one(&core, &mut connections);
        }
        id = id.checked_add(1).unwrap_or(1);
        let address = from.ip().to_canonical();
        let serving = connection::serve(core.clone(), stream, id, address);
        let task = AbortOnDropHandle::new(tokio::spawn(serving));
        connections.push(OpenConnection { id, address, task });
    }
}

/// There are more connections than sessions, so the one that is closed has no session.
/// It is from the address with the most idle connections, so that one flood does not push out other newcomers.
fn evict_one(core: &ServerCore, connections: &mut Vec<OpenConnection>) {
    let uses = core.table.lock().channel_uses();
    let use_of = |one: &OpenConnection| uses.get(&one.id).copied().unwrap_or(ChannelUse::Idle);
    let mut idle = HashMap::<IpAddr, usize>::new();
    for one in connections
        .iter()
        .filter(|one| use_of(one) == ChannelUse::Idle)
    {
        *idle.entry(one.address).or_default() += 1;
    }
    let rank = |place: &usize| {
        let one = &connections[*place];
        (use_of(one), Reverse(idle.get(&one.address)))
    };
    if let Some(place) = (0..connections.len()).min_by_key(rank) {
        let cause = "its connection had no session, and made way for a new one";
        let failure = Failure::new(StatusCode::BadTcpServerTooBusy, cause);
        core.refusals
            .record(connections.remove(place).address, &failure);
    }
}
