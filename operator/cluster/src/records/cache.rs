//! A store's objects as a watch has shown them.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use cloister_core::meta::MetaExt;
use kube::{Resource, runtime::watcher::Event};
use tokio::{sync::watch, time::timeout};

/// A write has succeeded whether or not the watch shows it, so the wait for that is short.
const ARRIVAL_TIMEOUT: Duration = Duration::from_secs(5);

type Objects<K> = BTreeMap<String, Arc<K>>;

#[derive(Clone)]
pub(super) struct Cache<K>(watch::Sender<Objects<K>>);

impl<K: Resource> Cache<K> {
    pub fn new() -> Self {
        Self(watch::Sender::default())
    }

    /// `listed` collects a list, which replaces the cache only once it is whole.
    pub fn apply(&self, event: Event<K>, listed: &mut Objects<K>) {
        match event {
            Event::Apply(object) => self.0.send_modify(|objects| {
                objects.insert(object.meta().name().into(), Arc::new(object));
            }),
            Event::Delete(object) => self.0.send_modify(|objects| {
                objects.remove(object.meta().name());
            }),
            Event::Init => listed.clear(),
            Event::InitApply(object) => {
                listed.insert(object.meta().name().into(), Arc::new(object));
            }
            Event::InitDone => {
                self.0.send_replace(std::mem::take(listed));
            }
        }
    }

    pub fn get(&self, name: &str) -> Option<Arc<K>> {
        self.0.borrow().get(name).cloned()
    }

    pub fn all(&self) -> Vec<Arc<K>> {
        self.0.borrow().values().cloned().collect()
    }

    /// Waits for a write to come back through the watch, so that the writer's next read sees it.
    pub async fn wait_for(&self, name: &str, has_arrived: impl Fn(Option<&K>) -> bool) {
        let mut changes = self.0.subscribe();
        let arrival = changes.wait_for(|objects| has_arrived(objects.get(name).map(Arc::as_ref)));
        let _ = timeout(ARRIVAL_TIMEOUT, arrival).await;
    }
}

#[cfg(test)]
mod tests {
    use k8s_openapi::api::core::v1::ConfigMap;
    use kube::api::ObjectMeta;

    use super::*;

    fn named(name: &str) -> ConfigMap {
        ConfigMap {
            metadata: ObjectMeta { name: Some(name.into()), ..Default::default() },
            ..Default::default()
        }
    }

    #[test]
    fn a_new_list_takes_over_when_it_is_whole_and_drops_what_it_lacks() {
        let cache = Cache::<ConfigMap>::new();
        let mut listed = Objects::new();
        let mut names_after = |event| {
            cache.apply(event, &mut listed);
            Vec::from_iter(cache.all().iter().map(|object| object.metadata.name().to_owned()))
        };
        assert_eq!(names_after(Event::Apply(named("old"))), ["old"]);
        assert_eq!(names_after(Event::Init), ["old"]);
        assert_eq!(names_after(Event::InitApply(named("new"))), ["old"]);
        assert_eq!(names_after(Event::InitDone), ["new"]);
        assert!(names_after(Event::Delete(named("new"))).is_empty());
    }
}
