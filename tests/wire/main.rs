//! Tests of the real binary over real sockets. Each starts a server of its own on a free port.

#![allow(clippy::unwrap_used)]

mod harness;

mod access;
mod admin;
mod authentication;
mod buckets;
mod charges;
mod durability;
mod encryption;
mod limits;
mod listing;
mod multipart;
mod objects;
mod ostor;
mod plugins;
mod quirks;
mod quotas;
mod startup;
mod usage;
mod versioning;
