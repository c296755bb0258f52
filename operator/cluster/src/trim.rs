//! From the API server's JSON to what the state keeps. Anybody in a namespace can make a Service, or put
//! Cloister's label on a pod or a Deployment, so what is kept of each such object is bounded.

use cloister_core::{
    meta::{AGENT_LABEL, COMPONENT_LABEL, Component, POD_LABEL, SANDBOX_LABEL, WARM_LABEL},
    state::{Kind, Object},
};
use serde::Serialize;
use serde_json::{Value, json};

/// Both are in bytes of JSON. The first is several times what Cloister writes; the second is some 700 ports.
const MAX_METADATA: usize = 8 << 10;
const MAX_SPEC: usize = 64 << 10;

pub(crate) fn decode(kind: Kind, object: &impl Serialize) -> Option<Object> {
    let mut json = serde_json::to_value(object).ok()?;
    trim(kind, &mut json);
    Object::decode(kind, json)
}

fn trim(kind: Kind, json: &mut Value) {
    let label = |name: &str| json["metadata"]["labels"][name].as_str();
    let of_sandboxes = [Component::Sandbox, Component::Runner, Component::Broker].map(Component::label);
    let bounded: &[&str] = match kind {
        // An admission policy keeps these labels for the operator, which has to see all of such a pod.
        Kind::Pod if label(COMPONENT_LABEL).is_some_and(|label| of_sandboxes.contains(&label)) => return,
        // Only a digest of its spec is kept, which has to be of the whole.
        Kind::NetworkPolicy if label(POD_LABEL).is_some() => &[],
        Kind::Pod
        | Kind::NetworkPolicy
        | Kind::Deployment
        | Kind::PersistentVolumeClaim
        | Kind::ResourceQuota
        | Kind::Service => &["spec", "status"],
        _ => return,
    };
    let Some(parts) = json.as_object_mut() else { return };
    parts.retain(|name, part| !bounded.contains(&name.as_str()) || size(part) <= MAX_SPEC);
    if let Some(metadata) = parts.get_mut("metadata") {
        trim_metadata(metadata);
    }
}

fn trim_metadata(metadata: &mut Value) {
    let Some(fields) = metadata.as_object_mut() else { return };
    fields.remove("managedFields");
    retain(metadata, "annotations", |key| key.starts_with("cloister.dev/"));
    if size(metadata) <= MAX_METADATA {
        return;
    }
    let own_labels = [AGENT_LABEL, COMPONENT_LABEL, POD_LABEL, SANDBOX_LABEL, WARM_LABEL];
    retain(metadata, "labels", |key| own_labels.contains(&key));
    retain(metadata, "annotations", |_| false);
    let owners = metadata["ownerReferences"].as_array().into_iter().flatten();
    let own_owners = owners.filter(|owner| {
        owner["apiVersion"].as_str().is_some_and(|version| version.starts_with("cloister.dev/"))
            && size(owner) <= MAX_METADATA / 8
    });
    metadata["ownerReferences"] = json!(Vec::from_iter(own_owners.take(2)));
    metadata["finalizers"] = Value::Null;
}

fn retain(metadata: &mut Value, map: &str, is_kept: impl Fn(&str) -> bool) {
    if let Some(entries) = metadata.get_mut(map).and_then(Value::as_object_mut) {
        entries.retain(|key, _| is_kept(key));
    }
}

fn size(json: &Value) -> usize {
    json.to_string().len()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trimmed(kind: Kind, mut json: Value) -> Value {
        trim(kind, &mut json);
        json
    }

    fn bloated(component: &str) -> Value {
        let many = |prefix: &str| {
            Value::from_iter((0..3000).map(|number| (format!("{prefix}{number}"), "x".repeat(60))))
        };
        let mut labels = many("cloister.dev/label");
        labels[COMPONENT_LABEL] = component.into();
        let owner = json!({"apiVersion": "cloister.dev/v1alpha1", "kind": "Agent", "name": "a", "uid": "1"});
        let metadata = json!({
            "name": "big", "labels": labels, "annotations": many("cloister.dev/note"),
            "ownerReferences": vec![owner; 3000], "finalizers": vec!["example.com/wait"; 3000],
        });
        json!({"metadata": metadata, "spec": {"selector": many("key")}, "status": {"hard": many("key")}})
    }

    #[test]
    fn little_is_kept_of_whatever_a_tenant_has_bloated() {
        use Kind::*;
        for kind in [Deployment, NetworkPolicy, PersistentVolumeClaim, Pod, ResourceQuota, Service] {
            let kept = trimmed(kind, bloated("gate"));
            assert!(size(&kept) < 1024, "{kind}");
            assert_eq!(kept["metadata"]["labels"][COMPONENT_LABEL], "gate");
            assert!(Object::decode(kind, kept).is_some(), "{kind}");
        }
    }

    #[test]
    fn nothing_is_hidden_of_a_sandboxs_pod_and_an_ordinary_object_loses_only_foreign_annotations() {
        assert!(trimmed(Kind::Pod, bloated("runner")) == bloated("runner"));
        let service = |annotations| {
            let metadata = json!({"labels": {"app": "shop"}, "annotations": annotations});
            json!({"metadata": metadata, "spec": {"ports": [{"port": 80}]}})
        };
        let given = service(json!({"cloister.dev/applied": "1", "example.com/note": "x".repeat(200_000)}));
        assert_eq!(trimmed(Kind::Service, given), service(json!({"cloister.dev/applied": "1"})));
    }
}
