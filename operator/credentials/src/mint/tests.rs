//! Refreshing at a service that takes each refresh token once, through every kind of mishap.

use cloister_auth::{Sealer, Seed};
use cloister_core::meta::MASTER_KEY_SECRET;
use cloister_core::secrets::{
    Value, data_of,
    minted::{Issued, Principal, StoredTokens, TokenStore},
    resolve_key,
};
use jiff::SignedDuration;
use k8s_openapi::ByteString;
use parking_lot::Mutex;
use secrecy::ExposeSecret;
use serde_json::json;

use super::*;
use crate::{
    oauth::outbound,
    testing::{PROJECT, SYSTEM, TestCluster},
};

#[derive(Clone, Copy, PartialEq)]
enum Answer {
    Rotated,
    Unrotated,
    Lost,
    Unavailable,
    /// The operator stops while it waits.
    Never,
}

struct Scene {
    test: TestCluster,
    records: Records,
    /// The refresh tokens that the service has taken. It rotates one by adding a plus.
    taken: Mutex<Vec<String>>,
}

impl Scene {
    async fn new() -> Self {
        let test = TestCluster::new();
        let records = Records::start(&test.cluster).await.unwrap();
        let scene = Self { test, records, taken: Mutex::default() };
        scene.put_secret("first", false);
        scene.put_binding("api.example.com");
        scene
    }

    fn put_secret(&self, token: &str, is_immutable: bool) {
        let data = json!({"token": ByteString(token.into())});
        let secret = json!({"metadata": {"name": "login"}, "data": data, "immutable": is_immutable});
        self.test.put(PROJECT, "secrets", secret);
    }

    fn put_binding(&self, host: &str) {
        let oauth2 = json!({
            "grant": "RefreshToken", "tokenUrl": "https://login.example.com/token", "clientId": "cloister",
            "refreshTokenRef": {"name": "login", "key": "token"},
        });
        let spec = json!({"key": "TOKEN", "source": {"oauth2": oauth2}, "inject": [{"hosts": [host], "bearer": {}}]});
        self.test.put(PROJECT, "secretbindings", json!({"metadata": {"name": "login"}, "spec": spec}));
    }

    /// Returns a replica that remembers nothing.
    fn replica(&self) -> Refresh {
        let cluster = self.test.cluster.clone();
        let resolved = cluster.observe(|observed| resolve_key(observed, PROJECT, None, "TOKEN")).unwrap();
        let Value::Minted(minted) = resolved.value else { panic!("it is not minted") };
        let CredentialSource::Refreshed(_, store) = minted.source else { panic!("it is not refreshed") };
        Refresh {
            cluster,
            records: self.records.clone(),
            unsaved: Arc::default(),
            binding: minted.binding,
            store,
        }
    }

    async fn serve(&self, token: Secret, answer: Answer) -> Result<Issued, token::Error> {
        if answer == Answer::Unavailable {
            return Err(token::Error::NoToken(reqwest::StatusCode::SERVICE_UNAVAILABLE));
        }
        self.taken.lock().push(token.expose().into());
        tokio::task::yield_now().await;
        match answer {
            Answer::Lost => return Err(token::Error::Unreachable(outbound::Error::TimedOut)),
            Answer::Never => std::future::pending().await,
            _ => {}
        }
        Ok(Issued {
            access: token::access_token("access".into(), Timestamp::now(), SignedDuration::from_hours(1)),
            states_lifetime: true,
            refresh_token: (answer == Answer::Rotated).then(|| format!("{}+", token.expose()).into()),
            id_token: None,
        })
    }

    /// An upstream has rejected the access token, so a stored one does not do.
    async fn refresh(&self, replica: &Refresh, answer: Answer) -> Result<AccessToken, Error> {
        replica.run(Some("access".into()), |token| self.serve(token, answer)).await
    }

    fn stored(&self) -> String {
        str::from_utf8(data_of(&self.test.secret(PROJECT, "login").unwrap(), "token").unwrap())
            .unwrap()
            .into()
    }

    async fn until(&self, is_done: impl Fn() -> bool) {
        self.test.run_until(std::future::pending(), is_done).await;
    }
}

fn is_withheld(outcome: Result<AccessToken, Error>) -> bool {
    matches!(outcome, Err(Error::Spent { .. }))
}

#[tokio::test]
async fn two_replicas_spend_a_token_once_through_a_failed_write_and_a_lost_confirmation() {
    let scene = Scene::new().await;
    scene.test.fail_next("PUT", "secrets", 500);
    scene.test.fail_after_next("PUT", "secrets", 500);
    let refresh =
        async || scene.replica().run(None, |token| scene.serve(token, Answer::Rotated)).await.unwrap();

    tokio::join!(refresh(), refresh());

    assert_eq!((scene.taken.lock().clone(), scene.stored()), (vec!["first".into()], "first+".into()));
    assert!(scene.test.all("configmaps").is_empty());
}

#[tokio::test]
async fn a_replica_whose_watch_lags_spends_the_token_that_is_stored() {
    let scene = Scene::new().await;
    let earlier = scene.test.cluster.observe(|observed| observed.secret(PROJECT, "login"));
    scene.refresh(&scene.replica(), Answer::Rotated).await.unwrap();
    scene.test.cluster.update(|state| state.put_secret(PROJECT, "login", earlier));

    scene.refresh(&scene.replica(), Answer::Rotated).await.unwrap();

    assert_eq!(*scene.taken.lock(), ["first", "first+"]);
}

#[tokio::test]
async fn an_unsaved_token_serves_only_its_replica_survives_an_edit_and_yields_to_a_new_one() {
    let scene = Scene::new().await;
    scene.put_secret("first", true);
    let holder = scene.replica();
    scene.refresh(&holder, Answer::Rotated).await.unwrap();
    assert_eq!(scene.test.event_reasons(), ["WriteBackFailed"]);
    assert!(is_withheld(scene.refresh(&scene.replica(), Answer::Rotated).await));

    scene.put_binding("other.example.com");
    let holder = Refresh { unsaved: holder.unsaved, ..scene.replica() };
    scene.refresh(&holder, Answer::Rotated).await.unwrap();

    scene.put_secret("second", true);
    scene.refresh(&holder, Answer::Rotated).await.unwrap();
    assert_eq!(*scene.taken.lock(), ["first", "first+", "second"]);
}

#[tokio::test]
async fn a_token_whose_answer_is_lost_is_withheld_only_if_its_service_rotates() {
    for (earlier, expected) in [
        (Answer::Rotated, &["first", "first+"][..]),
        (Answer::Unrotated, &["first", "first", "first", "first"]),
    ] {
        let scene = Scene::new().await;
        let replica = scene.replica();
        scene.refresh(&replica, earlier).await.unwrap();
        assert!(scene.refresh(&replica, Answer::Lost).await.is_err());

        for replica in [replica, scene.replica()] {
            assert_eq!(is_withheld(scene.refresh(&replica, earlier).await), earlier == Answer::Rotated);
        }
        assert_eq!(*scene.taken.lock(), expected);
    }
}

#[tokio::test]
async fn a_token_that_the_service_has_not_taken_is_tried_again_by_any_replica() {
    let scene = Scene::new().await;
    scene.refresh(&scene.replica(), Answer::Rotated).await.unwrap();
    scene.test.fail_after_next("POST", "configmaps", 500);
    for answer in [Answer::Rotated, Answer::Unavailable] {
        assert!(scene.refresh(&scene.replica(), answer).await.is_err());
        scene.until(|| scene.test.all("configmaps").is_empty()).await;
    }

    scene.refresh(&scene.replica(), Answer::Rotated).await.unwrap();

    assert_eq!(*scene.taken.lock(), ["first", "first+"]);
}

#[tokio::test]
async fn the_next_operator_does_not_send_what_was_under_way_when_the_last_one_died() {
    let scene = Scene::new().await;
    scene.refresh(&scene.replica(), Answer::Rotated).await.unwrap();
    let dying = async { drop(scene.refresh(&scene.replica(), Answer::Never).await) };
    scene.test.run_until(dying, || scene.taken.lock().len() == 2).await;
    // Its Lease runs out.
    scene.test.remove(SYSTEM, "leases", scene.test.all("leases")[0]["metadata"]["name"].as_str().unwrap());

    assert!(is_withheld(scene.refresh(&scene.replica(), Answer::Rotated).await));
}

#[tokio::test]
async fn a_connections_rotated_token_is_stored_once_the_master_key_is_back() {
    let scene = Scene::new().await;
    let test = &scene.test;
    let key = Seed::generate().unwrap();
    let sealer = Arc::new(Sealer::new(&key, &[]).unwrap());
    let data = json!({"key": ByteString(key.encode().expose_secret().into())});
    test.put(SYSTEM, "secrets", json!({"metadata": {"name": MASTER_KEY_SECRET}, "data": data}));
    let use_key =
        |sealer: &Arc<Sealer>| test.cluster.update(|state| state.set_master_key(Arc::clone(sealer)));
    use_key(&sealer);
    let store = TokenStore::Connection(Principal { org: PROJECT.into(), user: "alice".into() });
    let replica = Refresh { store, ..scene.replica() };
    let tokens = json!(StoredTokens { refresh_token: Some("first".into()), access: None }).to_string();
    let sealed = sealer.seal(tokens.as_bytes(), &replica.store.seal_context(&replica.binding)).unwrap();
    let metadata = json!({"name": replica.store.secret_name(&replica.binding)});
    test.put(PROJECT, "secrets", json!({"metadata": metadata, "data": {"tokens": ByteString(sealed)}}));

    let while_key_is_swapped = |token| {
        use_key(&Sealer::new(&Seed::generate().unwrap(), &[]).unwrap().into());
        scene.serve(token, Answer::Rotated)
    };
    replica.run(None, while_key_is_swapped).await.unwrap();
    assert_eq!(test.event_reasons(), ["WriteBackFailed"]);

    use_key(&sealer);
    scene.until(|| test.all("configmaps").is_empty()).await;
    assert_eq!(replica.read().await.unwrap().1.refresh_token.unwrap().expose(), "first+");
}

#[tokio::test]
async fn a_namespace_with_too_many_receipts_spends_nothing_and_holds_up_no_other() {
    for (flooded, is_refused) in [(PROJECT.to_owned(), true), (format!("{PROJECT}-2"), false)] {
        let mut scene = Scene::new().await;
        for number in 0..receipt::MAX_PER_NAMESPACE {
            let name = format!("cloister-sent-refresh-token-{flooded}.{number}");
            let labels = json!({"cloister.dev/record": "sent-refresh-token"});
            scene.test.put(SYSTEM, "configmaps", json!({"metadata": {"name": name, "labels": labels}}));
        }
        scene.records = Records::start(&scene.test.cluster).await.unwrap();

        let outcome = scene.refresh(&scene.replica(), Answer::Rotated).await;

        assert_eq!(matches!(outcome, Err(Error::TooManyReceipts)), is_refused);
        assert_eq!(scene.taken.lock().is_empty(), is_refused);
    }
}

#[tokio::test]
async fn a_namespace_with_too_many_unsaved_tokens_spends_nothing_until_there_is_room() {
    let scene = Scene::new().await;
    let replica = scene.replica();
    let at = |number: usize| unsaved::Location { secret: number.to_string(), ..replica.location() };
    (1..unsaved::MAX_PER_NAMESPACE).for_each(|number| replica.unsaved.keep(at(number), "spent".into(), None));
    let under_way = replica.unsaved.reserve(&at(0)).unwrap();

    assert!(matches!(scene.refresh(&replica, Answer::Rotated).await, Err(Error::TooManyUnsaved)));
    assert!(scene.taken.lock().is_empty());

    drop(under_way);
    scene.refresh(&replica, Answer::Rotated).await.unwrap();
}
