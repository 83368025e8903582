//! The web files that the binary carries. `npm run build` writes them from `web-client/demo`.

use axum::Router;
use axum::http::header;
use axum::routing::get;

const POLICY: &str = "default-src 'self'; connect-src 'self'; img-src 'self' data:; frame-ancestors 'none'";

const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("../../assets/index.html")),
    ("/assets/board.js", "text/javascript; charset=utf-8", include_str!("../../assets/board.js")),
    ("/assets/board.css", "text/css; charset=utf-8", include_str!("../../assets/board.css")),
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
