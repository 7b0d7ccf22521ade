use std::fmt;

#[derive(Default)]
pub struct Response {
    pub status: u16,
    /// With their names in lower case.
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(each, _)| each == name).map(|(_, value)| value.as_str())
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|error| panic!("{error} in {self:?}"))
    }

    /// The error's code from its XML or JSON, or for want of a body from its header. Empty for no error.
    pub fn code(&self) -> &str {
        let text = str::from_utf8(&self.body).unwrap_or_default();
        let between = |open, close| Some(text.split_once(open)?.1.split_once(close)?.0);
        let in_body = between("<Code>", '<').or(between("{\"Code\":\"", '"'));
        in_body.or(self.header("x-amz-err-code")).unwrap_or_default()
    }

    /// The unescaped text of every element of this name.
    pub fn all(&self, element: &str) -> Vec<String> {
        let open = format!("<{element}>");
        let close = format!("</{element}>");
        let texts = self.text().split(&open).skip(1).map(|rest| rest.split_once(&close).unwrap().0);
        texts.map(|text| quick_xml::escape::unescape(text).unwrap().into()).collect()
    }

    pub fn first(&self, element: &str) -> Option<String> {
        self.all(element).into_iter().next()
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = String::from_utf8_lossy(&self.body[..self.body.len().min(2000)]);
        write!(f, "{} {:?} {start}", self.status, self.headers)
    }
}
