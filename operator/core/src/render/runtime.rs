//! A runtime's objects. Its values are in a Secret, which its pod's spec only names.

use std::collections::{BTreeMap, BTreeSet};

use base64::prelude::*;
use cloister_api::resources::{Agent, AgentSpec, Exposure, Runtime, text::VariableName};
use cloister_auth::API_AUDIENCE;
use cloister_wire::{LaunchSpec, URL_VARIABLE, layout};
use kube::ResourceExt;
use serde_json::{Value, json};

use super::{
    environment::{literal, verbatim},
    workload::{Part, Workload, service_account},
};
use crate::{
    secrets::{
        exposed,
        launch::{launch_spec, public_variables},
        resolve_key,
    },
    spec::AgentExt,
    state::{Kind, Observed},
    status::Problem,
};

const DEFAULT_PORT: u16 = 3000;
/// It changes with any value, which replaces the pods.
const SECRETS_ANNOTATION: &str = "cloister.dev/secrets";
const CA: &str = "ca.crt";

/// A runtime that lacks a secret is stopped, so that none runs on with a value that has been withdrawn.
pub fn runtime_objects(observed: &Observed, agent: &Agent) -> (Vec<(Kind, Value)>, Option<Problem>) {
    let Some(runtime) = &agent.spec.runtime else { return (Vec::new(), None) };
    let outcome = secrets(observed, agent, runtime);
    let problem = outcome.as_ref().err().cloned();
    let (mut variables, launch) = outcome.unwrap_or_default();
    let name = Part::Runtime.name(agent);
    let port = runtime.port.map_or(DEFAULT_PORT, |port| port.0);

    let mut data = BTreeMap::from([(CA.to_owned(), BASE64_STANDARD.encode(observed.operator_ca()))]);
    data.extend(launch.files.iter().map(|(key, bytes)| (format!("file.{key}"), bytes.expose().into())));
    data.extend(
        launch
            .variables
            .iter()
            .map(|(key, text)| (format!("env.{key}"), BASE64_STANDARD.encode(text.expose()))),
    );
    let version = observed.seed().fingerprint(&json!([agent.uid(), data]).to_string());

    let installation = observed.installation();
    variables.entry("HOME".into()).or_insert("/tmp".into());
    let own = [
        ("PORT", port.to_string()),
        (URL_VARIABLE, format!("https://{}", installation.service_host())),
        (layout::TOKEN_FILE_VARIABLE, format!("{}/token", layout::TOKEN_DIRECTORY)),
        ("CLOISTER_CA_FILE", format!("{}/{CA}", layout::TOKEN_DIRECTORY)),
        ("CLOISTER_ISSUER", installation.settings.issuer.clone()),
        ("CLOISTER_AUDIENCE", Part::audience(agent)),
        ("CLOISTER_PROJECT", agent.namespace().unwrap_or_default()),
        ("CLOISTER_AGENT", agent.name_any()),
    ];
    variables.extend(own.map(|(name, value)| (name.into(), value)));
    let env = variables.iter().map(|(variable, value)| match launch.variables.contains_key(variable.as_str()) {
        true => json!({"name": variable, "valueFrom": {"secretKeyRef": {"name": name, "key": format!("env.{variable}")}}}),
        false => json!(literal(variable, value)),
    });

    let mut volumes = vec![(json!({"name": "tmp", "emptyDir": {}}), "/tmp")];
    if !launch.files.is_empty() {
        let items =
            Vec::from_iter(launch.files.keys().map(|key| json!({"key": format!("file.{key}"), "path": key})));
        volumes.push((
            json!({"name": "secrets", "secret": {"secretName": name, "items": items}}),
            layout::SECRETS_DIRECTORY,
        ));
    }
    let workload = Workload {
        part: Part::Runtime,
        replicas: if problem.is_some() { Some(0) } else { runtime.replicas },
        user: layout::RUNNER_USER,
        port,
        health_path: runtime.health_path.as_deref().map(Into::into),
        token_audience: API_AUDIENCE,
        files: Some(json!({"secret": {"name": name, "items": [{"key": CA, "path": CA}]}})),
        volumes,
        annotations: json!({SECRETS_ANNOTATION: version}),
        container: json!({
            "image": runtime.image,
            "imagePullPolicy": agent.spec.image_pull_policy,
            "command": runtime.command.as_ref().map(|words| Vec::from_iter(words.iter().map(|word| verbatim(word)))),
            "resources": runtime.resources,
            "env": Vec::from_iter(env),
        }),
    };
    let fence = json!({
        "podSelector": {"matchLabels": Part::Runtime.labels(agent)},
        "policyTypes": ["Ingress"],
        "ingress": [{"from": [{"podSelector": {"matchLabels": Part::Gate.labels(agent)}}], "ports": [{"port": port}]}],
    });
    let children = vec![
        (Kind::NetworkPolicy, json!({"spec": fence})),
        service_account(),
        (Kind::Secret, json!({"data": data})),
        Part::Runtime.service(agent),
        workload.deployment(observed, agent),
    ];
    (children, problem)
}

/// Returns every variable with no value of a secret in it, and then those that have one.
fn secrets(
    observed: &Observed,
    agent: &Agent,
    runtime: &Runtime,
) -> Result<(BTreeMap<String, String>, LaunchSpec), Problem> {
    let namespace = agent.namespace().unwrap_or_default();
    let mut keys = BTreeSet::from_iter(runtime.secrets.iter().flatten().map(|key| &**key));
    for key in agent.spec.secrets.iter().flatten() {
        match resolve_key(observed, &namespace, None, key) {
            Ok(shared) if shared.exposed_to(Exposure::Runtime).is_some() => keys.extend([&**key]),
            Err(problem) if problem.is_unknown() => return Err(problem),
            _ => {}
        }
    }
    // Variables are worked out just as a sandbox's are.
    let secrets = Some(keys.into_iter().map(|key| VariableName(key.into())).collect());
    let as_agent = Agent::new("", AgentSpec { secrets, env: runtime.env.clone(), ..Default::default() });
    let resolve = |key| exposed(observed, agent, key, Exposure::Runtime);
    let resolved = as_agent.required_keys().into_iter().map(resolve).collect::<Result<Vec<_>, _>>()?;
    Ok((public_variables(&as_agent, &resolved), launch_spec(&as_agent, &resolved, Exposure::Runtime)?))
}
