//! Who is to be woken by a change to each topic.

use std::collections::{BTreeSet, HashMap};

use cloister_core::state::Topic;

pub type Wake = Box<dyn Fn() + Send + Sync>;

struct Subscriber {
    /// They are sorted.
    topics: Box<[Topic]>,
    wake: Wake,
}

#[derive(Default)]
pub struct Subscriptions {
    by_topic: BTreeSet<(Topic, u64)>,
    subscribers: HashMap<u64, Subscriber>,
    last_id: u64,
}

impl Subscriptions {
    pub fn add(&mut self, wake: Wake) -> u64 {
        self.last_id += 1;
        self.subscribers.insert(self.last_id, Subscriber { topics: Box::default(), wake });
        self.last_id
    }

    pub fn follow(&mut self, id: u64, topics: Vec<Topic>) {
        let Some(subscriber) = self.subscribers.get_mut(&id) else { return };
        for dropped in subscriber.topics.iter().filter(|topic| topics.binary_search(topic).is_err()) {
            self.by_topic.remove(&(*dropped, id));
        }
        let added = topics.iter().filter(|topic| subscriber.topics.binary_search(topic).is_err());
        self.by_topic.extend(added.map(|topic| (*topic, id)));
        subscriber.topics = topics.into();
    }

    pub fn remove(&mut self, id: u64) {
        self.follow(id, Vec::new());
        self.subscribers.remove(&id);
    }

    pub fn wake(&self, topics: &[Topic]) {
        let followers = topics.iter().flat_map(|topic| self.by_topic.range((*topic, 0)..=(*topic, u64::MAX)));
        for id in BTreeSet::from_iter(followers.map(|(_, id)| id)) {
            if let Some(subscriber) = self.subscribers.get(id) {
                (subscriber.wake)();
            }
        }
    }
}
