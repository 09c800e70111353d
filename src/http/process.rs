//! The `process_` metrics that every Prometheus client has.

use rustix::process::{Resource, getrlimit};
use std::fmt::Write;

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
        let ticks: f64 = stat
            .rsplit(") ")
            .next()?
            .split(' ')
            .nth(field - 3)?
            .parse()
            .ok()?;
        Some(ticks / rustix::param::clock_ticks_per_second() as f64)
    };
    let busy = seconds(14)
        .zip(seconds(15))
        .map(|(user, system)| user + system);
    let started = seconds(22)
        .zip(figure(&read("/proc/stat"), "btime"))
        .map(|(since, boot)| (boot + since).floor());
    let open_files = std::fs::read_dir("/proc/self/fd")
        .ok()
        .map(|files| files.count() as f64);
    let most_files = getrlimit(Resource::Nofile)
        .current
        .map(|limit| limit as f64);
    let metrics = [
        (
            "cpu_seconds_total",
            "CPU time, in user and system mode.",
            busy,
        ),
        ("open_fds", "Open file descriptors.", open_files),
        ("max_fds", "The limit on open file descriptors.", most_files),
        ("virtual_memory_bytes", "Virtual memory.", bytes("VmSize:")),
        ("resident_memory_bytes", "Resident memory.", bytes("VmRSS:")),
        (
            "start_time_seconds",
            "When the process started, since 1970.",
            started,
        ),
        ("threads", "Its threads.", figure(&status, "Threads:")),
    ];
    let mut page = String::new();
    for (name, help, value) in metrics {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        if let Some(value) = value {
            let _ = writeln!(
                page,
                "# HELP process_{name} {help}\n# TYPE process_{name} {kind}\nprocess_{name} {value}"
            );
        }
    }
    page
}
