//! Clients of the services that the gateway calls while a request waits: Vault and Barbican for keys, and
//! Keystone and OpenID Connect providers for who a caller is.
//!
//! Every call has a deadline, and a service that fails is reported as unavailable, never guessed at.
//! No message or log line quotes a reply's body, which may hold a secret.

mod account;
mod barbican;
mod cache;
mod keystone;
pub mod oidc;
mod service;
mod vault;

pub use account::{Account, Login};
pub use barbican::Barbican;
pub use keystone::{Ec2Credential, Keystone, Member};
pub use service::{BaseUrl, Service};
pub use vault::{Vault, VaultEngine};
