//! Whom to trust over TLS, with the meanings that libpq gives `sslmode` and `sslrootcert`.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tokio_postgres_rustls::MakeRustlsConnect;

#[derive(Clone, Debug, Default)]
pub struct Trust {
    /// A file of certificates, or `system`. To name any is to ask that the chain be checked.
    pub roots: Option<String>,
    pub checks_chain: bool,
    pub checks_name: bool,
}

pub fn connector(trust: &Trust) -> Result<MakeRustlsConnect, String> {
    let system = || rustls_native_certs::load_native_certs().certs;
    let (trusted, checks_name) = match trust.roots.as_deref() {
        // Anyone can get a certificate from a public authority, so there the name is what counts.
        Some("system") => (Some(system()), true),
        None => (trust.checks_chain.then(system), true),
        Some(file) => {
            (Some(read(file).map_err(|cause| format!("sslrootcert {file}: {cause}"))?), trust.checks_name)
        }
    };
    let provider = crate::fetch::cryptography();
    let verifier = Verifier { trusted, checks_name, algorithms: provider.signature_verification_algorithms };
    let config = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = config.map_err(|error| error.to_string())?.dangerous();
    Ok(MakeRustlsConnect::new(
        config.with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth(),
    ))
}

fn read(file: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    let pem = crate::decode_text(&std::fs::read(file).map_err(|error| error.to_string())?)?;
    let certificates: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    certificates.ok().filter(|all| !all.is_empty()).ok_or_else(|| "it holds no certificates in PEM".into())
}

#[derive(Debug)]
struct Verifier {
    /// With none, the connection is encrypted and the server unchecked.
    trusted: Option<Vec<CertificateDer<'static>>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(trusted) = &self.trusted else { return Ok(ServerCertVerified::assertion()) };
        let parsed = ParsedCertificate::try_from(own)?;
        // A self-signed certificate is its own root.
        if !trusted.contains(own) {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(trusted.iter().cloned());
            verify_server_cert_signed_by_trust_anchor(&parsed, &roots, chain, now, self.algorithms.all)?;
        }
        if self.checks_name {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, own, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, own, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
