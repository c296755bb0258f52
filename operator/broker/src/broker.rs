//! What the broker's tasks share.

use std::{net::IpAddr, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use cloister_policy::RateLimit;
use cloister_proxy::{link::variable, rate::RateLimiter};
use cloister_wire::{Configuration, layout};
use tokio::sync::{Semaphore, watch};

use crate::{
    Placement,
    audit::Audit,
    control::Fence,
    flow::Flows,
    limits,
    metrics::Metrics,
    minted::Minted,
    names::Names,
    operator::Operator,
    scrub::{Length, NearMisses, Needle, Scrubber},
    settings::Settings,
    upstream::{Pool, Resolver},
    usage::Usage,
};

/// How long traffic waits for a restarted broker to hear from the operator.
const SETTINGS_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Broker {
    pub placement: Placement,
    pub pod_address: IpAddr,
    pub settings: watch::Sender<Option<Arc<Settings>>>,
    /// The settings for which the service ports have been opened.
    pub listening_for: watch::Sender<Option<Arc<Settings>>>,
    pub operator: Operator,
    pub fence: Fence,
    pub connections: Semaphore,
    pub flows: Flows,
    pub minted: Minted,
    pub usage: Usage,
    pub names: Names,
    /// The key is a rule's id and its limit, so that an unrelated change of configuration refills nothing.
    pub rates: RateLimiter<(Arc<str>, RateLimit)>,
    near_misses: Arc<NearMisses>,
    pub resolver: Resolver,
    pub pool: Pool,
    pub audit: Audit,
    pub metrics: Metrics,
}

impl Broker {
    pub fn scrubber(&self, needles: &Arc<[Needle]>, length: Length) -> Scrubber {
        Scrubber::new(Arc::clone(needles), length, Arc::clone(&self.near_misses))
    }

    pub fn new(placement: Placement) -> Result<Self> {
        Ok(Self {
            placement,
            pod_address: variable(layout::POD_ADDRESS_VARIABLE)?
                .parse()
                .context("the pod's address is not one")?,
            settings: watch::Sender::new(None),
            listening_for: watch::Sender::new(None),
            operator: Operator::from_environment()?,
            fence: Fence::default(),
            connections: Semaphore::new(limits::CONNECTIONS),
            flows: Flows::default(),
            minted: Minted::default(),
            usage: Usage::default(),
            names: Names::default(),
            rates: RateLimiter::default(),
            near_misses: Arc::default(),
            resolver: Resolver::new()?,
            pool: Pool::default(),
            audit: Audit::new()?,
            metrics: Metrics::new(),
        })
    }

    pub fn current(&self) -> Option<Arc<Settings>> {
        self.settings.borrow().clone()
    }

    /// The settings, once they pass `test`, if that is within `wait`.
    pub async fn settings_when(
        &self,
        wait: Duration,
        test: impl Fn(&Settings) -> bool,
    ) -> Option<Arc<Settings>> {
        let mut updates = self.settings.subscribe();
        let passing = updates.wait_for(|settings| settings.as_deref().is_some_and(&test));
        tokio::time::timeout(wait, passing).await.ok()?.ok()?.clone()
    }

    /// The settings under which `peer` is served, if it is the runner and its fence holds.
    pub async fn settings_for(&self, peer: IpAddr) -> Option<Arc<Settings>> {
        let settings = self.settings_when(SETTINGS_TIMEOUT, |settings| settings.admitted).await?;
        self.is_runner(&settings, peer).then_some(settings)
    }

    /// NetworkPolicies add up, so another one in the namespace may let other pods reach a broker's pod.
    pub fn is_runner(&self, settings: &Settings, peer: IpAddr) -> bool {
        self.placement == Placement::Sidecar
            || settings
                .services
                .as_ref()
                .is_some_and(|services| services.clients.contains(&peer.to_canonical()))
    }

    pub fn configure(&self, configuration: Configuration) -> Result<()> {
        self.minted.keep_only(&configuration.minted);
        let settings = Arc::new(Settings::new(configuration, self.current().as_deref())?);
        self.names.learn(&settings.policy);
        self.flows.cut_disallowed(&settings.policy);
        self.flows.cut_leaky(&settings);
        self.settings.send_replace(Some(settings));
        Ok(())
    }

    /// Refuses everything, until the operator says otherwise.
    pub fn close(&self) {
        self.flows.cut_disallowed(&Default::default());
        self.settings.send_replace(None);
    }
}
