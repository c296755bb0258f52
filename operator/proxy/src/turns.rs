//! Turns at something slow, for which each client waits in a queue of its own.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::Semaphore;

/// One key has at most half of the turns, or of the places in the common queue. However much it asks for, others
/// wait behind no more than that. Nobody is refused.
pub struct Turns<K> {
    all: Semaphore,
    each: usize,
    /// A key has an entry only while some of its work is waiting or under way.
    queues: Mutex<BTreeMap<K, (Arc<Semaphore>, usize)>>,
}

/// Keeps a key's queue in being.
struct Place<'a, K: Ord>(&'a Turns<K>, K);

impl<K: Ord + Clone> Turns<K> {
    pub const fn new(turns: usize) -> Self {
        Self {
            all: Semaphore::const_new(turns),
            each: turns.div_ceil(2),
            queues: Mutex::new(BTreeMap::new()),
        }
    }

    pub async fn run<T>(&self, key: K, work: impl Future<Output = T>) -> T {
        let (queue, _place) = self.join(key);
        // Neither semaphore is ever closed.
        let _own = queue.acquire().await;
        let _turn = self.all.acquire().await;
        work.await
    }

    fn join(&self, key: K) -> (Arc<Semaphore>, Place<'_, K>) {
        let mut queues = self.queues.lock();
        let (queue, places) =
            queues.entry(key.clone()).or_insert_with(|| (Semaphore::new(self.each).into(), 0));
        *places += 1;
        (Arc::clone(queue), Place(self, key))
    }
}

impl<K: Ord> Drop for Place<'_, K> {
    fn drop(&mut self) {
        let mut queues = self.0.queues.lock();
        match queues.get_mut(&self.1) {
            Some((_, places)) if *places > 1 => *places -= 1,
            _ => drop(queues.remove(&self.1)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{
        future::{pending, ready},
        pin::{Pin, pin},
        task::{Context, Waker},
    };

    use super::*;

    fn is_done(work: Pin<&mut impl Future>) -> bool {
        work.poll(&mut Context::from_waker(Waker::noop())).is_ready()
    }

    #[test]
    fn a_flood_waits_behind_itself_and_holds_up_no_other_key() {
        let turns = Turns::new(16);
        let mut flood = Vec::from_iter((0..1000).map(|_| Box::pin(turns.run("junk", pending::<()>()))));
        assert!(!flood.iter_mut().any(|work| is_done(work.as_mut())));

        assert!(!is_done(pin!(turns.run("junk", ready(())))));
        assert!(is_done(pin!(turns.run("broker", ready(())))));

        drop(flood);
        assert!(turns.queues.lock().is_empty());
    }
}
