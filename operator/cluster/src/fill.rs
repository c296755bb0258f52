//! From a watch's events to the state's objects of one kind.
//!
//! After a break the watch lists everything again, and only what differs wakes anybody. A list is a snapshot
//! that takes a while to read, and the leader's writes go on meanwhile. So where the state is ahead of the list,
//! the API server is asked which of them is right: the list is, if etcd has been restored from a backup.

use std::{collections::HashSet, sync::Arc};

use cloister_core::{
    meta::MetaExt,
    state::{Kind, Source},
};
use futures::{Stream, StreamExt};
use kube::{
    api::{DynamicObject, ObjectMeta},
    runtime::watcher::Event,
};
use tokio::sync::oneshot;

use crate::{cache::Cache, trim};

pub struct Filler {
    pub cache: Arc<Cache>,
    pub kind: Kind,
    /// The watch covers only this namespace, or all if there is none.
    pub namespace: Option<String>,
}

impl Filler {
    /// `look_up` gives the present object of a name. `listed` is told when the first list is complete.
    pub async fn run<F: Future<Output = Option<DynamicObject>>>(
        self,
        mut events: impl Stream<Item = Event<DynamicObject>> + Unpin,
        look_up: impl Fn(ObjectMeta) -> F,
        listed: oneshot::Sender<()>,
    ) {
        let mut listed = Some(listed);
        let mut seen = HashSet::new();
        let mut newest_listed = 0;
        while let Some(event) = events.next().await {
            match event {
                Event::Apply(object) => self.put(object, Source::Watch),
                Event::Delete(object) => self.cache.update(|state| state.remove(self.kind, &object.metadata)),
                Event::Init => (seen, newest_listed) = Default::default(),
                Event::InitApply(object) => {
                    seen.insert(object.metadata.uid.clone());
                    newest_listed = newest_listed.max(object.metadata.version());
                    match self.held(&object.metadata) {
                        Some(held) if held.version() > object.metadata.version() => {
                            self.correct(&held, look_up(held.clone()).await);
                        }
                        _ => self.put(object, Source::List),
                    }
                }
                Event::InitDone => {
                    for held in self.unseen(&std::mem::take(&mut seen)) {
                        let may_be_later = held.version() > newest_listed;
                        self.correct(&held, if may_be_later { look_up(held.clone()).await } else { None });
                    }
                    listed.take().map(|listed| listed.send(()));
                }
            }
        }
    }

    fn held(&self, object: &ObjectMeta) -> Option<ObjectMeta> {
        self.cache
            .observe(|observed| observed.metadata_of(self.kind, object.namespace(), object.name()).cloned())
    }

    fn unseen(&self, seen: &HashSet<Option<String>>) -> Vec<ObjectMeta> {
        let is_covered =
            |held: &&ObjectMeta| self.namespace.as_ref().is_none_or(|own| own == held.namespace());
        self.cache.observe(|observed| {
            let covered = observed.all_of(self.kind).into_iter().filter(is_covered);
            covered.filter(|held| !seen.contains(&held.uid)).cloned().collect()
        })
    }

    /// Whatever is later than the snapshot is left for the watch to bring.
    fn correct(&self, held: &ObjectMeta, present: Option<DynamicObject>) {
        match present {
            Some(present) if present.metadata.version() < held.version() => self.put(present, Source::List),
            Some(present) if present.metadata.uid == held.uid => {}
            _ => {
                // Its version is not one that the watch has shown.
                let gone = ObjectMeta { resource_version: None, ..held.clone() };
                self.cache.update(|state| state.remove(self.kind, &gone));
            }
        }
    }

    fn put(&self, object: DynamicObject, source: Source) {
        match trim::decode(self.kind, &object) {
            Some(object) => self.cache.update(|state| state.put(object, source)),
            None => {
                let (namespace, name) = (object.metadata.namespace(), object.metadata.name());
                tracing::warn!(kind = %self.kind, namespace, name, "cannot decode");
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use cloister_auth::Seed;
    use cloister_core::{installation::Installation, state::State};
    use futures::FutureExt;
    use serde_json::json;

    use super::*;

    type Pods<'a> = &'a [(&'a str, u64)];

    fn pod((name, version): &(&str, u64)) -> DynamicObject {
        let metadata =
            json!({"namespace": "shop", "name": name, "uid": name, "resourceVersion": version.to_string()});
        serde_json::from_value(json!({"metadata": metadata})).unwrap()
    }

    /// Returns what the state holds after a list, and how many objects were looked up.
    fn relisted(held: Pods, listed: Pods, present: Pods) -> (Vec<String>, usize) {
        let installation = Installation {
            namespace: "cloister-system".into(),
            instance: "cloister-0".into(),
            image: "cloister:1".into(),
            proxy_login: None,
            supabase_secret: None,
            log_level: None,
            settings: serde_json::from_str(include_str!("../../core/tests/settings.json")).unwrap(),
        };
        let cache = Arc::new(Cache::new(State::new(
            installation.into(),
            Seed::generate().unwrap().into(),
            String::new(),
        )));
        let filler = Filler { cache: Arc::clone(&cache), kind: Kind::Pod, namespace: None };
        held.iter().for_each(|one| filler.put(pod(one), Source::Write));

        let list = listed.iter().map(|one| Event::InitApply(pod(one)));
        let events = futures::stream::iter([Event::Init].into_iter().chain(list).chain([Event::InitDone]));
        let lookups = std::cell::Cell::new(0);
        let look_up = |object: ObjectMeta| {
            lookups.set(lookups.get() + 1);
            std::future::ready(present.iter().find(|(name, _)| *name == object.name()).map(pod))
        };
        filler.run(events, look_up, oneshot::channel().0).now_or_never().unwrap();

        let describe = |pod: &ObjectMeta| format!("{}@{}", pod.name(), pod.version());
        (
            cache.observe(|observed| observed.all_of(Kind::Pod).into_iter().map(describe).collect()),
            lookups.get(),
        )
    }

    #[test]
    fn a_list_brings_what_was_missed_with_no_further_request() {
        let outcome = relisted(&[("changed", 1), ("deleted", 2)], &[("changed", 4), ("new", 3)], &[]);
        assert_eq!(outcome, (vec!["changed@4".into(), "new@3".into()], 0));
    }

    #[test]
    fn a_list_does_not_undo_what_was_written_while_it_was_read() {
        let written = [("changed", 5), ("made", 6)];
        assert_eq!(relisted(&written, &[("changed", 1)], &written).0, ["changed@5", "made@6"]);
    }

    #[test]
    fn the_list_is_right_after_etcd_has_been_restored() {
        let restored = [("changed", 1)];
        assert_eq!(relisted(&[("changed", 5), ("made", 6)], &restored, &restored).0, ["changed@1"]);
    }
}
