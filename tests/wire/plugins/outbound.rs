use std::process::Command;
use std::sync::Arc;
use std::thread;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::support::{Probe, ask, customer, succeeds};
use super::upstream::{CAPABILITY, Held, Upstream, server_with_egress};
use crate::harness::{MIB, Server};

fn fetch(url: &str) -> String {
    format!("/?probe&do=fetch&url={url}")
}

#[test]
fn a_granted_host_in_a_listed_range_is_reached() {
    let server = server_with_egress();
    let upstream = Upstream::start();
    let app = customer(&server, "app@example.com").client;
    Probe::named("probe")
        .asking(&[&format!("{CAPABILITY}:{}", upstream.port())])
        .open_to("self")
        .install(&server);
    thread::scope(|scope| {
        let call = scope.spawn(|| app.post(&fetch(&upstream.url())).body("an event").ok());
        let held = upstream.next();
        assert!(held.head.starts_with("POST /hook HTTP/1.1\r\n"), "{}", held.head);
        assert!(held.head.contains(&format!("host: 127.0.0.1:{}\r\n", upstream.port())), "{}", held.head);
        assert_eq!(held.body, b"an event");
        held.answer("201 Created", "thanks");
        assert_eq!(call.join().unwrap().text(), "201 thanks");
    });
}

#[test]
fn a_host_or_port_that_was_not_granted_is_refused() {
    let server = server_with_egress();
    let granted = Upstream::start();
    let other = Upstream::start();
    Probe::named("probe").install(&server);
    assert!(
        server
            .root()
            .get(&fetch(&granted.url()))
            .fails(403, "AccessDenied")
            .contains("not been granted http:")
    );

    Probe::named("probe").asking(&[&format!("{CAPABILITY}:{}", granted.port())]).install(&server);
    for url in [other.url(), granted.url().replace("127.0.0.1", "localhost")] {
        assert!(
            server.root().get(&fetch(&url)).fails(403, "AccessDenied").contains("not been granted"),
            "{url}"
        );
    }
    for url in [
        granted.url().replace("http://", "ftp://"),
        granted.url().replace("//", "//app@"),
        "/hook".to_owned(),
    ] {
        server.root().get(&fetch(&url)).fails(400, "InvalidArgument");
    }
    assert!(!granted.has_caller() && !other.has_caller());
}

#[test]
fn an_anonymous_caller_lacks_the_right() {
    let server = server_with_egress();
    let upstream = Upstream::start();
    Probe::named("probe").asking(&[CAPABILITY]).open_to("public").install(&server);
    assert!(server.anonymous().get(&fetch(&upstream.url())).fails(403, "AccessDenied").contains("anonymous"));
    assert!(!upstream.has_caller());
}

#[test]
fn an_internal_address_is_refused_unless_listed_whatever_name_leads_to_it() {
    let server = Server::start();
    let upstream = Upstream::start();
    Probe::named("probe").asking(&[CAPABILITY, "http:localhost"]).install(&server);
    for url in [upstream.url(), upstream.url().replace("127.0.0.1", "localhost")] {
        assert!(
            server.root().get(&fetch(&url)).fails(403, "AccessDenied").contains("--allow-egress"),
            "{url}"
        );
    }
    assert!(!upstream.has_caller());
}

#[test]
fn a_redirect_is_handed_back_and_an_oversized_or_missing_answer_is_an_error() {
    let server = server_with_egress();
    let upstream = Upstream::start();
    let elsewhere = Upstream::start();
    Probe::named("probe").asking(&[CAPABILITY]).install(&server);
    thread::scope(|scope| {
        scope.spawn(|| {
            upstream
                .next()
                .answer(&format!("307 Temporary Redirect\r\nlocation: {}", elsewhere.url()), "moved");
            upstream.next().answer("200 OK", &"x".repeat(8 * MIB + 1));
            drop(upstream.next());
        });
        assert_eq!(ask(&server, &fetch(&upstream.url())), "307 moved");
        assert!(server.root().get(&fetch(&upstream.url())).fails(502, "Unreachable").contains("more than"));
        assert!(
            server.root().get(&fetch(&upstream.url())).fails(502, "Unreachable").contains("did not answer")
        );
    });
    assert!(!elsewhere.has_caller());
}

#[test]
#[ignore = "needs openssl; .ci/plugins runs it"]
#[allow(deprecated, reason = "the gateway's own provider")]
fn https_works_with_a_trusted_certificate_and_with_no_other() {
    let mut server = server_with_egress();
    let upstream = Upstream::start();
    let [certificate, key] = ["certificate.pem", "key.pem"].map(|name| server.folder.path().join(name));
    let request = "req -x509 -newkey ed25519 -nodes -subj /CN=upstream -addext subjectAltName=IP:127.0.0.1 \
        -addext basicConstraints=CA:FALSE";
    succeeds(
        Command::new("openssl")
            .args(request.split(' '))
            .arg("-out")
            .arg(&certificate)
            .arg("-keyout")
            .arg(&key),
    );
    let config = rustls::ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(
            vec![CertificateDer::from_pem_file(&certificate).unwrap()],
            PrivateKeyDer::from_pem_file(key).unwrap(),
        );
    let config = Arc::new(config.unwrap());
    let accept = || {
        rustls::StreamOwned::new(
            rustls::ServerConnection::new(config.clone()).unwrap(),
            upstream.connection(),
        )
    };
    Probe::named("probe").asking(&[CAPABILITY]).install(&server);
    let target = fetch(&upstream.url().replace("http:", "https:"));

    thread::scope(|scope| {
        scope.spawn(|| std::io::Read::read(&mut accept(), &mut [0]).unwrap_err());
        assert!(server.root().get(&target).fails(502, "Unreachable").contains("certificate"));
    });
    server.variables.push(("SSL_CERT_FILE".into(), certificate.to_str().unwrap().into()));
    server.restart();
    thread::scope(|scope| {
        scope.spawn(|| Held::read(accept()).answer("200 OK", "in private"));
        assert_eq!(ask(&server, &target), "200 in private");
    });
}
