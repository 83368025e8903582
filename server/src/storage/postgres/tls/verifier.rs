//! Whether to trust the server.

use std::cmp::Reverse;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_name;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, OtherError, SignatureScheme};
use webpki::{
    CertRevocationList, EndEntityCert, ExpirationPolicy, KeyUsage, OwnedCertRevocationList,
    RevocationOptionsBuilder,
};

use super::certificate::{Restated, is_out_of_date, issued, key_of, roots_and_intermediates};

#[derive(Debug)]
pub struct Trust {
    roots: Vec<CertificateDer<'static>>,
    /// Those that came with the roots, and with their own issuer. They are checked as the server's are.
    intermediates: Vec<CertificateDer<'static>>,
    /// The latest first, since webpki takes the first of an issuer's.
    revocation_lists: Vec<CertRevocationList<'static>>,
    checks_name: bool,
}

impl Trust {
    pub fn new(
        trusted: Vec<CertificateDer<'static>>,
        mut revocation_lists: Vec<CertificateRevocationListDer>,
        checks_name: bool,
    ) -> Result<Self, String> {
        let (roots, intermediates) = roots_and_intermediates(trusted);
        revocation_lists.sort_by_cached_key(|list| Reverse(issued(list)));
        let parsed =
            revocation_lists.iter().map(|list| OwnedCertRevocationList::from_der(list).map(Into::into));
        let revocation_lists = parsed.collect::<Result<_, _>>().map_err(|error| {
            format!("laasie's TLS library cannot read a revocation list ({error}); it must be of version 2")
        })?;
        Ok(Self { roots, intermediates, revocation_lists, checks_name })
    }

    fn check_chain(
        &self,
        own: &Restated,
        intermediates: &[CertificateDer],
        now: UnixTime,
        algorithms: WebPkiSupportedAlgorithms,
    ) -> Result<(), webpki::Error> {
        let current = self.roots.iter().filter(|root| !is_out_of_date(root, now));
        let anchors: Vec<_> = current.flat_map(webpki::anchor_from_trusted_cert).collect();
        let algorithms: Vec<_> = algorithms.all.iter().map(|inner| own.algorithm(*inner)).collect();
        let algorithms: Vec<_> = algorithms.iter().map(|algorithm| algorithm as _).collect();
        let lists: Vec<_> = self.revocation_lists.iter().collect();
        let revocation = RevocationOptionsBuilder::new(&lists).ok();
        let revocation = revocation.map(|it| it.with_expiration_policy(ExpirationPolicy::Enforce).build());

        let intermediates = [intermediates, &self.intermediates].concat();
        let own = EndEntityCert::try_from(&own.certificate)?;
        let usage = KeyUsage::server_auth();
        own.verify_for_usage(&algorithms, &anchors, &intermediates, now, usage, revocation, None).map(drop)
    }
}

#[derive(Debug)]
pub struct Verifier {
    /// With none, the connection is encrypted and the server unchecked.
    pub trust: Option<Trust>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(trust) = &self.trust else { return Ok(ServerCertVerified::assertion()) };
        if is_out_of_date(own, now) {
            return Err(CertificateError::Expired.into());
        }
        let restated = Restated::new(own).map_err(|_| CertificateError::BadEncoding)?;
        let is_pinned = trust.roots.contains(own) && trust.revocation_lists.is_empty();
        if !is_pinned {
            trust.check_chain(&restated, intermediates, now, self.algorithms).map_err(
                |error| match error {
                    webpki::Error::UnknownIssuer => CertificateError::UnknownIssuer,
                    webpki::Error::CertRevoked => CertificateError::Revoked,
                    webpki::Error::CertExpired { .. } => CertificateError::Expired,
                    other => CertificateError::Other(OtherError(Arc::new(other))),
                },
            )?;
        }
        if trust.checks_name {
            verify_server_name(&ParsedCertificate::try_from(&restated.certificate)?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, &key_of(own), signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, &key_of(own), signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
