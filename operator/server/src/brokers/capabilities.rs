//! The annotation by which the leader learns that a broker lacks capabilities that its rules need.

use std::{collections::BTreeSet, sync::Arc};

use cloister_cluster::{Cluster, Retry};
use cloister_core::{
    meta::{MISSING_CAPABILITIES_ANNOTATION, MetaExt},
    view::PodView,
};
use cloister_wire::protocol::Capability;
use tokio::task::AbortHandle;

use super::reports::annotate;

/// Writes in a task of its own, so that a slow API server holds up no configuration.
#[derive(Default)]
pub struct Annotator(Option<Box<Write>>);

struct Write {
    value: Option<String>,
    task: AbortHandle,
}

impl Drop for Write {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Annotator {
    /// Starts a write if the pod says otherwise, unless the same one is under way.
    pub fn ensure(&mut self, cluster: &Cluster, pod: Arc<PodView>, missing: &BTreeSet<Capability>) {
        let value = annotation(missing);
        if pod.metadata.annotation(MISSING_CAPABILITIES_ANNOTATION) == value.as_deref() {
            self.0 = None;
        } else if self.0.as_ref().is_none_or(|write| write.value != value || write.task.is_finished()) {
            let task = tokio::spawn(write(cluster.clone(), pod, value.clone())).abort_handle();
            self.0 = Some(Box::new(Write { value, task }));
        }
    }
}

fn annotation(missing: &BTreeSet<Capability>) -> Option<String> {
    let names = Vec::from_iter(missing.iter().map(|capability| capability.as_str()));
    (!names.is_empty()).then(|| names.join(","))
}

/// If the pod is gone, its stream ends and stops this.
async fn write(cluster: Cluster, pod: Arc<PodView>, value: Option<String>) {
    let mut retry = Retry::on_error();
    while let Err(error) = annotate(&cluster, &pod, MISSING_CAPABILITIES_ANNOTATION, value.as_deref()).await {
        tracing::warn!(
            namespace = pod.metadata.namespace(),
            pod = pod.metadata.name(),
            "cannot record what a broker lacks: {error}"
        );
        retry.wait().await;
    }
}

#[test]
fn the_annotation_lists_what_is_missing_and_is_absent_if_nothing_is() {
    assert_eq!(annotation(&BTreeSet::new()), None);
    let missing = [Capability::RateLimits, Capability::RulePaths].into();
    assert_eq!(annotation(&missing).as_deref(), Some("rule-paths,rate-limits"));
}
