//! The web files that the binary carries. `npm run build` writes them from `web-client`.

use axum::Router;
use axum::http::header;
use axum::routing::get;

/// CodeMirror writes its styles into the page. No script may come from anywhere but these files.
const POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const STYLE: &str = "text/css; charset=utf-8";

const FILES: &[(&str, &str, &str)] = &[
    ("/", HTML, include_str!("../../../assets/demo.html")),
    ("/console", HTML, include_str!("../../../assets/console.html")),
    ("/console/", HTML, include_str!("../../../assets/console.html")),
    ("/laasie.js", SCRIPT, include_str!("../../../assets/laasie.js")),
    ("/assets/demo.js", SCRIPT, include_str!("../../../assets/demo.js")),
    ("/assets/demo.css", STYLE, include_str!("../../../assets/demo.css")),
    ("/assets/console.js", SCRIPT, include_str!("../../../assets/console.js")),
    ("/assets/console.css", STYLE, include_str!("../../../assets/console.css")),
    ("/assets/shared.js", SCRIPT, include_str!("../../../assets/shared.js")),
    ("/assets/licenses.txt", "text/plain; charset=utf-8", include_str!("../../../assets/licenses.txt")),
];

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().fold(Router::new(), |router, &(path, media_type, content)| {
        let headers = [
            (header::CONTENT_TYPE, media_type),
            (header::CACHE_CONTROL, "no-cache"),
            (header::CONTENT_SECURITY_POLICY, POLICY),
        ];
        router.route(path, get(move || async move { (headers, content) }))
    })
}
