//! Which addresses are on the public internet.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    sync::LazyLock,
};

use ipnet::IpNet;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AddressClass {
    Public,
    /// An organisation's or the cluster's own network.
    Private,
    /// This machine, its link (where clouds serve instance metadata), or no single host at all.
    Local,
}

/// These ranges are from IANA's special-purpose registries, narrowest first. Documentation ranges count as
/// public.
static SPECIAL_RANGES: LazyLock<Vec<(IpNet, AddressClass)>> = LazyLock::new(|| {
    use AddressClass::{Local, Private};
    [
        ("100.100.100.200/32", Local), // Alibaba Cloud's metadata service
        ("168.63.129.16/32", Local),   // Azure's host agent
        ("fd00:ec2::/32", Local),      // AWS's instance services
        ("fd20:ce::254/128", Local),   // Google Cloud's metadata service
        ("0.0.0.0/8", Local),
        ("10.0.0.0/8", Private),
        ("100.64.0.0/10", Private),
        ("127.0.0.0/8", Local),
        ("169.254.0.0/16", Local),
        ("172.16.0.0/12", Private),
        ("192.0.0.0/24", Local),
        ("192.168.0.0/16", Private),
        ("198.18.0.0/15", Private),
        ("224.0.0.0/4", Local),
        ("240.0.0.0/4", Private),
        ("::/96", Local),
        ("64:ff9b:1::/48", Private),
        ("100::/64", Local),
        ("2001::/23", Private),
        ("2002::/16", Private),
        ("fc00::/7", Private),
        ("fe80::/10", Local),
        ("fec0::/10", Private),
        ("ff00::/8", Local),
    ]
    .into_iter()
    .filter_map(|(range, class)| Some((range.parse().ok()?, class)))
    .collect()
});

impl AddressClass {
    /// `cluster` lists the ranges of a cluster that does not use private addresses.
    pub fn of(address: IpAddr, cluster: &[IpNet]) -> Self {
        special_range(address, cluster).map_or(Self::Public, |(_, class)| class)
    }
}

fn special_range(address: IpAddr, cluster: &[IpNet]) -> Option<(IpNet, AddressClass)> {
    let address = unwrap_ipv4(address);
    all_special_ranges(cluster).find(|(range, _)| range.contains(&address))
}

fn all_special_ranges(cluster: &[IpNet]) -> impl Iterator<Item = (IpNet, AddressClass)> {
    SPECIAL_RANGES.iter().copied().chain(cluster.iter().map(|range| (*range, AddressClass::Private)))
}

/// Whether `cidr` opens `address`. A special range opens only to a cidr inside it, so that
/// 0.0.0.0/0 means the internet and not the metadata service too.
pub(crate) fn opens(cidr: &IpNet, address: IpAddr, cluster: &[IpNet]) -> bool {
    covers(cidr, address) && special_range(address, cluster).is_none_or(|(range, _)| range.contains(cidr))
}

pub fn is_public_or_opened(address: IpAddr, cidrs: &[IpNet], cluster: &[IpNet]) -> bool {
    special_range(address, cluster).is_none() || cidrs.iter().any(|cidr| opens(cidr, address, cluster))
}

pub(crate) fn covers(cidr: &IpNet, address: IpAddr) -> bool {
    cidr.contains(&address) || cidr.contains(&unwrap_ipv4(address))
}

/// The ranges that `cidr` spans but does not open.
pub fn special_ranges_within(cidr: &IpNet, cluster: &[IpNet]) -> Vec<IpNet> {
    let ranges = all_special_ranges(cluster).map(|(range, _)| range.trunc());
    ranges.filter(|range| cidr.contains(range) && range.prefix_len() > cidr.prefix_len()).collect()
}

/// An IPv4-mapped or NAT64 address leads wherever the IPv4 address inside it does.
fn unwrap_ipv4(address: IpAddr) -> IpAddr {
    const NAT64: Ipv6Addr = Ipv6Addr::new(0x64, 0xff9b, 0, 0, 0, 0, 0, 0);
    match address {
        IpAddr::V6(v6) if v6.to_bits() >> 32 == NAT64.to_bits() >> 32 => {
            Ipv4Addr::from_bits(v6.to_bits() as u32).into()
        }
        other => other.to_canonical(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_listed_range_parses() {
        assert_eq!(super::SPECIAL_RANGES.len(), 24);
    }
}
