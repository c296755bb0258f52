//! Room for access requests. Anybody can make one, so a newcomer displaces whoever has taken the most.

use std::{cmp::Reverse, collections::HashMap};

const MAX_PER_ORG_AND_CLIENT: usize = 50;
const MAX_PER_CLIENT: usize = 100;
const MAX_PER_ORG: usize = 200;
const MAX: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slot<'a> {
    pub id: &'a str,
    pub org: &'a str,
    pub client: &'a str,
    pub org_exists: bool,
    pub is_pending: bool,
}

/// Returns the ids that must go for one more request, or nothing if this client has had its share of the org.
/// Whether the org exists does not decide that, so the answer tells a stranger nothing. `slots` come oldest first.
pub fn make_room<'a>(mut slots: Vec<Slot<'a>>, org: &str, client: &str) -> Option<Vec<&'a str>> {
    let of_client = |slot: &Slot| slot.is_pending && slot.client == client;
    let of_org = |slot: &Slot| slot.org == org;
    if slots.iter().filter(|slot| of_client(slot) && of_org(slot)).count() >= MAX_PER_ORG_AND_CLIENT {
        return None;
    }
    let mut evicted = Vec::new();
    let mut shrink = |holds: &dyn Fn(&Slot) -> bool, limit: usize| {
        loop {
            let pool = Vec::from_iter(slots.iter().copied().filter(|slot| holds(slot)));
            let Some(id) = least_deserving(&pool).filter(|_| pool.len() >= limit) else { break };
            slots.retain(|slot| slot.id != id);
            evicted.push(id);
        }
    };
    shrink(&of_client, MAX_PER_CLIENT);
    shrink(&of_org, MAX_PER_ORG);
    shrink(&|_| true, MAX);
    Some(evicted)
}

fn least_deserving<'a>(pool: &[Slot<'a>]) -> Option<&'a str> {
    let (mut clients, mut orgs) = (HashMap::<&str, usize>::new(), HashMap::<&str, usize>::new());
    for slot in pool {
        *clients.entry(slot.client).or_default() += 1;
        *orgs.entry(slot.org).or_default() += 1;
    }
    let ranked = pool.iter().enumerate().max_by_key(|(age, slot)| {
        (!slot.org_exists, !slot.is_pending, clients.get(slot.client), orgs.get(slot.org), Reverse(*age))
    });
    ranked.map(|(_, slot)| slot.id)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns what is stored once a flood of requests, by org and client, has followed an honest one.
    fn after(flood: impl Iterator<Item = (String, String)>) -> Vec<(String, String)> {
        let honest = [("acme".to_owned(), "honest".to_owned())];
        let requests =
            Vec::from_iter(honest.into_iter().chain(flood).enumerate().map(|(n, it)| (n.to_string(), it)));
        let mut slots = Vec::new();
        for (id, (org, client)) in &requests {
            if let Some(evicted) = make_room(slots.clone(), org, client) {
                slots.retain(|slot: &Slot| !evicted.contains(&slot.id));
                slots.push(Slot {
                    id,
                    org,
                    client,
                    org_exists: !org.starts_with("unknown"),
                    is_pending: true,
                });
            }
        }
        assert_eq!((slots[0].org, slots[0].client), ("acme", "honest"));
        slots.iter().map(|slot| (slot.org.into(), slot.client.into())).collect()
    }

    #[test]
    fn one_client_gets_a_share_of_an_org_and_of_the_cluster() {
        assert_eq!(after((0..300).map(|_| ("acme".into(), "a".into()))).len(), 1 + MAX_PER_ORG_AND_CLIENT);
        assert_eq!(after((0..300).map(|n| (format!("org-{n}"), "a".into()))).len(), 1 + MAX_PER_CLIENT);
    }

    #[test]
    fn a_flood_for_unknown_orgs_displaces_only_its_own_even_from_the_same_address() {
        assert_eq!(after((0..300).map(|n| (format!("unknown-{n}"), "honest".into()))).len(), MAX_PER_CLIENT);
        assert_eq!(after((0..1050).map(|n| (format!("unknown-{n}"), n.to_string()))).len(), MAX);
    }

    #[test]
    fn in_a_full_org_the_client_with_the_most_gives_way() {
        assert_eq!(after((0..400).map(|n| ("acme".into(), (n % 8).to_string()))).len(), MAX_PER_ORG);
    }
}
