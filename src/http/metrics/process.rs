//! The `process_` metrics that every Prometheus client has.

use super::family::{process, series};
use rustix::process::{Resource, getrlimit};

/// The first number after a label in a file of /proc.
fn figure(text: &str, label: &str) -> Option<f64> {
    let line = text.lines().find_map(|line| line.strip_prefix(label))?;
    line.split_whitespace().next()?.parse().ok()
}

/// One that the kernel does not give is left out.
pub(super) fn render() -> String {
    let read = |path| std::fs::read_to_string(path).unwrap_or_default();
    let (stat, status) = (read("/proc/self/stat"), read("/proc/self/status"));
    let bytes = |label| Some(1024.0 * figure(&status, label)?);
    // By its number in proc(5). The second field is the program's name, which may have spaces.
    let seconds = |field: usize| {
        let after_name = stat.rsplit(") ").next()?;
        let ticks: f64 = after_name.split(' ').nth(field - 3)?.parse().ok()?;
        Some(ticks / rustix::param::clock_ticks_per_second() as f64)
    };
    let busy = seconds(14).zip(seconds(15));
    let busy = busy.map(|(user, system)| user + system);
    let started = seconds(22).zip(figure(&read("/proc/stat"), "btime"));
    let started = started.map(|(since, boot)| (boot + since).floor());
    let open_files = std::fs::read_dir("/proc/self/fd").ok();
    let open_files = open_files.map(|files| files.count() as f64);
    let most_files = getrlimit(Resource::Nofile).current;
    let most_files = most_files.map(|limit| limit as f64);

    let mut text = String::new();
    let mut add = |name, value: Option<f64>, help| {
        text.extend(value.map(|value| process(name, help).text([series([], value)])));
    };
    add(
        "cpu_seconds_total",
        busy,
        "CPU time, in user and system mode.",
    );
    add("open_fds", open_files, "Open file descriptors.");
    add("max_fds", most_files, "The limit on open file descriptors.");
    add("virtual_memory_bytes", bytes("VmSize:"), "Virtual memory.");
    add("resident_memory_bytes", bytes("VmRSS:"), "Resident memory.");
    add(
        "start_time_seconds",
        started,
        "When the process started, since 1970.",
    );
    add("threads", figure(&status, "Threads:"), "Its threads.");
    text
}
