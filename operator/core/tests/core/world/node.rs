//! What a kubelet, a broker and Kubernetes' own controllers do.

use cloister_core::{meta::FENCE_ANNOTATION, state::Kind};
use serde_json::{Value, json};

use super::{Id, NAMESPACE, World};

fn statuses(containers: &Value, state: &Value) -> Vec<Value> {
    let status =
        |container: &Value| json!({"name": container["name"], "image": container["image"], "state": state});
    containers.as_array().into_iter().flatten().map(status).collect()
}

impl World {
    /// Returns the objects that Kubernetes has yet to start, stop or collect.
    pub fn chores(&self) -> Vec<Id> {
        let is_orphan = |object: &Value| {
            let owner = &object["metadata"]["ownerReferences"][0]["uid"];
            !owner.is_null() && self.api.objects.values().all(|other| other["metadata"]["uid"] != *owner)
        };
        let needs_work = |(id, object): &(&Id, &Value)| match id.0 {
            _ if !object["metadata"]["deletionTimestamp"].is_null() => self.stops_pods,
            _ if is_orphan(object) => true,
            Kind::Pod => self.starts_pods && object["status"].is_null(),
            Kind::Deployment => {
                self.starts_pods && object["status"]["observedGeneration"] != object["metadata"]["generation"]
            }
            _ => false,
        };
        self.api.objects.iter().filter(needs_work).map(|(id, _)| id.clone()).collect()
    }

    pub fn do_chore(&mut self, id: &Id) {
        let object = self.api.objects[id].clone();
        let owner = &object["metadata"]["ownerReferences"][0]["uid"];
        if !object["metadata"]["deletionTimestamp"].is_null() {
            self.api.remove(id);
        } else if self.api.objects.values().all(|other| other["metadata"]["uid"] != *owner)
            && !owner.is_null()
        {
            self.api.delete(id, &json!({}), self.now).unwrap();
        } else if id.0 == Kind::Deployment {
            let count = object["spec"]["replicas"].as_i64().unwrap_or(1);
            let status = json!({
                "observedGeneration": object["metadata"]["generation"],
                "replicas": count, "updatedReplicas": count, "availableReplicas": count,
            });
            self.api.patch(id, &json!({"status": status})).unwrap();
        } else {
            let running = json!({"running": {}});
            let status = json!({
                "phase": "Running",
                "podIP": "10.244.0.7",
                "initContainerStatuses": statuses(&object["spec"]["initContainers"], &running),
                "containerStatuses": statuses(&object["spec"]["containers"], &running),
            });
            let metadata = json!({"annotations": {FENCE_ANNOTATION: self.fence_report}});
            self.api.patch(id, &json!({"metadata": metadata, "status": status})).unwrap();
        }
    }

    /// Gives a pod's main container this state.
    pub fn set_container(&mut self, pod: &str, state: Value) {
        let containers = statuses(&self.get(Kind::Pod, pod)["spec"]["containers"], &state);
        let id = (Kind::Pod, NAMESPACE.into(), pod.into());
        self.api.patch(&id, &json!({"status": {"containerStatuses": containers}})).unwrap();
    }

    pub fn exit(&mut self, pod: &str, code: i32) {
        self.set_container(pod, json!({"terminated": {"exitCode": code, "finishedAt": self.now}}));
    }
}
