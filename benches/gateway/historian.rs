//! One encrypted client, subscribed to three outputs of every meter. It counts what arrives, and when.

use crate::opcua::channel::{Peer, Protection};
use crate::opcua::client::Client;
use crate::opcua::client::login::Identity;
use crate::opcua::trust::pki::Pki;
use anyhow::{Context, Result, bail, ensure};
use async_opcua::crypto::SecurityPolicy;
use async_opcua::types::{
    CreateMonitoredItemsRequest, CreateSubscriptionRequest, DataChangeFilter,
    DataChangeNotification, DataChangeTrigger, DataValue, DateTime, ExtensionObject,
    MessageSecurityMode, MonitoredItemCreateRequest, MonitoringMode, MonitoringParameters, NodeId,
    PublishRequest, ReadRequest, SubscriptionAcknowledgement, TimestampsToReturn, VariableId,
    Variant,
};
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpStream;

const OUTPUTS: [&str; 3] = ["GasMassFlow", "LiquidMassFlow", "LockhartMartinelli"];
pub(crate) const PUBLISHING: Duration = Duration::from_millis(100);
const PATIENCE: Duration = Duration::from_secs(60);
const WAITING_PUBLISHES: usize = 8;
const ITEMS_IN_A_SUBSCRIPTION: usize = 45_000;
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
pub(crate) struct Received {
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

impl Received {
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

pub(crate) struct Historian {
    pub client: Arc<Client>,
    /// The index of the meters' namespace.
    pub namespace: u16,
    pub received: Arc<Mutex<Received>>,
}

async fn open(pki: &Arc<Pki>, port: u16, protection: Protection) -> Result<Client> {
    let stream = TcpStream::connect(("127.0.0.1", port)).await?;
    stream.set_nodelay(true)?;
    let url = format!("opc.tcp://127.0.0.1:{port}");
    Ok(Client::open(stream, &url, pki, protection, PATIENCE).await?)
}

async fn connect(pki: &Arc<Pki>, port: u16) -> Result<Client> {
    let policy = SecurityPolicy::Basic256Sha256;
    let mode = MessageSecurityMode::SignAndEncrypt;
    let offered = open(pki, port, Protection::NONE).await?.endpoints().await?;
    let endpoint = offered
        .iter()
        .filter(|endpoint| endpoint.security_mode == mode)
        .find(|endpoint| endpoint.security_policy_uri.as_ref() == policy.to_uri())
        .context("no encrypted endpoint")?;
    let peer = Some(Arc::new(Peer::new(endpoint.server_certificate.as_ref())?));
    let mut client = open(pki, port, Protection { policy, mode, peer }).await?;
    let challenge = client.create_session(endpoint).await?;
    let method = Identity::Anonymous
        .method(endpoint, false)
        .context("no anonymous login")?;
    let credentials = Identity::Anonymous.credentials(method, &challenge)?;
    client.activate_session(&challenge, credentials).await?;
    Ok(client)
}

pub(crate) async fn read(client: &Client, node: NodeId) -> Result<DataValue> {
    let request = ReadRequest {
        timestamps_to_return: TimestampsToReturn::Source,
        nodes_to_read: Some(vec![node.into()]),
        ..Default::default()
    };
    let results = client.call(request).await?.results;
    results.unwrap_or_default().pop().context("no value")
}

async fn meters_namespace(client: &Client) -> Result<u16> {
    let uris = read(client, VariableId::Server_NamespaceArray.into()).await?;
    let Some(Variant::Array(uris)) = uris.value else {
        bail!("no namespaces");
    };
    let wanted = Variant::from("urn:wetgas:meters");
    let index = uris.values.iter().position(|uri| *uri == wanted);
    Ok(index.context("no namespace of meters")? as u16)
}

fn item_request(namespace: u16, item: usize) -> MonitoredItemCreateRequest {
    let well = item / OUTPUTS.len() + 1;
    let output = OUTPUTS[item % OUTPUTS.len()];
    let node = NodeId::new(namespace, format!("WELL-{well}.{output}"));
    // With this trigger every cycle is a notification, so a missing timestamp is a lost one.
    let filter = ExtensionObject::new(DataChangeFilter {
        trigger: DataChangeTrigger::StatusValueTimestamp,
        ..Default::default()
    });
    let parameters = MonitoringParameters {
        client_handle: item as u32 + 1,
        sampling_interval: 0.0,
        filter,
        queue_size: 4,
        discard_oldest: true,
    };
    MonitoredItemCreateRequest::new(node.into(), MonitoringMode::Reporting, parameters)
}

async fn create_subscription(client: &Client) -> Result<u32> {
    let request = CreateSubscriptionRequest {
        requested_publishing_interval: PUBLISHING.as_millis() as f64,
        requested_lifetime_count: 600,
        requested_max_keep_alive_count: 10,
        publishing_enabled: true,
        ..Default::default()
    };
    Ok(client.call(request).await?.subscription_id)
}

async fn publish(client: &Client, received: &Mutex<Received>, interval: i64) -> Result<()> {
    let mut pipeline = client.pipeline();
    let mut acknowledgements = Vec::new();
    let mut waiting = 0;
    loop {
        while waiting < WAITING_PUBLISHES {
            waiting += 1;
            let request = PublishRequest {
                subscription_acknowledgements: Some(std::mem::take(&mut acknowledgements)),
                ..Default::default()
            };
            pipeline.send(request, PATIENCE).await?;
        }
        let response = pipeline.next().await?.response?;
        waiting -= 1;
        let message = response.notification_message;
        for data in message.notification_data.iter().flatten() {
            let changes = data.inner_as::<DataChangeNotification>();
            let changes = changes.context("the subscription has ended")?;
            let mut received = received.lock();
            for item in changes.monitored_items.iter().flatten() {
                received.count(item.client_handle as usize - 1, &item.value, interval);
            }
            acknowledgements.push(SubscriptionAcknowledgement {
                subscription_id: response.subscription_id,
                sequence_number: message.sequence_number,
            });
        }
    }
}

pub(crate) async fn subscribe(
    pki: Pki,
    port: u16,
    meters: usize,
    interval: i64,
) -> Result<Historian> {
    let client = Arc::new(connect(&Arc::new(pki), port).await?);
    let namespace = meters_namespace(&client).await?;
    let items: Vec<usize> = (0..meters * OUTPUTS.len()).collect();
    let received = Arc::new(Mutex::new(Received {
        items: vec![(0, -1, false); items.len()],
        ..Received::default()
    }));
    for (place, share) in items.chunks(ITEMS_IN_A_SUBSCRIPTION).enumerate() {
        let subscription_id = create_subscription(&client).await?;
        if place == 0 {
            let client = client.clone();
            let received = received.clone();
            tokio::spawn(async move {
                if let Err(error) = publish(&client, &received, interval).await {
                    eprintln!("the historian has stopped: {error:#}");
                }
            });
        }
        for batch in share.chunks(1000) {
            let requests = batch.iter().map(|item| item_request(namespace, *item));
            let request = CreateMonitoredItemsRequest {
                subscription_id,
                timestamps_to_return: TimestampsToReturn::Both,
                items_to_create: Some(requests.collect()),
                ..Default::default()
            };
            let results = client.call(request).await?.results.unwrap_or_default();
            ensure!(
                results.iter().all(|item| item.status_code.is_good()),
                "an item was refused"
            );
        }
    }
    Ok(Historian {
        client,
        namespace,
        received,
    })
}
