//! TLS, with the meanings that libpq gives its parameters, its variables and its files in the home
//! directory. What they ask and we cannot do is an error, so a connection is never weaker than was asked.

mod certificate;
mod verifier;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{CertificateError, ClientConfig, SupportedProtocolVersion};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use self::verifier::{Trust, Verifier};

/// Each parameter that is handled here, with the variable that stands in for it.
pub const PARAMETERS: [(&str, Option<&str>); 17] = [
    ("sslmode", Some("PGSSLMODE")),
    ("requiressl", Some("PGREQUIRESSL")),
    ("sslrootcert", Some("PGSSLROOTCERT")),
    ("sslcrl", Some("PGSSLCRL")),
    ("sslcrldir", Some("PGSSLCRLDIR")),
    ("sslcert", Some("PGSSLCERT")),
    ("sslkey", Some("PGSSLKEY")),
    ("sslpassword", None),
    ("sslcertmode", Some("PGSSLCERTMODE")),
    ("sslsni", Some("PGSSLSNI")),
    ("sslcompression", None),
    ("ssl_min_protocol_version", Some("PGSSLMINPROTOCOLVERSION")),
    ("ssl_max_protocol_version", Some("PGSSLMAXPROTOCOLVERSION")),
    ("gssencmode", Some("PGGSSENCMODE")),
    ("require_auth", Some("PGREQUIREAUTH")),
    ("requirepeer", Some("PGREQUIREPEER")),
    ("service", Some("PGSERVICE")),
];

const LIBRARY_LIMITS: &str = "psql may accept more than laasie's TLS library, which needs TLS 1.2 or 1.3 with \
    ECDHE and AES-GCM or ChaCha20, keys that are RSA of 2,048 bits or more, P-256, P-384 or Ed25519, and \
    signatures with SHA-2";

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

#[derive(Clone)]
pub struct Tls {
    mode: Mode,
    parameters: BTreeMap<&'static str, String>,
}

impl Tls {
    /// `parameters` are those of the URL.
    pub fn new(mut parameters: BTreeMap<&'static str, String>, is_unix_socket: bool) -> Result<Self, String> {
        if parameters.get("requiressl").is_some_and(|required| required == "1") {
            parameters.entry("sslmode").or_insert_with(|| "require".into());
        }
        let has_own_mode = parameters.contains_key("sslmode");
        for (name, variable) in PARAMETERS {
            if let Some(value) = variable.and_then(|variable| std::env::var(variable).ok()) {
                parameters.entry(name).or_insert(value);
            }
        }
        parameters.retain(|_, value| !value.is_empty());
        let tls = Self { mode: Mode::Disable, parameters };

        let unsupported = [
            ("gssencmode", tls.get("gssencmode") == Some("require")),
            ("sslcertmode", tls.get("sslcertmode") == Some("require")),
            ("require_auth", tls.get("require_auth").is_some()),
            ("requirepeer", tls.get("requirepeer").is_some() && is_unix_socket),
            // A service file may ask for a stronger mode.
            ("service", tls.get("service").is_some() && !has_own_mode && !is_unix_socket),
        ];
        if let Some((name, _)) = unsupported.into_iter().find(|(_, is_asked)| *is_asked) {
            return Err(format!("laasie's PostgreSQL library cannot do what {} asks", both_names(name)));
        }
        let mode = tls.asked_mode()?;
        Ok(if is_unix_socket { tls } else { Self { mode, ..tls } })
    }

    fn asked_mode(&self) -> Result<Mode, String> {
        let mode = match self.get("sslmode") {
            None if self.get("requiressl") == Some("1") => Mode::Require,
            Some("disable") => Mode::Disable,
            Some("allow") => Mode::Allow,
            Some("prefer") | None => Mode::Prefer,
            Some("require") => Mode::Require,
            Some("verify-ca") => Mode::VerifyCa,
            Some("verify-full") => Mode::VerifyFull,
            Some(_) => {
                let modes = "disable, allow, prefer, require, verify-ca or verify-full";
                return Err(format!("{} must be {modes}", both_names("sslmode")));
            }
        };
        Ok(if self.get("sslrootcert") == Some("system") { Mode::VerifyFull } else { mode })
    }

    /// How to try first, and how to try if the server turns that away.
    pub fn modes(&self) -> (SslMode, Option<SslMode>) {
        match self.mode {
            Mode::Disable => (SslMode::Disable, None),
            Mode::Allow => (SslMode::Disable, Some(SslMode::Require)),
            Mode::Prefer => (SslMode::Prefer, Some(SslMode::Disable)),
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => (SslMode::Require, None),
        }
    }

    /// Reads the files.
    pub fn connector(&self) -> Result<MakeRustlsConnect, String> {
        let provider = crate::system::cryptography();
        let (trust, identity) = match self.mode {
            Mode::Disable => (None, None),
            _ => (self.trust()?, self.identity(&provider)?),
        };
        let verifier = Verifier { trust, algorithms: provider.signature_verification_algorithms };
        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&self.versions()?)
            .map_err(|_| format!("no version of TLS is left to use; {LIBRARY_LIMITS}"))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match identity {
            Some(identity) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity))),
            None => builder.with_no_client_auth(),
        };
        config.enable_sni = self.get("sslsni") != Some("0");
        config.alpn_protocols = vec![b"postgresql".into()];
        Ok(MakeRustlsConnect::new(config))
    }

    fn trust(&self) -> Result<Option<Trust>, String> {
        let named = self.get("sslrootcert");
        let (roots, checks_name) = match self.file("sslrootcert", "root.crt") {
            Some(file) if named != Some("system") => {
                (read_all(&file, "certificates")?, self.mode == Mode::VerifyFull)
            }
            // Anyone can get a certificate from a public authority, so there the name is what counts.
            _ if self.mode >= Mode::VerifyCa && matches!(named, None | Some("system")) => {
                (rustls_native_certs::load_native_certs().certs, true)
            }
            _ if self.mode >= Mode::VerifyCa => {
                return Err(format!("sslrootcert {}: there is no such file", named.unwrap_or_default()));
            }
            _ => {
                if let Some(file) = named {
                    tracing::warn!(file, "there is no such `sslrootcert`, so the database is not checked");
                }
                return Ok(None);
            }
        };
        Trust::new(roots, self.revocation_lists()?, checks_name).map(Some)
    }

    fn revocation_lists(&self) -> Result<Vec<CertificateRevocationListDer<'static>>, String> {
        let has_only_a_directory = self.get("sslcrldir").is_some() && self.get("sslcrl").is_none();
        let mut files = Vec::from_iter(self.file("sslcrl", "root.crl").filter(|_| !has_only_a_directory));
        if let Some(directory) = self.get("sslcrldir") {
            let entries =
                std::fs::read_dir(directory).map_err(|error| format!("sslcrldir {directory}: {error}"))?;
            // OpenSSL finds them by names such as `0a1b2c3d.r0`.
            let is_list =
                |path: &PathBuf| path.extension().is_some_and(|it| it.to_string_lossy().starts_with('r'));
            files.extend(entries.flatten().map(|entry| entry.path()).filter(is_list));
            if files.is_empty() {
                return Err(format!("sslcrldir {directory}: it has no lists; run `openssl rehash` on it"));
            }
        }
        let lists: Result<Vec<_>, _> = files.iter().map(|file| read_all(file, "revocation lists")).collect();
        Ok(lists?.concat())
    }

    /// The client's own certificate.
    fn identity(&self, provider: &CryptoProvider) -> Result<Option<CertifiedKey>, String> {
        let file =
            self.file("sslcert", "postgresql.crt").filter(|_| self.get("sslcertmode") != Some("disable"));
        let Some(file) = file else { return Ok(None) };
        let chain: Vec<CertificateDer> = read_all(&file, "certificates")?;

        let key_file = self.file("sslkey", "postgresql.key");
        let key_file = key_file.ok_or_else(|| format!("{} has no `sslkey` to go with it", file.display()))?;
        let fault = |cause: &str| format!("{}: {cause}", key_file.display());
        let bytes = std::fs::read(&key_file).map_err(|error| fault(&error.to_string()))?;
        let pem = engine::encoding::decode_text(&bytes).unwrap_or_default();
        if pem.contains("ENCRYPTED") {
            return Err(fault(
                "laasie's TLS library cannot read an encrypted key; decrypt it with `openssl pkey`",
            ));
        }
        let key = PrivateKeyDer::from_pem_slice(pem.as_bytes()).or_else(|_| PrivateKeyDer::try_from(bytes));
        let key = key.map_err(|_| fault("it holds no private key"))?;
        let key = provider.key_provider.load_private_key(key).map_err(|_| fault(LIBRARY_LIMITS))?;
        Ok(Some(CertifiedKey::new(chain, key)))
    }

    fn versions(&self) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
        let minor = |name, default| match self.get(name) {
            None => Ok(default),
            Some(version) => ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]
                .iter()
                .position(|known| known.eq_ignore_ascii_case(version))
                .ok_or_else(|| format!("{} must be a version such as TLSv1.3", both_names(name))),
        };
        let allowed = minor("ssl_min_protocol_version", 2)?..=minor("ssl_max_protocol_version", 3)?;
        let versions = [(2, &TLS12), (3, &TLS13)].into_iter().filter(|(minor, _)| allowed.contains(minor));
        Ok(versions.map(|(_, version)| version).collect())
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    /// The file that a parameter names, or else the one in libpq's own directory, if it exists.
    fn file(&self, name: &str, default: &str) -> Option<PathBuf> {
        if let Some(named) = self.get(name).map(PathBuf::from) {
            // One that cannot be looked at is an error when it is read.
            return named.try_exists().unwrap_or(true).then_some(named);
        }
        let directory = match cfg!(windows) {
            true => PathBuf::from(std::env::var_os("APPDATA")?).join("postgresql"),
            false => std::env::home_dir()?.join(".postgresql"),
        };
        Some(directory.join(default)).filter(|file| file.exists())
    }
}

fn both_names(name: &str) -> String {
    match PARAMETERS.into_iter().find(|(known, _)| *known == name) {
        Some((_, Some(variable))) => format!("`{name}` or {variable}"),
        _ => format!("`{name}`"),
    }
}

fn read_all<T: PemObject>(file: &Path, what: &str) -> Result<Vec<T>, String> {
    let read = || {
        let pem = engine::encoding::decode_text(&std::fs::read(file).map_err(|error| error.to_string())?)?;
        let all: Result<Vec<T>, _> = T::pem_slice_iter(pem.as_bytes()).collect();
        all.ok().filter(|all| !all.is_empty()).ok_or_else(|| format!("it holds no {what} in PEM"))
    };
    read().map_err(|cause| format!("{}: {cause}", file.display()))
}

/// The error of TLS behind one of the driver's, if there is one.
pub fn cause_of(error: &tokio_postgres::Error) -> Option<&rustls::Error> {
    std::error::Error::source(error)?.downcast_ref::<std::io::Error>()?.get_ref()?.downcast_ref()
}

pub fn explain(error: &rustls::Error) -> String {
    use CertificateError::{Expired, NotValidForName, NotValidForNameContext, Revoked, UnknownIssuer};
    match error {
        rustls::Error::InvalidCertificate(UnknownIssuer) => {
            format!("{error}; give the certificate of the database's authority as `sslrootcert`")
        }
        rustls::Error::InvalidCertificate(
            Expired | Revoked | NotValidForName | NotValidForNameContext { .. },
        ) => error.to_string(),
        _ => format!("{error} ({LIBRARY_LIMITS})"),
    }
}
