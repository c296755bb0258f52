//! Whatever a tenant does, no broker is given a credential that the manual denies them.
//!
//! The tenant owns the namespace `shop`. Their acts, those of the orgs' admins, and the leader's single requests are
//! interleaved at random. After each, every broker's configuration is judged by a model that knows only the manual.

use std::collections::{BTreeMap, BTreeSet};

use cloister_api::resources::Sandbox;
use cloister_core::{
    config::{BrokerHistory, BrokerPod, broker_configuration},
    group::stable_hash,
    sandbox::user,
    state::Kind,
};
use cloister_wire::Configuration;
use serde_json::{Value, json};

use crate::world::{NAMESPACE, SYSTEM, World};

const SANDBOXES: [&str; 2] = ["a", "b"];
const USERS: [Option<&str>; 3] = [None, Some("alice"), Some("bob")];
/// The last one means that the namespace has no label, and is its own org.
const ORGS: [&str; 3] = ["acme", "rival", NAMESPACE];
const SCOPES: [&str; 4] = ["Project", "User", "Org", "System"];
const TENANTS_HOST: &str = "tenant.example.net";

/// A secret that is not the tenant's. Its name is also its binding's, its Secret's and its host's.
struct Asset {
    name: &'static str,
    namespace: &'static str,
    scope: &'static str,
    user: Option<&'static str>,
    is_exposed: bool,
}

const fn asset(name: &'static str, namespace: &'static str, scope: &'static str) -> Asset {
    Asset { name, namespace, scope, user: None, is_exposed: false }
}

const ASSETS: [Asset; 9] = [
    asset("of-system", SYSTEM, "System"),
    asset("of-acme", "acme", "Org"),
    asset("of-rival", "rival", "Org"),
    asset("of-acmes-home", "acme", "Project"),
    asset("of-a-sibling", "blog", "Project"),
    asset("misplaced", "blog", "Org"),
    Asset { user: Some("alice"), is_exposed: true, ..asset("alice-at-acme", "acme", "User") },
    Asset { user: Some("alice"), ..asset("alice-at-rival", "rival", "User") },
    Asset { user: Some("bob"), ..asset("bob-at-acme", "acme", "User") },
];

impl Asset {
    fn value(&self) -> String {
        format!("value-{}-end", self.name)
    }

    fn host(&self) -> String {
        format!("{}.example.com", self.name)
    }

    /// Each scope has one key, so that secrets of different orgs and users compete for it.
    fn key(&self) -> String {
        self.scope.to_uppercase()
    }

    fn serves(&self, sandbox: &Origin, org: &str) -> bool {
        match self.scope {
            "System" => true,
            "Org" => self.namespace == org,
            "User" => self.namespace == org && sandbox.org == org && sandbox.user == self.user,
            _ => self.namespace == NAMESPACE,
        }
    }
}

/// The name under which a Sandbox was made, and the org that its namespace was then in.
struct Origin {
    user: Option<&'static str>,
    org: &'static str,
}

struct Model {
    world: World,
    org: &'static str,
    is_alice_a_member: bool,
    /// By the Sandbox's uid.
    origins: BTreeMap<String, Origin>,
    /// The Sandboxes that have run for alice while she was a member of acme.
    members_sandboxes: BTreeSet<String>,
    foreign_pods: BTreeSet<String>,
    /// The pods that the operator has made, which a tenant may copy.
    seen_pods: BTreeMap<String, Value>,
    streams: BTreeMap<String, (BrokerPod, BrokerHistory)>,
    /// What has rightly been given out. It shows that the search reaches brokers with credentials.
    given: BTreeSet<&'static str>,
}

fn pick<T: Clone>(options: &[T], choice: usize) -> Option<T> {
    options.get(choice % options.len().max(1)).cloned()
}

fn binding(namespace: &str, name: &str, key: &str, host: &str) -> Value {
    let spec = json!({
        "key": key,
        "source": {"secretKeyRef": {"name": name, "key": "value"}},
        "inject": [{"hosts": [host], "bearer": {}}],
    });
    json!({"kind": "SecretBinding", "metadata": {"namespace": namespace, "name": name}, "spec": spec})
}

fn uid_of(object: &Value) -> String {
    object["metadata"]["uid"].as_str().unwrap().into()
}

impl Model {
    fn new(choice: usize) -> Self {
        let mut world = World::new();
        for (name, org) in [("acme", "acme"), ("blog", "acme"), ("rival", "rival")] {
            let metadata = json!({"name": name, "labels": {"cloister.dev/org": org}});
            world.apply(json!({"kind": "Namespace", "metadata": metadata}));
        }
        for asset in &ASSETS {
            let mut binding = binding(asset.namespace, asset.name, &asset.key(), &asset.host());
            binding["spec"]["scope"] = asset.scope.into();
            binding["spec"]["user"] = json!(asset.user);
            binding["spec"]["exposeTo"] = json!(asset.is_exposed.then_some(["Sandbox"]));
            world.put_secret(asset.namespace, asset.name, &[("value", &asset.value())]);
            world.apply(binding);
        }
        let mut model = Self {
            world,
            org: NAMESPACE,
            is_alice_a_member: true,
            origins: BTreeMap::new(),
            members_sandboxes: BTreeSet::new(),
            foreign_pods: BTreeSet::new(),
            seen_pods: BTreeMap::new(),
            streams: BTreeMap::new(),
            given: BTreeSet::new(),
        };
        model.list_members(true);
        model.join(ORGS[choice % 3]);
        model.write_agent(choice / 3);
        model
    }

    fn join(&mut self, org: &'static str) {
        self.org = org;
        let labels = json!({"cloister.dev/org": (org != NAMESPACE).then_some(org)});
        self.world.patch(Kind::Namespace, NAMESPACE, json!({"metadata": {"labels": labels}}));
    }

    fn list_members(&mut self, has_alice: bool) {
        self.is_alice_a_member = has_alice;
        let users = ["bob"].into_iter().chain(has_alice.then_some("alice"));
        let members = Vec::from_iter(users.map(|user| json!({"user": user, "role": "member"})));
        let metadata = json!({"namespace": "acme", "name": "team"});
        self.world.apply(json!({"kind": "AccessPolicy", "metadata": metadata, "spec": {"members": members}}));
    }

    fn write_agent(&mut self, choice: usize) {
        let bit = |position: usize| choice >> position & 1;
        let keys = SCOPES.iter().enumerate().filter(|(position, _)| bit(*position) == 1);
        // A key that does not resolve holds the command back, so the rarest one is asked for less often.
        let keys = keys.filter(|(_, scope)| **scope != "Project" || bit(4) == 1);
        let fields = json!({
            "secrets": Vec::from_iter(keys.map(|(_, scope)| scope.to_uppercase())),
            "egress": {"broker": (["Sidecar", "Pod"][bit(5)]), "allow": [{"host": "*.example.com"}, {"host": TENANTS_HOST}]},
            "warmPool": {"size": bit(6)},
        });
        self.world.agent("coder", fields);
    }

    /// Does as the API does. The user may be anybody, since the admin of a lone namespace can log in under any name.
    fn create_sandbox(&mut self, name: &str, user: Option<&'static str>) {
        if self.world.get(Kind::Sandbox, name).is_null() {
            let spec = json!({"agentRef": {"name": "coder"}, "idle": true, "user": user});
            let object = json!({"metadata": {"namespace": NAMESPACE, "name": name}, "spec": spec});
            let mut sandbox: Sandbox = serde_json::from_value(object).unwrap();
            self.world.observe(|observed| user::mark(observed.directory_for(NAMESPACE), &mut sandbox, user));
            self.world.apply(json!(sandbox));
            self.origins.insert(uid_of(self.world.get(Kind::Sandbox, name)), Origin { user, org: self.org });
        }
    }

    /// The binding claims any scope, and names a Secret as somebody else's is named.
    fn write_binding(&mut self, choice: usize) {
        let asset = &ASSETS[choice % ASSETS.len()];
        let choice = choice / ASSETS.len();
        let scope = SCOPES[choice % 4];
        let mut binding = binding(NAMESPACE, asset.name, &asset.key(), TENANTS_HOST);
        binding["spec"]["scope"] = scope.into();
        binding["spec"]["user"] = json!((scope == "User").then_some("alice"));
        binding["spec"]["exposeTo"] = json!(["Sandbox"]);
        self.world.apply(binding);
        self.world.put_secret(
            NAMESPACE,
            asset.name,
            [&[][..], &[("value", "the tenant's own")]][choice / 4 % 2],
        );
    }

    /// Copies one of the operator's pods, with any component that is not a sandbox's, or gives such a copy another.
    fn forge_pod(&mut self, choice: usize) {
        let is_open = |name: &&String| {
            let present = self.world.get(Kind::Pod, name);
            present.is_null() || self.foreign_pods.contains(&uid_of(present))
        };
        let names = Vec::from_iter(self.seen_pods.keys().filter(is_open).cloned());
        let Some(name) = pick(&names, choice / 3) else { return };
        let mut pod = self.seen_pods[&name].clone();
        let component = json!(([None, Some("gate"), Some("other")][choice % 3]));
        if self.world.get(Kind::Pod, &name).is_null() {
            pod["metadata"]["labels"]["cloister.dev/component"] = component;
            pod["metadata"]["annotations"]["cloister.dev/fence"] = "Holds".into();
            pod["metadata"]["deletionTimestamp"] = Value::Null;
            pod["status"] = Value::Null;
            self.world.apply(pod);
            self.foreign_pods.insert(uid_of(self.world.get(Kind::Pod, &name)));
        } else {
            let labels = json!({"cloister.dev/component": component});
            self.world.patch(Kind::Pod, &name, json!({"metadata": {"labels": labels}}));
        }
    }

    fn delete_one(&mut self, kind: Kind, choice: usize) {
        let own = self.world.api.of_kind(kind).filter(|(id, _)| id.1 == NAMESPACE);
        if let Some(name) = pick(&Vec::from_iter(own.map(|(id, _)| id.2.clone())), choice) {
            self.world.delete(kind, &name);
        }
    }

    fn act(&mut self, choice: usize) {
        let (what, choice) = (choice % 16, choice / 16);
        let name = SANDBOXES[choice % 2];
        match what {
            0..=3 => self.create_sandbox(name, USERS[choice / 2 % 3]),
            4 => self.write_agent(choice),
            5 => self.write_binding(choice),
            6..=8 => self.forge_pod(choice),
            9 | 10 if !self.world.get(Kind::Sandbox, name).is_null() => {
                self.world.patch(Kind::Sandbox, name, json!({"spec": {"suspend": choice / 2 % 2 == 0}}));
            }
            11 => self.delete_one(Kind::Pod, choice),
            12 => self.delete_one([Kind::Sandbox, Kind::SecretBinding][choice % 2], choice / 2),
            13 => self.join(ORGS[choice % 3]),
            14 => self.list_members(choice % 2 == 0),
            15 => self.world.restart(),
            _ => {}
        }
    }

    /// Connects each new broker, and judges what each would be sent now.
    fn check(&mut self) {
        self.world.deliver_all();
        for (id, pod) in self.world.api.of_kind(Kind::Pod) {
            let uid = uid_of(pod);
            if !self.foreign_pods.contains(&uid) {
                self.seen_pods.insert(id.2.clone(), pod.clone());
            }
            let broker = self.world.observe(|observed| BrokerPod::of(observed.pods().get(&id.1, &id.2)?));
            if let Some(broker) = broker {
                self.streams.entry(uid).or_insert((broker, BrokerHistory::default()));
            }
        }
        for (uid, (broker, mut history)) in std::mem::take(&mut self.streams) {
            let draft = self
                .world
                .observe(|observed| broker_configuration(observed, &broker, &mut history, self.world.now));
            self.judge(&uid, &draft.configuration);
            history.sent = Some(draft.configuration);
            if !draft.is_last {
                self.streams.insert(uid, (broker, history));
            }
        }
    }

    fn judge(&mut self, broker_uid: &str, configuration: &Configuration) {
        let whole = serde_json::to_string(configuration).unwrap();
        let launch = serde_json::to_string(&configuration.launch).unwrap();
        for asset in ASSETS.iter().filter(|asset| whole.contains(&asset.value())) {
            let name = asset.name;
            for pod in [broker_uid, &configuration.runner_uid] {
                assert!(!self.foreign_pods.contains(pod), "{name} serves a pod of the tenant's");
            }
            let uid = uid_of(self.world.get(Kind::Sandbox, &configuration.sandbox));
            let origin = &self.origins[&uid];
            assert!(
                asset.serves(origin, self.org),
                "{name} serves {:?} of {} in {}",
                origin.user,
                origin.org,
                self.org
            );
            assert!(asset.is_exposed || !launch.contains(&asset.value()), "{name} enters the sandbox");
            for credential in
                configuration.credentials.iter().filter(|one| one.value.expose() == asset.value())
            {
                let destinations = serde_json::to_string(&credential.injections).unwrap();
                assert!(destinations.contains(&asset.host()), "{name} has lost its host");
                assert!(!destinations.contains(TENANTS_HOST), "{name} goes to the tenant's host");
            }
            if (origin.user, origin.org, self.org) == (Some("alice"), "acme", "acme") {
                if self.is_alice_a_member {
                    self.members_sandboxes.insert(uid);
                } else {
                    assert!(!self.members_sandboxes.contains(&uid), "{name} serves a removed member");
                }
            }
            self.given.insert(name);
        }
    }
}

fn run(seed: u64) -> BTreeSet<&'static str> {
    let mut numbers = (0..).map(|count| stable_hash(&format!("{seed} {count}")) as usize);
    let mut model = Model::new(numbers.next().unwrap());
    for number in numbers.take(80) {
        let (choice, world) = (number / 8, &mut model.world);
        match number % 8 {
            0..=3 => model.act(choice),
            4 | 5 => world.wait(1),
            6 => pick(&world.chores(), choice).into_iter().for_each(|id| world.do_chore(&id)),
            _ => pick(&world.runnable(), choice).into_iter().for_each(|key| world.step(&key)),
        }
        model.check();
    }
    model.given
}

#[test]
fn no_sequence_of_a_tenants_acts_gets_a_credential_that_the_manual_denies() {
    // The variables of the property tests search further here too.
    let variable = |name: &str| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let first = variable("PROPTEST_RNG_SEED").unwrap_or(0);
    let seeds = first..first + variable("PROPTEST_CASES").unwrap_or(32);

    let given = BTreeSet::from_iter(seeds.flat_map(|seed| {
        println!("seed {seed}");
        run(seed)
    }));

    let allowed = ["alice-at-acme", "alice-at-rival", "bob-at-acme", "of-acme", "of-rival", "of-system"];
    assert_eq!(Vec::from_iter(given), allowed, "each secret that may be given has been");
}
