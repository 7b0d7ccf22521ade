//! Good requests of every protocol, damaged at random, and bytes that are no request at all.
//! `MALFORMED_SEED` and `MALFORMED_ROUNDS` make another or a longer run.

use std::collections::BTreeSet;
use std::io::Read;
use std::net::Shutdown;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::harness::signing::{crc32, escape};
use crate::harness::{Client, Request, Server, data};

#[rustfmt::skip]
const ODD_VALUES: &[&str] = &[
    "", " ", "0", "-1", "1e400", "NaN", "0.5", "65536", "4294967296", "9223372036854775807", "18446744073709551615",
    "18446744073709551616", "253402300800", "null", "true", "é", "aé", "😀😀😀", "\u{fffe}", "%", "%00", "%ff", "/", "//", "..",
    "*", "$", ":", "=", ",", "\"", "\\", "<", "&amp;", "${", "{}", "[]", "9999-12-31T23:59:59Z", "0000-01-01", "99991231T235959Z",
];

const POLICY: &str = r#"{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::bucket/*","Condition":{"NumericLessThan":{"s3:max-keys":"5"}}}]}"#;
const TRUST: &str = r#"{"Statement":[{"Effect":"Allow","Principal":{"AWS":"*"},"Action":"sts:AssumeRole"}]}"#;

/// A method and a target, then headers, then after an empty line the body. None names another server.
const S3: &[&str] = &[
    "PUT /bucket/key\nx-amz-meta-a: 1\nx-amz-tagging: a=1&b=2\nx-amz-acl: private\nx-amz-storage-class: COLD\n\ntext",
    "PUT /bucket/sealed\nx-amz-server-side-encryption: AES256\nif-none-match: *\nexpires: 0\n\ntext",
    "PUT /bucket/copy\nx-amz-copy-source: bucket/key?versionId=null\nx-amz-metadata-directive: REPLACE\nx-amz-grant-read: id=\"a\"",
    "PUT /locked/key\nx-amz-object-lock-mode: GOVERNANCE\nx-amz-object-lock-retain-until-date: 2099-01-01T00:00:00Z\n\ntext",
    "GET /bucket/key?response-content-type=a\nrange: bytes=1-2\nif-modified-since: Mon, 11 Apr 2016 13:43:16 GMT\nif-range: a",
    "GET /bucket/key?attributes&partNumber=1\nx-amz-object-attributes: ETag,ObjectParts\nx-amz-max-parts: 1",
    "HEAD /bucket/key?partNumber=1\nif-match: *",
    "GET /bucket?list-type=2&prefix=k&delimiter=/&max-keys=5&start-after=a&encoding-type=url",
    "GET /bucket?list-type=2&continuation-token=a2V5",
    "GET /locked?versions&key-marker=key&version-id-marker=null&max-keys=5",
    "GET /bucket?uploads&key-marker=a&upload-id-marker=UPLOAD&max-uploads=5",
    "GET /?max-buckets=5&prefix=b",
    "PUT /bucket/parts?uploadId=UPLOAD&partNumber=1\n\ntext",
    "PUT /bucket/parts?uploadId=UPLOAD&partNumber=2\nx-amz-copy-source: bucket/key\nx-amz-copy-source-range: bytes=0-1",
    "GET /bucket/parts?uploadId=UPLOAD&part-number-marker=0&max-parts=5",
    "POST /bucket/parts?uploadId=UPLOAD\n\n<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>a</ETag></Part></CompleteMultipartUpload>",
    "POST /bucket?delete\n\n<Delete><Object><Key>copy</Key><VersionId>null</VersionId><Size>4</Size></Object></Delete>",
    "DELETE /bucket/copy\nx-amz-if-match-size: 4\nx-amz-mfa: serial 123456",
    "PUT /bucket?lifecycle\n\n<LifecycleConfiguration><Rule><Status>Enabled</Status><Prefix>k</Prefix><Expiration><Days>9</Days></Expiration></Rule></LifecycleConfiguration>",
    "PUT /bucket?cors\n\n<CORSConfiguration><CORSRule><AllowedOrigin>*a</AllowedOrigin><AllowedMethod>GET</AllowedMethod><MaxAgeSeconds>1</MaxAgeSeconds></CORSRule></CORSConfiguration>",
    "PUT /locked?object-lock\n\n<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule><DefaultRetention><Mode>GOVERNANCE</Mode><Days>1</Days></DefaultRetention></Rule></ObjectLockConfiguration>",
    "PUT /bucket?policy\n\nPOLICY",
    "OPTIONS /bucket/key\norigin: a\naccess-control-request-method: GET\naccess-control-request-headers: a,b",
    "POST /bucket\ncontent-type: multipart/form-data; boundary=b\n\n--b\r\nContent-Disposition: form-data; name=\"key\"\r\n\r\n${filename}\r\n--b\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a\"\r\n\r\ntext\r\n--b--",
];
const SWIFT: &[&str] = &[
    "GET /swift/v1?format=json&limit=5&marker=a&end_marker=z",
    "POST /swift/v1\nx-account-meta-temp-url-key: key\nx-remove-account-meta-a: 1",
    "PUT /swift/v1/box\nx-container-read: .r:*,.rlistings\nx-container-meta-a: 1",
    "GET /swift/v1/box?format=xml&prefix=a&delimiter=/&limit=5\naccept: text/xml;q=0.5",
    "PUT /swift/v1/box/a\nx-delete-after: 9999\nx-object-meta-a: 1\n\ntext",
    "POST /swift/v1/box/a\nx-delete-at: 9999999999",
    "PUT /swift/v1/box/dynamic\nx-object-manifest: box/a",
    "PUT /swift/v1/box/static?multipart-manifest=put\n\n[{\"path\":\"/box/a\",\"size_bytes\":4,\"etag\":null}]",
    "GET /swift/v1/box/static\nrange: bytes=1-2",
    "GET /swift/v1/box/dynamic\nrange: bytes=-2",
    "COPY /swift/v1/box/a\ndestination: box/b",
    "POST /swift/v1?bulk-delete\naccept: application/json\n\nbox/b\nbox/c",
    "GET /swift/v1/box/a?temp_url_sig=sha256:AAAA&temp_url_expires=2099-01-01T00:00:00Z&temp_url_prefix=a&filename=a",
    "GET /auth/v1.0\nx-auth-user: customer:swift\nx-auth-key: key",
];
const ACTIONS: &[&str] = &[
    "POST /\n\nAction=CreateRole&RoleName=role&Path=/a/&MaxSessionDuration=3600&AssumeRolePolicyDocument=TRUST&Tags.member.1.Key=a&Tags.member.1.Value=1",
    "POST /\n\nAction=ListRoles&MaxItems=5&PathPrefix=/",
    "POST /\n\nAction=AssumeRole&RoleArn=arn:aws:iam:::role/a/role&RoleSessionName=name&DurationSeconds=900&ExternalId=ab",
    "POST /\n\nAction=AssumeRoleWithWebIdentity&RoleArn=arn:aws:iam:::role/a/role&RoleSessionName=name&WebIdentityToken=eyJhbGciOiJSUzI1NiJ9.e30.AAAA",
    "GET /?Action=GetSessionToken&DurationSeconds=900",
    "GET /?Action=GetCallerIdentity\nx-amz-security-token: AAAA",
    "POST /\n\nAction=CreateTopic&Name=topic&Attributes.entry.1.key=OpaqueData&Attributes.entry.1.value=1",
];
const ADMIN: &[&str] = &[
    "PUT /admin/user?uid=other&display-name=Other&email=other@example.com&max-buckets=5&user-caps=usage=read",
    "POST /admin/user?uid=other&suspended=false&op-mask=read&format=xml",
    "PUT /admin/user?key&uid=other&key-type=s3&access-key=ACCESS&secret-key=secret",
    "PUT /admin/user?quota&uid=other&quota-type=user\n\n{\"enabled\":true,\"max_size_kb\":5,\"max_objects\":5}",
    "POST /admin/ratelimit?ratelimit-scope=user&uid=other&enabled=true&max-read-ops=5&max-write-bytes=5",
    "GET /admin/bucket?bucket=bucket&stats=true&max-entries=5",
    "GET /admin/usage?uid=customer&start=2016-04-11%2013:00:00&end=2099-01-01&show-entries=true",
    "GET /admin/metadata/user?max-entries=5&marker=a",
    "GET /?ostor-users&emailAddress=other@example.com&space",
    "PUT /?ostor-limits&id=other&ops&default=5&get=5",
    "PUT /?ostor-limits&id=other&bandwidth&out=5",
    "PUT /?ostor-quotas&id=other&quota-size=5",
    "GET /?ostor-usage&after=a&limit=5",
    "GET /riak-cs/usage/KEY?a&b&s=20160411T130000Z&e=20160411T140000Z",
];

fn good_requests(server: &Server) -> Vec<Request> {
    let root = server.root();
    let user = root.put("/admin/user?uid=customer&display-name=Customer&user-caps=roles=*").ok().json();
    let key = |field: &str| user["keys"][0][field].as_str().unwrap();
    let customer = server.anonymous().with_keys(key("access_key"), key("secret_key"));
    root.put("/admin/user?uid=customer&subuser=swift&access=full&key-type=swift&secret-key=key").ok();
    let login = server.anonymous().get("/auth/v1.0").header("x-auth-user", "customer:swift");
    let login = login.header("x-auth-key", "key").ok();
    customer.put("/bucket").ok();
    customer.put("/locked").header("x-amz-bucket-object-lock-enabled", "true").ok();
    let upload = customer.start_upload("/bucket/parts").id;

    let request = |client: &Client, text: &str| {
        let text = text.replace("UPLOAD", &upload).replace("POLICY", POLICY).replace("TRUST", &escape(TRUST));
        let text = text.replace("/KEY", &format!("/{}", customer.access_key));
        let (head, body) = text.split_once("\n\n").unwrap_or((&text, ""));
        let (method, target) = head.lines().next().unwrap().split_once(' ').unwrap();
        let headers = head.lines().skip(1).map(|line| line.split_once(": ").unwrap());
        headers.fold(client.request(method, target).body(body), |request, (name, value)| {
            request.header(name, value)
        })
    };
    let in_swift = |text: &&str| {
        request(&server.anonymous(), text).header("x-auth-token", login.header("x-auth-token").unwrap())
    };
    let signed = S3.iter().chain(ACTIONS).map(|text| request(&customer, text));
    signed.chain(SWIFT.iter().map(in_swift)).chain(ADMIN.iter().map(|text| request(&root, text))).collect()
}

/// Puts something odd in the place of one word, or into it. Numbers are the likeliest.
fn damage(text: &str, encode: fn(&str) -> String, random: &mut SmallRng) -> String {
    let is_gap = |letter: char| !letter.is_ascii_alphanumeric();
    let starts = (0..=text.len())
        .filter(|at| *at == 0 || text.get(..*at).is_some_and(|before| before.ends_with(is_gap)));
    let weight =
        |at: &usize| if text[*at..].starts_with(|letter: char| letter.is_ascii_digit()) { 8 } else { 1 };
    let start = *starts.collect::<Vec<_>>().choose_weighted(random, weight).unwrap();
    let end = text[start..].find(is_gap).map_or(text.len(), |length| start + length);
    let odd = match random.random_range(0..20) {
        0 => "é".repeat(random.random_range(1..700)),
        _ => ODD_VALUES.choose(random).unwrap().to_string(),
    };
    let kept = if random.random_bool(0.8) { start } else { random.random_range(start..=end) };
    [&text[..kept], &encode(&odd), &text[end..]].concat()
}

/// Mostly damaged before it is signed, so that it gets as far as its handler.
fn damaged(good: &Request, random: &mut SmallRng) -> Vec<u8> {
    let mut request = good.clone();
    for _ in 0..random.random_range(1..=2) {
        let header = random.random_range(0..request.headers.len());
        match random.random_range(0..3) {
            0 if !request.body.is_empty() => {
                let body = damage(&String::from_utf8_lossy(&request.body), str::to_owned, random);
                request = request.body(body);
            }
            1 if !["host", "content-length"].contains(&request.headers[header].0.as_str()) => {
                request.headers[header].1 = damage(&request.headers[header].1, str::to_owned, random);
            }
            _ => request.target = format!("/{}", damage(&request.target[1..], escape, random)),
        }
    }
    let path = request.target.split('?').next().unwrap().to_owned();
    let sum = crc32(&*request.body);
    let request = match random.random_range(0..12) {
        _ if request.signed => request,
        0 => request.v2(&path),
        1 => request.presigned_v4(60),
        2 => request.chunked(3, random.random(), Some(("x-amz-checksum-crc32", &sum))),
        _ => request.v4(),
    };
    let mut bytes = [&request.head_bytes()[..], &request.body].concat();
    let at = random.random_range(0..bytes.len());
    match random.random_range(0..30) {
        0 => bytes.truncate(at),
        1 | 2 => bytes[at] = random.random(),
        3 | 4 => bytes = damage(&String::from_utf8_lossy(&bytes), str::to_owned, random).into(),
        5 => drop(bytes.splice(at.., data(random.random(), 2000))),
        6 => bytes = data(random.random(), at),
        _ => {}
    }
    bytes
}

/// The status of the first reply, if there is one.
fn status_of(client: &Client, bytes: &[u8]) -> Option<u16> {
    let mut connection = client.connect();
    let mut reply = Vec::new();
    connection.write(bytes).ok();
    connection.stream.get_ref().shutdown(Shutdown::Write).ok();
    connection.stream.read_to_end(&mut reply).ok();
    str::from_utf8(reply.get(9..12)?).unwrap().parse().ok()
}

#[test]
fn no_damaged_request_makes_the_gateway_panic_or_fail() {
    let setting = |name: &str, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let mut random = SmallRng::seed_from_u64(setting("MALFORMED_SEED", 1));
    let mut server = Server::start();
    let good = good_requests(&server);
    let mut statuses = BTreeSet::new();
    let taken = good.iter().filter(|request| request.send().status < 300).count();
    assert!(taken + 8 >= good.len(), "only {taken} of {} good requests were taken", good.len());
    for _ in 0..setting("MALFORMED_ROUNDS", 60) {
        for request in &good {
            let request = Request { time: std::time::SystemTime::now(), ..request.clone() };
            let bytes = damaged(&request, &mut random);
            let status = status_of(&request.client, &bytes);
            let is_sound = match status {
                Some(status) => status < 500 || status == 501,
                None => !server.log().contains("panicked"),
            };
            assert!(is_sound, "{status:?} for {}", bytes.escape_ascii());
            statuses.extend(status);
        }
    }
    assert!(
        [200, 201, 204, 206, 400, 401, 403, 404].iter().all(|status| statuses.contains(status)),
        "{statuses:?}"
    );
    assert!(!server.log().contains("panicked"));
    server.restart();
    server.root().get("/admin/user?uid=customer").ok();
}
