//! Tests of the real binary over real sockets. Each starts a server of its own on a free port.

#![allow(clippy::unwrap_used)]

mod harness;

mod ostor;
mod plugins;
mod startup;
