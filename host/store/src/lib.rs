//! Weirgate's metadata and blob stores.
