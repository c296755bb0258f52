//! Which kind of pod an Agent would make now, and whether a pod still is that.

use cloister_api::resources::{Agent, AgentSpec, BrokerChoice, Placement};
use serde_json::json;

use crate::{
    group::stable_hash,
    meta::{MetaExt, TEMPLATE_ANNOTATION, without_nulls},
    spec::resources::added_limits,
    state::Observed,
    view::PodView,
};

const POD_SECURITY_LABEL: &str = "pod-security.kubernetes.io/enforce";

pub fn choose_placement(observed: &Observed, agent: &Agent) -> Placement {
    let level = observed
        .namespace(agent.metadata.namespace())
        .and_then(|namespace| namespace.label(POD_SECURITY_LABEL));
    let is_confined =
        matches!(level, Some("baseline" | "restricted")) || agent.spec.runtime_class_name.is_some();
    match agent.spec.egress.as_ref().and_then(|egress| egress.broker) {
        Some(BrokerChoice::Pod) => Placement::Pod,
        Some(BrokerChoice::Auto) | None if is_confined => Placement::Pod,
        _ => Placement::Sidecar,
    }
}

/// Returns a hash of the fields of an Agent that only a new pod can take on. Running pods carry it, so it is the
/// same in every release.
pub fn template_fingerprint(agent: &Agent) -> String {
    let fixed = AgentSpec {
        command: None,
        egress: None,
        permissions: None,
        warm_pool: None,
        ingress: None,
        runtime: None,
        ..agent.spec.clone()
    };
    let broker = agent.spec.egress.as_ref().and_then(|egress| egress.broker);
    // Without the nulls, a release that adds a field does not make every pod look old.
    let template = without_nulls(json!([fixed, broker, agent.has_job_token()]));
    format!("{:016x}", stable_hash(&template.to_string()))
}

pub fn has_drifted(pod: &PodView, agent: &Agent) -> bool {
    pod.metadata
        .annotation(TEMPLATE_ANNOTATION)
        .is_some_and(|made_from| made_from != template_fingerprint(agent))
}

/// Returns a hash of all that goes into a warm pod, the installation's part too.
pub fn pool_fingerprint(observed: &Observed, agent: &Agent) -> String {
    let installation = observed.installation();
    let settings = &installation.settings;
    let parts = json!([
        template_fingerprint(agent),
        choose_placement(observed, agent),
        installation.image,
        installation.log_level,
        installation.service_host(),
        settings.image_pull_policy,
        settings.image_pull_secrets,
        settings.broker.extra_roots,
        settings.broker.resources,
    ]);
    // Where the chart adds no limit, the hash is that of a release without them.
    let added = added_limits(agent, &settings.sandboxes.default_limits);
    let parts = if added.is_empty() { parts } else { json!([parts, added]) };
    format!("{:016x}", stable_hash(&parts.to_string()))
}
