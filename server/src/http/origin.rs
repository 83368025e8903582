//! Listening on loopback does not keep out a web page: the browser that shows it is on loopback too.
//! So a request must also name a loopback host, which stops DNS rebinding, and come from one.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::{HeaderValue, Uri, header};
use axum::middleware::Next;

use super::Answer;
use crate::problem::{Code, Problem};

pub async fn loopback_only(request: Request, next: Next) -> Answer {
    for name in [header::HOST, header::ORIGIN] {
        if let Some(value) = request.headers().get(&name).filter(|value| !is_loopback(value)) {
            let message =
                format!("this server answers only to localhost, and the request's {name} is {value:?}");
            return Err(Problem::new(Code::Forbidden, message));
        }
    }
    Ok(next.run(request).await)
}

fn is_loopback(value: &HeaderValue) -> bool {
    let uri = Uri::try_from(value.as_bytes()).ok();
    let host = uri.as_ref().and_then(Uri::host).unwrap_or_default().to_ascii_lowercase();
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host == "localhost" || host.ends_with(".localhost") || address.is_ok_and(|address| address.is_loopback())
}
