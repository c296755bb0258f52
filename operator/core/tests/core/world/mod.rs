//! A cluster in memory: an API server, watches that lag, a node, and the leader.
//!
//! A test changes objects as a user would, calls `settle`, and looks at what the API server then holds.

mod api_server;
mod leader;
mod node;

use std::{collections::BTreeMap, sync::Arc};

use api_server::{ApiServer, WatchEvent, is_watched};
pub use api_server::{Id, failure, merge};
use cloister_auth::Seed;
use cloister_core::{
    installation::Installation,
    plan::{Attempts, Failure},
    state::{Fetched, Kind, Object, Observed, Source, State},
};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::{ByteString, api::core::v1::Secret};
use serde_json::{Value, json};

/// Objects that name no namespace are here.
pub const NAMESPACE: &str = "shop";
pub const SYSTEM: &str = "cloister-system";
const KINDS: [Kind; 12] = [
    Kind::AccessPolicy,
    Kind::Agent,
    Kind::Deployment,
    Kind::Namespace,
    Kind::NetworkPolicy,
    Kind::PersistentVolumeClaim,
    Kind::Pod,
    Kind::ResourceQuota,
    Kind::Sandbox,
    Kind::SecretBinding,
    Kind::Service,
    Kind::ServiceAccount,
];

pub struct World {
    pub api: ApiServer,
    pub state: State,
    pub now: Timestamp,
    /// Each request of the leader's, such as `create Pod/box-abcde` or `status Sandbox/box`.
    pub requests: Vec<String>,
    /// Each reconcile, such as `sandbox box`.
    pub reconciles: Vec<String>,
    /// Each event, such as `Succeeded box`.
    pub events: Vec<String>,
    /// Requests that start with one of these texts fail.
    pub failing: Vec<(&'static str, Failure)>,
    pub starts_pods: bool,
    pub stops_pods: bool,
    pub fence_report: &'static str,
    installation: Arc<Installation>,
    secrets: BTreeMap<(String, String), Fetched>,
    leader: leader::Leader,
    random: u64,
}

/// Returns the chart's default values, with these changes to its settings.
pub fn installation(changes: Value) -> Installation {
    let mut settings: Value = serde_json::from_str(include_str!("../../settings.json")).unwrap();
    merge(&mut settings, &changes);
    Installation {
        namespace: SYSTEM.into(),
        instance: "cloister-0".into(),
        image: "cloister:1".into(),
        proxy_login: None,
        supabase_secret: None,
        log_level: None,
        settings: serde_json::from_value(settings).unwrap(),
    }
}

fn new_state(installation: &Arc<Installation>) -> State {
    let seed = Seed::decode(b"AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=").unwrap();
    State::new(Arc::clone(installation), seed.into(), "THE OPERATOR'S CA".into())
}

pub fn id_of(object: &Value) -> Id {
    let kind = KINDS.into_iter().find(|kind| object["kind"] == kind.as_str()).unwrap();
    let namespace = object["metadata"]["namespace"].as_str().unwrap_or(if kind == Kind::Namespace {
        ""
    } else {
        NAMESPACE
    });
    (kind, namespace.into(), object["metadata"]["name"].as_str().unwrap().into())
}

fn id(kind: Kind, name: &str) -> Id {
    (kind, if kind == Kind::Namespace { "" } else { NAMESPACE }.into(), name.into())
}

impl World {
    pub fn new() -> Self {
        let installation = Arc::new(installation(json!({})));
        let mut world = Self {
            api: ApiServer::default(),
            state: new_state(&installation),
            now: "2027-01-01T00:00:00Z".parse().unwrap(),
            requests: Vec::new(),
            reconciles: Vec::new(),
            events: Vec::new(),
            failing: Vec::new(),
            starts_pods: true,
            stops_pods: true,
            fence_report: "Holds",
            installation,
            secrets: BTreeMap::new(),
            leader: Default::default(),
            random: 1,
        };
        for name in [NAMESPACE, SYSTEM] {
            world.apply(json!({"kind": "Namespace", "metadata": {"name": name}}));
        }
        world
    }

    /// Creates or replaces an object, and lets the watches catch up.
    pub fn apply(&mut self, object: Value) {
        self.apply_unseen(object);
        self.deliver_all();
    }

    pub fn apply_unseen(&mut self, mut object: Value) {
        let id = id_of(&object);
        object["apiVersion"] = id.0.api_version().into();
        self.api.apply(&id, object, self.now).unwrap();
        self.api.count_quota(&id.1);
    }

    /// Applies an Agent with an image and these further fields.
    pub fn agent(&mut self, name: &str, fields: Value) {
        let mut spec = json!({"image": "tools:1"});
        spec.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        self.apply(json!({"kind": "Agent", "metadata": {"name": name}, "spec": spec}));
    }

    /// Applies a Sandbox of the Agent `coder` with these further fields.
    pub fn sandbox(&mut self, name: &str, fields: Value) {
        let mut spec = json!({"agentRef": {"name": "coder"}});
        merge(&mut spec, &fields);
        self.apply(json!({"kind": "Sandbox", "metadata": {"name": name}, "spec": spec}));
    }

    /// Applies a binding that sends the field `value` of the Secret of its own name to api.example.com.
    pub fn binding(&mut self, name: &str, key: &str) {
        let spec = json!({
            "key": key,
            "source": {"secretKeyRef": {"name": name, "key": "value"}},
            "inject": [{"hosts": ["api.example.com"], "bearer": {}}],
        });
        self.apply(json!({"kind": "SecretBinding", "metadata": {"name": name}, "spec": spec}));
    }

    pub fn pod_quota(&mut self, pods: usize) {
        let spec = json!({"hard": {"pods": pods.to_string()}});
        self.apply(json!({"kind": "ResourceQuota", "metadata": {"name": "quota"}, "spec": spec}));
    }

    /// With no fields, the Secret is known not to exist.
    pub fn put_secret(&mut self, namespace: &str, name: &str, fields: &[(&str, &str)]) {
        let data = fields.iter().map(|(field, text)| ((*field).into(), ByteString(text.as_bytes().into())));
        let mut secret = Secret { data: Some(data.collect()), ..Default::default() };
        self.random += 1;
        secret.metadata.resource_version = Some(self.random.to_string());
        let fetched = if fields.is_empty() { Fetched::Missing } else { Fetched::Found(secret.into()) };
        self.secrets.insert((namespace.into(), name.into()), fetched.clone());
        self.state.put_secret(namespace, name, fetched);
    }

    pub fn patch(&mut self, kind: Kind, name: &str, patch: Value) {
        self.api.patch(&id(kind, name), &patch).unwrap();
        self.deliver_all();
    }

    pub fn delete(&mut self, kind: Kind, name: &str) {
        self.api.delete(&id(kind, name), &json!({}), self.now).unwrap();
        self.deliver_all();
    }

    /// Returns null if there is no such object.
    pub fn get(&self, kind: Kind, name: &str) -> &Value {
        self.api.objects.get(&id(kind, name)).unwrap_or(&Value::Null)
    }

    pub fn names(&self, kind: Kind) -> Vec<String> {
        self.api.of_kind(kind).map(|(id, _)| id.2.clone()).collect()
    }

    pub fn status(&self, sandbox: &str) -> &Value {
        &self.get(Kind::Sandbox, sandbox)["status"]
    }

    pub fn pod_of(&self, sandbox: &str) -> String {
        self.status(sandbox)["podName"].as_str().unwrap().into()
    }

    /// Returns null if the object has no such condition.
    pub fn condition(&self, kind: Kind, name: &str, condition: &str) -> &Value {
        let mut conditions = self.get(kind, name)["status"]["conditions"].as_array().into_iter().flatten();
        conditions.find(|found| found["type"] == condition).unwrap_or(&Value::Null)
    }

    /// Returns a Sandbox's phase and the reason of its `Ready`, such as `Pending/Starting`.
    pub fn standing(&self, sandbox: &str) -> String {
        let parts =
            [&self.status(sandbox)["phase"], &self.condition(Kind::Sandbox, sandbox, "Ready")["reason"]];
        parts.map(|part| part.as_str().unwrap_or_default()).join("/")
    }

    pub fn message(&self, kind: Kind, name: &str) -> &str {
        self.condition(kind, name, "Ready")["message"].as_str().unwrap()
    }

    /// Returns how many of the leader's requests start with this text.
    pub fn count(&self, start: &str) -> usize {
        self.requests.iter().filter(|request| request.starts_with(start)).count()
    }

    pub fn forget_history(&mut self) {
        self.requests.clear();
        self.reconciles.clear();
        self.events.clear();
    }

    pub fn observe<T>(&self, read: impl FnOnce(&Observed) -> T) -> T {
        read(&Observed::new(&self.state))
    }

    /// Returns the kinds whose watch is behind.
    pub fn lagging(&self) -> Vec<Kind> {
        self.api.undelivered.iter().filter(|(_, events)| !events.is_empty()).map(|(kind, _)| *kind).collect()
    }

    pub fn deliver(&mut self, kind: Kind) {
        match self.api.undelivered.get_mut(&kind).unwrap().pop_front().unwrap() {
            WatchEvent::Put(object) => self.state.put(Object::decode(kind, object).unwrap(), Source::Watch),
            WatchEvent::Gone(object) => {
                self.state.remove(kind, &serde_json::from_value(object["metadata"].clone()).unwrap())
            }
        }
    }

    pub fn deliver_all(&mut self) {
        while let Some(kind) = self.lagging().pop() {
            self.deliver(kind);
        }
    }

    /// Lets everybody act until nobody has anything left to do at this moment.
    pub fn settle(&mut self) {
        for _ in 0..10_000 {
            self.deliver_all();
            if let Some(key) = self.runnable().first() {
                self.step(key);
            } else if let Some(id) = self.chores().first() {
                self.do_chore(id);
            } else {
                return;
            }
        }
        panic!("it never settles; last: {:?}", &self.requests[self.requests.len().saturating_sub(10)..]);
    }

    /// Lets time pass, and settles at each timer on the way.
    pub fn wait(&mut self, seconds: i64) {
        let until = self.now + SignedDuration::from_secs(seconds);
        self.settle();
        while self.now < until {
            self.now = self.leader.next_timer().map_or(until, |due| due.clamp(self.now, until));
            self.settle();
        }
    }

    /// The leader dies wherever it is, and a new one lists everything.
    pub fn restart(&mut self) {
        self.leader = Default::default();
        self.state = new_state(&self.installation);
        self.api.undelivered.clear();
        for (id, object) in self.api.objects.iter().filter(|(id, object)| is_watched(id.0, object)) {
            self.state.put(Object::decode(id.0, object.clone()).unwrap(), Source::List);
        }
        for ((namespace, name), secret) in &self.secrets {
            self.state.put_secret(namespace, name, secret.clone());
        }
    }

    pub fn upgrade(&mut self, installation: Installation) {
        self.installation = installation.into();
        self.restart();
    }

    /// Returns the writes that would follow if every object were reconciled now, woken or not.
    pub fn overlooked(&self) -> Vec<String> {
        let mut writes = Vec::new();
        for (planner_name, kind, planner) in leader::PLANNERS {
            for (id, _) in self.api.of_kind(kind) {
                let plan = self
                    .observe(|observed| planner(observed, &id.1, &id.2, &Attempts::default(), self.now))
                    .unwrap();
                writes.extend(
                    plan.actions.iter().map(ToString::to_string).filter(|action| !action.starts_with("get")),
                );
                writes
                    .extend(plan.status.map(|update| format!("status by {planner_name}: {}", update.merge)));
            }
        }
        writes
    }
}
