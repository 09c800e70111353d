//! The queue between the log and standard error, so that a reader who stops reading stops nothing else.

use parking_lot::{Condvar, Mutex};
use std::backtrace::{Backtrace, BacktraceStatus};
use std::collections::VecDeque;
use std::io::Write;
use std::sync::OnceLock;
use std::thread::JoinHandle;
use std::time::Duration;

/// While this much waits, new lines are dropped.
const MOST_WAITING_BYTES: usize = 1 << 20;
const DRAIN_TIMEOUT: Duration = Duration::from_secs(1);

struct Queue {
    lines: VecDeque<Vec<u8>>,
    /// Includes the line that is being written.
    waiting_bytes: usize,
    dropped: u64,
    /// Dropped since the log last said so.
    unreported: u64,
}

static QUEUE: Mutex<Queue> = Mutex::new(Queue {
    lines: VecDeque::new(),
    waiting_bytes: 0,
    dropped: 0,
    unreported: 0,
});
static ARRIVED: Condvar = Condvar::new();
static EMPTIED: Condvar = Condvar::new();
static WRITER: OnceLock<JoinHandle<()>> = OnceLock::new();

/// Standard error, through the queue once that is started. Each write is kept or dropped whole.
pub(crate) struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        match WRITER.get() {
            Some(_) => enqueue(line),
            None => std::io::stderr().write_all(line)?,
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// From here on, no write to [`Stderr`] waits.
pub(crate) fn start_queue() -> std::io::Result<()> {
    let builder = std::thread::Builder::new().name("log".into());
    // A second call keeps the first writer.
    let _ = WRITER.set(builder.spawn(write_lines)?);
    // The usual hook would wait on a full pipe, and leave the process half alive.
    std::panic::set_hook(Box::new(report_panic));
    Ok(())
}

/// Gives the last lines a moment to get out.
pub(crate) fn drain() {
    let is_waiting = |queue: &mut Queue| queue.waiting_bytes > 0;
    EMPTIED.wait_while_for(&mut QUEUE.lock(), is_waiting, DRAIN_TIMEOUT);
}

pub(crate) fn dropped_lines() -> u64 {
    QUEUE.lock().dropped
}

fn enqueue(line: &[u8]) {
    let mut queue = QUEUE.lock();
    if queue.waiting_bytes >= MOST_WAITING_BYTES {
        queue.dropped += 1;
        queue.unreported += 1;
        return;
    }
    queue.waiting_bytes += line.len();
    queue.lines.push_back(line.to_vec());
    ARRIVED.notify_one();
}

fn next_line() -> Vec<u8> {
    let mut queue = QUEUE.lock();
    loop {
        if let Some(line) = queue.lines.pop_front() {
            return line;
        }
        ARRIVED.wait(&mut queue);
    }
}

fn write_lines() {
    loop {
        let line = next_line();
        let outcome = std::io::stderr().write_all(&line);
        let mut queue = QUEUE.lock();
        queue.waiting_bytes -= line.len();
        if outcome.is_err() {
            queue.dropped += 1;
        }
        if queue.waiting_bytes > 0 {
            continue;
        }
        EMPTIED.notify_all();
        let count = std::mem::take(&mut queue.unreported);
        drop(queue);
        if count > 0 {
            tracing::warn!(count, "log lines were dropped, since the log was not read");
        }
    }
}

fn report_panic(panic: &std::panic::PanicHookInfo) {
    let thread = std::thread::current();
    let mut text = format!("thread '{}' {panic}\n", thread.name().unwrap_or("?"));
    let backtrace = Backtrace::capture();
    if backtrace.status() == BacktraceStatus::Captured {
        text += &backtrace.to_string();
    }
    enqueue(text.as_bytes());
    drain();
}
