//! Graceful shutdown: a count of the work under way, and the signal to take no more.

use std::sync::Arc;

use tokio::{sync::watch, task::JoinHandle};

/// Counts connections and detached tasks, so that a process can wait for them before it exits. Clones share the count.
#[derive(Clone, Default)]
pub struct Drain(Arc<State>);

#[derive(Default)]
struct State {
    is_closing: watch::Sender<bool>,
    active: watch::Sender<usize>,
}

/// Keeps a drain from finishing until it is dropped.
pub struct DrainGuard(Drain);

impl Drain {
    /// Stops the accept loops, and tells each HTTP connection to end after its current request.
    pub fn close(&self) {
        self.0.is_closing.send_replace(true);
    }

    /// Waits until [`Self::close`] has been called.
    pub async fn closing(&self) {
        // The sender lives in `self`, so this cannot fail.
        let _ = self.0.is_closing.subscribe().wait_for(|is_closing| *is_closing).await;
    }

    /// Waits until the drain is closed and all counted work has ended. The caller sets the deadline.
    pub async fn finished(&self) {
        self.closing().await;
        let _ = self.0.active.subscribe().wait_for(|active| *active == 0).await;
    }

    pub fn guard(&self) -> DrainGuard {
        self.0.active.send_modify(|active| *active += 1);
        DrainGuard(self.clone())
    }

    /// Spawns a task that the drain waits for.
    pub fn spawn<T: Send + 'static>(&self, task: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        let guard = self.guard();
        tokio::spawn(async move {
            let _guard = guard;
            task.await
        })
    }
}

impl Drop for DrainGuard {
    fn drop(&mut self) {
        self.0.0.active.send_modify(|active| *active -= 1);
    }
}
