//! Listings against a plain sorted set, with seeded random keys and queries.

use std::collections::BTreeSet;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::harness::signing::escape;
use crate::harness::{Client, Server};

fn text(rng: &mut SmallRng, most: usize) -> String {
    (0..rng.random_range(0..=most))
        .map(|_| *["a", "b", "/", ".", "0", "é", "\0", " "].choose(rng).unwrap())
        .collect()
}

/// Keys and common prefixes after `marker`, in order.
fn expected(keys: &BTreeSet<String>, prefix: &str, delimiter: &str, marker: &str) -> Vec<String> {
    let rolled = keys.iter().filter_map(|key| {
        let end = key.strip_prefix(prefix)?.find(delimiter).filter(|_| !delimiter.is_empty());
        Some(&key[..end.map_or(key.len(), |end| prefix.len() + end + delimiter.len())])
    });
    rolled.filter(|name| *name > marker).collect::<BTreeSet<_>>().into_iter().map(Into::into).collect()
}

/// Follows a listing to its end. `paging` gives the parameter that each element of a reply feeds.
fn all_pages(
    client: &Client,
    query: &str,
    start: String,
    paging: &[(&str, &str)],
    size: usize,
) -> Vec<String> {
    let decode = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8().unwrap().into_owned();
    let mut names = Vec::new();
    let mut position = start;
    for _ in 0..1000 {
        let page = client
            .get(&format!("/bucket?encoding-type=url&max-keys={size}&max-uploads={size}&{query}{position}"))
            .ok();
        let prefixes = page
            .all("CommonPrefixes")
            .into_iter()
            .map(|text| text.replace("<Prefix>", "").replace("</Prefix>", ""));
        let mut found: Vec<_> =
            page.all("Key").into_iter().chain(prefixes).map(|text| decode(&text)).collect();
        found.sort();
        let truncated = page.all("IsTruncated") == ["true"];
        assert!(found.len() == size || !truncated, "a short page must be the last");
        assert!(!found.is_empty() || names.is_empty(), "a truncated page must have more after it");
        names.extend(found);
        if !truncated {
            return names;
        }
        let next = |(element, parameter): &(&str, &str)| {
            Some(format!("&{parameter}={}", escape(&decode(&page.first(element)?))))
        };
        position = paging.iter().filter_map(next).collect();
    }
    panic!("the listing does not end");
}

#[test]
fn any_prefix_delimiter_marker_and_page_size_lists_what_a_sorted_set_holds() {
    let (_server, root) = Server::with_bucket();
    let mut rng = SmallRng::seed_from_u64(1);
    let keys: BTreeSet<_> = (0..200).map(|_| text(&mut rng, 5)).filter(|key| !key.is_empty()).collect();
    for key in &keys {
        root.put(&format!("/bucket/{}", escape(key))).ok();
        root.start_upload(&format!("/bucket/{}", escape(key)));
    }
    for _ in 0..120 {
        let prefix = text(&mut rng, 2);
        let delimiter = text(&mut rng, 2);
        let marker = text(&mut rng, 3);
        let wanted = expected(&keys, &prefix, &delimiter, &marker);
        let size = rng.random_range(1..30);
        for (kind, start, paging) in [
            ("list-type=1", "marker", &[("NextMarker", "marker")][..]),
            ("list-type=2", "start-after", &[("NextContinuationToken", "continuation-token")]),
            (
                "versions",
                "key-marker",
                &[("NextKeyMarker", "key-marker"), ("NextVersionIdMarker", "version-id-marker")],
            ),
            (
                "uploads",
                "key-marker",
                &[("NextKeyMarker", "key-marker"), ("NextUploadIdMarker", "upload-id-marker")],
            ),
        ] {
            let query = format!("{kind}&prefix={}&delimiter={}", escape(&prefix), escape(&delimiter));
            let listed = all_pages(&root, &query, format!("&{start}={}", escape(&marker)), paging, size);
            assert_eq!(listed, wanted, "{query} after {marker:?} in pages of {size}");
        }
    }
}

#[test]
fn a_page_has_a_thousand_keys_at_most_and_bad_parameters_are_named() {
    let (_server, root) = Server::with_bucket();
    crate::harness::in_parallel(16, |thread| {
        (0..70).for_each(|key| drop(root.put(&format!("/bucket/{thread}-{key}")).ok()))
    });
    let page = root.get("/bucket?list-type=2&max-keys=5000").ok();
    assert_eq!((page.all("Key").len(), page.all("KeyCount")), (1000, vec!["1000".into()]));
    let rest = root
        .get(&format!(
            "/bucket?list-type=2&continuation-token={}",
            page.first("NextContinuationToken").unwrap()
        ))
        .ok();
    assert_eq!((rest.all("Key").len(), rest.all("IsTruncated")), (120, vec!["false".into()]));
    for (query, named) in [
        ("max-keys=-1", "max-keys"),
        ("encoding-type=hex", "encoding-type"),
        ("list-type=2&continuation-token=%21", "token"),
    ] {
        assert!(root.get(&format!("/bucket?{query}")).fails(400, "InvalidArgument").contains(named));
    }
}
