//! A state that is written by hand, so that it can hold what no reconciler would make.

use std::sync::Arc;

use cloister_auth::{KeyRing, Seed};
use cloister_core::{
    config::{BrokerHistory, BrokerPod, Denial, TokenCache, broker_configuration, entitlement},
    state::{Fetched, Kind, Object, Observed, Source, State},
};
use cloister_wire::Configuration;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::{ByteString, api::core::v1::Secret};
use serde_json::{Value, json};

use crate::world::{SYSTEM, installation, merge};

pub const NAMESPACE: &str = "shop";

pub struct Scene {
    pub state: State,
    pub now: Timestamp,
    objects: Vec<(Kind, Value)>,
    version: u64,
}

impl Scene {
    /// Holds only the namespaces.
    pub fn new() -> Self {
        let state =
            State::new(Arc::new(installation(json!({}))), Arc::new(Seed::generate().unwrap()), "ROOT".into());
        let now = "2030-01-01T00:00:00Z".parse().unwrap();
        let mut scene = Self { state, now, objects: Vec::new(), version: 0 };
        for name in [NAMESPACE, SYSTEM] {
            scene.apply(Kind::Namespace, name, json!({"metadata": {"namespace": null}}));
        }
        scene
    }

    pub fn new_signing_keys(&mut self) {
        let ring = KeyRing::generate(self.now, &self.observed().installation().schedule()).unwrap();
        self.state.set_key_ring(Arc::new(ring));
    }

    pub fn observed(&self) -> Observed<'_> {
        Observed::new(&self.state)
    }

    pub fn wait(&mut self, seconds: i64) {
        self.now += SignedDuration::from_secs(seconds);
    }

    /// Patches an object, which is first made if need be. Its uid is `NAME-uid`.
    pub fn apply(&mut self, kind: Kind, name: &str, patch: Value) {
        let mut object = self.take(kind, name).unwrap_or_else(|| {
            let metadata = json!({"name": name, "namespace": NAMESPACE, "uid": format!("{name}-uid")});
            json!({"apiVersion": kind.api_version(), "kind": kind.as_str(), "metadata": metadata})
        });
        merge(&mut object, &patch);
        self.version += 1;
        object["metadata"]["resourceVersion"] = json!(self.version.to_string());
        self.state.put(Object::decode(kind, object.clone()).unwrap(), Source::Watch);
        self.objects.push((kind, object));
    }

    pub fn delete(&mut self, kind: Kind, name: &str) {
        let object = self.take(kind, name).unwrap();
        self.state.remove(kind, &serde_json::from_value(object["metadata"].clone()).unwrap());
    }

    fn take(&mut self, kind: Kind, name: &str) -> Option<Value> {
        let position =
            self.objects.iter().position(|held| held.0 == kind && held.1["metadata"]["name"] == name)?;
        Some(self.objects.remove(position).1)
    }

    pub fn put_secret(&mut self, name: &str, value: &str) {
        let data = Some([("value".into(), ByteString(value.into()))].into());
        self.state.put_secret(
            NAMESPACE,
            name,
            Fetched::Found(Arc::new(Secret { data, ..Default::default() })),
        );
    }

    pub fn connect(&self, pod_name: &str) -> Broker {
        let pod = BrokerPod::of(self.observed().pods().get(NAMESPACE, pod_name).unwrap()).unwrap();
        Broker { pod, history: BrokerHistory::default(), tokens: TokenCache::default(), has_ended: false }
    }
}

/// This does what a broker's stream does.
pub struct Broker {
    pod: BrokerPod,
    pub history: BrokerHistory,
    pub tokens: TokenCache,
    pub has_ended: bool,
}

impl Broker {
    pub fn configuration(&mut self, scene: &Scene) -> Configuration {
        let observed = scene.observed();
        let mut draft = broker_configuration(&observed, &self.pod, &mut self.history, scene.now);
        let credentials = &mut draft.configuration.credentials;
        self.tokens.fulfil(draft.tokens, credentials, observed.installation(), scene.now).unwrap();
        self.has_ended = draft.is_last;
        self.history.sent.insert(draft.configuration).clone()
    }

    /// Returns the values of its credentials.
    pub fn values(&mut self, scene: &Scene) -> Vec<String> {
        self.configuration(scene)
            .credentials
            .iter()
            .map(|credential| credential.value.expose().into())
            .collect()
    }

    pub fn may_use(&self, scene: &Scene, key: &str) -> Result<(), Denial> {
        entitlement(&scene.observed(), &self.pod, key).map(drop)
    }
}
