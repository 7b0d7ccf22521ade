//! The policy language: every operator, the Not-forms, principals, and what is refused.

#![allow(clippy::unwrap_used)]

use serde_json::{Value, json};
use weirgate_auth::policy::{Effect, Kind, Policy, PolicyRequest};
use weirgate_auth::{Caller, Identity};
use weirgate_model::{AccessKeyId, KeyHolder, Timestamp, User, UserId};

fn user(id: &str) -> Caller {
    let user = User::new(UserId::new(id).unwrap(), Timestamp::default()).into();
    Caller::User(Identity { user, access_key: AccessKeyId::new("key").unwrap(), holder: KeyHolder::User })
}

/// A statement that denies everything to everyone, but for what `changes` says.
fn document(changes: &Value) -> String {
    let mut statement = json!({"Effect": "Deny", "Principal": "*", "Action": "*", "Resource": "*"});
    for (name, value) in changes.as_object().unwrap() {
        statement.as_object_mut().unwrap().remove(name.trim_start_matches("Not"));
        statement[name] = value.clone();
    }
    json!({"Version": "2012-10-17", "Statement": statement}).to_string()
}

/// Whether the statement applies to reading `acme`'s `bucket/home/ops/a`, with `values` for every key.
fn applies(changes: &Value, caller: &Caller, values: &[&str]) -> bool {
    let condition_keys = &|_: &str| values.iter().map(|value| value.to_string()).collect();
    let access = PolicyRequest {
        tenant: "acme",
        condition_keys,
        ..PolicyRequest::new(caller, "s3:GetObject", "bucket/home/ops/a")
    };
    Policy::parse(Kind::Bucket, &document(changes)).unwrap().decide(&access).is_some()
}

fn holds(operator: &str, wanted: &Value, values: &[&str]) -> bool {
    applies(&json!({"Condition": {operator: {"aws:UserAgent": wanted}}}), &Caller::Anonymous, values)
}

#[test]
fn every_operator_and_its_opposite_hold_for_what_they_should() {
    let noon = "2030-01-01T12:00:00Z";
    for (operator, opposite, wanted, fits, misses) in [
        ("StringEquals", "StringNotEquals", json!(["a*", "b"]), &["a*", "b"][..], &["ab", "B", ""][..]),
        ("StringEqualsIgnoreCase", "StringNotEqualsIgnoreCase", json!("Ärger"), &["äRGER"], &["arger"]),
        ("StringLike", "StringNotLike", json!("a?c*"), &["abc", "aéc/d"], &["ac", "Abc"]),
        (
            "ArnEquals",
            "ArnNotEquals",
            json!("arn:aws:iam::t:user/a"),
            &["arn:aws:iam::t:user/a"],
            &["arn:aws:iam::t:user/b"],
        ),
        (
            "ArnLike",
            "ArnNotLike",
            json!("arn:aws:iam::*:user/a"),
            &["arn:aws:iam::t:user/a"],
            &["arn:aws:iam::t:role/a"],
        ),
        ("NumericEquals", "NumericNotEquals", json!(10), &["10", "10.0"], &["9", "ten"]),
        ("NumericLessThan", "", json!("10"), &["9", "-1"], &["10", "100", "ten"]),
        ("NumericLessThanEquals", "", json!("10"), &["9", "10"], &["11"]),
        ("NumericGreaterThan", "", json!(9.5), &["10"], &["9.5", "9"]),
        ("NumericGreaterThanEquals", "", json!("10"), &["10", "100"], &["9"]),
        (
            "DateEquals",
            "DateNotEquals",
            json!(noon),
            &["2030-01-01T14:00:00+02:00", "1893499200"],
            &["2030-01-01"],
        ),
        ("DateLessThan", "", json!(1_893_499_200), &["2030-01-01"], &[noon, "never"]),
        ("DateLessThanEquals", "", json!(noon), &["2030-01-01", noon], &["2030-01-02"]),
        ("DateGreaterThan", "", json!("2030-01-01"), &[noon], &["2030-01-01T00:00:00Z"]),
        ("DateGreaterThanEquals", "", json!(noon), &[noon, "2030-01-02"], &["2030-01-01"]),
        ("Bool", "", json!(false), &["false", "False"], &["true"]),
        ("BinaryEquals", "", json!("YQ=="), &["YQ=="], &["Yg=="]),
        (
            "IpAddress",
            "NotIpAddress",
            json!(["192.0.2.7/24", "2001:db8::/32", "198.51.100.1"]),
            &["192.0.2.255", "2001:db8::1", "198.51.100.1"],
            &["192.0.3.0", "198.51.100.2", "::1"],
        ),
    ] {
        for (values, expected) in [(fits, true), (misses, false)] {
            for value in values {
                assert_eq!(holds(operator, &wanted, &[value]), expected, "{operator} {value}");
                assert_eq!(
                    holds(&format!("{operator}IfExists"), &wanted, &[value]),
                    expected,
                    "{operator} {value}"
                );
                assert!(
                    opposite.is_empty() || holds(opposite, &wanted, &[value]) != expected,
                    "{opposite} {value}"
                );
            }
        }
        assert!(
            !holds(operator, &wanted, &[]) && holds(&format!("{operator}IfExists"), &wanted, &[]),
            "{operator}"
        );
        assert!(opposite.is_empty() || holds(opposite, &wanted, &[]), "{opposite}");
    }
}

#[test]
fn null_and_the_set_operators_weigh_none_some_and_all_values() {
    for (operator, wanted, expected) in [
        ("Null", json!("true"), [true, false, false, false]),
        ("Null", json!(false), [false, true, true, true]),
        ("ForAllValues:StringEquals", json!(["a", "b"]), [true, true, false, false]),
        ("ForAnyValue:StringEquals", json!(["a", "b"]), [false, true, true, false]),
        ("ForAllValues:StringNotEquals", json!(["a", "b"]), [true, false, false, true]),
        ("ForAnyValue:StringNotEquals", json!(["a", "b"]), [false, false, true, true]),
    ] {
        let sets: [&[&str]; 4] = [&[], &["a", "b"], &["a", "c"], &["c"]];
        assert_eq!(sets.map(|values| holds(operator, &wanted, values)), expected, "{operator}");
    }
}

#[test]
fn principals_name_everyone_a_tenant_or_one_user() {
    let callers = [Caller::Anonymous, user("ops"), user("acme$ops"), user("acme$dev")];
    for (principal, expected) in [
        (json!({"AWS": ["*"]}), [true, true, true, true]),
        (json!({"AWS": "acme"}), [false, false, true, true]),
        (json!({"AWS": "arn:aws:iam::acme:root"}), [false, false, true, true]),
        (json!({"AWS": "arn:aws:iam::acme:user/ops"}), [false, false, true, false]),
        (json!({"AWS": "arn:aws:iam:::user/ops", "CanonicalUser": "acme$dev"}), [false, true, false, true]),
        (json!({"AWS": "arn:aws:iam::acme:user/ops:swift"}), [false; 4]),
        (json!({"Service": "logging.s3.amazonaws.com"}), [false; 4]),
    ] {
        let reached =
            |name: &str| callers.each_ref().map(|caller| applies(&json!({name: principal}), caller, &[]));
        assert_eq!(reached("Principal"), expected, "{principal}");
        assert_eq!(reached("NotPrincipal"), expected.map(|named| !named), "{principal}");
    }
}

#[test]
fn actions_and_resources_match_by_wildcard_variable_and_tenant() {
    for (element, value, expected) in [
        ("Action", "S3:getobject", true),
        ("Action", "s3:Get*", true),
        ("Action", "s3:GetObjectAcl", false),
        ("Resource", "arn:aws:s3:::bucket", false),
        ("Resource", "arn:aws:s3:::bucket/home/${aws:username}/*", true),
        ("Resource", "arn:aws:s3:::bucket/${aws:username}/*", false),
        ("Resource", "arn:aws:s3::acme:bucket/*", true),
        ("Resource", "arn:aws:s3::other:bucket/*", false),
    ] {
        let applies = |name: &str| applies(&json!({name: value}), &user("ops"), &["ops"]);
        assert_eq!([applies(element), applies(&format!("Not{element}"))], [expected, !expected], "{value}");
    }
}

#[test]
fn a_denial_wins_wherever_it_stands() {
    let statement = |effect| json!({"Effect": effect, "Principal": "*", "Action": "*", "Resource": "*"});
    let access = PolicyRequest::new(&Caller::Anonymous, "s3:GetObject", "b/k");
    for effects in [["Allow", "Deny"], ["Deny", "Allow"]] {
        let policy =
            Policy::parse(Kind::Bucket, &json!({"Statement": effects.map(statement)}).to_string()).unwrap();
        assert_eq!(policy.decide(&access), Some(Effect::Deny));
    }
}

#[test]
fn a_policy_is_public_unless_it_names_its_callers() {
    for (condition, is_public) in [
        (json!({}), true),
        (json!({"StringEquals": {"aws:Referer": "a"}}), true),
        (json!({"IpAddress": {"aws:SourceIp": "0.0.0.0/0"}}), true),
        (json!({"NotIpAddress": {"aws:SourceIp": "192.0.2.0/24"}}), true),
        (json!({"IpAddress": {"aws:SourceIp": "192.0.2.0/24"}}), false),
        (json!({"StringEquals": {"aws:userid": "ops"}}), false),
    ] {
        let policy =
            Policy::parse(Kind::Bucket, &document(&json!({"Effect": "Allow", "Condition": condition})))
                .unwrap();
        assert_eq!(policy.is_public(), is_public, "{condition}");
    }
}

#[test]
fn a_slip_that_would_disarm_a_statement_is_refused_by_name() {
    let refusal = |text: &str| Policy::parse(Kind::Bucket, text).err().unwrap().0;
    for (changes, named) in [
        (json!({"Effect": "deny"}), "Effect"),
        (json!({"Conditions": {}}), "Conditions"),
        (json!({"Action": "s3:GetObjects"}), "s3:GetObjects"),
        (json!({"Action": []}), "Action"),
        (json!({"Resource": "bucket/*"}), "bucket/*"),
        (json!({"Principal": {"AWS": "arn:aws:iam::acme:user/*"}}), "user/*"),
        (json!({"Effect": "Allow", "NotPrincipal": {"AWS": "acme"}}), "NotPrincipal"),
        (json!({"Condition": {"StringEqual": {"aws:Referer": "a"}}}), "StringEqual"),
        (json!({"Condition": {"StringEquals": {"aws:Referrer": "a"}}}), "aws:Referrer"),
        (json!({"Condition": {"StringEquals": {"s3:ExistingObjectTag": "a"}}}), "s3:ExistingObjectTag"),
        (json!({"Condition": {"IpAddress": {"aws:SourceIp": "192.0.2.0/33"}}}), "/33"),
        (json!({"Condition": {"DateLessThan": {"aws:CurrentTime": "01/02/2030"}}}), "01/02/2030"),
        (json!({"Sid": "a".repeat(21 << 10)}), "20480"),
    ] {
        assert!(refusal(&document(&changes)).contains(named), "{named}");
    }
    let twice = document(&json!({"Condition": {"Bool": {"aws:SecureTransport": true}, "Null": {}}}));
    assert!(refusal(&twice.replace("Null", "Bool")).contains("'Bool' is given twice"));
    assert!(refusal(&"[".repeat(10_000)).contains("not valid JSON"));
}

#[test]
fn a_decision_that_takes_too_much_work_denies_and_a_long_plain_policy_does_not() {
    let decide = |resources: Vec<String>, path: &str| {
        let policy =
            Policy::parse(Kind::Bucket, &document(&json!({"Effect": "Allow", "Resource": resources})));
        let caller = &Caller::Anonymous;
        let condition_keys = &|_: &str| Vec::new();
        let access = PolicyRequest { condition_keys, ..PolicyRequest::new(caller, "s3:GetObject", path) };
        policy.unwrap().decide(&access)
    };
    let long = format!("b/{}.jpg", "a".repeat(1000));
    let crafted = || [vec![format!("arn:aws:s3:::b/*{}z*", "a".repeat(500)); 30], vec!["*".into()]].concat();
    assert_eq!(decide(crafted(), &long), Some(Effect::Deny));
    assert_eq!(decide(crafted(), "b/short"), Some(Effect::Allow));
    let plain =
        (0..700).map(|number| format!("arn:aws:s3:::b/*.{number}")).chain(["arn:aws:s3:::b/*a.*g".into()]);
    assert_eq!(decide(plain.collect(), &long), Some(Effect::Allow));
}
