//! Simulated servers with slow devices, on simulated time.

use super::*;
use crate::config::settings::Security;
use crate::meter::channel::Sample;
use crate::source::items::Origin;
use crate::source::link::{Link, LiveTag, Purpose};
use async_opcua::types::{DataValue, StatusCode};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use std::ops::Range;
use std::sync::Arc;

const STEP: Duration = Duration::from_millis(10);
const GIVEN_UP: Duration = Duration::from_secs(34);
const TAGS_OF_A_METER: usize = 4;

#[derive(Clone, Debug)]
struct Server {
    /// It works on one request at a time.
    is_serial: bool,
    /// Seconds for any request.
    latency: f64,
    meters: usize,
    slow_meters: Range<usize>,
    /// The seconds of the run in which they are slow.
    fault: Range<f64>,
    seconds_a_slow_tag: f64,
    slow_tags_are_bad: bool,
    /// From this seed, one answer in twelve is lost during the fault, and one is late.
    losses: Option<u64>,
    /// The seconds in which the last meter's tags are slow too, though Good.
    hiccup: Range<f64>,
}

const DEAD_RTU: Server = Server {
    is_serial: true,
    latency: 0.0,
    meters: 30,
    slow_meters: 0..1,
    fault: 10.0..100.0,
    seconds_a_slow_tag: 1.0,
    slow_tags_are_bad: true,
    losses: None,
    hiccup: 0.0..0.0,
};

struct Pending {
    request: Request,
    sent: Instant,
    due: Instant,
    bad: HashSet<u32>,
    is_lost: bool,
}

/// For each meter, the seconds of a run of 150 s in which it had no usable value.
fn bad_times(server: &Server) -> Vec<Vec<f64>> {
    let mut settings = SourceSettings::new("plc", "opc.tcp://plc", Security::None);
    settings.poll = true;
    let link = Link::new(settings);
    let tag = |number| {
        let tag = LiveTag::new(
            &format!("i={number}"),
            None,
            None,
            Purpose::Measurement,
            None,
        );
        *tag.meter.lock() = Some(number / TAGS_OF_A_METER);
        Arc::new(tag)
    };
    let tags = Vec::from_iter((0..server.meters * TAGS_OF_A_METER).map(tag));
    let start = Instant::now();
    let mut items = Items::default();
    items.sync(&link, &tags, start);
    let mut planner = Planner::new(
        &link.settings,
        Duration::from_secs_f64(server.latency),
        start,
    );
    let mut pending: Vec<Pending> = Vec::new();
    let (mut last_heard, mut busy_until) = (start, start);
    let mut random = server.losses.map(StdRng::seed_from_u64);
    let mut bad_times = vec![Vec::new(); server.meters];
    for step in 0..15_000 {
        let now = start + STEP * step;
        let seconds = (now - start).as_secs_f64();
        for Pending {
            request,
            sent,
            bad,
            is_lost,
            ..
        } in pending.extract_if(.., |it| it.due <= now)
        {
            if is_lost {
                planner.finish(request.id, Outcome::Failed, &mut items, now);
                continue;
            }
            last_heard = now;
            let is_fresh = planner.finish(request.id, Outcome::Answered(&bad), &mut items, now);
            for ItemNode { handle, .. } in request.items {
                let mut value = DataValue::value_only(1.0);
                value.status = bad.contains(&handle).then_some(StatusCode::BadTimeout);
                let updates = items.updates(handle, &value).collect();
                if is_fresh || bad.contains(&handle) {
                    items.deliver(&link, updates, Origin::Read { sent }, now);
                }
            }
        }
        while let Some(request) = planner.next(&mut items, 1000, last_heard, now) {
            let begins = if server.is_serial {
                busy_until.max(now)
            } else {
                now
            };
            let is_slow = |handle: &u32| {
                let meter = (*handle as usize - 1) / TAGS_OF_A_METER;
                server.slow_meters.contains(&meter) && server.fault.contains(&seconds)
            };
            let handles = request.items.iter().map(|item| item.handle);
            let mut slow: HashSet<u32> = handles.filter(is_slow).collect();
            let last = (tags.len() - TAGS_OF_A_METER) as u32;
            let has_last = request.items.iter().any(|item| item.handle > last);
            let hiccup = 4.5 * f64::from(has_last && server.hiccup.contains(&seconds));
            let work = server.latency + hiccup + server.seconds_a_slow_tag * slow.len() as f64;
            busy_until = begins + Duration::from_secs_f64(work);
            slow.retain(|_| server.slow_tags_are_bad);
            let lossy = random.as_mut().filter(|_| server.fault.contains(&seconds));
            let delay = match lossy.map(|random| random.random_range(0..12)) {
                Some(0) => GIVEN_UP,
                Some(1) => Duration::from_millis(1200),
                _ => Duration::ZERO,
            };
            pending.push(Pending {
                request,
                sent: now,
                due: busy_until + delay,
                bad: slow,
                is_lost: delay == GIVEN_UP,
            });
        }
        if step % 100 == 99 && seconds > 1.0 + server.latency {
            items.mark_stale(&link, now);
            for (meter, own) in tags.chunks(TAGS_OF_A_METER).enumerate() {
                if own
                    .iter()
                    .any(|tag| matches!(tag.sample(), Sample::Failed(_)))
                {
                    bad_times[meter].push(seconds);
                }
            }
        }
    }
    bad_times
}

/// Returns the most seconds for which a healthy meter was Bad.
fn worst_of_the_healthy(server: &Server) -> usize {
    let times = bad_times(server);
    for meter in server.slow_meters.clone() {
        let times = &times[meter];
        assert!(
            times.len() >= 70,
            "a slow meter kept an old value: {server:?}"
        );
        assert!(times[0] < server.fault.start + 8.0, "{server:?}");
        assert!(
            times[times.len() - 1] < server.fault.end + 25.0,
            "{server:?}"
        );
    }
    let healthy = (0..server.meters).filter(|meter| !server.slow_meters.contains(meter));
    healthy.map(|meter| times[meter].len()).max().unwrap()
}

#[test]
fn one_slow_meter_spoils_no_other() {
    for is_serial in [true, false] {
        for slow_meters in [0..1, 17..18] {
            let server = Server {
                is_serial,
                slow_meters,
                ..DEAD_RTU
            };
            assert_eq!(worst_of_the_healthy(&server), 0, "{server:?}");
        }
    }
}

#[test]
fn where_the_server_works_in_parallel_even_a_device_that_hangs_spoils_no_other() {
    for slow_tags_are_bad in [true, false] {
        let server = Server {
            is_serial: false,
            seconds_a_slow_tag: 7.0,
            slow_tags_are_bad,
            ..DEAD_RTU
        };
        assert_eq!(worst_of_the_healthy(&server), 0, "{server:?}");
    }
}

#[test]
fn many_slow_meters_cost_the_others_no_more_than_the_first_slow_read() {
    for is_serial in [true, false] {
        let server = Server {
            is_serial,
            slow_meters: 0..5,
            ..DEAD_RTU
        };
        assert!(worst_of_the_healthy(&server) <= 20, "{server:?}");
    }
}

#[test]
fn tags_that_are_slow_and_good_are_found_too() {
    let server = Server {
        seconds_a_slow_tag: 1.2,
        slow_tags_are_bad: false,
        ..DEAD_RTU
    };
    assert!(worst_of_the_healthy(&server) <= 5);
}

#[test]
fn a_server_that_is_slow_in_everything_is_read_as_fast_as_it_answers() {
    for (is_serial, latency) in [(false, 5.0), (true, 2.5)] {
        let server = Server {
            is_serial,
            latency,
            slow_meters: 0..0,
            ..DEAD_RTU
        };
        assert_eq!(worst_of_the_healthy(&server), 0, "{server:?}");
    }
}

#[test]
fn lost_and_late_answers_cost_a_meter_little_and_nothing_once_they_stop() {
    let mut seconds_bad = 0;
    for seed in 0..20 {
        let server = Server {
            meters: 2,
            slow_meters: 0..0,
            losses: Some(seed),
            ..DEAD_RTU
        };
        let times = bad_times(&server).remove(0);
        assert!(
            times.iter().all(|time| *time < server.fault.end + 5.0),
            "{seed}: {times:?}"
        );
        seconds_bad += times.len();
    }
    // Of 1800 s in which answers are lost.
    assert!(seconds_bad < 90, "{seconds_bad}");
}

#[test]
fn after_a_hiccup_a_meter_does_not_wait_behind_dead_ones() {
    let server = Server {
        is_serial: false,
        meters: 5,
        slow_meters: 0..3,
        seconds_a_slow_tag: 3.0,
        hiccup: 50.0..57.0,
        ..DEAD_RTU
    };
    assert!((1..=7).contains(&worst_of_the_healthy(&server)));
}

#[test]
fn the_heartbeat_never_waits_among_the_slow() {
    let link = Link::new(SourceSettings::new("plc", "opc.tcp://plc", Security::None));
    let heartbeat = LiveTag::new("i=1", None, None, Purpose::Heartbeat, None);
    let mut items = Items::default();
    items.sync(&link, &[Arc::new(heartbeat)], Instant::now());
    set_pace(&items, 1, Pace::Slow);
    assert_eq!(items.by_handle[&1].pace(), Pace::Quick);
}
