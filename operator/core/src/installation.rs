//! How this installation is set up: the chart's values, as the operator receives them.

use std::{collections::BTreeMap, num::NonZeroU32};

use anyhow::{Context, Result, ensure};
use cloister_auth::{Schedule, tls};
use cloister_policy::HostPattern;
use cloister_wire::{Secret, UpstreamProxy};
use ipnet::IpNet;
use jiff::SignedDuration;
use k8s_openapi::{
    api::{
        core::v1::{LocalObjectReference, ResourceRequirements},
        networking::v1::NetworkPolicyPeer,
    },
    apimachinery::pkg::api::resource::Quantity,
};
use serde::Deserialize;

use crate::NAME;

pub struct Installation {
    pub namespace: String,
    /// The name of this replica's pod.
    pub instance: String,
    /// Cloister's own image, which holds the broker and the runner too.
    pub image: String,
    pub proxy_login: Option<Secret>,
    pub supabase_secret: Option<Secret>,
    /// Brokers and gates log at this level too, unless it is the default.
    pub log_level: Option<String>,
    pub settings: Settings,
}

/// The chart's `values.yaml` explains each of these.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Settings {
    /// The operator watches only these, or all if there are none.
    #[serde(default)]
    pub namespaces: Vec<String>,
    #[serde(default)]
    pub internal_ca: InternalCa,
    pub issuer: String,
    pub cluster_domain: String,
    pub cluster_cidrs: Vec<IpNet>,
    pub dns_peers: Vec<NetworkPolicyPeer>,
    pub image_pull_policy: String,
    pub image_pull_secrets: Vec<LocalObjectReference>,
    pub operator_labels: BTreeMap<String, String>,
    pub signing_keys: SigningKeys,
    pub broker: BrokerSettings,
    #[serde(default)]
    pub sandboxes: SandboxSettings,
    #[serde(default)]
    pub secrets: SecretSettings,
    pub api: ApiSettings,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct InternalCa {
    pub rotate_every: SignedDuration,
}

impl Default for InternalCa {
    fn default() -> Self {
        Self { rotate_every: SignedDuration::from_hours(90 * 24) }
    }
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ApiSettings {
    pub url: String,
    pub tls_secret: String,
    pub challenge_lifetime: SignedDuration,
    pub token_days: u32,
    pub max_token_days: u32,
    pub rate_limit: RateLimits,
    #[serde(default)]
    pub trusted_proxies: Vec<IpNet>,
    pub oidc: Vec<OidcSettings>,
    pub supabase: SupabaseSettings,
}

#[derive(Debug, Deserialize)]
pub struct RateLimits {
    pub anonymous: NonZeroU32,
    pub caller: NonZeroU32,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct OidcSettings {
    pub issuer: String,
    pub audience: String,
    pub user_claim: Option<String>,
    #[serde(default)]
    pub allow_unverified_email: bool,
}

#[derive(Clone, Debug, Deserialize)]
pub struct SupabaseSettings {
    pub issuer: String,
    pub audience: String,
}

#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SandboxSettings {
    pub default_limits: BTreeMap<String, Quantity>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SecretSettings {
    pub token_endpoint_cidrs: Vec<IpNet>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SigningKeys {
    rotate_every: SignedDuration,
    grace_period: SignedDuration,
    publish_ahead: SignedDuration,
    token_lifetime: SignedDuration,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BrokerSettings {
    pub extra_roots: String,
    pub resources: ResourceRequirements,
    pub metrics_from: Vec<NetworkPolicyPeer>,
    pub upstream_proxy: ProxySettings,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ProxySettings {
    pub host: String,
    pub port: u16,
    pub bypass: Vec<HostPattern>,
    pub cidrs: Vec<IpNet>,
}

impl Installation {
    pub fn check(&self) -> Result<()> {
        const SHORTEST: SignedDuration = SignedDuration::from_secs(5);
        let Schedule { rotate_every, token_lifetime, .. } = self.schedule();
        ensure!(
            rotate_every.min(token_lifetime) >= SHORTEST,
            "signingKeys.rotateEvery and tokenLifetime must be 5s or more"
        );
        let periods = SignedDuration::from_secs(10)..=SignedDuration::from_hours(87_600);
        ensure!(
            periods.contains(&self.settings.internal_ca.rotate_every),
            "internalCa.rotateEvery must be from 10s to 87600h"
        );
        let api = &self.settings.api;
        ensure!(api.token_days <= api.max_token_days, "api.tokenDays must not be above api.maxTokenDays");
        ensure!(
            api.tls_secret.is_empty() || !api.url.is_empty(),
            "api.tlsSecret needs api.url, whose host it serves"
        );
        ensure!(
            api.supabase.issuer.is_empty()
                || self.supabase_secret.as_ref().is_some_and(|secret| secret.expose().len() >= 32),
            "api.supabase needs a secretName, whose key `secret` has 32 characters or more"
        );
        let roots = &self.settings.broker.extra_roots;
        ensure!(
            roots.trim().is_empty()
                || tls::roots_in(roots).len() == roots.matches("-----BEGIN").count().max(1),
            "broker.extraRoots holds something that is not a certificate; give it PEM certificates alone, in UTF-8"
        );
        self.upstream_proxy().map(drop)
    }

    pub fn service_host(&self) -> String {
        format!("{NAME}.{}.svc.{}", self.namespace, self.settings.cluster_domain)
    }

    /// Where people reach the API, with no slash at the end.
    pub fn api_url(&self) -> String {
        match self.settings.api.url.trim_end_matches('/') {
            "" => format!("https://{}", self.service_host()),
            url => url.into(),
        }
    }

    pub fn schedule(&self) -> Schedule {
        let SigningKeys { rotate_every, grace_period, publish_ahead, token_lifetime } =
            self.settings.signing_keys;
        Schedule { rotate_every, grace_period, publish_ahead, token_lifetime }
    }

    pub fn upstream_proxy(&self) -> Result<Option<UpstreamProxy>> {
        let ProxySettings { host, port, bypass, .. } = &self.settings.broker.upstream_proxy;
        if host.is_empty() {
            return Ok(None);
        }
        let host = host.parse().context("broker.upstreamProxy.host")?;
        Ok(Some(UpstreamProxy { host, port: *port, login: self.proxy_login.clone(), bypass: bypass.clone() }))
    }
}
