//! An installation that uses every feature which stores something, and the reading of it all.
//!
//! The data directories of earlier releases were written by [`fill`], so [`read_back`] must keep asking for
//! what they hold.

use serde_json::json;

use super::support::VERSIONED;
use crate::harness::signing::{base64, escape, md5};
use crate::harness::{Client, KIB, Request, Server, wait_until};
use crate::plugins::support::{Probe, ask, patch};

/// The flags that [`fill`] needs.
pub const FLAGS: [&str; 6] = ["--kms-key", "first", "--usage-period", "1", "--allow-egress", "127.0.0.1"];

pub const SECRET_KEY: &str = "the-customers-secret-key";
pub const SWIFT_KEY: &str = "the-subusers-swift-key";
pub const TEMP_URL_KEY: &str = "the-temporary-url-key";
pub const MFA_SEED: &[u8] = b"the seed of the token";
pub const SITE_SECRET: &str = "the-other-sites-secret";
pub const TOPIC_PASSWORD: &str = "the-receivers-password";
pub const PLUGIN_TOKEN: &str = "the-plugins-token";
pub const CUSTOMER_KEY: &[u8; 32] = b"the customer's own key, 32 bytes";
pub const ENCRYPTED_TEXT: &str = "text that is stored encrypted";

const SSE: &str = "x-amz-server-side-encryption";
const POLICY: &str = r#"{"Statement":{"Effect":"Allow","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::plain/small"}}"#;
const TRUST: &str = r#"{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Principal":{"AWS":"arn:aws:iam:::user/customer"},"Action":"sts:AssumeRole"}]}"#;
/// Midnight before the year 2200.
const FAR_OFF: &str = "7258118400";

pub fn customer(server: &Server) -> Client {
    server.anonymous().with_keys("CUSTOMERKEY", SECRET_KEY)
}

/// Long enough for a file of its own. It owes nothing to a library's generator, which could change.
fn large() -> Vec<u8> {
    (0..130 * KIB).map(|at| (at % 251) as u8).collect()
}

fn with_customer_key(request: Request) -> Request {
    request
        .header(&format!("{SSE}-customer-algorithm"), "AES256")
        .header(&format!("{SSE}-customer-key"), base64(CUSTOMER_KEY))
        .header(&format!("{SSE}-customer-key-md5"), md5(CUSTOMER_KEY))
}

fn action(client: &Client, form: &str) -> Request {
    client.post("/").header("content-type", "application/x-www-form-urlencoded").body(form)
}

fn swift(server: &Server, method: &str, path: &str) -> Request {
    let client = server.anonymous();
    let signed_in =
        client.get("/auth/v1.0").header("x-auth-user", "customer:swift").header("x-auth-key", SWIFT_KEY).ok();
    let token = signed_in.header("x-auth-token").unwrap();
    client.request(method, &format!("/swift/v1{path}")).header("x-auth-token", token)
}

pub fn fill(server: &Server) {
    fill_users(server);
    fill_objects(server);
    fill_outbox(server);
    let probe = Probe::named("probe");
    probe.install(server);
    patch(server, "probe", "config", json!({ "token": PLUGIN_TOKEN })).ok();
    server.root().post("/?probe&do=set&key=note").body("remembered").ok();
    wait_until("a report", || server.root().get("/?ostor-usage").ok().json()["items"][0].is_string());
}

fn fill_users(server: &Server) {
    let root = server.root();
    let user = "/admin/user?uid=customer";
    let keys = format!("access-key=CUSTOMERKEY&secret-key={SECRET_KEY}");
    root.put(&format!("{user}&display-name=Customer&email=customer@example.com&{keys}")).ok();
    root.put(&format!("{user}&subuser=swift&access=full&secret-key={SWIFT_KEY}")).ok();
    root.put(&format!("{user}&mfa&totp-serial=phone&totp-seed={}", hex::encode(MFA_SEED))).ok();
    root.put("/?ostor-quotas&id=customer&quota-size=3").ok();
    root.put("/?ostor-limits&id=customer&ops&default=600000").ok();
    root.put("/?ostor-quotas&default=user&quota-size=2").ok();
    root.put("/?ostor-settings&name=OS.max_count&value=7").ok();
    action(&root, &format!("Action=CreateRole&RoleName=reader&AssumeRolePolicyDocument={}", escape(TRUST)))
        .ok();
    let provider = "Url=https://login.example.com&ClientIDList.member.1=app";
    action(&root, &format!("Action=CreateOpenIDConnectProvider&{provider}")).ok();
    swift(server, "POST", "").header("x-account-meta-temp-url-key", TEMP_URL_KEY).body("").ok();
}

fn fill_objects(server: &Server) {
    let client = customer(server);
    for bucket in ["/plain", "/versions", "/encrypted"] {
        client.put(bucket).ok();
    }
    client.put("/plain/empty").ok();
    let small =
        client.put("/plain/small").header("content-type", "text/plain").header("x-amz-meta-colour", "blue");
    small.header("x-amz-tagging", "kind=note").body("small").ok();
    client.put("/plain/large").body(large()).ok();
    let upload = client.start_upload("/plain/parts");
    upload.complete(&[upload.add(1, "one part")]).ok();
    client.start_upload("/plain/unfinished").add(1, "a part so far");
    swift(server, "PUT", "/plain/expiring").header("x-delete-at", FAR_OFF).body("for now").ok();
    client.put("/plain?policy").body(POLICY).ok();
    let rule = "<Rule><ID>old</ID><Prefix>old/</Prefix><Status>Enabled</Status><Expiration><Days>1</Days></Expiration></Rule>";
    client
        .put("/plain?lifecycle")
        .body(format!("<LifecycleConfiguration>{rule}</LifecycleConfiguration>"))
        .ok();

    client.put("/versions/key").body("null").ok();
    client.put("/versions?versioning").body(VERSIONED).ok();
    client.put("/versions/key").body("second").ok();
    client.delete("/versions/key").ok();

    client.put("/encrypted/gateway").header(SSE, "AES256").body(ENCRYPTED_TEXT).ok();
    let named = client.put("/encrypted/named").header(SSE, "aws:kms");
    named.header(&format!("{SSE}-aws-kms-key-id"), "first").body(ENCRYPTED_TEXT).ok();
    with_customer_key(client.put("/encrypted/customer")).body(ENCRYPTED_TEXT).ok();
    let upload = client.post("/encrypted/parts?uploads").header(SSE, "AES256").start_upload();
    upload.complete(&[upload.add(1, ENCRYPTED_TEXT)]).ok();
}

/// Both destinations are this gateway, which refuses what they are sent, so the outbox entries stay.
fn fill_outbox(server: &Server) {
    let client = customer(server);
    let address = server.root().address();
    client.put("/watched").ok();
    let endpoint = escape(&format!("http://app:{TOPIC_PASSWORD}@{address}/absent"));
    action(&client, &format!("Action=CreateTopic&Name=events&push-endpoint={endpoint}")).ok();
    let topic =
        "<TopicConfiguration><Id>all</Id><Topic>arn:aws:sns:default::events</Topic></TopicConfiguration>";
    let notifications = format!("<NotificationConfiguration>{topic}</NotificationConfiguration>");
    client.put("/watched?notification").body(notifications).ok();
    let rule =
        "<Rule><Status>Enabled</Status><Destination><Bucket>arn:aws:s3:::copy</Bucket></Destination></Rule>";
    client
        .put("/watched?replication")
        .header("x-amz-geo-endpoint", format!("http://{address}"))
        .header("x-amz-geo-access-key", "SITEKEY")
        .header("x-amz-geo-access-secret", SITE_SECRET)
        .body(format!("<ReplicationConfiguration>{rule}</ReplicationConfiguration>"))
        .ok();
    client.put("/watched/key").body("watched").ok();
    wait_until("a failed delivery", || topic_attributes(&client).contains("LastErrorTime"));
}

fn topic_attributes(client: &Client) -> String {
    action(client, "Action=GetTopicAttributes&TopicArn=arn:aws:sns:default::events").ok().text().to_owned()
}

pub fn read_back(server: &Server) {
    read_users(server);
    read_objects(server);
    let client = customer(server);
    let topic = topic_attributes(&client);
    assert!(topic.contains(TOPIC_PASSWORD) && topic.contains("<key>Backlog</key><value>1<"), "{topic}");
    assert_eq!(client.get("/watched?notification").ok().all("Id"), ["all"]);
    assert_eq!(client.get("/watched?replication").ok().header("x-amz-geo-access-secret"), Some(SITE_SECRET));
    assert!(client.head("/watched/key").ok().header("x-amz-replication-status").is_some());
    assert_eq!(ask(server, "/?probe&do=config&key=token"), PLUGIN_TOKEN);
    assert_eq!(ask(server, "/?probe&do=get,edition&key=note"), "remembered\nprobe-edition-A");
}

fn read_users(server: &Server) {
    let root = server.root();
    let user = root.get("/admin/user?uid=customer").ok().json();
    assert!(user["keys"][0]["secret_key"] == SECRET_KEY && user["swift_keys"][0]["secret_key"] == SWIFT_KEY);
    assert_eq!(root.get("/?ostor-users&emailAddress=customer@example.com").ok().json()["UserId"], "customer");
    let holds = |target: &str, text: &str| {
        let answer = ask(server, target);
        assert!(answer.contains(text), "{target}: {answer}");
    };
    holds("/admin/user?mfa&uid=customer", "phone");
    holds("/admin/user?quota&uid=customer&quota-type=user", &(3_u64 << 30).to_string());
    holds("/?ostor-limits&id=customer", "10000");
    holds("/?ostor-quotas&default=user", "2");
    holds("/?ostor-settings", "7");
    holds("/_weirgate/audit", "user customer created");
    assert_eq!(action(&root, "Action=ListRoles").ok().all("RoleName"), ["reader"]);
    assert!(action(&root, "Action=ListOpenIDConnectProviders").ok().text().contains("login.example.com"));
    assert_eq!(swift(server, "HEAD", "").ok().header("x-account-meta-temp-url-key"), Some(TEMP_URL_KEY));

    let usage = root.get("/admin/usage?uid=customer").ok().json();
    let categories = usage["summary"][0]["categories"].as_array().unwrap();
    let puts = categories.iter().find(|row| row["category"] == "create_bucket").unwrap();
    assert!(puts["successful_ops"].as_u64() >= Some(4), "{usage}");
    assert!(usage["summary"][0]["total"]["bytes_received"].as_u64() > Some(130 << 10), "{usage}");
    crate::harness::wait_until("the period of the customer's requests to end", || {
        let reports = root.get("/?ostor-usage").ok().json();
        let mut names = reports["items"].as_array().unwrap().iter().map(|name| name.as_str().unwrap());
        names.any(|name| ask(server, &format!("/?ostor-usage&obj={name}")).contains("customer"))
    });
}

fn read_objects(server: &Server) {
    read_contents(server);
    let client = customer(server);
    assert_eq!(swift(server, "HEAD", "/plain/expiring").ok().header("x-delete-at"), Some(FAR_OFF));
    assert_eq!(client.get("/plain?lifecycle").ok().all("ID"), ["old"]);
    let upload = client.get("/plain?uploads").ok().first("UploadId").unwrap();
    assert_eq!(client.get(&format!("/plain/unfinished?uploadId={upload}")).ok().all("Size"), ["13"]);
    let stored = 130 * KIB + "small".len() + "one part".len() + "for now".len() + 13;
    assert_eq!(client.head("/plain").ok().header("x-rgw-bytes-used").unwrap(), stored.to_string());
}

/// Every finished object and version.
pub fn read_contents(server: &Server) {
    let client = customer(server);
    let listed = client.get("/plain").ok().all("Key");
    assert_eq!(listed, ["empty", "expiring", "large", "parts", "small"]);
    for (key, body) in [("empty", ""), ("expiring", "for now"), ("parts", "one part")] {
        assert_eq!(client.get(&format!("/plain/{key}")).ok().text(), body);
    }
    assert!(client.get("/plain/large").ok().body == large());
    let small = server.anonymous().get("/plain/small").ok();
    let headers = ["content-type", "x-amz-meta-colour"].map(|name| small.header(name).unwrap());
    assert_eq!((small.text(), headers), ("small", ["text/plain", "blue"]));
    assert_eq!(client.get("/plain/small?tagging").ok().all("Value"), ["note"]);

    client.get("/versions/key").fails(404, "NoSuchKey");
    let versions = client.get("/versions?versions").ok().all("VersionId");
    let bodies: Vec<_> =
        versions.iter().map(|id| client.get(&format!("/versions/key?versionId={id}")).send()).collect();
    let bodies: Vec<_> =
        bodies.iter().filter(|reply| reply.status == 200).map(|reply| reply.text()).collect();
    assert_eq!((versions.len(), bodies), (3, vec!["second", "null"]));

    for key in ["gateway", "named", "parts"] {
        assert_eq!(client.get(&format!("/encrypted/{key}")).ok().text(), ENCRYPTED_TEXT);
    }
    assert_eq!(with_customer_key(client.get("/encrypted/customer")).ok().text(), ENCRYPTED_TEXT);
}
