//! A released interface never changes, and the gateway keeps all of it.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;
use wit_parser::{Resolve, WorldId, WorldItem};

use super::support::PLUGINS;
use crate::harness::signing::sha256;
use crate::harness::{Server, files_under};

/// Each version, the SHA-256 of its files in the order of their names, and how many functions it has.
pub const RELEASED: [(&str, &str, usize); 1] =
    [("1.0.0", "dda93f6bcddd0cd5745dea0e9f82256f5b77955a5c3256dd7d447a768908f72d", 128)];

fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

fn imported_functions(resolve: &Resolve, world: WorldId) -> BTreeSet<String> {
    let mut functions = BTreeSet::new();
    for item in resolve.worlds[world].imports.values() {
        if let WorldItem::Interface { id, .. } = item {
            let interface = resolve.id_of(*id).unwrap();
            functions
                .extend(resolve.interfaces[*id].functions.keys().map(|name| format!("{interface}#{name}")));
        }
    }
    functions
}

#[test]
fn a_released_interface_is_frozen() {
    for (version, hash, _) in RELEASED {
        let mut files = files_under(&repository(&format!("wit/{version}")));
        files.sort();
        let text: Vec<u8> = files.iter().flat_map(|file| fs::read(file).unwrap()).collect();
        assert_eq!(
            sha256(&text),
            hash,
            "wit/{version} is released; additions go into the next minor version"
        );
    }
}

#[test]
fn a_component_that_imports_all_of_a_released_interface_installs_and_answers() {
    let server = Server::start();
    for (version, _, count) in RELEASED {
        let mut interface = Resolve::default();
        let (package, _) = interface.push_dir(repository(&format!("wit/{version}"))).unwrap();
        let declared = imported_functions(&interface, interface.packages[package].worlds["plugin"]);
        let file = fs::read(repository(&format!("tests/fixtures/plugins/{version}-whole.wasm"))).unwrap();
        let wit_parser::decoding::DecodedWasm::Component(component, world) =
            wit_parser::decoding::decode(&file).unwrap()
        else {
            panic!("the fixture is no component");
        };
        assert_eq!(imported_functions(&component, world), declared);
        assert_eq!(declared.len(), count);

        let installed = server.root().post(&format!("{PLUGINS}?allow=users:read")).body(file).ok().json();
        assert_eq!(installed["interface"], version);
        assert_eq!(server.root().get("/?whole").ok().json(), json!({ "functions": count, "root": "root" }));
    }
}
