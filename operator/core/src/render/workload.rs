//! What a gate and a runtime have in common: their names, a Service, and a Deployment of one container.

use std::collections::BTreeMap;

use cloister_api::resources::Agent;
use cloister_wire::layout;
use kube::{ResourceExt, api::ObjectMeta};
use serde_json::{Value, json};

use crate::{
    meta::{AGENT_LABEL, COMPONENT_LABEL, MetaExt},
    state::{Kind, Observed},
};

pub const SERVICE_PORT: u16 = 80;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    Gate,
    Runtime,
}

impl Part {
    pub fn label(self) -> &'static str {
        if self == Self::Gate { "gate" } else { "runtime" }
    }

    pub fn name(self, agent: &Agent) -> String {
        format!("{}-{}", agent.name_any(), self.label())
    }

    pub fn account(self, agent: &Agent) -> String {
        format!("cloister-{}-{}", self.label(), agent.name_any())
    }

    /// A runtime's JWTs have this `aud`.
    pub fn audience(agent: &Agent) -> String {
        format!("runtime:{}:{}", agent.namespace().unwrap_or_default(), agent.name_any())
    }

    pub fn labels(self, agent: &Agent) -> BTreeMap<String, String> {
        [(COMPONENT_LABEL.into(), self.label().into()), (AGENT_LABEL.into(), agent.name_any())].into()
    }

    pub fn kinds(self) -> &'static [Kind] {
        use Kind::*;
        match self {
            Self::Gate => &[NetworkPolicy, ServiceAccount, Service, Deployment, Ingress, HttpRoute],
            Self::Runtime => &[NetworkPolicy, ServiceAccount, Secret, Service, Deployment],
        }
    }

    pub fn runs_in(self, agent: &Agent, pod: &ObjectMeta) -> bool {
        pod.namespace == agent.metadata.namespace
            && pod.label(COMPONENT_LABEL) == Some(self.label())
            && pod.label(AGENT_LABEL) == Some(agent.metadata.name())
    }

    pub fn service(self, agent: &Agent) -> (Kind, Value) {
        let ports = json!([{"name": "http", "port": SERVICE_PORT, "targetPort": "http"}]);
        (Kind::Service, json!({"spec": {"selector": self.labels(agent), "ports": ports}}))
    }
}

pub fn service_account() -> (Kind, Value) {
    (Kind::ServiceAccount, json!({"automountServiceAccountToken": false}))
}

pub struct Workload {
    pub part: Part,
    /// Without one, the number is left to an autoscaler.
    pub replicas: Option<i32>,
    pub user: u32,
    pub port: u16,
    pub health_path: Option<String>,
    pub token_audience: &'static str,
    /// These are projected beside the token.
    pub files: Option<Value>,
    /// Each comes with the path at which it is mounted.
    pub volumes: Vec<(Value, &'static str)>,
    pub annotations: Value,
    /// Its image, command, variables and resources.
    pub container: Value,
}

impl Workload {
    pub fn deployment(self, observed: &Observed, agent: &Agent) -> (Kind, Value) {
        let token = json!({"serviceAccountToken": {"audience": self.token_audience, "expirationSeconds": 3600, "path": "token"}});
        let sources = Vec::from_iter([token].into_iter().chain(self.files));
        let own = (json!({"name": "cloister", "projected": {"sources": sources}}), layout::TOKEN_DIRECTORY);
        let mounted =
            |(volume, path): (Value, &str)| (json!({"name": volume["name"], "mountPath": path}), volume);
        let (mounts, volumes): (Vec<_>, Vec<_>) = [own].into_iter().chain(self.volumes).map(mounted).unzip();
        let probe = |period: u32, failures: u32| {
            let (get, connect) = match &self.health_path {
                Some(path) => (Some(json!({"path": path, "port": "http"})), None),
                None => (None, Some(json!({"port": "http"}))),
            };
            json!({"httpGet": get, "tcpSocket": connect, "periodSeconds": period, "timeoutSeconds": 5, "failureThreshold": failures})
        };
        let mut container = json!({
            "name": self.part.label(),
            "ports": [{"name": "http", "containerPort": self.port}],
            "volumeMounts": mounts,
            "startupProbe": probe(1, 600),
            "readinessProbe": probe(10, 3),
            // Requests keep coming until every node has heard that the pod is going.
            "lifecycle": {"preStop": {"sleep": {"seconds": 2}}},
            "securityContext": {
                "runAsUser": self.user,
                "runAsGroup": self.user,
                "runAsNonRoot": true,
                "allowPrivilegeEscalation": false,
                "readOnlyRootFilesystem": true,
                "capabilities": {"drop": ["ALL"]},
            },
        });
        for (name, value) in self.container.as_object().into_iter().flatten() {
            container[name] = value.clone();
        }
        let pull_secrets = match self.part {
            Part::Gate => Some(&observed.installation().settings.image_pull_secrets),
            Part::Runtime => agent.spec.image_pull_secrets.as_ref(),
        };
        let pod = json!({
            "serviceAccountName": self.part.account(agent),
            "automountServiceAccountToken": false,
            "enableServiceLinks": false,
            "securityContext": {"seccompProfile": {"type": "RuntimeDefault"}},
            "imagePullSecrets": pull_secrets,
            "nodeSelector": agent.spec.node_selector,
            "tolerations": agent.spec.tolerations,
            "containers": [container],
            "volumes": volumes,
        });
        let labels = self.part.labels(agent);
        let template = json!({"metadata": {"labels": labels, "annotations": self.annotations}, "spec": pod});
        let spec = json!({"replicas": self.replicas, "revisionHistoryLimit": 1, "selector": {"matchLabels": labels}, "template": template});
        (Kind::Deployment, json!({"spec": spec}))
    }
}
