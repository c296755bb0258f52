//! Every object that the operator makes, as a pure function of what is declared.

mod environment;
mod fingerprint;
mod gate;
mod network_policy;
mod pod;
mod runtime;
mod services;
mod workload;
mod workspace;

pub use environment::late_variables;
pub use fingerprint::{choose_placement, has_drifted, pool_fingerprint};
pub use gate::gate_objects;
pub use network_policy::{default_deny, network_policies};
pub use pod::{broker_pod, runner_pod};
pub use runtime::runtime_objects;
pub use services::{ServicePlan, broker_services, cluster_address, routes_alike};
pub use workload::{Part, SERVICE_PORT};
pub use workspace::{has_unconfirmed_mount, has_volume, revoked_mount, volume_claim};
