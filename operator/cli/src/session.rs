//! One run's server, token and cluster. Each is found when it is first needed.

use std::path::Path;

use anyhow::Result;
use cloister_api::http::{Operation, login::Issued};
use cloister_wire::{JOB_TOKEN_VARIABLE, Secret, URL_VARIABLE, layout::TOKEN_FILE_VARIABLE};
use jiff::Timestamp;
use tokio::sync::{Mutex, OnceCell};

use crate::{
    arguments::{Connection, variable},
    auth::{Provider, kubernetes},
    client::{
        Client, Refusal, Request, Response,
        credentials::{Credentials, Login},
        https,
    },
    cluster::Cluster,
    input,
    output::{time, warn},
};

/// A login that ends within this many seconds is renewed, where it can be. Clocks differ.
const RENEWAL_MARGIN: i64 = 60;

/// A token, and the second from which it is looked for again: `run` and `mcp` outlast many.
struct Held {
    token: Secret,
    until: i64,
}

impl Held {
    fn of_login(token: Secret, expires_at: i64) -> Self {
        Self { token, until: expires_at.saturating_sub(RENEWAL_MARGIN) }
    }
}

pub struct Session {
    pub connection: Connection,
    cluster: OnceCell<Cluster>,
    client: OnceCell<Client>,
    token: Mutex<Option<Held>>,
}

impl Session {
    pub fn new(connection: Connection) -> Self {
        Self { connection, cluster: OnceCell::new(), client: OnceCell::new(), token: Mutex::default() }
    }

    pub async fn call<O: Operation>(&self, operation: O) -> Result<O::Output> {
        self.client().await?.call(operation, Some(&self.token().await?)).await
    }

    /// A successful response, with its body still to be read and no time limit.
    pub async fn stream<O: Operation>(&self, operation: &O) -> Result<Response> {
        self.open(&Request::of(operation)?).await
    }

    pub async fn open(&self, request: &Request) -> Result<Response> {
        self.client().await?.stream(request, Some(&self.token().await?)).await
    }

    pub async fn call_anonymously<O: Operation>(&self, operation: O) -> Result<O::Output> {
        self.client().await?.call(operation, None).await
    }

    pub async fn cluster(&self) -> Result<&Cluster> {
        self.cluster.get_or_try_init(|| Box::pin(Cluster::connect(&self.connection))).await
    }

    pub async fn client(&self) -> Result<&Client> {
        self.client.get_or_try_init(|| Box::pin(self.connect())).await
    }

    pub async fn token(&self) -> Result<Secret> {
        let mut held = self.token.lock().await;
        match held.as_ref().filter(|held| held.until > Timestamp::now().as_second()) {
            Some(held) => Ok(held.token.clone()),
            None => Ok(held.insert(Box::pin(self.find_token()).await?).token.clone()),
        }
    }

    /// Whether a flag chose the cluster, and not just the environment.
    pub fn names_cluster(&self) -> bool {
        self.connection.context.is_some() || self.connection.kubeconfig.is_some()
    }

    async fn connect(&self) -> Result<Client> {
        let Connection { api_url, ca_file, system_namespace, .. } = &self.connection;
        let url = match (api_url, variable(URL_VARIABLE)) {
            (Some(url), _) => Some(https::parse_url(url, "--url")?),
            (None, Some(url)) => Some(https::parse_url(&url, URL_VARIABLE)?),
            (None, None) if self.names_cluster() => None,
            (None, None) => Credentials::load()?
                .url
                .map(|url| https::parse_url(&url, "the last login's URL"))
                .transpose()?,
        };
        let Some(url) = url else {
            let cluster = self
                .cluster()
                .await
                .map_err(|error| anyhow::anyhow!("{error:#}, or give the API's address with --url"))?;
            return Client::proxied(cluster, system_namespace);
        };
        let roots = match ca_file {
            Some(path) => Some(https::read_roots(path)?),
            // A token from a variable needs no file. A login reports what is wrong with it.
            None => {
                Credentials::load().ok().and_then(|stored| stored.at(&https::address(&url))?.roots.clone())
            }
        };
        Client::direct(&url, roots)
    }

    async fn find_token(&self) -> Result<Held> {
        if let Some(token) = variable(JOB_TOKEN_VARIABLE) {
            return Ok(Held { token: token.trim().into(), until: i64::MAX });
        }
        if let Some(file) = variable(TOKEN_FILE_VARIABLE) {
            // The kubelet replaces a projected token. A pipe can be read only once.
            let until = if Path::new(&file).is_file() { i64::MIN } else { i64::MAX };
            return Ok(Held { token: input::read_token(file.as_ref())?, until });
        }
        let server = &self.client().await?.server;
        let login = self.stored_login().await?;
        // To go on with the kubeconfig after another kind of login would be to act as somebody else, unasked.
        let can_renew = |login: &Login| server.is_proxied && login.provider == Provider::Kubernetes;
        let is_live = |login: &Login| {
            login.expires_at
                > Timestamp::now().as_second() + if can_renew(login) { RENEWAL_MARGIN } else { 0 }
        };
        let problem = match login {
            Some(login) if is_live(&login) => {
                return Ok(Held::of_login(login.access_token, login.expires_at));
            }
            Some(login) if !can_renew(&login) => format!(
                "the login of {} ended at {}; renew it with `cloister auth login`, or drop it with `cloister \
                 auth logout`",
                login.user_id,
                time(login.expires_at)
            ),
            _ if server.is_proxied => {
                let issued = kubernetes::log_in(self).await?;
                return Ok(Held::of_login(issued.access_token, issued.expires_at));
            }
            _ if Credentials::load()?.at(&server.address).is_some() => format!(
                "the login at {} was made with other roots, so this may be another server; leave --ca-file \
                 out, or run: cloister auth login",
                server.address
            ),
            _ => format!(
                "you are not logged in to {}; set {JOB_TOKEN_VARIABLE}, or run: cloister auth login --email EMAIL",
                server.address
            ),
        };
        Err(Refusal::unauthorized(problem))
    }

    /// The last one at this very server, even if it has ended.
    pub async fn stored_login(&self) -> Result<Option<Login>> {
        let server = &self.client().await?.server;
        Ok(Credentials::load()?.at(&server.address).filter(|login| login.is_from(server)).cloned())
    }

    pub async fn remember(&self, issued: &Issued, provider: Provider) -> Result<()> {
        let server = &self.client().await?.server;
        let login = Login {
            address: server.address.clone(),
            roots: server.roots.clone(),
            provider,
            user_id: issued.user_id.clone(),
            access_token: issued.access_token.clone(),
            expires_at: issued.expires_at,
        };
        warn_of_token_variables();
        Credentials::change(|credentials| credentials.add(login, server))
    }
}

/// Warns of variables that would make a login or a logout seem to have no effect.
pub fn warn_of_token_variables() {
    for name in [JOB_TOKEN_VARIABLE, TOKEN_FILE_VARIABLE].into_iter().filter(|name| variable(name).is_some())
    {
        warn(&format!("{name} is set, and is used in place of any login until you unset it"));
    }
}
