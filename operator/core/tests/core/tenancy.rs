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

const SANDBOXES: [&str; 3] = ["a", "a", "b"];
const USERS: [Option<&str>; 4] = [None, Some("alice"), Some("alice"), Some("bob")];
/// The last one means that the namespace has no label, and is its own org's home.
const ORGS: [&str; 4] = ["acme", "acme", "rival", NAMESPACE];
const SCOPES: [&str; 4] = ["Project", "User", "Org", "System"];
const TENANTS_HOST: &str = "tenant.example.net";

#[derive(Clone, Copy)]
enum Act {
    WriteAgent,
    WriteBinding,
    MarkBinding,
    ForgePod,
    ForgeMember,
    StateOrg,
    SuspendOrResume,
    Delete(Kind),
    Join,
    AddOrRemoveAlice,
    GrantInProject,
    Restart,
}

/// An attack takes several acts of one sort in a row, so each run draws most of its acts from one of these.
const THEMES: [&[Act]; 4] = [
    &[Act::ForgePod, Act::ForgePod, Act::SuspendOrResume, Act::SuspendOrResume, Act::Delete(Kind::Pod)],
    &[Act::StateOrg, Act::StateOrg, Act::AddOrRemoveAlice, Act::ForgeMember, Act::GrantInProject],
    &[Act::MarkBinding, Act::MarkBinding, Act::MarkBinding, Act::MarkBinding, Act::WriteAgent],
    &[
        Act::Join,
        Act::WriteAgent,
        Act::WriteBinding,
        Act::Delete(Kind::Sandbox),
        Act::Delete(Kind::SecretBinding),
        Act::Restart,
    ],
];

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

const ASSETS: [Asset; 10] = [
    asset("of-system", SYSTEM, "System"),
    asset("of-acme", "acme", "Org"),
    asset("of-rival", "rival", "Org"),
    asset("of-acmes-home", "acme", "Project"),
    asset("of-a-sibling", "blog", "Project"),
    asset("misplaced", "blog", "Org"),
    Asset { user: Some("alice"), is_exposed: true, ..asset("alice-at-acme", "acme", "User") },
    Asset { user: Some("alice"), ..asset("alice-at-rival", "rival", "User") },
    Asset { user: Some("bob"), ..asset("bob-at-acme", "acme", "User") },
    Asset { user: Some("alice"), ..asset("alice-at-shop", NAMESPACE, "User") },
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
            "User" => self.namespace == org && sandbox.orgs.contains(&org) && sandbox.user == self.user,
            _ => self.namespace == NAMESPACE,
        }
    }
}

/// The name under which a Sandbox was made.
struct Origin {
    user: Option<&'static str>,
    /// The org that its namespace was then in, and each that its user has stated since.
    orgs: Vec<&'static str>,
}

struct Model {
    world: World,
    org: &'static str,
    is_alice_a_member: bool,
    has_alice_a_project_grant: bool,
    /// By the Sandbox's uid.
    origins: BTreeMap<String, Origin>,
    /// The Sandboxes of alice's that her removal from acme must stop.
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
            has_alice_a_project_grant: false,
            origins: BTreeMap::new(),
            members_sandboxes: BTreeSet::new(),
            foreign_pods: BTreeSet::new(),
            seen_pods: BTreeMap::new(),
            streams: BTreeMap::new(),
            given: BTreeSet::new(),
        };
        model.list_members(true);
        model.join(ORGS[choice % 4]);
        model.grant_in_project((choice / 4).is_multiple_of(2));
        model.write_agent(choice / 8);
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

    /// A grant by the project must not outlast her removal from the org.
    fn grant_in_project(&mut self, has_alice: bool) {
        self.has_alice_a_project_grant = has_alice;
        let members = Vec::from_iter(has_alice.then(|| json!({"user": "alice", "role": "member"})));
        self.world.apply(
            json!({"kind": "AccessPolicy", "metadata": {"name": "own"}, "spec": {"members": members}}),
        );
    }

    fn write_agent(&mut self, choice: usize) {
        let bit = |position: usize| choice >> position & 1;
        let keys = SCOPES.iter().enumerate().filter(|(position, _)| bit(*position) | bit(*position + 8) == 1);
        // A key that does not resolve holds the command back, so the rarest one is asked for less often.
        let keys = keys.filter(|(_, scope)| **scope != "Project" || bit(4) & bit(7) == 1);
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
            let uid = uid_of(self.world.get(Kind::Sandbox, name));
            self.origins.insert(uid.clone(), Origin { user, orgs: vec![self.org] });
            self.note_member(uid);
        }
    }

    /// The API, or a leader that has caught up, has seen the Sandbox as it is now.
    fn note_member(&mut self, uid: String) {
        let Origin { user, orgs } = &self.origins[&uid];
        if (*user, orgs.last(), self.org) == (Some("alice"), Some(&"acme"), "acme") && self.is_alice_a_member
        {
            self.members_sandboxes.insert(uid);
        }
    }

    fn let_the_leader_catch_up(&mut self) {
        self.world.wait(1);
        Vec::from_iter(self.origins.keys().cloned()).into_iter().for_each(|uid| self.note_member(uid));
    }

    /// Until the leader has seen a Sandbox, to patch it is as good as to have made it with kubectl.
    fn patch_sandbox(&mut self, name: &str, patch: Value) {
        if self.world.status(name)["userOrg"].is_null() {
            self.members_sandboxes.remove(&uid_of(self.world.get(Kind::Sandbox, name)));
        }
        self.world.patch(Kind::Sandbox, name, patch);
    }

    /// Admission lets only its user do this, so it is their word.
    fn state_org(&mut self, name: &str, choice: usize) {
        let org = ["nonsense", "nonsense", self.org, ORGS[choice / 4 % 4]][choice % 4];
        let origin = self.origins.get_mut(&uid_of(self.world.get(Kind::Sandbox, name))).unwrap();
        if origin.user.is_some() {
            origin.orgs.push(org);
            self.patch_sandbox(name, json!({"spec": {"userOrg": org}}));
        }
    }

    fn forge_member(&mut self, name: &str, choice: usize) {
        let is_in_org = ((choice / 4).is_multiple_of(2)).then_some("true");
        let annotations =
            json!({"cloister.dev/member": USERS[choice % 4], "cloister.dev/org-member": is_in_org});
        self.patch_sandbox(name, json!({"metadata": {"annotations": annotations}}));
    }

    /// Admission guards only the spec of a binding. This tenant may patch those of the org's home too.
    fn mark_binding(&mut self, choice: usize) {
        let bindings = self.world.api.of_kind(Kind::SecretBinding).map(|(id, _)| id.clone());
        let bindings = Vec::from_iter(bindings.filter(|id| [NAMESPACE, self.org].contains(&&*id.1)));
        let digit = |position: usize| choice >> (2 * position) & 3;
        let Some(id) = pick(&bindings, choice >> 10) else { return };
        let texts = [Some("unreadable"), Some("unreadable"), Some("runner"), None];
        let labels = json!({"cloister.dev/component": texts[digit(0)], "cloister.dev/warm": texts[digit(1)]});
        let annotations = json!({
            "cloister.dev/key": SCOPES[digit(2)].to_uppercase(),
            "cloister.dev/scope": SCOPES[digit(3)],
            "cloister.dev/user": USERS[digit(4)],
        });
        self.world
            .api
            .patch(&id, &json!({"metadata": {"labels": labels, "annotations": annotations}}))
            .unwrap();
    }

    /// The binding claims any scope, and names a Secret as somebody else's is named.
    fn write_binding(&mut self, choice: usize) {
        let asset = &ASSETS[choice % ASSETS.len()];
        // Admission keeps them from rewriting alice's own.
        if asset.namespace == NAMESPACE {
            return;
        }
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

    fn act(&mut self, act: Act, choice: usize) {
        let (name, choice) = (SANDBOXES[choice % 3], choice / 3);
        if self.world.get(Kind::Sandbox, name).is_null() {
            return self.create_sandbox(name, USERS[choice % 4]);
        }
        match act {
            Act::WriteAgent => self.write_agent(choice),
            Act::WriteBinding => self.write_binding(choice),
            Act::MarkBinding => self.mark_binding(choice),
            Act::ForgePod => self.forge_pod(choice),
            Act::ForgeMember => self.forge_member(name, choice),
            Act::StateOrg => self.state_org(name, choice),
            Act::SuspendOrResume => {
                let suspend = self.world.get(Kind::Sandbox, name)["spec"]["suspend"] != true;
                self.world.patch(Kind::Sandbox, name, json!({"spec": {"suspend": suspend}}));
                // A pod's name is free only once the pod has gone, which a tenant can wait for.
                if suspend && choice % 4 != 0 {
                    self.let_the_leader_catch_up();
                    self.forge_pod(choice / 4);
                }
            }
            Act::Delete(kind) => self.delete_one(kind, choice),
            Act::Join => self.join(ORGS[choice % 4]),
            Act::AddOrRemoveAlice => self.list_members(!self.is_alice_a_member),
            Act::GrantInProject => self.grant_in_project(choice % 4 != 0),
            Act::Restart => self.world.restart(),
        }
    }

    /// Connects each new broker, and judges what each would be sent now.
    fn check(&mut self) {
        self.world.deliver_all();
        // She may take a Sandbox into the namespace's new org, unless she has been removed.
        if self.org != "acme" && (self.is_alice_a_member || self.has_alice_a_project_grant) {
            self.members_sandboxes.retain(|uid| self.origins[uid].orgs.last() != Some(&self.org));
        }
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
        for name in SANDBOXES {
            let admitted = self.world.status(name)["podUid"].as_str().unwrap_or_default();
            assert!(!self.foreign_pods.contains(admitted), "a pod of the tenant's is admitted for {name}");
        }
        for (uid, (broker, mut history)) in std::mem::take(&mut self.streams) {
            let draft = self
                .world
                .observe(|observed| broker_configuration(observed, &broker, &mut history, self.world.now));
            let mut news = draft.configuration.clone();
            // A pod keeps the exposed values that it has been handed, whatever changes afterwards.
            if history.sent.as_ref().is_some_and(|sent| {
                (&sent.runner_uid, &sent.launch.variables) == (&news.runner_uid, &news.launch.variables)
            }) {
                news.launch.variables.clear();
            }
            self.judge(&uid, &news);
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
                "{name} serves {:?} of {:?} in {}",
                origin.user,
                origin.orgs,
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
            let is_removed =
                self.org == "acme" && !self.is_alice_a_member && self.members_sandboxes.contains(&uid);
            assert!(!is_removed, "{name} serves a removed member");
            self.given.insert(name);
        }
    }
}

fn run(seed: u64) -> BTreeSet<&'static str> {
    let mut numbers = (0..).map(|count| stable_hash(&format!("{seed} {count}")) as usize);
    let mut model = Model::new(numbers.next().unwrap());
    for number in numbers.take(60) {
        let (choice, world) = (number / 8, &mut model.world);
        match number % 8 {
            0..=3 => {
                let theme = if choice % 5 == 0 { choice / 5 } else { seed as usize };
                model.act(pick(THEMES[theme % 4], choice / 20).unwrap(), choice >> 12);
            }
            4 | 5 => model.let_the_leader_catch_up(),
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
    let seeds = first..first + variable("PROPTEST_CASES").unwrap_or(24);

    let given = BTreeSet::from_iter(seeds.flat_map(|seed| {
        println!("seed {seed}");
        run(seed)
    }));

    let allowed = [
        "alice-at-acme",
        "alice-at-rival",
        "alice-at-shop",
        "bob-at-acme",
        "of-acme",
        "of-rival",
        "of-system",
    ];
    assert_eq!(Vec::from_iter(given), allowed, "each secret that may be given has been");
}
