//! The leader's loop: observe, plan, execute, write the status, and back off.
//!
//! ```text
//! an object changes ───────────┐
//! what its plan read changes ──┼─> queue ─> reconcile: core plans, cluster executes
//! its timer runs out ──────────┘
//! ```

mod queue;
mod reconcile;
mod worker;

use cloister_cluster::{Cluster, metrics::Counted};
use cloister_core::{agent, default_deny, pool, sandbox, state::Kind, validation};
use worker::run;

/// Reconciles every object now, and then as things change. It ends when it is dropped.
pub async fn lead(cluster: &Cluster) {
    let _leading = Counted::by(&cluster.metrics().leader);
    cluster.update(|state| state.forget_pools());
    tokio::join!(
        run(cluster, Kind::Sandbox, sandbox::plan),
        run(cluster, Kind::Agent, agent::plan),
        run(cluster, Kind::Agent, pool::plan),
        run(cluster, Kind::SecretBinding, validation::plan_binding),
        run(cluster, Kind::AccessPolicy, validation::plan_policy),
        run(cluster, Kind::Namespace, default_deny::plan),
    );
}
