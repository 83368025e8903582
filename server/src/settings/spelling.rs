//! Reading one setting's value, which is text wherever it came from.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use axum::http::uri::Authority;
use engine::period::Period;
use serde::de::DeserializeOwned;

/// A value as it was written.
#[derive(Clone, Copy)]
pub struct Spelling<'a>(pub &'a str);

impl Spelling<'_> {
    pub fn is_not(self, wanted: &str) -> String {
        format!("expected {wanted}, not {:?}", self.0)
    }

    pub fn parsed<T: FromStr>(self, wanted: &str) -> Result<T, String> {
        self.0.parse().map_err(|_| self.is_not(wanted))
    }

    pub fn text(self, wanted: &str) -> Result<String, String> {
        if self.0.is_empty() { Err(self.is_not(wanted)) } else { Ok(self.0.to_owned()) }
    }

    /// Anything else would make a directory named `s3:` or `~`, and seem to work.
    pub fn local_directory(self) -> Result<PathBuf, String> {
        if self.0.contains("://") || self.0.starts_with('~') {
            return Err(self.is_not("a directory on this machine, written out in full"));
        }
        Ok(self.0.into())
    }

    pub fn count(self) -> Result<u32, String> {
        self.parsed::<std::num::NonZeroU32>("a whole number above 0").map(u32::from)
    }

    pub fn at_least(self, least: usize) -> Result<usize, String> {
        let number = self.0.parse().ok().filter(|number| *number >= least);
        number.ok_or_else(|| self.is_not(&format!("a whole number of at least {least}")))
    }

    pub fn address(self) -> Result<SocketAddr, String> {
        let address = self.0.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
        address.ok_or_else(|| self.is_not("an address and a port, such as \"127.0.0.1:7470\""))
    }

    /// It is looked up by those who call it, since it may mean nothing here.
    pub fn host_and_port(self) -> Result<String, String> {
        let authority =
            self.0.parse::<Authority>().ok().filter(|it| it.port().is_some() && !self.0.contains('@'));
        authority
            .map(|it| it.to_string())
            .ok_or_else(|| self.is_not("a host and a port, such as \"10.0.0.5:7470\""))
    }

    pub fn unless_empty<T>(self, parse: impl FnOnce(Self) -> Result<T, String>) -> Result<Option<T>, String> {
        (!self.0.is_empty()).then(|| parse(self)).transpose()
    }

    pub fn duration(self) -> Result<Duration, String> {
        humantime::parse_duration(self.0).map_err(|_| self.is_not("a time with its unit, such as \"30s\""))
    }

    pub fn period(self) -> Result<Period, String> {
        let period = if self.0 == "forever" { Ok(Period::Forever) } else { self.duration().map(Period::For) };
        period.map_err(|_| self.is_not("\"0\", \"forever\" or a time such as \"90d\""))
    }

    pub fn bytes(self) -> Result<u64, String> {
        let (number, unit) =
            self.0.split_at(self.0.find(|c: char| !c.is_ascii_digit()).unwrap_or(self.0.len()));
        let power = ["", "KiB", "MiB", "GiB"].iter().position(|known| *known == unit.trim());
        let bytes = power.and_then(|power| number.parse::<u64>().ok()?.checked_mul(1 << (10 * power)));
        bytes.ok_or_else(|| self.is_not("a size such as \"512MiB\""))
    }

    /// So that a forgotten unit does not starve the server.
    pub fn bytes_of_at_least(self, mebibytes: u64) -> Result<u64, String> {
        let bytes = Some(self.bytes()?).filter(|bytes| *bytes >= mebibytes << 20);
        bytes.ok_or_else(|| self.is_not(&format!("a size of at least \"{mebibytes}MiB\"")))
    }

    pub fn cores(self) -> Result<f64, String> {
        let cores = self.0.parse().ok().filter(|cores| (0.01..=1000.0).contains(cores));
        cores.ok_or_else(|| self.is_not("a number of cores from 0.01 to 1000, such as 0.5"))
    }

    /// A TOML array, or a list with commas.
    pub fn origins(self) -> Result<Vec<String>, String> {
        let listed = || self.0.split(',').filter(|origin| !origin.is_empty()).map(str::to_owned).collect();
        let origins: Vec<String> = if self.0.starts_with('[') { self.toml()? } else { listed() };
        let checked = origins.iter().map(|origin| {
            let origin = origin.trim().trim_end_matches('/').to_ascii_lowercase();
            let is_origin = origin
                .split_once("://")
                .is_some_and(|(_, host)| !host.is_empty() && !host.contains(['/', '*']));
            let fault = || Spelling(&origin).is_not("\"*\" or an origin such as \"https://example.com\"");
            if is_origin || origin == "*" { Ok(origin.clone()) } else { Err(fault()) }
        });
        checked.collect()
    }

    pub fn toml<T: DeserializeOwned>(self) -> Result<T, String> {
        self.0
            .parse::<toml::Value>()
            .and_then(toml::Value::try_into)
            .map_err(|error| error.to_string().trim().to_owned())
    }
}
