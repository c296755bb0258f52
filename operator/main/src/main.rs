//! The operator: every replica serves, and one of them leads.

mod leadership;

use std::{process::ExitCode, time::Duration};

use anyhow::{Context, Result};
use clap::Parser;
use cloister_auth::Authority;
use cloister_cluster::{Cluster, Lifecycle, Stage};
use cloister_core::installation::Installation;
use cloister_credentials::{keys, secret_store, seed};
use cloister_server::Availability;
use cloister_wire::layout::LOG_LEVEL_VARIABLE;
use tokio::{
    signal::unix::{SignalKind, signal},
    time::sleep,
};

/// Every node has this long to stop sending new connections to a replica that is leaving.
const LEAVING: Duration = Duration::from_secs(5);
/// The requests that are under way have this long. The two together are within the pod's grace period.
const CLOSING: Duration = Duration::from_secs(20);

/// Cloister's operator. The Helm chart sets everything that it needs.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// The namespace that it runs in
    #[arg(long, env = "CLOISTER_NAMESPACE")]
    namespace: String,
    /// The name of its pod
    #[arg(long, env = "CLOISTER_INSTANCE")]
    instance: String,
    /// Its own image, from which sandboxes get the broker and the runner
    #[arg(long, env = "CLOISTER_IMAGE")]
    image: String,
    /// The chart's values, as JSON
    #[arg(long, env = "CLOISTER_SETTINGS", hide_env_values = true)]
    settings: String,
}

#[tokio::main(worker_threads = 2)]
async fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let outcome = run(arguments).await.inspect_err(|error| tracing::error!("{error:#}"));
    ExitCode::from(u8::from(outcome.is_err()))
}

async fn run(Arguments { namespace, instance, image, settings }: Arguments) -> Result<()> {
    cloister_proxy::logging::init(std::io::stdout)?;
    let log_level =
        std::env::var(LOG_LEVEL_VARIABLE).ok().filter(|level| !["", "info"].contains(&level.as_str()));
    let settings = serde_json::from_str(&settings).context("the chart's values cannot be used")?;
    // These are not flags, which other processes could read.
    let secret =
        |name| std::env::var(name).ok().map(|text| text.trim_start_matches('\u{feff}').trim().into());
    let installation = Installation {
        namespace,
        instance,
        image,
        proxy_login: secret("CLOISTER_PROXY_LOGIN"),
        supabase_secret: secret("CLOISTER_SUPABASE_SECRET"),
        log_level,
        settings,
    };
    installation.check()?;

    let mut terminate = signal(SignalKind::terminate())?;
    let (cluster, authority, last_master_key) = tokio::select! {
        started = start(installation) => started?,
        _ = terminate.recv() => return Ok(()),
    };
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "serving");
    let lifecycle = Lifecycle::default();
    let availability = Availability::start(&cluster)?;
    let leave = async {
        terminate.recv().await;
        lifecycle.enter(Stage::Leaving);
        sleep(LEAVING).await;
        lifecycle.enter(Stage::Closing);
        sleep(CLOSING).await;
    };
    let lead = async {
        leadership::lead_when_elected(&cluster, &lifecycle, &availability, || {
            lead(&cluster, &last_master_key)
        })
        .await;
        Ok(())
    };
    let serve = cloister_server::serve(cluster.clone(), lifecycle.clone(), availability.clone(), authority);
    tokio::select! {
        outcome = async { tokio::try_join!(serve, lead) } => outcome.map(drop),
        () = leave => Ok(()),
    }
}

/// Returns once this replica knows the cluster and its keys.
async fn start(installation: Installation) -> Result<(Cluster, Authority, keys::LastMasterKey)> {
    let client = cloister_cluster::connect().await.context("cannot reach Kubernetes")?;
    let seed = seed::load_or_create(&client, &installation.namespace).await?;
    let authority = Authority::root("Cloister internal CA", &seed.derive("operator"))?;
    let cluster =
        cloister_cluster::start(client, installation.into(), seed.into(), authority.certificate_pem())
            .await?;
    let last_master_key = keys::follow(&cluster);
    Ok((cluster, authority, last_master_key))
}

/// Does everything that only the leader may do.
async fn lead(cluster: &Cluster, last_master_key: &keys::LastMasterKey) {
    tokio::join!(
        cloister_controller::lead(cluster),
        keys::maintain(cluster, last_master_key),
        secret_store::maintain(cluster)
    );
}
