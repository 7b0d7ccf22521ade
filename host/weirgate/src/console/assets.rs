//! The files of `web/`, as they were when the binary was built.

macro_rules! embedded {
    ($($name:literal)*) => {
        &[$(($name, include_str!(concat!("../../web/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = embedded! {
    "index.html" "icon.svg"
    "styles/theme.css" "styles/layout.css" "styles/controls.css" "styles/tables.css" "styles/charts.css"
    "main.js" "router.js" "api.js" "dom.js" "format.js"
    "parts/amounts.js" "parts/blocks.js" "parts/chart.js" "parts/dialog.js" "parts/grant.js" "parts/history.js"
    "parts/install.js" "parts/keys.js" "parts/listing.js" "parts/replication.js" "parts/restraints.js"
    "parts/shell.js" "parts/table.js"
    "pages/account.js" "pages/audit.js" "pages/bucket.js" "pages/buckets.js" "pages/overview.js"
    "pages/plugin.js" "pages/plugins.js" "pages/settings.js" "pages/sign-in.js" "pages/user.js" "pages/users.js"
};

/// The type and the text of the file at a URL's path.
pub fn find(path: &str) -> Option<(&'static str, &'static str)> {
    let name = if path == "/" { "index.html" } else { path.strip_prefix('/')? };
    let (_, text) = FILES.iter().find(|(each, _)| *each == name)?;
    let content_type = match name.rsplit_once('.')?.1 {
        "html" => "text/html; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "js" => "text/javascript; charset=utf-8",
        "svg" => "image/svg+xml",
        _ => return None,
    };
    Some((content_type, text))
}
