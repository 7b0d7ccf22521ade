use std::borrow::Cow;

use wasm_encoder::{ComponentSection, CustomSection};

const MANIFEST_SECTION: &str = "weirgate-manifest";
const MAGIC: &[u8] = b"\0asm";
const CORE_MODULE_VERSION: &[u8] = &[1, 0, 0, 0];
const HEADER_LEN: usize = 8;

/// A component, taken apart.
pub struct Parts<'a> {
    /// The component without its manifest.
    pub code: Cow<'a, [u8]>,
    pub manifest: Option<&'a [u8]>,
}

/// Why a file is not a whole component. Each message says what to do.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("This file is not WebAssembly. Use the .wasm file that `weirgate plugin build` names.")]
    NotWasm,
    #[error("This is a core WebAssembly module, not a component. Build it with `weirgate plugin build`.")]
    CoreModule,
    #[error("This component is truncated or damaged. Build or copy it again.")]
    Truncated,
}

/// Separates a component's manifest from its code, without compiling anything.
pub fn split(file: &[u8]) -> Result<Parts<'_>, Unreadable> {
    if !file.starts_with(MAGIC) {
        return Err(Unreadable::NotWasm);
    }
    if file[MAGIC.len()..].starts_with(CORE_MODULE_VERSION) {
        return Err(Unreadable::CoreModule);
    }
    find_manifest(file).map_err(|_| Unreadable::Truncated)
}

fn find_manifest(file: &[u8]) -> wasmparser::Result<Parts<'_>> {
    let mut reader = wasmparser::BinaryReader::new(file, 0);
    reader.read_bytes(HEADER_LEN)?;
    let mut parts = Parts { code: Cow::Borrowed(file), manifest: None };
    while !reader.eof() {
        let start = reader.current_position();
        let is_custom = reader.read_u8()? == 0;
        let mut section = reader.read_reader()?;
        if is_custom && section.read_string()? == MANIFEST_SECTION {
            parts.manifest = Some(section.read_bytes(section.bytes_remaining())?);
            parts.code = match &file[reader.current_position()..] {
                [] => Cow::Borrowed(&file[..start]),
                rest => Cow::Owned([&file[..start], rest].concat()),
            };
        }
    }
    Ok(parts)
}

/// Gives a component this manifest, in place of any that it had. The manifest goes last, so that a
/// file cut short anywhere is refused.
pub fn attach_manifest(component: &[u8], manifest: &[u8]) -> Result<Vec<u8>, Unreadable> {
    let mut file = split(component)?.code.into_owned();
    CustomSection { name: MANIFEST_SECTION.into(), data: manifest.into() }.append_to_component(&mut file);
    Ok(file)
}

#[cfg(test)]
mod tests {
    use super::*;

    const EMPTY_COMPONENT: &[u8] = b"\0asm\x0d\0\x01\0";

    #[test]
    fn a_new_manifest_replaces_the_old_and_leaves_the_code() {
        let first = attach_manifest(EMPTY_COMPONENT, b"first").unwrap();
        let second = attach_manifest(&first, b"second").unwrap();
        let parts = split(&second).unwrap();
        assert_eq!((&*parts.code, parts.manifest), (EMPTY_COMPONENT, Some(&b"second"[..])));
    }

    #[test]
    fn no_prefix_of_a_plugin_has_a_manifest() {
        let file = attach_manifest(EMPTY_COMPONENT, b"{}").unwrap();
        for length in 0..file.len() {
            assert!(!split(&file[..length]).is_ok_and(|parts| parts.manifest.is_some()), "{length}");
        }
    }
}
