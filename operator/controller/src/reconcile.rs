//! One reconcile of one object.

use cloister_cluster::{Cluster, Subscription, execute, random};
use cloister_core::{
    plan::{Planner, Reconcile, Setback},
    state::{Cached, Kind},
};
use jiff::Timestamp;

/// What the leader keeps of an object between two reconciles.
pub struct Tracked {
    pub subscription: Subscription,
    pub setback: Option<Box<Setback>>,
}

/// Returns the object's record and when it is due again, or nothing if the object is gone.
pub async fn reconcile(
    cluster: &Cluster,
    (kind, planner): (Kind, Planner),
    (namespace, name): (&str, &str),
    Tracked { subscription, setback }: Tracked,
) -> Option<(Tracked, Option<Timestamp>)> {
    let started = std::time::Instant::now();
    tracing::debug!(%kind, namespace, name, "reconcile");
    let mut reconcile = Reconcile::new(setback.map(|setback| *setback), random());
    let status = loop {
        let (plan, agent) = subscription.observe(|observed| {
            let plan = reconcile.plan(planner, observed, (namespace, name), Timestamp::now())?;
            let agent = plan.pool.as_ref().and_then(|_| observed.agents().get(namespace, name).cloned());
            Some((plan, agent))
        })?;
        if let Some((memory, agent)) = plan.pool.zip(agent) {
            cluster.update(|state| state.remember_pool(agent.metadata(), memory));
        }
        if plan.actions.is_empty() {
            break plan.status;
        }
        for action in plan.actions {
            let outcome = execute::action(cluster, &action).await;
            if !reconcile.record(action, outcome) {
                break;
            }
        }
    };
    if let Some(status) = status
        && let Err(error) = execute::status(cluster, status).await
    {
        tracing::warn!(%kind, namespace, name, "cannot write the status: {error}");
        reconcile.record_status_failure();
    }
    cluster.metrics().count_reconciliation(kind.as_str(), !reconcile.has_failed(), started.elapsed());
    let (setback, due) = reconcile.finish(Timestamp::now());
    Some((Tracked { subscription, setback: setback.map(Box::new) }, due))
}
