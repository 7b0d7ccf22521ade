use bytes::Bytes;
use http::{HeaderName, Request, Uri};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use weirgate_model::bounds::plugin::{HEADERS, OUTBOUND_BYTES};
use weirgate_net::{EgressError, Origin};

use super::weirgate::plugin::outbound::{self, Response};
use super::{Field, Host, fields, is_framing};
use crate::capability::Capability;
use crate::{Failure, Result};

impl outbound::Host for Host {
    async fn send(
        &mut self,
        method: String,
        url: String,
        headers: Vec<Field>,
        body: Vec<u8>,
    ) -> Result<Response> {
        // A URL can hold a token, so no message repeats it.
        let unusable = || Failure::invalid("The URL must be http or https, with a host and no user name.");
        let url: Uri = url.parse().map_err(|_| unusable())?;
        let origin = Origin::of(&url).ok_or_else(unusable)?;
        self.rights()
            .check_outbound(&Capability::Http { host: origin.host.clone(), port: Some(origin.port) })?;
        let request = build(&method, url, headers, body)?;

        let stream =
            self.shared.egress_policy.guard.connect(&origin.host, origin.port).await.map_err(|cause| {
                match cause {
                    EgressError::Refused(_) => Failure::denied(format!("{cause}.")),
                    EgressError::Unreachable(..) => Failure::new("unreachable", format!("{cause}.")),
                }
            })?;
        self.reached_outside = true;
        let broken = |cause: &dyn std::fmt::Display| {
            Failure::new("unreachable", format!("{} did not answer: {cause}.", origin.host))
        };
        let (head, body) =
            origin.exchange(stream, request).await.map_err(|cause| broken(&cause))?.into_parts();
        let body = Limited::new(body, OUTBOUND_BYTES).collect().await.map_err(|cause| {
            if cause.is::<LengthLimitError>() {
                Failure::new("unreachable", format!("{} sent more than {OUTBOUND_BYTES} bytes.", origin.host))
            } else {
                broken(&cause)
            }
        })?;
        Ok(Response {
            status: head.status.as_u16(),
            headers: fields(&head.headers),
            body: body.to_bytes().into(),
        })
    }
}

fn build(method: &str, url: Uri, headers: Vec<Field>, body: Vec<u8>) -> Result<Request<Full<Bytes>>> {
    if body.len() > OUTBOUND_BYTES || headers.len() > HEADERS {
        return Err(Failure::new(
            "too-large",
            format!("A request can have {HEADERS} headers and {OUTBOUND_BYTES} bytes."),
        ));
    }
    if method.eq_ignore_ascii_case("CONNECT") {
        return Err(Failure::invalid("A plugin cannot open a tunnel."));
    }
    let mut request = Request::builder().method(method.to_ascii_uppercase().as_str()).uri(url);
    for Field { name, value } in headers {
        if name.parse::<HeaderName>().is_ok_and(|name| is_framing(&name)) {
            return Err(Failure::invalid(format!("The gateway sets the header {name} itself.")));
        }
        request = request.header(name, value);
    }
    request
        .body(Full::new(body.into()))
        .map_err(|cause| Failure::invalid(format!("The request is malformed: {cause}.")))
}
