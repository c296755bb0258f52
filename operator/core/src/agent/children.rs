//! The objects that an Agent owns. One is written only when it differs, and never if it is somebody else's.

use cloister_api::resources::Agent;
use kube::Resource;
use serde_json::{Value, json};

use super::rollout;
use crate::{
    meta::{MetaExt, without_nulls},
    plan::{Action, Steps, Verb},
    reason::Reason,
    render::Part,
    state::{Kind, Observed, Tag},
    status::Problem,
};

/// It holds a hash of what was last applied, which tells when a field is no longer wanted.
const APPLIED_ANNOTATION: &str = "cloister.dev/applied";

/// A part's NetworkPolicy is made first and goes last, so it tells whether anything is left of it.
pub fn exist(observed: &Observed, agent: &Agent, part: Part) -> bool {
    observed.network_policies().get(agent.metadata.namespace(), &part.name(agent)).is_some()
}

/// Applies what is wanted, in order, and removes the rest. Returns what the Deployment is still waiting for.
pub fn ensure(
    observed: &Observed,
    agent: &Agent,
    part: Part,
    wanted: Vec<(Kind, Value)>,
    steps: &mut Steps,
) -> Option<Problem> {
    if wanted.is_empty() && !exist(observed, agent, part) {
        return None;
    }
    let child = |kind| Child { observed, agent, part, kind };
    let unwanted = part.kinds().iter().rev().filter(|kind| wanted.iter().all(|(own, _)| own != *kind));
    let unwanted = Vec::from_iter(unwanted.copied());
    // Each is asked for before any is written, so that all are fetched in one round.
    let existing = Vec::from_iter(wanted.iter().map(|(kind, _)| child(*kind).existing(steps)));
    let existing: Vec<_> = existing.into_iter().collect::<Option<_>>()?;

    let mut waiting = None;
    for ((kind, body), found) in wanted.into_iter().zip(existing) {
        let in_place = child(kind).apply(steps, body, found);
        if kind == Kind::Deployment {
            waiting = rollout::progress(agent.metadata.namespace(), &part.name(agent), in_place.as_ref());
        }
    }
    for kind in unwanted {
        let found = child(kind).existing(steps)?;
        // Pods that are still stopping stay fenced.
        if kind != Kind::NetworkPolicy || !has_pods(observed, agent, part) {
            child(kind).remove(steps, found);
        }
    }
    waiting
}

fn has_pods(observed: &Observed, agent: &Agent, part: Part) -> bool {
    observed
        .pods()
        .with_tag(agent.metadata.namespace(), Tag::Component(part.label()))
        .any(|pod| part.runs_in(agent, &pod.metadata))
}

struct Child<'a> {
    observed: &'a Observed<'a>,
    agent: &'a Agent,
    part: Part,
    kind: Kind,
}

impl Child<'_> {
    fn name(&self) -> String {
        if self.kind == Kind::ServiceAccount {
            self.part.account(self.agent)
        } else {
            self.part.name(self.agent)
        }
    }

    fn action(&self, verb: Verb) -> Action {
        Action { kind: self.kind, namespace: self.agent.metadata.namespace().into(), name: self.name(), verb }
    }

    /// The state holds only what Cloister has labelled, so a miss there does not show that the name is free.
    fn existing(&self, steps: &mut Steps) -> Option<Option<Value>> {
        let (observed, namespace, name) = (self.observed, self.agent.metadata.namespace(), self.name());
        let cached = match self.kind {
            Kind::NetworkPolicy => observed
                .network_policies()
                .get(namespace, &name)
                .map(|policy| json!({"metadata": policy.metadata, "spec": policy.spec})),
            Kind::Service => observed.services().get(namespace, &name).map(|service| json!(service)),
            Kind::Deployment => {
                observed.deployments().get(namespace, &name).map(|deployment| json!(deployment))
            }
            _ => None,
        };
        // The state has no spec of an object that is very large.
        match cached.filter(|cached| !cached["spec"].is_null()) {
            Some(cached) => Some(Some(cached)),
            None => steps.fetch(self.kind, namespace, &name).map(Option::<&Value>::cloned),
        }
    }

    fn is_own(&self, object: &Value) -> bool {
        let mut owners = object["metadata"]["ownerReferences"].as_array().into_iter().flatten();
        owners.any(|owner| owner["uid"] == self.agent.metadata.uid())
    }

    /// Returns the object if it is as it should be.
    fn apply(&self, steps: &mut Steps, mut wanted: Value, existing: Option<Value>) -> Option<Value> {
        let Self { agent, kind, .. } = *self;
        let name = self.name();
        // The hash is keyed, since a plain one of a Secret would let its values be guessed.
        let applied = self.observed.seed().fingerprint(&format!("{}/{wanted}", agent.metadata.uid()));
        wanted["metadata"] = json!({
            "name": name,
            "labels": self.part.labels(agent),
            "annotations": {APPLIED_ANNOTATION: applied},
            "ownerReferences": Vec::from_iter(agent.controller_owner_ref(&())),
        });
        let mut wanted = without_nulls(wanted);
        match existing {
            Some(existing) if !self.is_own(&existing) => {
                let message = format!(
                    "{kind}/{name} exists and is not this Agent's. Rename the Agent, or have that object's owner rename it"
                );
                steps.stop(Problem::waiting(Reason::NameTaken, message));
            }
            Some(existing) if covers(&existing, &wanted) => return Some(existing),
            _ => {
                wanted["apiVersion"] = kind.api_version().into();
                wanted["kind"] = kind.as_str().into();
                steps.push(self.action(Verb::Apply(wanted)));
            }
        }
        None
    }

    fn remove(&self, steps: &mut Steps, existing: Option<Value>) {
        if let Some(own) = existing.filter(|object| self.is_own(object)) {
            let uid = own["metadata"]["uid"].as_str().unwrap_or_default().into();
            steps.push(self.action(Verb::Delete { uid, resource_version: None }));
        }
    }
}

/// Says whether all that is wanted is there. The API server adds defaults, drops what is empty, and respells
/// quantities.
fn covers(existing: &Value, wanted: &Value) -> bool {
    match (existing, wanted) {
        (_, Value::Object(fields)) => {
            fields.iter().all(|(name, value)| name == "resources" || covers(&existing[name], value))
        }
        (Value::Array(found), Value::Array(items)) => {
            found.len() == items.len() && found.iter().zip(items).all(|(found, item)| covers(found, item))
        }
        (Value::Null, Value::Array(items)) => items.is_empty(),
        (Value::Null, Value::String(text)) => text.is_empty(),
        _ => existing == wanted,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn defaults_are_no_difference_but_a_changed_value_or_an_added_rule_is() {
        let wanted = json!({"ingress": [], "ports": [{"port": 80}], "value": ""});
        assert!(covers(&json!({"ports": [{"port": 80, "protocol": "TCP"}], "type": "ClusterIP"}), &wanted));
        assert!(!covers(&json!({"ports": [{"port": 81}]}), &wanted));
        assert!(!covers(&json!({"ports": [{"port": 80}], "ingress": [{}]}), &wanted));
        assert!(!covers(&json!({}), &wanted));
    }
}
