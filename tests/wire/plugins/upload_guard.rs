//! The built-in plugin `upload-guard`.

use serde_json::{Value, json};

use super::commands::weirgate;
use super::support::{patch, status, succeeds};
use crate::harness::{KIB, Server, data};

const PNG: &[u8] = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR";

fn configure(server: &Server, settings: Value) {
    patch(server, "upload-guard", "config", settings).ok();
}

fn upload(server: &Server, kind: &str, body: &[u8]) -> u16 {
    server.root().put("/bucket/holiday.jpg").header("content-type", kind).body(body).send().status
}

#[test]
fn it_refuses_executables_by_content_once_it_is_configured() {
    let (server, _) = Server::with_bucket();
    let program = std::fs::read("/bin/sh").unwrap();
    assert_eq!(
        (upload(&server, "image/jpeg", &program), &status(&server, "upload-guard")["calls"]),
        (200, &json!(0))
    );

    succeeds(&mut weirgate(&server, "plugin config upload-guard refuse=executables"));
    let mut windows = [b"MZ".to_vec(), data(1, 200)].concat();
    windows[0x3c..0x40].copy_from_slice(&[0x80, 0, 0, 0]);
    windows[0x80..0x84].copy_from_slice(b"PE\0\0");
    for refused in [&program[..], &windows, b"MZ\x90\0", b"\xcf\xfa\xed\xfe", b"#!/bin/sh\nls"] {
        assert_eq!(upload(&server, "image/jpeg", refused), 403, "{:?}", &refused[..4]);
    }
    let encrypted = [b"MZ\xee\xee".to_vec(), data(2, 100 * KIB)].concat();
    for allowed in [PNG, b"", b"MZ is a rapper from Paris", &encrypted] {
        assert_eq!(upload(&server, "application/x-msdownload", allowed), 200);
    }

    succeeds(&mut weirgate(&server, "plugin config upload-guard --unset refuse"));
    assert_eq!(upload(&server, "image/jpeg", &program), 200);
}

#[test]
fn it_goes_by_the_stated_type_and_by_the_real_one() {
    let (server, _) = Server::with_bucket();
    configure(&server, json!({ "allow-types": "image/*, text/plain" }));
    for (kind, body, expected) in [
        ("image/png", PNG, 200),
        ("application/octet-stream", PNG, 200),
        ("Text/Plain; charset=utf-8", b"words", 200),
        ("image/png", b"words", 403),
        ("image/jpg", b"words", 403),
        ("text/plain", b"BMW,3\r\n", 200),
        ("text/plain", b"ID3,name\n", 200),
        ("image/svg+xml", b"<?xml version='1.0'?><svg/>", 200),
        ("text/html", PNG, 403),
        ("image/png, text/html", PNG, 403),
        ("text/plain", b"%PDF-1.7", 403),
        ("application/octet-stream", b"words", 403),
    ] {
        assert_eq!(upload(&server, kind, body), expected, "{kind} {body:?}");
    }
    for unfit in ["pdf", ".exe", "image/p*g"] {
        assert_eq!(
            patch(&server, "upload-guard", "config", json!({ "allow-types": unfit })).send().status,
            400
        );
    }
    configure(&server, json!({ "allow-types": "*/*" }));
    assert_eq!(upload(&server, "application/octet-stream", b"words"), 200);
    configure(&server, json!({ "allow-types": null, "refuse-types": "image/png" }));
    assert_eq!([upload(&server, "text/plain", PNG), upload(&server, "text/plain", b"words")], [403, 200]);
}

#[test]
fn it_refuses_by_size_and_by_address() {
    let (server, _) = Server::with_bucket();
    configure(&server, json!({ "max-size": "1 KiB" }));
    assert_eq!([KIB, KIB + 1].map(|size| upload(&server, "text/plain", &vec![0; size])), [200, 403]);
    for (settings, expected) in [
        (json!({ "refuse-addresses": "192.0.2.0/24, 127.0.0.0/8" }), 403),
        (json!({ "refuse-addresses": null, "allow-addresses": "192.0.2.7" }), 403),
        (json!({ "allow-addresses": "::1,127.0.0.1" }), 200),
    ] {
        configure(&server, settings);
        assert_eq!(upload(&server, "text/plain", b"x"), expected);
    }
}
