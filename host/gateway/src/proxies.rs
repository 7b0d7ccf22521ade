//! Who the client is, when a proxy stands in between.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use arc_swap::ArcSwap;
use http::HeaderMap;
use ipnet::IpNet;
use weirgate_api::{Peer, TlsVersion};

/// The other end of a connection.
#[derive(Clone, Copy)]
pub struct Transport {
    pub address: IpAddr,
    pub tls: Option<TlsVersion>,
}

/// The networks whose `X-Forwarded-*` headers are believed. Clones share one list.
#[derive(Clone)]
pub struct Proxies(Arc<ArcSwap<Vec<IpNet>>>);

impl Proxies {
    pub fn new(networks: Vec<IpNet>) -> Self {
        Self(Arc::new(ArcSwap::from_pointee(networks)))
    }

    pub fn set(&self, networks: Vec<IpNet>) {
        self.0.store(Arc::new(networks));
    }

    /// Each proxy appends its own client, so the lists are read from the end, as far as trust goes.
    pub fn peer(&self, transport: Transport, headers: &HeaderMap) -> Peer {
        let networks = self.0.load();
        let trusts = |address: &IpAddr| networks.iter().any(|network| network.contains(address));
        let mut address = transport.address;
        let mut reported = None;
        if trusts(&address) {
            let from_the_end = |name| {
                let lists = headers.get_all(name).into_iter().rev();
                lists.flat_map(|list| list.to_str().unwrap_or_default().rsplit(',')).map(str::trim)
            };
            reported =
                from_the_end("x-forwarded-proto").next().map(|scheme| scheme.eq_ignore_ascii_case("https"));
            for hop in from_the_end("x-forwarded-for") {
                // A hop that cannot be read must not pass for the proxy itself.
                let parsed = hop
                    .trim_matches(['[', ']'])
                    .parse()
                    .or_else(|_| hop.parse::<SocketAddr>().map(|socket| socket.ip()));
                address = parsed.unwrap_or(IpAddr::from([0; 4])).to_canonical();
                if !trusts(&address) {
                    break;
                }
            }
        }
        let is_confidential = reported.unwrap_or(transport.tls.is_some() || address.is_loopback());
        // A proxy does not say which version its client uses, so that counts as the older one.
        let tls = reported.map_or(transport.tls, |is_https| is_https.then_some(TlsVersion::V1_2));
        Peer { address, tls, is_confidential }
    }
}
