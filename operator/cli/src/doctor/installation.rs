//! The checks of the cluster.

use anyhow::{Context, Result};
use cloister_api::{http::login::WhoAmI, resources::Sandbox};
use k8s_openapi::api::{
    admissionregistration::v1::{ValidatingAdmissionPolicy, ValidatingAdmissionPolicyBinding},
    apps::v1::Deployment,
};
use kube::{Api, ResourceExt};

use super::{Checklist, Concern, Outcome::*};
use crate::{
    client::Refusal,
    cluster::{Cluster, plain},
    session::Session,
};

const OLDEST_KUBERNETES: u32 = 33;
const ADMISSION_POLICIES: [&str; 7] =
    ["secret-readers", "users", "status", "orgs", "pods", "pod-access", "broker-tokens"];
/// Each policy has a binding of its own name, and `pods` has these as well.
const FURTHER_BINDINGS: [&str; 3] = ["pods-pod-label", "pods-sandbox-label", "pods-warm-label"];

pub async fn check(list: &mut Checklist, session: &Session, cluster: &Cluster) {
    let system = &session.connection.system_namespace;
    list.add("kubernetes", "The version is supported", version(cluster).await);
    list.add("operator", "Every replica is available", operator(cluster, system).await);
    list.add("admission", "The admission policies are enforced", admission(cluster).await);
    list.add("api-auth", "A request with no credential gets 401", anonymous_call(session).await);
    let sandboxes = cluster.list(&cluster.namespace).await;
    list.add("fence", "A sandbox has seen its fence hold", sandboxes.map(|sandboxes| fence(&sandboxes)));
}

async fn version(cluster: &Cluster) -> Result<Vec<Concern>> {
    let version = cluster.client.apiserver_version().await.map_err(plain)?;
    // Some clouds write 33+.
    let minor: u32 = version.minor.trim_end_matches('+').parse().context("cannot read the version")?;
    let too_old = format!("{} is too old; upgrade to 1.{OLDEST_KUBERNETES} or later", version.git_version);
    Ok(Vec::from_iter((minor < OLDEST_KUBERNETES).then_some((Fail, too_old))))
}

async fn operator(cluster: &Cluster, system: &str) -> Result<Vec<Concern>> {
    let deployments = Api::<Deployment>::namespaced(cluster.client.clone(), system);
    let Some(deployment) = deployments.get_opt("cloister").await.map_err(plain)? else {
        return Ok(vec![(
            Fail,
            format!("It is not in {system}; install the chart, or give --system-namespace"),
        )]);
    };
    let wanted = deployment.spec.and_then(|spec| spec.replicas).unwrap_or(1);
    let available = deployment.status.and_then(|status| status.available_replicas).unwrap_or(0);
    let detail = format!("{available} of {wanted} replicas are available; see: kubectl -n {system} get pods");
    Ok(match available {
        0 => vec![(Fail, detail)],
        _ if available < wanted => vec![(Warn, detail)],
        _ => Vec::new(),
    })
}

async fn admission(cluster: &Cluster) -> Result<Vec<Concern>> {
    let (client, all) = (&cluster.client, Default::default());
    let policies = Api::<ValidatingAdmissionPolicy>::all(client.clone()).list(&all).await.map_err(plain)?;
    let bindings =
        Api::<ValidatingAdmissionPolicyBinding>::all(client.clone()).list(&all).await.map_err(plain)?;
    let policies = Vec::from_iter(policies.iter().map(ResourceExt::name_any));
    let denying = bindings.into_iter().filter_map(|binding| {
        let (name, spec) = (binding.metadata.name?, binding.spec?);
        let denies = spec.validation_actions.iter().flatten().any(|action| action == "Deny");
        (denies && policies.contains(&spec.policy_name?)).then_some(name)
    });
    Ok(unenforced(&policies, &Vec::from_iter(denying)))
}

fn unenforced(policies: &[String], denying: &[String]) -> Vec<Concern> {
    let full_name = |name| format!("cloister-{name}");
    let own = ADMISSION_POLICIES.map(full_name).into_iter();
    own.filter(|name| !(policies.contains(name) && denying.contains(name)))
        .chain(FURTHER_BINDINGS.map(full_name).into_iter().filter(|name| !denying.contains(name)))
        .map(|name| (Fail, format!("{name} is missing, or no binding makes it deny; apply the chart again")))
        .collect()
}

async fn anonymous_call(session: &Session) -> Result<Vec<Concern>> {
    match session.call_anonymously(WhoAmI { place: Default::default() }).await {
        Err(error) if Refusal::is_unauthorized(&error) => Ok(Vec::new()),
        Err(error) => Err(error),
        Ok(_) => {
            Ok(vec![(Fail, "A request with no credential was served; see whether a proxy adds one".into())])
        }
    }
}

/// Only a probe from inside a sandbox can tell whether NetworkPolicies are enforced.
fn fence(sandboxes: &[Sandbox]) -> Vec<Concern> {
    let probed = Vec::from_iter(
        sandboxes.iter().filter_map(|sandbox| sandbox.status.as_ref()?.common.condition("Fenced")),
    );
    let is_breach = |reason: &str| matches!(reason, "NetworkPolicyNotEnforced" | "PodAltered");
    match probed.iter().find(|condition| is_breach(&condition.reason)) {
        Some(breach) => vec![(Fail, breach.message.clone())],
        None if probed.iter().any(|condition| condition.status == "True") => Vec::new(),
        None => vec![(
            Warn,
            "No sandbox in this namespace has probed its fence; create one, and ask again".into(),
        )],
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_admission_policy_counts_only_with_a_binding_that_denies() {
        let installed = include_str!("../../../../manifests/install/cloister.yaml");
        let names_of = |kind: &str| -> Vec<String> {
            let start = format!("\nkind: {kind}\nmetadata:\n  name: ");
            installed.split(&start).skip(1).filter_map(|rest| rest.lines().next()).map(String::from).collect()
        };
        let policies = names_of("ValidatingAdmissionPolicy");
        let bindings = names_of("ValidatingAdmissionPolicyBinding");
        assert_eq!(unenforced(&policies, &bindings).len(), 0);
        assert_eq!(unenforced(&[], &[]).len(), bindings.len());
        assert_eq!(unenforced(&policies, &bindings[1..]).len(), 1);
        assert_eq!(unenforced(&policies, &bindings[..bindings.len() - 1]).len(), 1);
        assert_eq!(unenforced(&policies[1..], &bindings).len(), 1);
    }

    #[test]
    fn one_breach_outweighs_every_fence_that_held() {
        let sandbox = |status, reason| -> Sandbox {
            let condition = json!({
                "type": "Fenced", "status": status, "reason": reason, "message": "",
                "lastTransitionTime": "2026-01-01T00:00:00Z",
            });
            let status = json!({"conditions": [condition]});
            serde_json::from_value(
                json!({"metadata": {}, "spec": {"agentRef": {"name": "a"}}, "status": status}),
            )
            .unwrap()
        };
        let outcome = |sandboxes: &[Sandbox]| fence(sandboxes).first().map(|(outcome, _)| *outcome);
        assert_eq!(outcome(&[sandbox("False", "Probing")]), Some(Warn));
        assert_eq!(outcome(&[sandbox("True", "Holds")]), None);
        assert_eq!(
            outcome(&[sandbox("True", "Holds"), sandbox("False", "NetworkPolicyNotEnforced")]),
            Some(Fail)
        );
    }
}
