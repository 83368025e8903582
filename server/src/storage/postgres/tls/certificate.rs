//! A server's certificate, restated so that webpki reads it as libpq would.
//!
//! webpki takes only certificates of version 3 that are no authority's, and looks for a name only among
//! the alternative names. The commands in PostgreSQL's own manual make none of that kind. So webpki is
//! given a copy that is, and the issuer's signature is checked against the original.

use std::net::IpAddr;
use std::time::Duration;

use rustls::pki_types::{
    AlgorithmIdentifier, CertificateDer, CertificateRevocationListDer, DnsName, InvalidSignature,
    SignatureVerificationAlgorithm, UnixTime,
};
use x509_cert::crl::CertificateList;
use x509_cert::der::asn1::{Ia5String, OctetString};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::{self, Decode, Encode, Header, Reader, SliceReader};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, SubjectAltName};
use x509_cert::{Certificate, TbsCertificate, Version};

#[derive(Debug)]
pub struct Restated {
    pub certificate: CertificateDer<'static>,
    /// The part of the copy that a signature covers, and the same part of the original.
    signed_part: Vec<u8>,
    original_signed_part: Vec<u8>,
}

impl Restated {
    pub fn new(original: &CertificateDer) -> der::Result<Self> {
        let certificate = with_extensions(original, |fields| {
            let names = SubjectAltName(names(fields)?);
            let mut extensions = fields.extensions.clone().unwrap_or_default();
            extensions.retain(|it| ![BasicConstraints::OID, SubjectAltName::OID].contains(&it.extn_id));
            if !names.0.is_empty() {
                let extn_value = OctetString::new(names.to_der()?)?;
                extensions.push(Extension { extn_id: SubjectAltName::OID, critical: false, extn_value });
            }
            Ok(extensions)
        })?;
        Ok(Self {
            signed_part: signed_part(&certificate)?,
            original_signed_part: signed_part(original)?,
            certificate,
        })
    }

    pub fn algorithm<'a>(&'a self, inner: &'a dyn SignatureVerificationAlgorithm) -> OfTheOriginal<'a> {
        OfTheOriginal { restated: self, inner }
    }
}

/// A copy that is good only for its key.
pub fn key_of<'a>(original: &CertificateDer<'a>) -> CertificateDer<'a> {
    with_extensions(original, |_| Ok(Vec::new())).unwrap_or_else(|_| original.clone())
}

/// One that cannot be read here is left for webpki to judge.
pub fn is_out_of_date(certificate: &CertificateDer, now: UnixTime) -> bool {
    Certificate::from_der(certificate).is_ok_and(|certificate| {
        let validity = certificate.tbs_certificate.validity;
        let seconds = |time: x509_cert::time::Time| time.to_unix_duration().as_secs();
        !(seconds(validity.not_before)..=seconds(validity.not_after)).contains(&now.as_secs())
    })
}

/// A certificate is a root unless another of them is its issuer.
pub fn roots_and_intermediates(all: Vec<CertificateDer>) -> (Vec<CertificateDer>, Vec<CertificateDer>) {
    let fields =
        |certificate: &CertificateDer| Some(Certificate::from_der(certificate).ok()?.tbs_certificate);
    let subjects: Vec<_> = all.iter().filter_map(fields).map(|fields| fields.subject).collect();
    all.into_iter().partition(|certificate| {
        fields(certificate).is_none_or(|it| it.issuer == it.subject || !subjects.contains(&it.issuer))
    })
}

pub fn issued(list: &CertificateRevocationListDer) -> Option<Duration> {
    Some(CertificateList::from_der(list).ok()?.tbs_cert_list.this_update.to_unix_duration())
}

fn with_extensions(
    original: &CertificateDer,
    extensions: impl FnOnce(&TbsCertificate) -> der::Result<Vec<Extension>>,
) -> der::Result<CertificateDer<'static>> {
    let mut copy = Certificate::from_der(original)?;
    let fields = &mut copy.tbs_certificate;
    fields.extensions = Some(extensions(fields)?).filter(|extensions| !extensions.is_empty());
    fields.version = Version::V3;
    Ok(copy.to_der()?.into())
}

/// The alternative names, and the common name unless there is an alternative one of its kind.
fn names(fields: &TbsCertificate) -> der::Result<Vec<GeneralName>> {
    let mut names = fields.get::<SubjectAltName>()?.map(|(_, names)| names.0).unwrap_or_default();
    let mut attributes = fields.subject.0.iter().flat_map(|part| part.0.iter());
    let common = attributes.find(|attribute| attribute.oid == COMMON_NAME);
    if let Some(common) = common.and_then(|common| host(str::from_utf8(common.value.value()).ok()?))
        && !names.iter().any(|name| std::mem::discriminant(name) == std::mem::discriminant(&common))
    {
        names.push(common);
    }
    // libpq also takes an address that is written as a domain.
    for name in &mut names {
        if let GeneralName::DnsName(domain) = name
            && let Some(host) = host(domain.as_str())
        {
            *name = host;
        }
    }
    Ok(names)
}

fn host(text: &str) -> Option<GeneralName> {
    if let Ok(address) = text.parse::<IpAddr>() {
        return Some(address.into());
    }
    DnsName::try_from(text.strip_prefix("*.").unwrap_or(text)).ok()?;
    Ia5String::new(text).ok().map(GeneralName::DnsName)
}

fn signed_part(certificate: &[u8]) -> der::Result<Vec<u8>> {
    let mut reader = SliceReader::new(certificate)?;
    Header::decode(&mut reader)?;
    Ok(reader.tlv_bytes()?.into())
}

/// An algorithm that, asked about the copy, answers about the original.
#[derive(Debug)]
pub struct OfTheOriginal<'a> {
    restated: &'a Restated,
    inner: &'a dyn SignatureVerificationAlgorithm,
}

impl SignatureVerificationAlgorithm for OfTheOriginal<'_> {
    fn verify_signature(&self, key: &[u8], message: &[u8], signature: &[u8]) -> Result<(), InvalidSignature> {
        let Restated { signed_part, original_signed_part, .. } = self.restated;
        self.inner.verify_signature(
            key,
            if message == signed_part { original_signed_part } else { message },
            signature,
        )
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.inner.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.inner.signature_alg_id()
    }
}
