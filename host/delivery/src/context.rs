//! What all queue workers share.

use std::sync::Arc;

use weirgate_engine::Engine;
use weirgate_net::EgressPolicy;

pub struct Context {
    pub engine: Arc<Engine>,
    pub egress_policy: EgressPolicy,
    pub region: String,
    /// The URL at which this gateway can call itself.
    pub own_url: String,
}
