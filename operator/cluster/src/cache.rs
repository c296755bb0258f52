//! The state behind its lock, and the waking of those who have read what changes in it.

use std::sync::Arc;

use cloister_core::state::{Kind, Observed, State};
use parking_lot::{Mutex, RwLock};
use tokio::sync::{Notify, mpsc};

use crate::subscriptions::Subscriptions;

/// The namespace and name of each object of one kind that comes, goes or changes in any way.
pub type ObjectFeed = mpsc::UnboundedReceiver<(String, String)>;
type FeedSender = (Kind, mpsc::UnboundedSender<(String, String)>);

pub struct Cache {
    state: RwLock<State>,
    subscriptions: Mutex<Subscriptions>,
    feeds: Mutex<Vec<FeedSender>>,
}

impl Cache {
    pub fn new(state: State) -> Self {
        Self { state: RwLock::new(state), subscriptions: Mutex::default(), feeds: Mutex::default() }
    }

    pub fn observe<T>(&self, read: impl FnOnce(&Observed) -> T) -> T {
        // A reader may call another, which must not wait behind a writer that waits for the first.
        read(&Observed::new(&self.state.read_recursive()))
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.write();
        let outcome = change(&mut state);
        let changes = state.take_changes();
        drop(state);
        self.subscriptions.lock().wake(&changes.topics);
        let mut feeds = self.feeds.lock();
        for (kind, namespace, name) in changes.objects {
            feeds.retain(|(fed, feed)| *fed != kind || feed.send((namespace.clone(), name.clone())).is_ok());
        }
        outcome
    }

    pub fn feed(&self, kind: Kind) -> ObjectFeed {
        let (sender, feed) = mpsc::unbounded_channel();
        self.feeds.lock().push((kind, sender));
        feed
    }

    pub fn subscribe(self: &Arc<Self>, wake: impl Fn() + Send + Sync + 'static) -> Subscription {
        Subscription { id: self.subscriptions.lock().add(Box::new(wake)), cache: Arc::clone(self) }
    }

    pub fn listen(self: &Arc<Self>) -> Listener {
        let bell = Arc::<Notify>::default();
        let ringer = Arc::clone(&bell);
        Listener { subscription: self.subscribe(move || ringer.notify_one()), bell }
    }
}

/// Calls a function whenever something changes that was read in the last `observe`.
pub struct Subscription {
    cache: Arc<Cache>,
    id: u64,
}

impl Subscription {
    pub fn observe<T>(&self, read: impl FnOnce(&Observed) -> T) -> T {
        let state = self.cache.state.read_recursive();
        let observed = Observed::new(&state);
        let outcome = read(&observed);
        // The state is still locked, so no change can fall between the reads and their subscription.
        self.cache.subscriptions.lock().follow(self.id, observed.into_topics());
        outcome
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.cache.subscriptions.lock().remove(self.id);
    }
}

/// A subscription that a task waits on.
pub struct Listener {
    subscription: Subscription,
    bell: Arc<Notify>,
}

impl Listener {
    /// What this reads replaces all that the listener followed before.
    pub fn observe<T>(&self, read: impl FnOnce(&Observed) -> T) -> T {
        self.subscription.observe(read)
    }

    /// Ends at once if anything that it follows has changed since it last did.
    pub async fn changed(&self) {
        self.bell.notified().await;
    }
}
