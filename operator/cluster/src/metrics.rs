//! Prometheus metrics. No label holds a name that a user chose, so their number is fixed.

use std::{collections::BTreeMap, time::Duration};

use cloister_api::{
    resources::{Phase, Sandbox, Status},
    spelling,
};
use cloister_core::{
    reason::Reason,
    state::{Cached, Guarded, Kind, Observed, Reader},
    status::{FENCED, STALLED, reason_of},
};
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::{Metric, Registry},
};

type Labels<const N: usize> = [(&'static str, String); N];

pub struct Metrics {
    pub leader: Gauge,
    pub broker_streams: Gauge,
    reconciliations: Family<Labels<2>, Counter>,
    durations: Family<Labels<1>, Histogram>,
    api_requests: Family<Labels<1>, Counter>,
    watch_errors: Family<Labels<1>, Counter>,
}

impl Default for Metrics {
    fn default() -> Self {
        let metrics = Self {
            leader: Gauge::default(),
            broker_streams: Gauge::default(),
            reconciliations: Family::default(),
            durations: Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.001, 4.0, 8))),
            api_requests: Family::default(),
            watch_errors: Family::default(),
        };
        metrics.show_zeros();
        metrics
    }
}

impl Metrics {
    /// A counter that first appears at 1 shows no increase, and a family with no series is not served.
    fn show_zeros(&self) {
        for kind in ["AccessPolicy", "Agent", "Sandbox", "SecretBinding"] {
            for outcome in ["ok", "error"] {
                drop(
                    self.reconciliations.get_or_create(&[("kind", kind.into()), ("outcome", outcome.into())]),
                );
            }
            drop(self.durations.get_or_create(&[("kind", kind.into())]));
            drop(self.watch_errors.get_or_create(&[("kind", kind.into())]));
        }
        for code in ["200", "500", "503"] {
            drop(self.api_requests.get_or_create(&[("code", code.into())]));
        }
    }

    pub fn count_reconciliation(&self, kind: &str, is_ok: bool, took: Duration) {
        let outcome = if is_ok { "ok" } else { "error" };
        self.reconciliations.get_or_create(&[("kind", kind.into()), ("outcome", outcome.into())]).inc();
        self.durations.get_or_create(&[("kind", kind.into())]).observe(took.as_secs_f64());
    }

    pub(crate) fn count_watch_error(&self, kind: &str) {
        self.watch_errors.get_or_create(&[("kind", kind.into())]).inc();
    }

    pub fn count_api_request(&self, code: u16) {
        self.api_requests.get_or_create(&[("code", code.to_string())]).inc();
    }
}

/// Holds a gauge one higher for as long as it lives.
pub struct Counted(Gauge);

impl Counted {
    pub fn by(gauge: &Gauge) -> Self {
        gauge.inc();
        Self(gauge.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.dec();
    }
}

fn gauge(value: i64) -> Gauge {
    let gauge = Gauge::default();
    gauge.set(value);
    gauge
}

fn gauges(label: &'static str, values: impl IntoIterator<Item = (impl Into<String>, i64)>) -> impl Metric {
    let family = Family::<Labels<1>, Gauge>::default();
    for (name, value) in values {
        family.get_or_create(&[(label, name.into())]).set(value);
    }
    family
}

/// An object that cannot be read is stalled too.
fn stalled<K>(
    kind: Kind,
    objects: Reader<Guarded<K>>,
    status: fn(&K) -> Option<&Status>,
) -> (&'static str, i64)
where
    Guarded<K>: Cached,
{
    let is_stalled = |object: &K| status(object).is_some_and(|status| status.condition(STALLED).is_some());
    (kind.as_str(), objects.all().filter(|object| object.0.as_ref().map_or(true, is_stalled)).count() as i64)
}

fn is_unfenced(sandbox: &Sandbox) -> bool {
    let Some(status) = &sandbox.status else { return false };
    !sandbox.is_finished()
        && status.common.condition(FENCED).is_some_and(|fenced| fenced.status == "False")
        && reason_of(&status.common, FENCED) != Some(Reason::Probing)
}

impl Metrics {
    /// Returns OpenMetrics' text format. What the state holds is counted now, so that it cannot drift.
    /// `key_secrets` says of each key Secret whether it can be used.
    pub fn page(&self, observed: &Observed, key_secrets: &[(&'static str, bool)]) -> String {
        let mut registry = Registry::with_prefix("cloister");
        registry.register("build_info", "The release", gauges("version", [(env!("CARGO_PKG_VERSION"), 1)]));
        registry.register("leader", "Whether this replica leads", self.leader.clone());
        registry.register("reconciliations", "Reconciles of an object", self.reconciliations.clone());
        registry.register(
            "reconcile_duration_seconds",
            "How long one reconcile takes",
            self.durations.clone(),
        );
        registry.register("broker_streams", "Brokers that this replica serves", self.broker_streams.clone());
        registry.register("api_requests", "Answers of the HTTP API", self.api_requests.clone());
        registry.register("watch_errors", "Failed watches of the API server", self.watch_errors.clone());

        let phases = [Phase::Pending, Phase::Running, Phase::Suspended, Phase::Succeeded, Phase::Failed];
        let mut by_phase = BTreeMap::from(phases.map(|phase| (spelling(&phase), 0)));
        let mut unfenced = 0;
        for sandbox in observed.sandboxes().all().filter_map(|sandbox| sandbox.0.as_ref().ok()) {
            *by_phase.entry(spelling(&sandbox.phase().unwrap_or(Phase::Pending))).or_default() += 1;
            unfenced += i64::from(is_unfenced(sandbox));
        }
        registry.register("sandboxes", "Sandboxes in each phase", gauges("phase", by_phase));
        registry.register(
            "unfenced_sandboxes",
            "Sandboxes whose fence was seen not to hold",
            gauge(unfenced),
        );
        let stalled = [
            stalled(Kind::Sandbox, observed.sandboxes(), |sandbox| {
                // A command that failed is its author's affair, and stays so for good.
                Some(&sandbox.status.as_ref().filter(|_| !sandbox.is_finished())?.common)
            }),
            stalled(Kind::Agent, observed.agents(), |agent| agent.status.as_ref()),
            stalled(Kind::SecretBinding, observed.bindings(), |binding| binding.status.as_ref()),
            stalled(Kind::AccessPolicy, observed.policies(), |policy| Some(&policy.status.as_ref()?.common)),
        ];
        registry.register("stalled_objects", "Objects that need a change to go on", gauges("kind", stalled));

        let usable =
            gauges("secret", key_secrets.iter().map(|(name, is_usable)| (*name, i64::from(*is_usable))));
        registry.register("key_secret_usable", "Whether this Secret is there and readable", usable);
        if let Some(ring) = observed.key_ring() {
            let due = gauge(ring.rotates_at(&observed.installation().schedule()).as_second());
            registry.register(
                "signing_key_rotation_due_timestamp_seconds",
                "When the next key takes over",
                due,
            );
        }
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = encode(&mut text, &registry);
        text
    }
}
