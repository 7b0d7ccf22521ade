//! Keeps connections to hosts that a customer or a plugin names away from internal addresses.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use weirgate_model::bounds;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(bounds::CONNECT_SECONDS);

const fn v4(a: u8, b: u8, c: u8, prefix: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, 0), prefix)
}

const fn v6(a: u16, b: u16, prefix: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), prefix)
}

const INTERNAL_V4: [Ipv4Net; 13] = [
    v4(0, 0, 0, 8),       // this host
    v4(10, 0, 0, 8),      // private
    v4(100, 64, 0, 10),   // carrier-grade NAT
    v4(127, 0, 0, 8),     // loopback
    v4(169, 254, 0, 16),  // link-local
    v4(172, 16, 0, 12),   // private
    v4(192, 0, 0, 24),    // protocol assignments
    v4(192, 0, 2, 24),    // documentation
    v4(192, 168, 0, 16),  // private
    v4(198, 18, 0, 15),   // benchmarking
    v4(198, 51, 100, 24), // documentation
    v4(203, 0, 113, 24),  // documentation
    v4(224, 0, 0, 3),     // multicast, reserved and broadcast
];

/// Every public IPv6 address is in here; loopback, link-local and unique-local ones are not.
const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);
const INTERNAL_V6: [Ipv6Net; 3] = [
    v6(0x2001, 0, 23),     // protocol assignments, Teredo among them
    v6(0x2001, 0xdb8, 32), // documentation
    v6(0x3fff, 0, 20),     // documentation
];
const NAT64: Ipv6Net = v6(0x64, 0xff9b, 96);
const SIX_TO_FOUR: Ipv6Net = v6(0x2002, 0, 16);

/// Lets connections go to public addresses, and to the internal ranges that the operator lists.
#[derive(Clone, Debug, Default)]
pub struct EgressGuard {
    allowed: Arc<[IpNet]>,
}

#[derive(Debug, thiserror::Error)]
pub enum EgressError {
    /// The address is left out: whoever chose the host has no business learning it.
    #[error("{0} has an internal address, which the gateway's --allow-egress does not list")]
    Refused(String),
    #[error("{0} cannot be reached: {1}")]
    Unreachable(String, io::Error),
}

impl EgressGuard {
    pub fn allowing(ranges: &[IpNet]) -> Self {
        Self { allowed: ranges.into() }
    }

    /// For addresses that the operator chose.
    pub fn unrestricted() -> Self {
        Self::allowing(&[Ipv4Net::default().into(), Ipv6Net::default().into()])
    }

    pub fn permits(&self, address: IpAddr) -> bool {
        let address = destination(address);
        is_public(address) || self.allowed.iter().any(|range| range.contains(&address))
    }

    /// The addresses of `host` that may be connected to; at least one.
    pub async fn resolve(&self, host: &str, port: u16) -> Result<Vec<SocketAddr>, EgressError> {
        let found = lookup_host((host.trim_matches(['[', ']']), port)).await;
        let found = found.map_err(|cause| EgressError::Unreachable(host.to_owned(), cause))?;
        let permitted: Vec<_> = found.filter(|address| self.permits(address.ip())).collect();
        if permitted.is_empty() { Err(EgressError::Refused(host.to_owned())) } else { Ok(permitted) }
    }

    /// Resolves `host` once and connects to the very address that was checked, so a name whose
    /// answer changes in between gains nothing.
    pub async fn connect(&self, host: &str, port: u16) -> Result<TcpStream, EgressError> {
        let unreachable = |cause| EgressError::Unreachable(host.to_owned(), cause);
        let mut failure = EgressError::Refused(host.to_owned());
        for address in self.resolve(host, port).await? {
            match timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await {
                Ok(Ok(stream)) => return Ok(stream),
                Ok(Err(cause)) => failure = unreachable(cause),
                Err(elapsed) => failure = unreachable(elapsed.into()),
            }
        }
        Err(failure)
    }
}

/// Where packets end up: some IPv6 addresses only wrap an IPv4 one.
fn destination(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(v6) if NAT64.contains(&v6) => Ipv4Addr::from_bits(v6.to_bits() as u32).into(),
        IpAddr::V6(v6) if SIX_TO_FOUR.contains(&v6) => {
            Ipv4Addr::from_bits((v6.to_bits() >> 80) as u32).into()
        }
        _ => address.to_canonical(),
    }
}

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => !INTERNAL_V4.iter().any(|range| range.contains(&v4)),
        IpAddr::V6(v6) => GLOBAL_V6.contains(&v6) && !INTERNAL_V6.iter().any(|range| range.contains(&v6)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn permits(ranges: &[&str], address: &str) -> bool {
        let ranges: Vec<IpNet> = ranges.iter().map(|range| range.parse().unwrap()).collect();
        EgressGuard::allowing(&ranges).permits(address.parse().unwrap())
    }

    #[test]
    fn internal_addresses_are_refused_however_they_are_written() {
        let addresses = "0.0.0.0 127.0.0.1 127.255.255.254 10.1.2.3 172.16.0.1 172.31.255.255 192.168.0.1 \
            169.254.0.1 100.64.0.1 224.0.0.1 255.255.255.255 :: ::1 fe80::1 fd00::1 ff02::1 ::127.0.0.1 \
            ::ffff:127.0.0.1 ::ffff:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::1 2002:c0a8:1:: 2001::1";
        for address in addresses.split(' ') {
            assert!(!permits(&[], address), "{address}");
        }
    }

    #[test]
    fn public_addresses_beside_the_internal_ranges_are_permitted() {
        let addresses = "11.0.0.0 126.255.255.255 172.15.255.255 172.32.0.0 100.128.0.0 169.255.0.0 2600::1 \
            ::ffff:11.0.0.1 64:ff9b::11.0.0.1 2002:b00:1::";
        for address in addresses.split(' ') {
            assert!(permits(&[], address), "{address}");
        }
    }

    #[test]
    fn a_listed_range_opens_that_range_only() {
        assert!(permits(&["10.1.0.0/16"], "10.1.2.3"));
        assert!(permits(&["10.1.0.0/16"], "::ffff:10.1.2.3"));
        assert!(permits(&["fd00::/8"], "fd00::1"));
        assert!(!permits(&["10.1.0.0/16"], "10.2.0.1"));
        assert!(!permits(&["127.0.0.1/32"], "::1"));
        assert!(!permits(&["::/0"], "::ffff:127.0.0.1"));
    }
}
