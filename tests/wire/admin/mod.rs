//! What holds across the admin dialects. Each one's own calls are tested with real clients.

mod audit;
mod bills;
mod lockout;
mod months;
mod names;
mod partial_changes;
mod routes;
