//! Policies of every kind, and what they decide.

#![cfg_attr(not(test), no_main)]

use serde_json::{Value, json};
use weirgate_auth::Caller;
use weirgate_auth::policy::{Effect, Kind, Policy, PolicyRequest};
use weirgate_fuzz::WORLD;

#[cfg(not(test))]
libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

/// The first line is a path, the second the value of every condition key, and the rest a policy.
pub fn check(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let [path, value, document] = text.splitn(3, '\n').collect::<Vec<_>>()[..] else { return };
    let condition_keys = &|_: &str| value.split_terminator(',').map(str::to_owned).collect();
    let access = |caller, path, is_prefix| PolicyRequest {
        is_prefix,
        condition_keys,
        ..PolicyRequest::new(caller, "s3:GetObject", path)
    };
    // Below the length at which the limit on work could decide.
    let is_short = path.len() + value.len() <= 64 && document.len() <= 1024;
    for kind in [Kind::Bucket, Kind::Identity, Kind::Trust] {
        let Ok(policy) = Policy::parse(kind, document) else { continue };
        let reordered = serde_json::from_str::<Value>(document).expect("JSON").to_string();
        let same = Policy::parse(kind, &reordered).expect("the same policy");
        assert_eq!(policy.is_public(), same.is_public());
        for caller in [&Caller::Anonymous, &WORLD.caller] {
            let effect = policy.decide(&access(caller, path, false));
            assert_eq!(effect, same.decide(&access(caller, path, false)));
            assert!(effect != Some(Effect::Allow) || policy.might_allow(caller, "s3:GetObject"));
            // What is allowed for every path under a prefix is allowed for this one.
            let prefix = &path[..path.floor_char_boundary(path.len() / 2)];
            if is_short && policy.decide(&access(caller, prefix, true)) == Some(Effect::Allow) {
                assert_eq!(effect, Some(Effect::Allow));
            }
        }
    }

    if is_short && !value.is_empty() {
        let resource = format!("arn:aws:s3:::{value}");
        let statement = json!({"Effect": "Allow", "Principal": "*", "Action": "*", "Resource": resource});
        let policy =
            Policy::parse(Kind::Bucket, &json!({"Statement": statement}).to_string()).expect("a policy");
        assert_eq!(policy.decide(&access(&Caller::Anonymous, path, false)).is_some(), fits(value, path));
    }
}

/// Wildcards in the slow and plain way: for each length, whether the pattern so far fits that much.
fn fits(pattern: &str, text: &str) -> bool {
    let text: Vec<_> = text.chars().collect();
    let mut fitting: Vec<_> = (0..=text.len()).map(|length| length == 0).collect();
    for symbol in pattern.chars() {
        let next = |length: usize| match symbol {
            '*' => fitting[..=length].contains(&true),
            _ => length > 0 && fitting[length - 1] && (symbol == '?' || symbol == text[length - 1]),
        };
        fitting = (0..=text.len()).map(next).collect();
    }
    fitting[text.len()]
}
