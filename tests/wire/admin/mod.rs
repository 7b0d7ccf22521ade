//! What holds across the admin dialects. Each one's own calls are tested with real clients.

mod audit;
mod bills;
mod declared_caps;
mod granted_paths;
mod ledger;
mod lockout;
mod months;
mod names;
mod object_routes;
mod operator_plugins;
mod partial_changes;
mod routes;
