//! What the build makes of plugins/, sdk/ and wit/, as bytes for the binary to carry.
//! It holds no logic: a built-in is loaded like any other plugin.

/// One component for each folder of plugins/ that has a `plugin.json`.
pub const COMPONENTS: &[&[u8]] = include!(concat!(env!("OUT_DIR"), "/components.rs"));

/// The SDK, the project templates and the interface, by their paths in the repository.
pub const SOURCES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/sources.rs"));

/// Components for the tests and the benchmark. The gateway does not use them.
pub mod for_tests {
    pub const INVOICE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/invoice.wasm"));
    pub const PROBE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/probe.wasm"));
}
