//! Accepts connections, and keeps their number within its limit.

use super::table::Use;
use super::{Core, connection};
use crate::ua::Failure;
use opcua::types::StatusCode;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

struct Served {
    id: u32,
    address: IpAddr,
    task: AbortOnDropHandle<()>,
}

/// It never ends. Dropping it closes every connection.
pub(super) async fn run(core: Arc<Core>, listener: TcpListener, most: usize) {
    // Oldest first.
    let mut served: Vec<Served> = Vec::new();
    let mut id = super::random_id();
    loop {
        let Ok((stream, from)) = listener.accept().await else {
            // The process is out of files, or the client has left already.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        served.retain(|served| !served.task.is_finished());
        if served.len() >= most {
            make_way(&core, &mut served);
        }
        id = id.checked_add(1).unwrap_or(1);
        let address = from.ip().to_canonical();
        let task = AbortOnDropHandle::new(tokio::spawn(connection::serve(
            core.clone(),
            stream,
            id,
            address,
        )));
        served.push(Served { id, address, task });
    }
}

/// There are more connections than sessions, so the one that goes has none.
/// It is of the address that has most, so that one flood does not push out other newcomers.
fn make_way(core: &Core, served: &mut Vec<Served>) {
    let uses = core.table.lock().uses();
    let use_of = |served: &Served| uses.get(&served.id).copied().unwrap_or(Use::Idle);
    let mut idle = std::collections::HashMap::<IpAddr, usize>::new();
    for one in served.iter().filter(|one| use_of(one) == Use::Idle) {
        *idle.entry(one.address).or_default() += 1;
    }
    let rank = |place: &usize| {
        (
            use_of(&served[*place]),
            std::cmp::Reverse(idle.get(&served[*place].address)),
        )
    };
    if let Some(place) = (0..served.len()).min_by_key(rank) {
        let failure = Failure::new(
            StatusCode::BadTcpServerTooBusy,
            "its connection had no session, and made way for a new one",
        );
        core.refusals.note(served.remove(place).address, &failure);
    }
}
