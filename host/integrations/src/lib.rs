//! The operator's own services, which the gateway asks while a request waits: Vault and Barbican for
//! keys, and Keystone for who a caller is.
//!
//! Every question has a deadline, and a service that fails gives `Error::Unavailable`, never a guess.
//! No message or log line quotes a reply's body, which may hold a secret.

mod account;
mod barbican;
mod keystone;
mod memory;
mod service;
mod vault;

pub use account::{Account, Login};
pub use barbican::Barbican;
pub use keystone::{Ec2Credential, Keystone, Member};
pub use service::{BaseUrl, Service};
pub use vault::{Vault, VaultEngine};
