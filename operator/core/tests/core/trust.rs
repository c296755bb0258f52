//! Which pods and users are trusted with a Sandbox's credentials, and for how long.

mod grants;
mod members;
mod pods;

use cloister_api::resources::ORG_LABEL;
use cloister_core::{
    config::{BrokerHistory, BrokerPod, broker_configuration},
    state::Kind,
};
use cloister_wire::Configuration;
use serde_json::{Value, json};

use crate::world::{NAMESPACE, World, merge};

const ORG: &str = "acme";
const ALICE: &str = "alice@example.com";
const PLACEMENTS: [&str; 2] = ["Sidecar", "Pod"];

fn join(world: &mut World, org: Option<&str>) {
    world.patch(Kind::Namespace, NAMESPACE, json!({"metadata": {"labels": {ORG_LABEL: org}}}));
}

/// Applies a binding of `TOKEN` with these changes, and its Secret, whose value is the binding's name.
fn bind(world: &mut World, namespace: &str, name: &str, changes: Value) {
    let mut spec = json!({
        "key": "TOKEN",
        "source": {"secretKeyRef": {"name": name, "key": "value"}},
        "inject": [{"hosts": ["api.example.com"], "bearer": {}}],
    });
    merge(&mut spec, &changes);
    world.apply(
        json!({"kind": "SecretBinding", "metadata": {"namespace": namespace, "name": name}, "spec": spec}),
    );
    world.put_secret(namespace, name, &[("value", name)]);
}

/// Returns a project of `ORG`, where alice has a `TOKEN` of her own, and the Agent `coder` that needs it.
fn project(mut agent: Value) -> World {
    let mut world = World::new();
    world.apply(json!({"kind": "Namespace", "metadata": {"name": ORG}}));
    join(&mut world, Some(ORG));
    bind(&mut world, ORG, "hers", json!({"scope": "User", "user": ALICE}));
    merge(&mut agent, &json!({"secrets": ["TOKEN"], "egress": {"allow": [{"host": "api.example.com"}]}}));
    world.agent("coder", agent);
    world
}

fn placed(placement: &str) -> Value {
    json!({"egress": {"broker": placement}})
}

fn suspend(world: &mut World, is_suspended: bool) {
    world.patch(Kind::Sandbox, "box", json!({"spec": {"suspend": is_suspended.then_some(true)}}));
    world.settle();
}

/// A broker's stream, on any replica.
struct Stream {
    pod: BrokerPod,
    history: BrokerHistory,
}

impl Stream {
    fn of_pod(world: &World, name: &str) -> Self {
        let pod = world.observe(|observed| BrokerPod::of(observed.pods().get(NAMESPACE, name).unwrap()));
        Self { pod: pod.unwrap(), history: BrokerHistory::default() }
    }

    /// Opens the stream of the Sandbox `box`.
    fn open(world: &World) -> Self {
        Self::of_pod(world, world.status("box")["brokerPodName"].as_str().unwrap())
    }

    fn next(&mut self, world: &World) -> Configuration {
        let draft =
            world.observe(|observed| broker_configuration(observed, &self.pod, &mut self.history, world.now));
        self.history.sent.insert(draft.configuration).clone()
    }

    fn values(&mut self, world: &World) -> String {
        String::from_iter(self.next(world).credentials.iter().map(|credential| credential.value.expose()))
    }
}
