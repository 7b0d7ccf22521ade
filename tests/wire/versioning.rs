//! Versioning against a plain model, with seeded random histories; and what old versions cost.

use std::collections::BTreeMap;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::harness::signing::escape;
use crate::harness::{Client, Server, in_parallel};

const KEYS: [&str; 5] = ["a", "a/", "a/b", "a/c", "b"];

pub fn set_versioning(client: &Client, bucket: &str, status: &str) {
    let body = format!("<VersioningConfiguration><Status>{status}</Status></VersioningConfiguration>");
    client.put(&format!("/{bucket}?versioning")).body(body).ok();
}

/// A version's id, and its text unless it is a delete marker.
type Version = (String, Option<String>);

#[derive(Default)]
struct Model {
    status: Option<&'static str>,
    /// Newest first.
    keys: BTreeMap<&'static str, Vec<Version>>,
}

impl Model {
    fn add(&mut self, key: &'static str, id: Option<&str>, text: Option<String>) {
        let id = id.unwrap_or("null");
        assert_eq!(id != "null", self.status == Some("Enabled"));
        assert!(id == "null" || self.keys.values().flatten().all(|(other, _)| other != id));
        self.remove(key, id);
        self.keys.entry(key).or_default().insert(0, (id.into(), text));
    }

    fn remove(&mut self, key: &'static str, id: &str) {
        self.keys.entry(key).or_default().retain(|(other, _)| other != id);
    }

    fn current(&self, key: &str) -> Option<&String> {
        self.keys.get(key)?.first()?.1.as_ref()
    }

    /// One line for each version and each common prefix.
    fn listing(&self, prefix: &str, delimiter: &str) -> Vec<String> {
        let mut lines = Vec::new();
        for (key, versions) in self.keys.iter().filter(|(key, _)| key.starts_with(prefix)) {
            let end = key[prefix.len()..].find(delimiter).filter(|_| !delimiter.is_empty());
            lines.extend(versions.iter().enumerate().map(|(index, (id, text))| match end {
                Some(end) => key[..=prefix.len() + end].to_owned(),
                None => format!("{key} {id} {} {:?}", index == 0, text.as_ref().map(String::len)),
            }));
        }
        lines.dedup();
        lines
    }
}

fn step(client: &Client, bucket: &str, model: &mut Model, rng: &mut SmallRng) {
    let key = *KEYS.choose(rng).unwrap();
    let text = "x".repeat(rng.random_range(0..500));
    let path = format!("/{bucket}/{key}");
    let version = model.keys.get(key).and_then(|all| all.choose(rng)).cloned();
    let mut write = |request: crate::harness::Request, text| {
        model.add(key, request.ok().header("x-amz-version-id"), Some(text))
    };
    match (rng.random_range(0..20), version) {
        (0..6, _) => write(client.put(&path).body(&text), text),
        (6, _) => {
            let upload = client.start_upload(&path);
            write(upload.complete(&[upload.add(1, &text)]), text);
        }
        (7..9, Some((id, Some(text)))) => {
            write(client.put(&path).header("x-amz-copy-source", format!("{path}?versionId={id}")), text)
        }
        (9..12, _) => {
            let reply = client.delete(&path).ok();
            assert_eq!(reply.header("x-amz-delete-marker").is_some(), model.status.is_some());
            match model.status {
                Some(_) => model.add(key, reply.header("x-amz-version-id"), None),
                None => model.remove(key, "null"),
            }
        }
        (12..16, Some((id, text))) => {
            let reply = client.delete(&format!("{path}?versionId={id}")).ok();
            assert_eq!(reply.header("x-amz-delete-marker").is_some(), text.is_none());
            client.get(&format!("{path}?versionId={id}")).fails(404, "NoSuchVersion");
            model.remove(key, &id);
        }
        (16, _) => {
            let doomed: Vec<_> = model
                .keys
                .get(key)
                .into_iter()
                .flatten()
                .filter(|_| rng.random())
                .map(|(id, _)| id.clone())
                .collect();
            let entry = |id: &String| format!("<Object><Key>{key}</Key><VersionId>{id}</VersionId></Object>");
            let entries: String = doomed.iter().chain([&"ffffffffffffffff".into()]).map(entry).collect();
            assert_eq!(
                client
                    .post(&format!("/{bucket}?delete"))
                    .body(format!("<Delete>{entries}</Delete>"))
                    .ok()
                    .code(),
                ""
            );
            doomed.iter().for_each(|id| model.remove(key, id));
        }
        (17..19, _) => {
            let status = *["Enabled", "Enabled", "Suspended"].choose(rng).unwrap();
            set_versioning(client, bucket, status);
            model.status = Some(status);
        }
        _ => {}
    }
    let reply = client.get(&path).send();
    assert_eq!((reply.status != 404).then(|| reply.text()), model.current(key).map(String::as_str));
}

/// The same lines as the model's. Within a page the prefixes come last, so they are merged in by key.
fn listed(client: &Client, query: &str, size: usize) -> Vec<String> {
    let mut lines = Vec::new();
    let mut position = String::new();
    for _ in 0..1000 {
        let page = client.get(&format!("{query}&max-keys={size}{position}")).ok();
        let mut found: Vec<_> = page
            .all("CommonPrefixes")
            .iter()
            .map(|text| text.replace("<Prefix>", "").replace("</Prefix>", ""))
            .collect();
        for entry in page.text().split("<Key>").skip(1) {
            let field = |name| Some(entry.split_once(&format!("<{name}>"))?.1.split_once('<')?.0);
            let key = entry.split_once('<').unwrap().0;
            let size = field("Size").map(|size| size.parse::<usize>().unwrap());
            found.push(format!(
                "{key} {} {} {size:?}",
                field("VersionId").unwrap(),
                field("IsLatest").unwrap()
            ));
        }
        found.sort_by_key(|line| line.split(' ').next().map(str::to_owned));
        let count = found.len();
        lines.extend(found);
        let Some(key) = page.first("NextKeyMarker") else { return lines };
        assert_eq!(count, size, "a short page must be the last");
        position = format!(
            "&key-marker={}&version-id-marker={}",
            escape(&key),
            page.first("NextVersionIdMarker").unwrap_or_default()
        );
    }
    panic!("the listing does not end");
}

fn compare(client: &Client, bucket: &str, model: &Model, rng: &mut SmallRng) {
    for (prefix, delimiter) in [("", ""), ("", "/"), ("a/", "/")] {
        let query = format!("/{bucket}?versions&prefix={prefix}&delimiter={delimiter}");
        assert_eq!(
            listed(client, &query, rng.random_range(1..8)),
            model.listing(prefix, delimiter),
            "{query}"
        );
    }
    let current: Vec<_> = KEYS.into_iter().filter(|key| model.current(key).is_some()).collect();
    assert_eq!(client.get(&format!("/{bucket}")).ok().all("Key"), current);
    let mut objects = 0;
    let mut bytes = 0;
    for (key, (id, text)) in model.keys.iter().flat_map(|(key, all)| all.iter().map(move |one| (key, one))) {
        let get = client.get(&format!("/{bucket}/{key}?versionId={id}"));
        match text {
            Some(text) => {
                assert_eq!(get.ok().text(), text);
                (objects, bytes) = (objects + 1, bytes + text.len());
            }
            None => drop(get.fails(405, "MethodNotAllowed")),
        }
    }
    let head = client.head(&format!("/{bucket}")).ok();
    let account = client.get("/?usage").ok();
    let expected = [objects.to_string(), bytes.to_string()];
    assert_eq!(["x-rgw-object-count", "x-rgw-bytes-used"].map(|name| head.header(name).unwrap()), expected);
    assert_eq!(["TotalEntries", "TotalBytes"].map(|name| account.first(name).unwrap()), expected);
}

#[test]
fn any_history_of_writes_deletes_and_suspensions_matches_the_model() {
    let mut server = Server::start();
    let histories = in_parallel(4, |seed| {
        let bucket = format!("seed-{seed}");
        let mut model = Model::default();
        let customer = server.customer(&bucket);
        let mut rng = SmallRng::seed_from_u64(seed as u64);
        for _ in 0..15 {
            (0..20).for_each(|_| step(&customer, &bucket, &mut model, &mut rng));
            compare(&customer, &bucket, &model, &mut rng);
        }
        (customer, bucket, model, rng)
    });
    server.restart();
    for (customer, bucket, model, mut rng) in histories {
        compare(&customer, &bucket, &model, &mut rng);
    }
}

#[test]
fn racing_writers_each_get_a_version_and_one_of_them_wins_a_conditional_write() {
    let (_server, root) = Server::with_bucket();
    set_versioning(&root, "bucket", "Enabled");
    let statuses = in_parallel(16, |_| root.put("/bucket/once").header("if-none-match", "*").send().status);
    assert_eq!([200, 412].map(|wanted| statuses.iter().filter(|status| **status == wanted).count()), [1, 15]);

    let write = |writer: usize| root.put("/bucket/key").body(writer.to_string()).ok();
    for (writer, reply) in in_parallel(16, write).iter().enumerate() {
        let id = reply.header("x-amz-version-id").unwrap();
        assert_eq!(root.get(&format!("/bucket/key?versionId={id}")).ok().text(), writer.to_string());
    }
    root.delete("/bucket/absent").header("if-match", "*").ok();
    assert_eq!(root.get("/bucket?versions").ok().all("Key").len(), 17);
}
