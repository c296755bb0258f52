//! A gate's objects. Nothing in them depends on its rules or secrets, which it is streamed.

use cloister_api::resources::{Agent, Ingress};
use cloister_policy::{Rule, ServiceName, Target};
use cloister_wire::{gate, layout};
use kube::ResourceExt;
use serde_json::{Value, json};

use super::{
    environment::{literal, log_level},
    network_policy::{pods_in, service_egress},
    workload::{Part, SERVICE_PORT, Workload, service_account},
};
use crate::state::{Kind, Observed};

pub fn gate_objects(observed: &Observed, agent: &Agent) -> Vec<(Kind, Value)> {
    let Some(ingress) = &agent.spec.ingress else { return Vec::new() };
    let installation = observed.installation();
    let mut env = vec![
        // The last dot keeps the search path out of it.
        literal(layout::OPERATOR_HOST_VARIABLE, &format!("{}.", installation.service_host())),
        literal(layout::OPERATOR_CA_VARIABLE, observed.operator_ca()),
    ];
    env.extend(log_level(installation));
    let workload = Workload {
        part: Part::Gate,
        replicas: ingress.replicas,
        user: layout::BROKER_USER,
        port: gate::PORT,
        health_path: Some(gate::HEALTH_PATH.into()),
        token_audience: gate::TOKEN_AUDIENCE,
        files: None,
        volumes: Vec::new(),
        annotations: Value::Null,
        container: json!({
            "image": installation.image,
            "imagePullPolicy": installation.settings.image_pull_policy,
            "command": [gate::IMAGE_GATE],
            "resources": installation.settings.broker.resources,
            "env": env,
        }),
    };
    let always = [
        network_policy(observed, agent, ingress),
        service_account(),
        Part::Gate.service(agent),
        workload.deployment(observed, agent),
    ];
    always.into_iter().chain(route(agent, ingress)).collect()
}

fn network_policy(observed: &Observed, agent: &Agent, ingress: &Ingress) -> (Kind, Value) {
    let installation = observed.installation();
    let operator_pods = pods_in(&installation.namespace, installation.settings.operator_labels.clone());
    let mut egress = vec![
        json!({"to": installation.settings.dns_peers, "ports": [{"protocol": "UDP", "port": 53}, {"port": 53}]}),
        json!({"to": [operator_pods], "ports": [{"port": layout::OPERATOR_PORT}]}),
        // This is there with no runtime too, so that a new one is not unreachable for its first moment.
        json!({"to": [{"podSelector": {"matchLabels": Part::Runtime.labels(agent)}}]}),
    ];
    for verifier in ingress.verifiers() {
        let namespace = agent.namespace().unwrap_or_default();
        let service = ServiceName { name: (*verifier.service).into(), namespace };
        let rule = Rule::new(
            Target::Service(service.clone()),
            vec![verifier.port.map_or(SERVICE_PORT, |port| port.0)],
        );
        egress.extend(service_egress(observed, &service, &rule).map(|rule| json!(rule)));
    }
    let spec = json!({
        "podSelector": {"matchLabels": Part::Gate.labels(agent)},
        "policyTypes": ["Ingress", "Egress"],
        "ingress": [{"ports": [{"port": gate::PORT}]}],
        "egress": egress,
    });
    (Kind::NetworkPolicy, json!({"spec": spec}))
}

fn route(agent: &Agent, ingress: &Ingress) -> Option<(Kind, Value)> {
    let (route, service) = (ingress.route.as_ref()?, Part::Gate.name(agent));
    let host = ingress.url.as_deref()?.trim_start_matches("https://").split(':').next()?;
    if let Some(route) = &route.ingress {
        let backend = json!({"service": {"name": service, "port": {"number": SERVICE_PORT}}});
        let spec = json!({
            "ingressClassName": route.class_name,
            "tls": [{"hosts": [host], "secretName": route.tls_secret_name}],
            "rules": [{"host": host, "http": {"paths": [{"path": "/", "pathType": "Prefix", "backend": backend}]}}],
        });
        return Some((Kind::Ingress, json!({"spec": spec})));
    }
    let route = route.http_route.as_ref()?;
    let spec = json!({
        "parentRefs": [{"name": route.gateway, "namespace": route.gateway_namespace, "sectionName": route.section_name}],
        "hostnames": [host],
        "rules": [{"backendRefs": [{"name": service, "port": SERVICE_PORT}]}],
    });
    Some((Kind::HttpRoute, json!({"spec": spec})))
}
