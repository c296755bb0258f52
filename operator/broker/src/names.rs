//! Fake addresses, by which a sidecar knows which name a captured connection was meant for.

use std::{
    collections::HashMap,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use cloister_policy::{Destination, Policy};
use parking_lot::Mutex;

use crate::limits;

/// The ranges set aside for benchmarks, 198.18.0.0/15 and 2001:2::/48, which no real host uses.
const FIRST_V4: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 0);
const FIRST_V6: Ipv6Addr = Ipv6Addr::new(0x2001, 2, 0, 0, 0, 0, 0, 0);
const SLOTS: u32 = 1 << 17;
/// The address shared for names beyond the limit. HTTP and TLS say for themselves where they go, so they
/// still work.
const NAMELESS: u32 = 2;

/// A slot is never given to a second name, and follows from the name, so it outlasts a restart.
#[derive(Default)]
pub struct Names(Mutex<HashMap<u32, Destination>>);

impl Names {
    /// Gives the names that rules spell out their slots, which no flood of other names can then take.
    pub fn learn(&self, policy: &Policy) {
        for destination in policy.granted().filter_map(|rule| rule.target.exact_name()) {
            self.slot(destination, SLOTS as usize / 2);
        }
    }

    pub fn address_for(&self, destination: Destination, ipv6: bool) -> IpAddr {
        let slot = self.slot(destination, limits::REMEMBERED_NAMES);
        if ipv6 {
            Ipv6Addr::from_bits(FIRST_V6.to_bits() + u128::from(slot)).into()
        } else {
            Ipv4Addr::from_bits(FIRST_V4.to_bits() + slot).into()
        }
    }

    /// What a sandbox that dials `address` wants: a name, nothing known, or that very address.
    pub fn meaning_of(&self, address: IpAddr) -> Option<Destination> {
        let offset = match address {
            IpAddr::V4(address) => address.to_bits().checked_sub(FIRST_V4.to_bits()),
            IpAddr::V6(address) => {
                address.to_bits().checked_sub(FIRST_V6.to_bits()).and_then(|n| n.try_into().ok())
            }
        };
        match offset.filter(|offset| *offset < SLOTS) {
            Some(slot) => self.0.lock().get(&slot).cloned(),
            None => Some(Destination::Address(address)),
        }
    }

    fn slot(&self, destination: Destination, limit: usize) -> u32 {
        let mut names = self.0.lock();
        let home = BuildHasherDefault::<DefaultHasher>::default().hash_one(&destination) as u32;
        let mut slots =
            (0..SLOTS).map(|step| home.wrapping_add(step) % SLOTS).filter(|slot| *slot > NAMELESS);
        match slots.find(|slot| names.get(slot).is_none_or(|name| *name == destination)) {
            Some(slot) if names.len() < limit || names.contains_key(&slot) => {
                names.insert(slot, destination);
                slot
            }
            _ => NAMELESS,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_keeps_its_name_through_a_flood_of_others() {
        let names = Names::default();
        let host = |n: usize| format!("host-{n}.example.com").parse::<Destination>().unwrap();
        let addresses: Vec<_> =
            (0..2 * limits::REMEMBERED_NAMES).map(|n| names.address_for(host(n), n % 2 == 0)).collect();
        for (n, address) in addresses.into_iter().enumerate() {
            assert_eq!(names.meaning_of(address), (n < limits::REMEMBERED_NAMES).then(|| host(n)));
        }
    }

    #[test]
    fn other_addresses_mean_themselves() {
        for address in ["198.17.255.255", "198.20.0.0", "2001:2::2:0", "::1"] {
            let address = address.parse().unwrap();
            assert_eq!(Names::default().meaning_of(address), Some(Destination::Address(address)));
        }
    }
}
