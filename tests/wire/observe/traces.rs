//! Traces, as an OTLP collector receives them.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use crate::harness::{Server, wait_until};

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const PARENT: &str = "b7ad6b7169203331";

type Bodies = Arc<Mutex<Vec<Vec<u8>>>>;

/// Serves one connection, and answers each export with `status`.
fn collector(status: &'static str) -> (String, Bodies) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let bodies = Bodies::default();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let received = bodies.clone();
    std::thread::spawn(move || {
        let mut socket = BufReader::new(listener.accept().unwrap().0);
        loop {
            let head: Vec<_> =
                (&mut socket).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
            let Some(length) = head.iter().find_map(|line| line.strip_prefix("content-length: ")) else {
                return;
            };
            assert_eq!(head[0], "POST /v1/traces HTTP/1.1");
            let mut body = vec![0; length.parse().unwrap()];
            socket.read_exact(&mut body).unwrap();
            received.lock().unwrap().push(body);
            socket
                .get_mut()
                .write_all(format!("HTTP/1.1 {status}\r\ncontent-length: 0\r\n\r\n").as_bytes())
                .unwrap();
        }
    });
    (url, bodies)
}

fn varint(bytes: &mut &[u8]) -> usize {
    let (digits, rest) = bytes.split_at(bytes.iter().position(|byte| *byte < 0x80).unwrap() + 1);
    *bytes = rest;
    digits.iter().rev().fold(0, |number, digit| number << 7 | usize::from(digit & 0x7f))
}

/// The strings and messages at a path of field numbers in a protobuf message.
fn fields<'a>(mut message: &'a [u8], path: &[usize]) -> Vec<&'a [u8]> {
    let Some((number, deeper)) = path.split_first() else { return vec![message] };
    let mut found = Vec::new();
    while !message.is_empty() {
        let tag = varint(&mut message);
        let length = match tag & 7 {
            2 => varint(&mut message),
            0 => {
                varint(&mut message);
                0
            }
            1 => 8,
            _ => 4,
        };
        if tag == number << 3 | 2 {
            found.extend(fields(&message[..length], deeper));
        }
        message = &message[length..];
    }
    found
}

#[derive(Debug)]
struct Span {
    trace: String,
    id: String,
    parent: String,
    name: String,
    /// Those whose values are text, as `name=value`.
    attributes: Vec<String>,
}

fn spans(bodies: &Bodies) -> Vec<Span> {
    let text = |message: &[u8], path: &[usize]| String::from_utf8(fields(message, path).concat()).unwrap();
    let read = |span: &[u8]| {
        let [trace, id, parent] = [1, 2, 4].map(|number| hex::encode(fields(span, &[number]).concat()));
        let pairs = fields(span, &[9])
            .into_iter()
            .map(|pair| format!("{}={}", text(pair, &[1]), text(pair, &[2, 1])));
        Span { trace, id, parent, name: text(span, &[5]), attributes: pairs.collect() }
    };
    bodies.lock().unwrap().iter().flat_map(|body| fields(body, &[1, 2, 2])).map(read).collect()
}

fn traced(arguments: &[&str]) -> Server {
    let mut server = Server::unstarted(arguments);
    server
        .variables
        .extend([("NO_PROXY", "*"), ("OTEL_BSP_SCHEDULE_DELAY", "100")].map(|(a, b)| (a.into(), b.into())));
    server.launch();
    server
}

#[test]
fn a_request_is_a_span_in_its_clients_trace_with_a_child_for_each_step() {
    let (url, bodies) = collector("200 OK");
    let mut server = traced(&["--otlp-endpoint", &url]);
    server.root().put("/bucket").header("traceparent", "nonsense").ok();
    let request = server.root().put("/bucket/key?note=hunter2").body("text");
    let reply = request.header("traceparent", format!("00-{TRACE}-{PARENT}-01")).ok();
    server.stop();

    let spans = spans(&bodies);
    let named =
        |name: &str| spans.iter().find(|span| span.name == name).unwrap_or_else(|| panic!("{spans:?}"));
    let put = named("PutObject");
    assert_eq!((&*put.trace, &*put.parent), (TRACE, PARENT));
    let id = format!("aws.request_id={}", reply.header("x-amz-request-id").unwrap());
    for attribute in [&id, "aws.s3.bucket=bucket", "url.path=/bucket/key", "weirgate.outcome=success"] {
        assert!(put.attributes.iter().any(|each| each == attribute), "{attribute} in {put:?}");
    }
    let steps: Vec<_> = spans.iter().filter(|span| span.parent == put.id).map(|span| &*span.name).collect();
    assert_eq!(steps, ["authenticate", "authorize", "admit", "handle", "send"]);
    assert_eq!(named("CreateBucket").parent, "");
    assert!(!format!("{spans:?}").contains("hunter2"));
}

#[test]
fn a_share_of_nothing_traces_only_what_clients_ask_for() {
    let (url, bodies) = collector("200 OK");
    let mut server = traced(&["--otlp-endpoint", &url, "--otlp-sample", "0%"]);
    server.root().put("/bucket").ok();
    server.root().get("/bucket").header("traceparent", format!("00-{TRACE}-{PARENT}-01")).ok();
    server.stop();
    let spans = spans(&bodies);
    assert!(!spans.is_empty() && spans.iter().all(|span| span.trace == TRACE), "{spans:?}");
}

#[test]
fn a_collector_that_refuses_is_logged_and_a_wrong_flag_is_named() {
    let server = traced(&["--otlp-endpoint", &collector("404 Not Found").0]);
    server.root().put("/bucket").ok();
    wait_until("the refusal to be logged", || server.log().contains("traces cannot be exported"));
    server.root().get("/bucket").ok();

    assert!(Server::unstarted(&["--otlp-endpoint", "127.0.0.1:4318"]).refusal().contains("give the URL"));
    assert!(Server::unstarted(&["--otlp-sample", "5"]).refusal().contains("from 0 to 1"));
}
