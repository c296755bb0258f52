//! The objects of one kind, found by name, namespace or tag in a time that does not grow with the cluster.

use std::{
    collections::{BTreeMap, HashMap},
    ops::Bound,
    sync::Arc,
};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;

use super::{
    Kind,
    topic::{Changes, Subject},
};
use crate::meta::{COMPONENT_LABEL, MetaExt};

/// What an object is found by. Whoever writes an object chooses the texts, so no text can stand for another meaning.
#[derive(Clone, Copy, Debug, Hash)]
pub enum Tag<'a> {
    /// Every object has this tag.
    Any,
    /// The uid of one of its owners.
    Owner(&'a str),
    Component(&'a str),
    /// The name of the warm pod that it was made for.
    Warm(&'a str),
    /// The key of a binding that can be decoded.
    Key(&'a str),
    /// It is a binding that cannot be decoded.
    Unreadable,
}

pub trait Cached {
    fn metadata(&self) -> &ObjectMeta;

    /// Says whether a decision that read `earlier` could come out differently now, metadata aside.
    fn differs_from(&self, earlier: &Self) -> bool;

    /// Returns a tag beyond its owners' uids, its component and the warm pod that it was made for.
    fn own_tag(&self) -> Option<Tag<'_>> {
        None
    }
}

/// How the operator has come by a version of an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// A list is believed whatever its versions, because they go backwards when etcd is restored.
    List,
    Watch,
    /// The API server's answer to the operator's own write, which is usually ahead of the watch.
    Write,
}

#[derive(Clone)]
pub struct Index<T> {
    pub(super) kind: Kind,
    /// Each object is here as `NAMESPACE/TAG/NAME`, once for each of its tags.
    objects: BTreeMap<Box<str>, Arc<T>>,
    /// The version up to which the watch has come, in each namespace.
    watched_to: HashMap<String, u64>,
}

fn tags(object: &impl Cached) -> impl Iterator<Item = Tag<'_>> {
    let metadata = object.metadata();
    let owners = metadata.owner_references.iter().flatten().map(|owner| Tag::Owner(&owner.uid));
    let labels = [metadata.warm_name().map(Tag::Warm), metadata.label(COMPONENT_LABEL).map(Tag::Component)];
    owners.chain(labels.into_iter().flatten()).chain(object.own_tag()).chain([Tag::Any])
}

fn key(namespace: &str, tag: Tag, name: &str) -> String {
    let (meaning, text) = match tag {
        Tag::Any => ("", ""),
        Tag::Owner(uid) => ("owner=", uid),
        Tag::Component(component) => ("component=", component),
        Tag::Warm(name) => ("warm=", name),
        Tag::Key(key) => ("key=", key),
        Tag::Unreadable => ("unreadable", ""),
    };
    // A slash would file the object under another tag.
    format!("{namespace}/{meaning}{}/{name}", text.replace('%', "%25").replace('/', "%2F"))
}

fn is_same_but_for_version(one: &ObjectMeta, other: &ObjectMeta) -> bool {
    (&one.uid, one.generation, &one.labels, &one.annotations, &one.owner_references)
        == (&other.uid, other.generation, &other.labels, &other.annotations, &other.owner_references)
        && (&one.deletion_timestamp, one.deletion_grace_period_seconds)
            == (&other.deletion_timestamp, other.deletion_grace_period_seconds)
}

impl<T: Cached> Index<T> {
    pub(super) fn new(kind: Kind) -> Self {
        Self { kind, objects: BTreeMap::new(), watched_to: HashMap::new() }
    }

    pub(super) fn get(&self, namespace: &str, name: &str) -> Option<&Arc<T>> {
        self.objects.get(&*key(namespace, Tag::Any, name))
    }

    pub(super) fn tagged(&self, namespace: &str, tag: Tag) -> impl Iterator<Item = &Arc<T>> + use<'_, T> {
        let prefix = key(namespace, tag, "");
        let onwards = self.objects.range::<str, _>((Bound::Included(&*prefix), Bound::Unbounded));
        onwards.take_while(move |(key, _)| key.starts_with(&prefix)).map(|(_, object)| object)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Arc<T>> {
        self.objects.iter().filter(|(key, _)| key.contains("//")).map(|(_, object)| object)
    }

    /// Returns whether any decision could come out differently now.
    pub(super) fn put(&mut self, object: T, source: Source, changes: &mut Changes) -> bool {
        let metadata = object.metadata();
        let incoming = metadata.version();
        let held = self.get(metadata.namespace(), metadata.name()).cloned();
        let held_version = held.as_deref().map(|held| held.metadata().version());
        let watched_to = self.watched_to.entry(metadata.namespace().into()).or_default();
        let is_old = match source {
            Source::List => false,
            Source::Watch => held_version > Some(incoming),
            // The watch may have shown this version and then the object's deletion.
            Source::Write => held_version > Some(incoming) || *watched_to >= incoming,
        };
        if source == Source::Watch {
            *watched_to = incoming;
        }
        if is_old
            || held.as_ref().is_some_and(|held| held.metadata().resource_version == metadata.resource_version)
        {
            return false;
        }

        let matters = held.as_deref().is_none_or(|held| {
            !is_same_but_for_version(held.metadata(), metadata) || object.differs_from(held)
        });
        changes.objects.push((self.kind, metadata.namespace().into(), metadata.name().into()));
        // Whoever had it before, such as the pool of a pod that is claimed, has lost it.
        for version in held.as_deref().into_iter().chain([&object]).filter(|_| matters) {
            self.announce(version, changes);
        }
        if let Some(held) = held {
            self.unlist(&held);
        }
        let object = Arc::new(object);
        let metadata = object.metadata();
        for tag in tags(&*object) {
            self.objects.insert(key(metadata.namespace(), tag, metadata.name()).into(), Arc::clone(&object));
        }
        matters
    }

    /// Removes this very object, and not a later one of its name. Returns whether it was there.
    pub(super) fn remove(&mut self, gone: &ObjectMeta, changes: &mut Changes) -> bool {
        let watched_to = self.watched_to.entry(gone.namespace().into()).or_default();
        *watched_to = gone.version().max(*watched_to);
        let held = self.get(gone.namespace(), gone.name());
        let Some(held) = held.filter(|held| held.metadata().uid == gone.uid).cloned() else { return false };
        changes.objects.push((self.kind, gone.namespace().into(), gone.name().into()));
        self.announce(&held, changes);
        self.unlist(&held);
        true
    }

    pub(super) fn forget_namespace(&mut self, namespace: &str) {
        self.watched_to.remove(namespace);
    }

    fn unlist(&mut self, object: &T) {
        let metadata = object.metadata();
        for tag in tags(object) {
            self.objects.remove(&*key(metadata.namespace(), tag, metadata.name()));
        }
    }

    fn announce(&self, object: &T, changes: &mut Changes) {
        let (kind, namespace) = (self.kind, object.metadata().namespace());
        changes.topics.push(Subject::All(kind).into());
        changes.topics.push(Subject::Object { kind, namespace, name: object.metadata().name() }.into());
        for tag in tags(object) {
            changes.topics.push(Subject::Tagged { kind, namespace, tag }.into());
        }
    }
}
