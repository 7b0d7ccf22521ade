//! Turns a plugin's source into the file that an operator installs: a component with its manifest
//! in a custom section. The gateway's build and `weirgate plugin build` share it. It runs no plugin.

mod cargo;
mod sections;

pub use cargo::{Target, build_modules, componentize};
pub use sections::{Parts, Unreadable, attach_manifest, split};
