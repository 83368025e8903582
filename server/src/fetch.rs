//! The server's only requests beyond its cluster: for a key set, and for another server's export.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use ureq::tls::TlsConfig;

/// The body at a URL, as it arrives. Only `https`, or `http` to this machine, so that nobody on the
/// way can change keys or read a token.
pub fn get(url: &str, token: Option<&str>, deadline: Option<Duration>) -> Result<impl Read + use<>, String> {
    let is_local = url.strip_prefix("http://").is_some_and(|_| crate::http::is_loopback(url.as_bytes()));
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

pub fn cryptography() -> Arc<rustls::crypto::CryptoProvider> {
    #[expect(deprecated, reason = "the alternative with post-quantum algorithms takes minutes to build")]
    Arc::new(rustls::crypto::ring::default_provider())
}
