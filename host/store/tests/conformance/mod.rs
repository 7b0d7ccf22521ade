//! The cases that every store passes. The program that includes them says which stores they get.

pub mod blobs;
mod coordination;
mod metadata;
