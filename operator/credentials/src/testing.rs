//! A cluster for tests: an API server in memory, whose every write is in the state at once.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use axum::{
    Json, Router,
    body::Bytes,
    http::{Method, StatusCode, Uri},
};
use cloister_auth::Seed;
use cloister_cluster::Cluster;
use cloister_core::{
    installation::Installation,
    meta::{
        AUTHORITY_SECRET, DISPLACED_KEYS_SECRET, KEY_COPIES_SECRET, MASTER_KEY_SECRET, SIGNING_KEYS_SECRET,
    },
    state::{Fetched, Kind, Object, Observed, Source, State},
};
use k8s_openapi::api::core::v1::Secret;
use parking_lot::Mutex;
use serde_json::{Value, json};

pub const SYSTEM: &str = "cloister-system";
pub const PROJECT: &str = "shop";

/// A plural, a namespace and a name.
type Key = (String, String, String);
type Check = Box<dyn Fn(&Observed) + Send>;

struct Failure {
    method: &'static str,
    plural: &'static str,
    code: u16,
    takes_effect: bool,
}

#[derive(Default)]
struct Server {
    cluster: Option<Cluster>,
    objects: BTreeMap<Key, Value>,
    version: u64,
    failures: Vec<Failure>,
    check: Option<Check>,
}

pub struct TestCluster {
    pub cluster: Cluster,
    server: Arc<Mutex<Server>>,
}

impl TestCluster {
    pub fn new() -> Self {
        Self::with_seed(Seed::generate().unwrap())
    }

    pub fn with_seed(seed: Seed) -> Self {
        let server = Arc::<Mutex<Server>>::default();
        let shared = Arc::clone(&server);
        let router: Router =
            Router::new().fallback(move |method: Method, uri: Uri, body: Bytes| async move {
                match shared.lock().answer(
                    method.as_str(),
                    &uri,
                    serde_json::from_slice(&body).unwrap_or_default(),
                ) {
                    Ok(object) => (StatusCode::OK, Json(object)),
                    Err(code) => {
                        let reason = if code == 404 { "NotFound" } else { "Refused" };
                        let status =
                            json!({"status": "Failure", "code": code, "reason": reason, "message": reason});
                        (StatusCode::from_u16(code).unwrap(), Json(status))
                    }
                }
            });
        let installation = Arc::new(installation());
        let mut state = State::new(Arc::clone(&installation), seed.into(), String::new());
        for name in [
            AUTHORITY_SECRET,
            DISPLACED_KEYS_SECRET,
            KEY_COPIES_SECRET,
            MASTER_KEY_SECRET,
            SIGNING_KEYS_SECRET,
        ] {
            state.put_secret(SYSTEM, name, Fetched::Missing);
        }
        let cluster = Cluster::new(kube::Client::new(router, SYSTEM), installation, Vec::new(), state);
        server.lock().cluster = Some(cluster.clone());
        let test = Self { cluster, server };
        for name in [SYSTEM, PROJECT] {
            test.put("", "namespaces", json!({"metadata": {"name": name}}));
        }
        test
    }

    pub fn put(&self, namespace: &str, plural: &str, object: Value) {
        let name = object["metadata"]["name"].as_str().unwrap().into();
        self.server.lock().store((plural.into(), namespace.into(), name), object);
    }

    pub fn remove(&self, namespace: &str, plural: &str, name: &str) {
        self.server.lock().remove(&(plural.into(), namespace.into(), name.into())).unwrap();
    }

    pub fn all(&self, plural: &str) -> Vec<Value> {
        self.server.lock().list(plural, "", "")
    }

    pub fn secret(&self, namespace: &str, name: &str) -> Option<Secret> {
        let object =
            self.server.lock().objects.get(&("secrets".into(), namespace.into(), name.into()))?.clone();
        serde_json::from_value(object).ok()
    }

    pub fn event_reasons(&self) -> Vec<String> {
        self.all("events").iter().map(|event| event["reason"].as_str().unwrap().into()).collect()
    }

    /// Refuses the next such request that is no dry run.
    pub fn fail_next(&self, method: &'static str, plural: &'static str, code: u16) {
        self.server.lock().failures.push(Failure { method, plural, code, takes_effect: false });
    }

    /// Carries the next such request out, and still answers with an error.
    pub fn fail_after_next(&self, method: &'static str, plural: &'static str, code: u16) {
        self.server.lock().failures.push(Failure { method, plural, code, takes_effect: true });
    }

    pub fn after_each_write(&self, check: impl Fn(&Observed) + Send + 'static) {
        self.server.lock().check = Some(Box::new(check));
    }

    /// Runs `task` until `is_done` holds.
    pub async fn run_until(&self, task: impl Future<Output = ()>, is_done: impl Fn() -> bool) {
        let done = async {
            while !is_done() {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        };
        tokio::select! {
            () = task => panic!("the task has ended"),
            waited = tokio::time::timeout(Duration::from_secs(60), done) => waited.unwrap(),
        }
    }
}

impl Server {
    fn answer(&mut self, method: &str, uri: &Uri, body: Value) -> Result<Value, u16> {
        let path = Vec::from_iter(uri.path().split('/').skip_while(|part| !part.starts_with("v1")).skip(1));
        let (namespace, plural, name) = match path[..] {
            ["namespaces", namespace, plural, name] => (namespace, plural, Some(name)),
            ["namespaces", namespace, plural] => (namespace, plural, None),
            [plural] => ("", plural, None),
            _ => return Err(404),
        };
        let query = BTreeMap::from_iter(form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()));
        if method == "GET" && name.is_none() {
            let selector = query.get("labelSelector").map_or("", |selector| selector);
            let mut items = self.list(plural, namespace, selector);
            if let Some(name) =
                query.get("fieldSelector").and_then(|fields| fields.strip_prefix("metadata.name="))
            {
                items.retain(|item| item["metadata"]["name"] == name);
            }
            return Ok(json!({"metadata": {"resourceVersion": self.version.to_string()}, "items": items}));
        }
        let name =
            name.or(body["metadata"]["name"].as_str()).map_or(format!("{:06}", self.version), String::from);
        let key = (plural.into(), namespace.into(), name);
        let present = self.objects.get(&key).cloned();
        let version = |object: &Value| object["metadata"]["resourceVersion"].clone();
        match (method, &present) {
            ("POST", Some(_)) => return Err(409),
            ("PUT", Some(present)) if version(present) != version(&body) => return Err(409),
            ("GET" | "PUT" | "DELETE", None) => return Err(404),
            _ if query.contains_key("dryRun") => return Ok(body),
            _ => {}
        }
        let failure =
            self.failures.iter().position(|failure| failure.method == method && failure.plural == plural);
        let failure = failure.map(|position| self.failures.remove(position));
        if let Some(Failure { code, takes_effect: false, .. }) = failure {
            return Err(code);
        }
        let object = match method {
            "GET" => present.unwrap(),
            "DELETE" => self.remove(&key).unwrap(),
            _ => self.store(key, body),
        };
        failure.map_or(Ok(object), |failure| Err(failure.code))
    }

    fn list(&self, plural: &str, namespace: &str, selector: &str) -> Vec<Value> {
        let is_selected = |labels: &Value| {
            selector.split_terminator(',').all(|term| match term.split_once('=') {
                Some((label, value)) => labels[label] == value,
                None => labels[term].is_string(),
            })
        };
        let found = self.objects.iter().filter(|(key, object)| {
            key.0 == plural
                && (namespace.is_empty() || key.1 == namespace)
                && is_selected(&object["metadata"]["labels"])
        });
        found.map(|(_, object)| object.clone()).collect()
    }

    fn store(&mut self, key: Key, mut object: Value) -> Value {
        self.version += 1;
        let earlier = self.objects.get(&key).map_or(Value::Null, |earlier| earlier["metadata"].clone());
        let metadata = &mut object["metadata"];
        for (field, first) in
            [("uid", json!(self.version.to_string())), ("creationTimestamp", json!(jiff::Timestamp::now()))]
        {
            metadata[field] = earlier.get(field).or(metadata.get(field)).cloned().unwrap_or(first);
        }
        metadata["namespace"] = json!(key.1);
        metadata["name"] = json!(key.2);
        metadata["generation"] = json!(self.version);
        metadata["resourceVersion"] = json!(self.version.to_string());
        self.show(|state| match kind_of(&key.0) {
            Some(Kind::Secret) => {
                state.put_secret(
                    &key.1,
                    &key.2,
                    Fetched::Found(serde_json::from_value(object.clone()).unwrap()),
                );
            }
            Some(kind) => state.put(Object::decode(kind, object.clone()).unwrap(), Source::Watch),
            None => {}
        });
        self.objects.insert(key, object.clone());
        object
    }

    fn remove(&mut self, key: &Key) -> Option<Value> {
        let object = self.objects.remove(key)?;
        self.show(|state| match kind_of(&key.0) {
            Some(Kind::Secret) => state.put_secret(&key.1, &key.2, Fetched::Missing),
            Some(kind) => state.remove(kind, &serde_json::from_value(object["metadata"].clone()).unwrap()),
            None => {}
        });
        Some(object)
    }

    fn show(&self, change: impl FnOnce(&mut State)) {
        let cluster = self.cluster.as_ref().unwrap();
        cluster.update(change);
        self.check.iter().for_each(|check| cluster.observe(check));
    }
}

fn kind_of(plural: &str) -> Option<Kind> {
    [Kind::Namespace, Kind::Sandbox, Kind::Secret, Kind::SecretBinding]
        .into_iter()
        .find(|kind| kind.plural() == plural)
}

fn installation() -> Installation {
    Installation {
        namespace: SYSTEM.into(),
        instance: "cloister-0".into(),
        image: "cloister".into(),
        proxy_login: None,
        supabase_secret: None,
        log_level: None,
        settings: serde_json::from_str(include_str!("../../core/tests/settings.json")).unwrap(),
    }
}
