//! One encrypted client, subscribed to three outputs of every meter. It counts what arrives, and when.

use anyhow::{Context, Result, anyhow, ensure};
use opcua::client::{ClientBuilder, DataChangeCallback, IdentityToken, MonitoredItem, Session};
use opcua::crypto::SecurityPolicy;
use opcua::types::{
    DataChangeFilter, DataChangeTrigger, DataValue, DateTime, ExtensionObject, MessageSecurityMode,
    MonitoredItemCreateRequest, MonitoringMode, MonitoringParameters, NodeId, TimestampsToReturn,
    Variant,
};
use parking_lot::Mutex;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

const OUTPUTS: [&str; 3] = ["GasMassFlow", "LiquidMassFlow", "LockhartMartinelli"];
pub(crate) const PUBLISHING: Duration = Duration::from_millis(100);
/// As in the simulator: well i shows step (second + i) mod 300, from (i mod 10) tenths into each second.
const STEPS: i64 = 300;

/// The simulated gas flow in kg/h, which tells its step.
pub(crate) fn flow_at(step: i64) -> f64 {
    4320.0 * (1.0 + 0.0005 * step.rem_euclid(STEPS) as f64)
}

pub(crate) fn millis(time: DateTime) -> i64 {
    time.as_chrono().timestamp_millis()
}

#[derive(Default)]
pub(crate) struct Tally {
    pub notifications: u64,
    /// Cycles for which an item got nothing.
    pub lost: u64,
    /// Flows that the plant never had, as from a DP and a loss of different moments.
    pub wrong: u64,
    /// From a change at the plant, in milliseconds.
    pub latencies: Vec<i32>,
    /// For each item: its last timestamp, its last step, and whether it has a value.
    items: Vec<(i64, i64, bool)>,
}

impl Tally {
    pub(crate) fn with_value(&self) -> usize {
        self.items.iter().filter(|item| item.2).count() / OUTPUTS.len()
    }

    pub(crate) fn restart(&mut self) {
        (self.notifications, self.lost, self.wrong, self.latencies) = (0, 0, 0, Vec::new());
    }

    fn count(&mut self, item: usize, value: &DataValue, interval: i64) {
        let (now, time) = (
            millis(DateTime::now()),
            value.source_timestamp.map_or(0, millis),
        );
        let (last_time, last_step, has_value) = &mut self.items[item];
        self.notifications += 1;
        self.lost += ((time - std::mem::replace(last_time, time)) / interval - 1).max(0) as u64;
        *has_value = !value.status().is_bad();
        if let (0, Some(Variant::Double(flow))) = (item % OUTPUTS.len(), &value.value) {
            let (well, step) = (
                (item / OUTPUTS.len()) as i64,
                ((flow / flow_at(0) - 1.0) / 0.0005).round() as i64,
            );
            self.wrong += u64::from((flow / flow_at(step) - 1.0).abs() > 1e-6);
            let second = now / 1000 - (now / 1000 + well - step).rem_euclid(STEPS);
            self.latencies.extend(
                (std::mem::replace(last_step, step) != step)
                    .then_some((now - second * 1000 - well % 10 * 100) as i32),
            );
        }
    }
}

pub(crate) fn client(pki: &Path) -> Result<opcua::client::Client> {
    let builder = ClientBuilder::new()
        .application_name("historian")
        .application_uri("urn:historian")
        .pki_dir(pki);
    let builder = builder
        .create_sample_keypair(true)
        .trust_server_certs(true)
        .session_retry_limit(0);
    builder
        .max_array_length(100_000)
        .max_message_size(16 << 20)
        .max_chunk_count(2048)
        .client()
        .map_err(|errors| anyhow!(errors.join("; ")))
}

pub(crate) async fn subscribe(
    mut client: opcua::client::Client,
    url: &str,
    meters: usize,
    interval: i64,
) -> Result<(Arc<Session>, u16, Arc<Mutex<Tally>>)> {
    let endpoint = (
        url,
        SecurityPolicy::Basic256Sha256.to_str(),
        MessageSecurityMode::SignAndEncrypt,
    );
    let (session, events) = client
        .connect_to_matching_endpoint(endpoint, IdentityToken::Anonymous)
        .await?;
    events.spawn();
    tokio::time::timeout(Duration::from_secs(20), session.wait_for_connection())
        .await
        .context("the client cannot connect")?;
    let namespace = session.get_namespace_index("urn:wetgas:meters").await?;
    let tally = Arc::new(Mutex::new(Tally {
        items: vec![(0, -1, false); meters * OUTPUTS.len()],
        ..Tally::default()
    }));
    // With this trigger every cycle is a notification, so a missing timestamp is a lost one.
    let filter = ExtensionObject::new(DataChangeFilter {
        trigger: DataChangeTrigger::StatusValueTimestamp,
        ..Default::default()
    });
    let request = |item: usize| {
        let node = NodeId::new(
            namespace,
            format!(
                "WELL-{}.{}",
                item / OUTPUTS.len() + 1,
                OUTPUTS[item % OUTPUTS.len()]
            ),
        );
        let parameters = MonitoringParameters {
            client_handle: item as u32 + 1,
            sampling_interval: 0.0,
            filter: filter.clone(),
            queue_size: 4,
            discard_oldest: true,
        };
        MonitoredItemCreateRequest::new(node.into(), MonitoringMode::Reporting, parameters)
    };
    for items in (0..meters * OUTPUTS.len())
        .collect::<Vec<_>>()
        .chunks(45_000)
    {
        let shared = tally.clone();
        let callback = DataChangeCallback::new(move |value: DataValue, item: &MonitoredItem| {
            shared
                .lock()
                .count(item.client_handle() as usize - 1, &value, interval)
        });
        let subscription = session
            .create_subscription(PUBLISHING, 600, 10, 0, 0, true, callback)
            .await?;
        for batch in items.chunks(1000) {
            let created = session
                .create_monitored_items(
                    subscription,
                    TimestampsToReturn::Both,
                    batch.iter().copied().map(request).collect(),
                )
                .await?;
            ensure!(
                created.iter().all(|item| item.result.status_code.is_good()),
                "an item was refused"
            );
        }
    }
    Ok((session, namespace, tally))
}
