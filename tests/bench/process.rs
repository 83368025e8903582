//! Servers under measurement, each on a throwaway directory. Linux only.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

pub struct Server {
    pub address: String,
    child: Child,
    data: TempDir,
}

/// The binary that was built along with this one.
fn laasie() -> Command {
    Command::new(std::env::current_exe().unwrap().with_file_name("../laasie"))
}

/// For a server with this environment. Each role is as in `board-*=editor`.
pub fn token(environment: &[(&str, &str)], user: &str, roles: &[&str]) -> String {
    let mut command = laasie();
    command.args(["token", "--user", user]).args(roles.iter().flat_map(|role| ["--role", role]));
    let output = command.envs(environment.iter().copied()).output().unwrap();
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

impl Server {
    pub fn laasie(environment: &[(&str, &str)]) -> Self {
        let mut command = laasie();
        command.args(["serve", "--listen", "127.0.0.1:0", "--data"]).envs(environment.iter().copied());
        Self::start(command.env("LAASIE_LOG", "laasie=warn,laasie::runtime::budget=error"))
    }

    pub fn baseline() -> Self {
        Self::start(Command::new(std::env::current_exe().unwrap()).arg("baseline"))
    }

    fn start(command: &mut Command) -> Self {
        let data = tempfile::tempdir().unwrap();
        let spawned = command.arg(data.path()).stdout(Stdio::piped()).spawn();
        let mut child = spawned.unwrap_or_else(|error| panic!("{command:?}: {error}; build it first"));
        let greeting = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { address: greeting.rsplit("//").next().unwrap().to_owned(), child, data }
    }

    pub fn resident_megabytes(&self) -> f64 {
        self.status_megabytes("VmRSS:")
    }

    pub fn peak_megabytes(&self) -> f64 {
        self.status_megabytes("VmHWM:")
    }

    fn status_megabytes(&self, field: &str) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let kilobytes = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
        kilobytes.unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
    }

    pub fn cpu_seconds(&self) -> f64 {
        family_cpu_seconds(self.child.id())
    }

    pub fn disk_megabytes(&self) -> f64 {
        fn bytes(path: &Path) -> u64 {
            match std::fs::read_dir(path) {
                Ok(files) => files.flatten().map(|file| bytes(&file.path())).sum(),
                Err(_) => path.metadata().map_or(0, |file| file.blocks() * 512),
            }
        }
        bytes(self.data.path()) as f64 / 1e6
    }

    /// A line of `/metrics`. This blocks.
    pub fn metric(&self, name: &str) -> f64 {
        let (mut stream, mut text) = (TcpStream::connect(&self.address).unwrap(), String::new());
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut text).unwrap();
        text.lines().find_map(|line| line.strip_prefix(&format!("laasie_{name} "))?.parse().ok()).unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}

pub struct Postgres {
    pub url: String,
    child: Child,
    _data: TempDir,
}

impl Postgres {
    pub fn start() -> Self {
        let (script, data) = (concat!(env!("CARGO_MANIFEST_DIR"), "/postgres"), tempfile::tempdir().unwrap());
        let mut child = Command::new(script).arg(data.path()).stderr(Stdio::piped()).spawn().unwrap();
        let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
        assert!(log.any(|line| line.contains("ready to accept")), "PostgreSQL did not start; try {script}");
        std::thread::spawn(move || log.count());
        Self {
            url: format!("postgres://postgres@/postgres?host={}", data.path().display()),
            child,
            _data: data,
        }
    }

    pub fn cpu_seconds(&self) -> f64 {
        family_cpu_seconds(self.child.id())
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        Command::new("kill").args(["-QUIT", &self.child.id().to_string()]).status().unwrap();
        self.child.wait().unwrap();
    }
}

/// Of a process and its children, in user and in kernel mode.
fn family_cpu_seconds(pid: u32) -> f64 {
    let ticks = std::fs::read_dir("/proc").unwrap().flatten().filter_map(|process| {
        let stat = std::fs::read_to_string(process.path().join("stat")).ok()?;
        let (own, rest) = (stat.split(' ').next()?, stat.rsplit_once(") ")?.1);
        let fields: Vec<&str> = rest.split(' ').collect();
        let is_family = [own, fields[1]].contains(&&*pid.to_string()) && process.file_name() == own;
        is_family.then(|| fields[11..15].iter().map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>())
    });
    ticks.sum::<f64>() / 100.0
}
