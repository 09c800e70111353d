//! A subscription's cycle and lifetime.

use super::fixture::{ManualClient, TestServer, counter_node, seconds};
use async_opcua::core::ResponseMessage;
use async_opcua::types::{
    CloseSessionRequest, CreateMonitoredItemsRequest, CreateSubscriptionRequest,
    DataChangeNotification, MonitoredItemCreateRequest, MonitoringMode, MonitoringParameters,
    NotificationMessage, PublishRequest, StatusChangeNotification, StatusCode, TimestampsToReturn,
};
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// It publishes each second, with a keep-alive after five.
pub(super) fn subscription(lifetime_seconds: u32) -> CreateSubscriptionRequest {
    CreateSubscriptionRequest {
        requested_publishing_interval: 1000.0,
        requested_max_keep_alive_count: 5,
        requested_lifetime_count: lifetime_seconds,
        publishing_enabled: true,
        ..Default::default()
    }
}

pub(super) fn item(subscription_id: u32, sampling_millis: f64) -> CreateMonitoredItemsRequest {
    let item = MonitoredItemCreateRequest {
        item_to_monitor: counter_node().into(),
        monitoring_mode: MonitoringMode::Reporting,
        requested_parameters: MonitoringParameters {
            sampling_interval: sampling_millis,
            queue_size: 100,
            ..Default::default()
        },
    };
    CreateMonitoredItemsRequest {
        subscription_id,
        timestamps_to_return: TimestampsToReturn::Both,
        items_to_create: Some(vec![item]),
        ..Default::default()
    }
}

pub(super) fn numbers(message: &NotificationMessage) -> Vec<f64> {
    let data = message.notification_data.iter().flatten();
    data.filter_map(|data| data.inner_as::<DataChangeNotification>())
        .flat_map(|change| change.monitored_items.iter().flatten())
        .filter_map(|item| item.value.value.as_ref()?.as_f64())
        .collect()
}

async fn subscriber(
    server: &TestServer,
    lifetime_seconds: u32,
    sampling_millis: f64,
) -> ManualClient {
    let mut client = ManualClient::with_session(server, server.encrypted()).await;
    let mut request = subscription(lifetime_seconds);
    request.request_header = client.header();
    let Ok(ResponseMessage::CreateSubscription(created)) = client.call(request).await else {
        panic!("no subscription came");
    };
    let mut request = item(created.subscription_id, sampling_millis);
    request.request_header = client.header();
    client.call(request).await.unwrap();
    client
}

async fn publish(client: &mut ManualClient) -> NotificationMessage {
    let request = PublishRequest {
        request_header: client.header(),
        ..Default::default()
    };
    match client.call(request).await {
        Ok(ResponseMessage::Publish(response)) => response.notification_message,
        other => panic!("{other:?}"),
    }
}

#[tokio::test(start_paused = true)]
async fn keep_alives_come_on_time_and_keep_a_quiet_subscription() {
    let server = TestServer::open_to_all();
    let mut client = subscriber(&server, 15, 0.0).await;
    assert_eq!(numbers(&publish(&mut client).await), [0.0]);
    let start = Instant::now();
    for _ in 0..20 {
        let keep_alive = publish(&mut client).await;
        assert_eq!(keep_alive.sequence_number, 2);
        assert!(numbers(&keep_alive).is_empty());
    }
    assert_eq!(start.elapsed().as_secs_f64().round(), 100.0);
    server.counter.set(1);
    let message = publish(&mut client).await;
    assert_eq!(numbers(&message), [1.0]);
    assert_eq!(message.sequence_number, 2);
}

#[tokio::test(start_paused = true)]
async fn a_neglected_subscription_ends_after_its_lifetime_and_says_so() {
    let server = TestServer::open_to_all();
    let mut client = subscriber(&server, 15, 0.0).await;
    sleep(seconds(14)).await;
    assert_eq!(server.subscriptions(), 1);
    sleep(seconds(2)).await;
    assert_eq!(server.subscriptions(), 0);
    let status_change = publish(&mut client).await.notification_data.unwrap();
    let change = status_change[0].inner_as::<StatusChangeNotification>();
    assert_eq!(change.unwrap().status, StatusCode::BadTimeout);
}

#[tokio::test(start_paused = true)]
async fn an_item_is_sampled_no_faster_than_asked_and_ends_on_the_last_value() {
    let server = TestServer::open_to_all();
    let mut every_change = subscriber(&server, 60, 0.0).await;
    let mut each_second = subscriber(&server, 60, 1000.0).await;
    for count in 1..=50 {
        sleep(Duration::from_millis(100)).await;
        server.counter.set(count);
    }
    sleep(seconds(2)).await;
    let all: Vec<_> = (0..=50).map(f64::from).collect();
    assert_eq!(numbers(&publish(&mut every_change).await), all);
    let some = numbers(&publish(&mut each_second).await);
    assert!((6..=7).contains(&some.len()), "{some:?}");
    assert_eq!(some.last(), Some(&50.0));
}

#[tokio::test(start_paused = true)]
async fn a_subscription_with_no_session_lasts_ten_minutes_at_most() {
    let server = TestServer::open_to_all();
    let mut client = subscriber(&server, 3000, 0.0).await;
    let close = CloseSessionRequest {
        request_header: client.header(),
        delete_subscriptions: false,
    };
    client.call(close).await.unwrap();
    sleep(seconds(599)).await;
    assert_eq!(server.subscriptions(), 1);
    sleep(seconds(3)).await;
    assert_eq!(server.subscriptions(), 0);
}
