//! The checks of one Agent.

use anyhow::{Result, anyhow};
use cloister_api::resources::Agent;
use cloister_core::harness::HarnessExt;

use super::{Checklist, Concern, Outcome::*, credentials, egress, ingress, resources};
use crate::{
    cluster::Cluster,
    egress::{bindings, explain},
    output::joined,
};

pub async fn check(list: &mut Checklist, cluster: &Cluster, system: &str, agent: &Agent) {
    let spec = serde_json::to_value(&agent.spec).unwrap_or_default();
    let policy = explain::policy(cluster, system, agent, None).await;
    let bindings = bindings::serving(cluster, system, agent, None).await;
    let (policy, bindings) = (|| shared(&policy), || shared(&bindings));

    list.add("ready", "Sandboxes can start", Ok(readiness(agent)));
    list.add(
        "route-auth",
        "No route is open or has a placeholder for auth",
        Ok(ingress::auth(&spec["ingress"])),
    );
    list.add("written-secrets", "No credential was recognised in the spec", Ok(credentials::written(&spec)));
    list.add(
        "exposure",
        "The sandbox gets only placeholders",
        bindings().map(|all| credentials::exposed(all)),
    );
    let scope = bindings().and_then(|all| credentials::scope(all));
    list.add("credential-scope", "Each credential goes to named hosts, over TLS", scope);
    list.add("job-token", "It has no job token, or one that only reads", Ok(job_token(agent)));
    list.add("egress", "Only named hosts are reachable", policy().map(egress::breadth));
    list.add(
        "websocket",
        "No GET-only rule allows a WebSocket by oversight",
        policy().map(egress::websockets),
    );
    if let Some(harness) = agent.harness() {
        let concerns =
            policy().and_then(|policy| egress::model_api(policy, &cluster.namespace, bindings()?, &harness));
        list.add("harness", "The model's API is allowed, and gets its key", concerns);
    }
    if let Some(git) = agent.git() {
        list.add(
            "checkout",
            "The repository is allowed",
            policy().and_then(|policy| egress::checkout(policy, &cluster.namespace, git)),
        );
    }
    list.add("image", "It names a version", Ok(image(&agent.spec.image)));
    let ranges = cluster.list(&cluster.namespace).await.ok();
    list.add("resources", "Memory and disk are limited", Ok(resources::limits(agent, ranges.as_deref())));
}

/// One failed read leaves several checks unknown.
fn shared<T>(read: &Result<T>) -> Result<&T> {
    read.as_ref().map_err(|error| anyhow!("{error:#}"))
}

fn readiness(agent: &Agent) -> Vec<Concern> {
    let status =
        agent.status.as_ref().filter(|status| status.observed_generation == agent.metadata.generation);
    match status.and_then(|status| status.condition("Ready")) {
        Some(ready) if ready.status == "True" => Vec::new(),
        Some(ready) => vec![(Fail, ready.message.clone())],
        None => vec![(Unknown, "The operator has not seen this version of it; ask again".into())],
    }
}

fn job_token(agent: &Agent) -> Vec<Concern> {
    let writing = joined(
        agent.spec.permissions.iter().flatten().filter(|permission| !permission.name().ends_with(":read")),
    );
    let detail = format!("The model can use {writing}; remove from permissions what it does not need");
    Vec::from_iter((!writing.is_empty()).then_some((Warn, detail)))
}

fn image(reference: &str) -> Vec<Concern> {
    // A registry's port is no tag.
    let name = reference.rsplit('/').next().unwrap_or(reference);
    let floats = !name.contains(':') || name.ends_with(":latest");
    Vec::from_iter(
        floats.then(|| (Warn, format!("{reference} can change unseen; name a version or a digest"))),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_floats_without_a_tag_or_digest() {
        for floating in ["coder", "example.com:5000/coder", "coder:latest"] {
            assert_eq!(image(floating).len(), 1, "{floating}");
        }
        for pinned in ["example.com:5000/coder:1", "coder:latest@sha256:00", "coder@sha256:00"] {
            assert_eq!(image(pinned), [], "{pinned}");
        }
    }
}
