//! The web files that the binary carries. `npm run build` writes them from `web-client` and `docs/openapi.yaml`.

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::body::Bytes;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Redirect};
use axum::routing::get;

use crate::api::http::compress::{accepts_gzip, gzip};

/// CodeMirror writes its styles into the page. No script may come from anywhere but these files.
const POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
/// A notebook's scripts run here. The page has no origin, and can neither load nor send anything.
const SANDBOX: &str = "/assets/sandbox.html";
const SANDBOX_POLICY: &str = "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; \
                              worker-src blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'self'";

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const STYLE: &str = "text/css; charset=utf-8";

const FILES: &[(&str, &str, &str)] = &[
    ("/", HTML, include_str!("../../../assets/demo.html")),
    ("/console", HTML, include_str!("../../../assets/console.html")),
    ("/v1/openapi.json", "application/json", include_str!("../../../assets/openapi.json")),
    ("/laasie.js", SCRIPT, include_str!("../../../assets/laasie.js")),
    ("/assets/demo.js", SCRIPT, include_str!("../../../assets/demo.js")),
    ("/assets/demo.css", STYLE, include_str!("../../../assets/demo.css")),
    ("/assets/console.js", SCRIPT, include_str!("../../../assets/console.js")),
    ("/assets/console.css", STYLE, include_str!("../../../assets/console.css")),
    ("/assets/shared.js", SCRIPT, include_str!("../../../assets/shared.js")),
    (SANDBOX, HTML, include_str!("../../../assets/sandbox.html")),
    ("/assets/licenses.txt", "text/plain; charset=utf-8", include_str!("../../../assets/licenses.txt")),
];

/// The pages name all else by relative addresses, so they work under whatever path a proxy gives them.
pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let mut router = Router::new().route("/console/", get(async || Redirect::temporary("../console")));
    for &(path, media_type, content) in FILES {
        let headers = [
            (header::CONTENT_TYPE, media_type),
            (header::CACHE_CONTROL, "no-cache"),
            (header::CONTENT_SECURITY_POLICY, if path == SANDBOX { SANDBOX_POLICY } else { POLICY }),
            (header::VARY, "Accept-Encoding"),
        ];
        // Anyone may ask for these, so each is compressed only once.
        let compressed = Arc::new(LazyLock::new(|| Bytes::from(gzip(content.as_bytes()))));
        let serve = async move |asked: HeaderMap| match accepts_gzip(&asked) {
            true => {
                (headers, [(header::CONTENT_ENCODING, "gzip")], Bytes::clone(&compressed)).into_response()
            }
            false => (headers, content).into_response(),
        };
        router = router.route(path, get(serve));
    }
    router
}
