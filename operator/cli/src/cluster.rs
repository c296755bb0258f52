//! Reaching the cluster as kubectl would, with the user's own rights.

use std::{
    env,
    fmt::Debug,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail};
use cloister_api::resources::{ORG_LABEL, YamlError, from_yaml};
use k8s_openapi::{NamespaceResourceScope, api::core::v1::Namespace};
use kube::{
    Api, Client, Config, Resource,
    config::{KubeConfigOptions, Kubeconfig},
};
use serde::de::{DeserializeOwned, IgnoredAny};

use crate::{arguments::Connection, client::https::pem};

pub struct Cluster {
    pub client: Client,
    pub namespace: String,
    /// The URL of the API server.
    pub url: String,
    /// The roots by which the API server is verified, in PEM.
    pub roots: Option<String>,
}

pub trait Namespaced:
    Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + DeserializeOwned
{
}
impl<K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + DeserializeOwned>
    Namespaced for K
{
}

impl Cluster {
    pub async fn connect(Connection { namespace, context, kubeconfig, .. }: &Connection) -> Result<Self> {
        check_kubeconfigs(kubeconfig.as_deref())?;
        let options = KubeConfigOptions { context: context.clone(), ..Default::default() };
        let mut config = match kubeconfig {
            Some(path) => {
                Config::from_custom_kubeconfig(Kubeconfig::read_from(path).map_err(unreadable)?, &options)
                    .await
                    .map_err(unreadable)?
            }
            None if options.context.is_some() => {
                Config::from_kubeconfig(&options).await.map_err(unreadable)?
            }
            None => Config::infer()
                .await
                .map_err(|_| anyhow!("no usable kubeconfig was found; name one with --kubeconfig"))?,
        };
        let namespace = namespace.clone().unwrap_or_else(|| config.default_namespace.clone());
        let url = config.cluster_url.to_string();
        let roots = config.root_cert.as_ref().map(|roots| roots.iter().map(|root| pem(root)).collect());
        // It would repeat a change whose answer was lost, and wait minutes for an operator that is down.
        config.default_retry = false;
        let client = Client::try_from(config).context("the kubeconfig cannot be used")?;
        Ok(Self { client, namespace, url, roots })
    }

    pub fn api<K: Namespaced>(&self) -> Api<K> {
        Api::namespaced(self.client.clone(), &self.namespace)
    }

    pub async fn get<K: Namespaced>(&self, name: &str) -> Result<K> {
        let (kind, plural, namespace) = (K::kind(&()), K::plural(&()), &self.namespace);
        let object = self
            .api()
            .get_opt(name)
            .await
            .map_err(plain)
            .with_context(|| format!("cannot read {kind}/{name}"))?;
        object.with_context(|| {
            format!("{kind}/{name} does not exist in {namespace}; see: kubectl -n {namespace} get {plural}")
        })
    }

    pub async fn org_of(&self, namespace: &str, system: &str) -> Result<String> {
        let found = Api::<Namespace>::all(self.client.clone()).get_opt(namespace).await.map_err(plain);
        let found =
            found.with_context(|| format!("cannot tell which org the namespace {namespace} belongs to"))?;
        let label = found.and_then(|found| found.metadata.labels?.remove(ORG_LABEL));
        Ok(cloister_policy::access::org_of(namespace, label.as_deref(), system).into())
    }

    pub async fn list<K: Namespaced>(&self, namespace: &str) -> Result<Vec<K>> {
        let list = Api::namespaced(self.client.clone(), namespace).list(&Default::default()).await;
        Ok(list
            .map_err(plain)
            .with_context(|| format!("cannot list {} in {namespace}", K::plural(&())))?
            .items)
    }
}

/// The namespace that the current context spells out, if there is a kubeconfig.
pub fn chosen_namespace() -> Option<String> {
    check_kubeconfigs(None).ok()?;
    let Kubeconfig { contexts, current_context, .. } = Kubeconfig::read().ok()?;
    contexts.into_iter().find(|named| Some(&named.name) == current_context.as_ref())?.context?.namespace
}

/// Holds the files that kube is about to read to the limits on YAML. What else is wrong with them is for it to say.
fn check_kubeconfigs(named: Option<&Path>) -> Result<()> {
    let paths: Vec<PathBuf> = match (named, env::var_os("KUBECONFIG").filter(|list| !list.is_empty())) {
        (Some(path), _) => vec![path.into()],
        (None, Some(list)) => env::split_paths(&list).collect(),
        (None, None) => Vec::from_iter(env::home_dir().map(|home| home.join(".kube/config"))),
    };
    // A pipe can be read only once.
    for path in paths.iter().filter(|path| path.is_file()) {
        let text = fs::read_to_string(path).unwrap_or_default();
        if let Some(excess) = from_yaml::<IgnoredAny>(&text).err().filter(YamlError::is_over_limit) {
            bail!("the kubeconfig {} cannot be used: {}", path.display(), excess.without_content());
        }
    }
    Ok(())
}

/// A parser's message may quote the file, which holds keys.
fn unreadable(error: kube::config::KubeconfigError) -> anyhow::Error {
    match error {
        kube::config::KubeconfigError::Parse(_) => {
            anyhow!("the kubeconfig is not valid YAML; check it with: kubectl config view")
        }
        other => anyhow!("{other}"),
    }
}

/// The API server's own sentence, without the structure around it.
pub fn plain(error: kube::Error) -> anyhow::Error {
    match error {
        kube::Error::Api(status) => anyhow!("{}", status.message),
        other => other.into(),
    }
}
