//! The server's only requests beyond its cluster: for a key set, and for another server's export.

use std::io::Read;
use std::net::IpAddr;
use std::time::Duration;

use ureq::http::Uri;
use ureq::tls::TlsConfig;

use super::cryptography;

/// The body at a URL, as it arrives. Only `https`, or `http` to this machine, so that nobody on the
/// way can change keys or read a token.
pub fn get(url: &str, token: Option<&str>, deadline: Option<Duration>) -> Result<impl Read + use<>, String> {
    let is_local = url.strip_prefix("http://").is_some_and(|_| is_loopback(url.as_bytes()));
    if !is_local && !url.starts_with("https://") {
        return Err("the URL must be https, or http to localhost".into());
    }
    let config = ureq::Agent::config_builder()
        .tls_config(TlsConfig::builder().unversioned_rustls_crypto_provider(cryptography()).build())
        .https_only(!is_local)
        .http_status_as_error(false)
        .timeout_connect(Some(Duration::from_secs(10)))
        .timeout_global(deadline);
    let config = if is_local { config.proxy(None).max_redirects(0) } else { config };
    let mut request = config.build().new_agent().get(url);
    if let Some(token) = token {
        request = request.header("authorization", format!("Bearer {token}"));
    }
    let (head, mut body) = request.call().map_err(|error| error.to_string())?.into_parts();
    if !head.status.is_success() {
        let said: String = body.read_to_string().unwrap_or_default().chars().take(300).collect();
        return Err(format!("{}: {said}", head.status));
    }
    Ok(body.into_reader())
}

pub fn small(url: &str) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    get(url, None, Some(Duration::from_secs(10)))?
        .take(1 << 20)
        .read_to_end(&mut bytes)
        .map_err(|error| error.to_string())?;
    Ok(bytes)
}

/// Of a URL, or of a host and port.
pub fn is_loopback(address: &[u8]) -> bool {
    let uri = Uri::try_from(address).ok();
    let host = uri.as_ref().and_then(Uri::host).unwrap_or_default().to_ascii_lowercase();
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host == "localhost" || host.ends_with(".localhost") || address.is_ok_and(|address| address.is_loopback())
}
