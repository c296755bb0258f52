//! Who is at the other end.

use std::{
    fmt,
    net::{IpAddr, Ipv6Addr, SocketAddr},
};

use http::{HeaderMap, HeaderName};
use ipnet::IpNet;

pub const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

/// What a limit counts as one client: an IPv4 address, or an IPv6 /64, all of which one host may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Network(IpAddr);

impl From<IpAddr> for Network {
    fn from(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        })
    }
}

impl fmt::Display for Network {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}{}", self.0, if self.0.is_ipv6() { "/64" } else { "" })
    }
}

pub fn is_within(ranges: &[IpNet], address: IpAddr) -> bool {
    ranges.iter().any(|range| range.contains(&address))
}

/// The nearest hop that is not a trusted proxy, since a client can write anything before its own address.
/// `None` if a trusted proxy wrote something that is not an address.
pub fn address(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> Option<IpAddr> {
    let mut client = peer;
    if is_within(trusted, peer) {
        let lines = headers.get_all(FORWARDED_FOR).iter().rev();
        for hop in lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')) {
            client = parse(str::from_utf8(hop).ok()?.trim())?;
            if !is_within(trusted, client) {
                break;
            }
        }
    }
    Some(client)
}

/// Proxies add ports, brackets and zones.
fn parse(hop: &str) -> Option<IpAddr> {
    let bare = || hop.trim_start_matches('[').split([']', '%']).next()?.parse().ok();
    hop.parse().map(|socket: SocketAddr| socket.ip()).ok().or_else(bare).map(|address| address.to_canonical())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PROXY: &str = "10.0.0.1";

    fn client(peer: &str, lines: &[&str]) -> Option<String> {
        let headers = HeaderMap::from_iter(lines.iter().map(|line| (FORWARDED_FOR, line.parse().unwrap())));
        address(peer.parse().unwrap(), &headers, &["10.0.0.0/8".parse().unwrap()])
            .map(|found| found.to_string())
    }

    #[test]
    fn trusted_hops_are_passed_over_across_lines() {
        assert_eq!(client(PROXY, &["192.0.2.1, 192.0.2.2", "10.0.0.3,10.0.0.2"]).unwrap(), "192.0.2.2");
        assert_eq!(client(PROXY, &["10.0.0.3, 10.0.0.2"]).unwrap(), "10.0.0.3");
        assert_eq!(client(PROXY, &[]).unwrap(), PROXY);
    }

    #[test]
    fn a_hop_is_read_however_a_proxy_writes_it() {
        for hop in ["192.0.2.1", "192.0.2.1:4000", "::ffff:192.0.2.1", "[::ffff:192.0.2.1]:80"] {
            assert_eq!(client(PROXY, &[hop]).unwrap(), "192.0.2.1", "{hop}");
        }
        for hop in ["2001:db8::1", "[2001:db8::1]", "[2001:db8::1]:80", "2001:db8::1%eth0"] {
            assert_eq!(client(PROXY, &[hop]).unwrap(), "2001:db8::1", "{hop}");
        }
        for hop in ["", "unknown", "192.0.2.1,", "0300.0.2.1"] {
            assert_eq!(client(PROXY, &[hop]), None, "{hop}");
        }
    }

    #[test]
    fn an_ipv6_client_is_its_whole_network() {
        let network = |address: &str| Network::from(address.parse::<IpAddr>().unwrap()).to_string();
        assert_eq!(network("2001:db8:0:1:a:b:c:d"), "2001:db8:0:1::/64");
        assert_eq!(network("::ffff:192.0.2.1"), "192.0.2.1");
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn nothing_that_a_client_writes_changes_its_address(forged in "([ -~]{0,20}|10\\.0\\.0\\.[0-9],){0,4}") {
            prop_assert_eq!(client("192.0.2.7", &[&forged]).unwrap(), "192.0.2.7");
            prop_assert_eq!(client(PROXY, &[&format!("{forged}, 192.0.2.7")]).unwrap(), "192.0.2.7");
            prop_assert_eq!(client(PROXY, &[&forged, "192.0.2.7"]).unwrap(), "192.0.2.7");
        }
    }
}
