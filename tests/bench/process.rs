//! The `laasie` binary beside this one, running on a throwaway directory. Linux only.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

pub struct Server {
    pub address: String,
    child: Child,
    data: TempDir,
}

impl Server {
    pub fn start(environment: &[(&str, &str)]) -> Self {
        let (binary, data) =
            (std::env::current_exe().unwrap().with_file_name("laasie"), tempfile::tempdir().unwrap());
        let mut command = Command::new(&binary);
        command
            .args(["serve", "--listen", "127.0.0.1:0", "--data"])
            .arg(data.path())
            .envs(environment.iter().copied());
        let spawned = command.stdout(Stdio::piped()).spawn();
        let mut child =
            spawned.unwrap_or_else(|error| panic!("{}: {error}; build it first", binary.display()));
        let greeting = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { address: greeting.rsplit("//").next().unwrap().to_owned(), child, data }
    }

    pub fn resident_megabytes(&self) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let kilobytes =
            status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next());
        kilobytes.unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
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
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}
