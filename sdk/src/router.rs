use crate::query::unescape;
use crate::{Error, Form, FromRequest, Reply, Request, Result, host};

/// Which of the requests that reach a plugin go to a handler.
///
/// The plugin's manifest decides which requests reach it, and who may send them.
#[derive(Clone, Copy)]
pub struct Route {
    method: &'static str,
    path: Option<&'static str>,
    parameter: Option<&'static str>,
    action: Option<&'static str>,
}

macro_rules! methods {
    ($($name:ident $method:literal),+) => {$(
        #[doc = concat!("Any ", $method, " request.")]
        pub fn $name() -> Self {
            Self { method: $method, path: None, parameter: None, action: None }
        }
    )+};
}

impl Route {
    methods!(get "GET", head "HEAD", put "PUT", post "POST", patch "PATCH", delete "DELETE");

    /// Only on this path. A `{name}` segment matches anything, and is read like a parameter.
    pub fn at(self, path: &'static str) -> Self {
        Self { path: Some(path), ..self }
    }

    /// Only if the query has this parameter.
    pub fn with(self, parameter: &'static str) -> Self {
        Self { parameter: Some(parameter), ..self }
    }

    /// Only if the request's [`Form`] has `Action=name`.
    pub fn action(self, name: &'static str) -> Self {
        Self { action: Some(name), ..self }
    }

    /// The placeholders' values, if the request has this route's path, parameter and action.
    fn locate(&self, request: &Request) -> Option<Vec<(String, String)>> {
        if self.action.is_some() && Form::from_request(request).ok()?.0.text("Action") != self.action {
            return None;
        }
        if self.parameter.is_some_and(|name| !request.query().has(name)) {
            return None;
        }
        let mut placeholders = Vec::new();
        let Some(pattern) = self.path else { return Some(placeholders) };
        let path = request.path();
        let mut segments = path.trim_end_matches('/').split('/');
        for expected in pattern.trim_end_matches('/').split('/') {
            let segment = unescape(segments.next()?).ok()?;
            match expected.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
                Some(name) => placeholders.push((name.to_owned(), segment)),
                None if expected == segment => {}
                None => return None,
            }
        }
        segments.next().is_none().then_some(placeholders)
    }
}

/// A function that takes up to three [`FromRequest`] arguments and returns `Result<Reply>`.
pub trait Handler<Arguments>: 'static {
    /// Gathers the arguments and calls the function.
    fn call(&self, request: &Request) -> Result<Reply>;
}

macro_rules! handler {
    ($($argument:ident),*) => {
        impl<F, $($argument: FromRequest),*> Handler<($($argument,)*)> for F
        where
            F: Fn($($argument),*) -> Result<Reply> + 'static,
        {
            fn call(&self, _request: &Request) -> Result<Reply> {
                self($($argument::from_request(_request)?),*)
            }
        }
    };
}

handler!();
handler!(A);
handler!(A, B);
handler!(A, B, C);

type BoxedHandler = Box<dyn Fn(&Request) -> Result<Reply>>;

/// Sends each request to the first handler whose route matches it.
///
/// ```
/// use weirgate_sdk::{Query, Reply, Result, Route, Router, testing::Gateway};
///
/// fn show(query: Query) -> Result<Reply> {
///     Ok(Reply::text(query.require::<String>("name")?))
/// }
///
/// let routes = Router::new()
///     .on(Route::get().at("/_plans/{name}"), show)
///     .on(Route::post().at("/_plans").with("reset"), || Ok(Reply::no_content()));
///
/// let gateway = Gateway::new(routes, "{}");
/// assert_eq!(gateway.get("/_plans/gold?name=lead").text(), "gold");
/// assert_eq!(gateway.call("POST", "/_plans?reset", "").status, 204);
/// assert_eq!(gateway.call("PUT", "/_plans/gold", "").status, 405);
/// assert_eq!(gateway.get("/_plans/gold/prices").status, 404);
/// ```
#[derive(Default)]
#[must_use]
pub struct Router {
    routes: Vec<(Route, BoxedHandler)>,
    render_error: Option<fn(&Request, Error) -> Result<Reply>>,
}

impl Router {
    /// A router with no routes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a route.
    pub fn on<Arguments>(mut self, route: Route, handler: impl Handler<Arguments>) -> Self {
        self.routes.push((route, Box::new(move |request| handler.call(request))));
        self
    }

    /// Gives errors another shape than S3's. Reply with 400 or more, or the call's writes are kept.
    pub fn on_error(self, render: fn(&Request, Error) -> Result<Reply>) -> Self {
        Self { render_error: Some(render), ..self }
    }

    pub(crate) fn serve(&self, request: host::call::Request, target: &host::call::Reply) -> Result<()> {
        let mut request = Request::new(request)?;
        let outcome = self.dispatch(&mut request).and_then(|reply| reply.send(target));
        match (outcome, self.render_error) {
            (Err(error), Some(render)) => {
                target.reset();
                render(&request, error)?.send(target)
            }
            (outcome, _) => outcome,
        }
    }

    fn dispatch(&self, request: &mut Request) -> Result<Reply> {
        let method = request.method();
        let mut served_by_another_method = false;
        for (route, handler) in &self.routes {
            let Some(placeholders) = route.locate(request) else { continue };
            if route.method == method {
                request.capture(placeholders);
                return handler(request);
            }
            served_by_another_method = true;
        }
        Err(if served_by_another_method {
            Error::new("method-not-allowed", format!("{method} is not allowed here."))
        } else {
            Error::new("no-such-route", "This plugin has no handler for this path and query.")
        })
    }
}
