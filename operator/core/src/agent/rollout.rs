//! How far the Deployment of a gate or a runtime has come.

use serde_json::Value;

use crate::{reason::Reason, status::Problem};

/// Returns what it is still waiting for. `deployment` is absent until it has been seen as it should be.
pub fn progress(namespace: &str, name: &str, deployment: Option<&Value>) -> Option<Problem> {
    let see = format!("See: kubectl -n {namespace} events; kubectl -n {namespace} logs deployment/{name}");
    let current =
        deployment.filter(|found| found["status"]["observedGeneration"] == found["metadata"]["generation"]);
    if let Some(deployment) = current {
        let status = &deployment["status"];
        let wanted = deployment["spec"]["replicas"].as_i64().unwrap_or(1);
        let counts = ["replicas", "updatedReplicas", "availableReplicas"]
            .map(|field| status[field].as_i64().unwrap_or(0));
        if counts == [wanted; 3] {
            return None;
        }
        let mut conditions = status["conditions"].as_array().into_iter().flatten();
        let failure = conditions
            .find(|found| found["type"] == "ReplicaFailure" || found["reason"] == "ProgressDeadlineExceeded");
        if let Some(failure) = failure {
            let why = failure["message"].as_str().unwrap_or_default().trim_end_matches('.');
            let message = format!("The pods of Deployment/{name} do not become ready: {why}. {see}");
            return Some(Problem::waiting(Reason::RolloutFailed, message));
        }
    }
    Some(Problem::progressing(
        Reason::RollingOut,
        format!("Waiting for the pods of Deployment/{name}. {see}"),
    ))
}
