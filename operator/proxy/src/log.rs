//! One JSON line for each record, on standard output.

use std::{io::Write, time::Duration};

use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::Notify;

/// Lines are gathered for this long, or to this size, since a write costs as much as a small request.
const GATHER_FOR: Duration = Duration::from_millis(20);
const GATHER_BYTES: usize = 32 << 10;

#[derive(Default)]
pub struct Log {
    lines: Mutex<Vec<u8>>,
    written: Notify,
}

impl Log {
    pub fn write(&self, record: &impl Serialize) {
        let mut lines = self.lines.lock();
        if lines.is_empty() {
            self.written.notify_one();
        }
        if serde_json::to_writer(&mut *lines, record).is_ok() {
            lines.push(b'\n');
        }
        if lines.len() >= GATHER_BYTES {
            drop(lines);
            self.flush();
        }
    }

    pub async fn keep_flushing(&self) {
        loop {
            self.written.notified().await;
            tokio::time::sleep(GATHER_FOR).await;
            self.flush();
        }
    }

    /// Blocks the thread if the log is not being read, so traffic never outruns its record.
    pub fn flush(&self) {
        let mut lines = self.lines.lock();
        if let Err(error) = std::io::stdout().write_all(&lines) {
            tracing::error!(%error, "cannot write the log of requests");
        }
        lines.clear();
    }
}
