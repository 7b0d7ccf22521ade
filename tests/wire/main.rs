//! Tests of the real binary over real sockets. Each starts a server of its own on a free port.

#![allow(clippy::unwrap_used)]

mod harness;

mod access;
mod admin;
mod authentication;
mod buckets;
mod charges;
mod connections;
mod console;
mod databases;
mod durability;
mod encryption;
mod hot_keys;
mod limits;
mod listing;
mod maintenance;
mod malformed;
mod multipart;
mod objects;
mod observe;
mod ostor;
mod overhead;
mod plugins;
mod quirks;
mod quotas;
mod startup;
mod usage;
mod versioning;
