//! As much of an API server as the planners meet: versions, preconditions, graceful deletion, quotas and watches.

use std::collections::{BTreeMap, VecDeque};

use cloister_core::{
    meta::{COMPONENT_LABEL, without_nulls},
    plan::Failure,
    state::Kind,
};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

pub type Id = (Kind, String, String);

pub enum WatchEvent {
    Put(Value),
    Gone(Value),
}

#[derive(Default)]
pub struct ApiServer {
    pub objects: BTreeMap<Id, Value>,
    /// The events that each kind's watch has not delivered yet.
    pub undelivered: BTreeMap<Kind, VecDeque<WatchEvent>>,
    version: u64,
}

pub fn failure(code: u16, message: &str) -> Failure {
    Failure { code: Some(code), message: message.into() }
}

pub fn merge(object: &mut Value, patch: &Value) {
    let Some(fields) = patch.as_object() else { return *object = patch.clone() };
    for (name, value) in fields {
        if !object.is_object() {
            *object = json!({});
        }
        match value {
            Value::Null => drop(object.as_object_mut().unwrap().remove(name)),
            value => merge(&mut object[name], value),
        }
    }
}

pub fn is_watched(kind: Kind, object: &Value) -> bool {
    match kind {
        Kind::Pod | Kind::NetworkPolicy | Kind::Deployment | Kind::PersistentVolumeClaim => {
            !object["metadata"]["labels"][COMPONENT_LABEL].is_null()
        }
        Kind::HttpRoute | Kind::Ingress | Kind::Secret | Kind::ServiceAccount => false,
        _ => true,
    }
}

impl ApiServer {
    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = (&Id, &Value)> {
        self.objects.iter().filter(move |(id, _)| id.0 == kind)
    }

    /// Stores an object as its next version, unless nothing has changed.
    pub fn store(&mut self, id: &Id, mut object: Value) -> Value {
        let earlier = self.objects.get(id);
        if earlier == Some(&object) {
            return object;
        }
        self.version += 1;
        object["metadata"]["resourceVersion"] = self.version.to_string().into();
        if earlier.is_none_or(|earlier| earlier["spec"] != object["spec"]) {
            object["metadata"]["generation"] =
                (object["metadata"]["generation"].as_i64().unwrap_or(0) + 1).into();
        }
        let events = self.undelivered.entry(id.0).or_default();
        if is_watched(id.0, &object) {
            events.push_back(WatchEvent::Put(object.clone()));
        } else if earlier.is_some_and(|earlier| is_watched(id.0, earlier)) {
            events.push_back(WatchEvent::Gone(object.clone()));
        }
        self.objects.insert(id.clone(), object.clone());
        object
    }

    pub fn create(&mut self, id: &Id, object: Value, now: Timestamp) -> Result<Value, Failure> {
        if self.objects.contains_key(id) {
            return Err(failure(409, "already exists"));
        }
        if id.0 == Kind::Pod && self.pod_quota(&id.1).is_some_and(|most| self.pods_in(&id.1) >= most) {
            return Err(failure(403, "exceeded quota: quota, requested: pods=1"));
        }
        let mut object = without_nulls(object);
        let metadata =
            json!({"namespace": id.1, "uid": format!("uid-{}", self.version), "creationTimestamp": now});
        merge(&mut object["metadata"], &metadata);
        if id.0 == Kind::Service {
            object["spec"]["clusterIP"] =
                format!("10.96.{}.{}", self.version / 250, self.version % 250 + 1).into();
        }
        let created = self.store(id, object);
        self.count_quota(&id.1);
        Ok(created)
    }

    /// The applier owns every field that it has ever set, so what it leaves out goes.
    pub fn apply(&mut self, id: &Id, wanted: Value, now: Timestamp) -> Result<Value, Failure> {
        let Some(earlier) = self.objects.get(id) else { return self.create(id, wanted, now) };
        let mut object = without_nulls(wanted);
        for field in ["namespace", "uid", "creationTimestamp", "generation", "resourceVersion"] {
            object["metadata"][field] = earlier["metadata"][field].clone();
        }
        object["status"] = earlier["status"].clone();
        if id.0 == Kind::Service {
            object["spec"]["clusterIP"] = earlier["spec"]["clusterIP"].clone();
        }
        Ok(self.store(id, without_nulls(object)))
    }

    fn checked(&self, id: &Id, preconditions: &Value) -> Result<Value, Failure> {
        let object = self.objects.get(id).ok_or_else(|| failure(404, "not found"))?;
        let differs =
            |field| !preconditions[field].is_null() && preconditions[field] != object["metadata"][field];
        if differs("uid") || differs("resourceVersion") {
            Err(failure(409, "conflict"))
        } else {
            Ok(object.clone())
        }
    }

    pub fn patch(&mut self, id: &Id, patch: &Value) -> Result<Value, Failure> {
        let mut object = self.checked(id, &patch["metadata"])?;
        merge(&mut object, patch);
        Ok(self.store(id, object))
    }

    /// A pod stays until its kubelet has stopped it.
    pub fn delete(&mut self, id: &Id, preconditions: &Value, now: Timestamp) -> Result<(), Failure> {
        let mut object = self.checked(id, preconditions)?;
        if id.0 != Kind::Pod {
            self.remove(id);
        } else if object["metadata"]["deletionTimestamp"].is_null() {
            let deadline = now + SignedDuration::from_secs(30);
            merge(
                &mut object["metadata"],
                &json!({"deletionTimestamp": deadline, "deletionGracePeriodSeconds": 30}),
            );
            self.store(id, object);
        }
        Ok(())
    }

    pub fn remove(&mut self, id: &Id) {
        let Some(mut object) = self.objects.remove(id) else { return };
        self.version += 1;
        object["metadata"]["resourceVersion"] = self.version.to_string().into();
        if is_watched(id.0, &object) {
            self.undelivered.entry(id.0).or_default().push_back(WatchEvent::Gone(object));
        }
        self.count_quota(&id.1);
    }

    fn pods_in(&self, namespace: &str) -> usize {
        self.of_kind(Kind::Pod).filter(|(id, _)| id.1 == namespace).count()
    }

    fn pod_quota(&self, namespace: &str) -> Option<usize> {
        let quota = self.objects.get(&(Kind::ResourceQuota, namespace.into(), "quota".into()))?;
        quota["spec"]["hard"]["pods"].as_str()?.parse().ok()
    }

    pub fn count_quota(&mut self, namespace: &str) {
        if let Some(most) = self.pod_quota(namespace) {
            let status = json!({"hard": {"pods": most.to_string()}, "used": {"pods": self.pods_in(namespace).to_string()}});
            self.patch(&(Kind::ResourceQuota, namespace.into(), "quota".into()), &json!({"status": status}))
                .unwrap();
        }
    }
}
