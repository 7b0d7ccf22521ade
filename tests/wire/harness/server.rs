//! A gateway in a process and a data directory of its own.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use super::backends::Backends;
use super::{Client, files_under, wait_for, wait_for_machine};

pub const ROOT_ACCESS_KEY: &str = "ROOTACCESSKEY0000000";
pub const ROOT_SECRET_KEY: &str = "root-secret-0123456789abcdefghijklmnopqr";

pub struct Server {
    /// Holds the data directory and the logs; tests may put their own files here.
    pub folder: tempfile::TempDir,
    /// Flags of `serve`, and variables. Both may be changed before a restart.
    pub arguments: Vec<String>,
    pub variables: Vec<(String, String)>,
    pub program: PathBuf,
    backends: Option<Backends>,
    port: Arc<AtomicU16>,
    process: Option<Child>,
}

impl Server {
    pub fn start() -> Self {
        Self::with(&[])
    }

    pub fn with(arguments: &[&str]) -> Self {
        let mut server = Self::unstarted(arguments);
        server.launch();
        server
    }

    /// A server, and its root, who owns an empty `/bucket`.
    pub fn with_bucket() -> (Self, Client) {
        let server = Self::start();
        let root = server.root();
        root.put("/bucket").ok();
        (server, root)
    }

    pub fn unstarted(arguments: &[&str]) -> Self {
        wait_for_machine();
        let variables =
            [("WEIRGATE_ROOT_ACCESS_KEY", ROOT_ACCESS_KEY), ("WEIRGATE_ROOT_SECRET_KEY", ROOT_SECRET_KEY)];
        Self {
            folder: tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(),
            arguments: arguments.iter().map(|argument| argument.to_string()).collect(),
            variables: variables.map(|(name, value)| (name.into(), value.into())).into(),
            program: env!("CARGO_BIN_EXE_weirgate").into(),
            backends: Backends::from_environment(),
            port: Arc::default(),
            process: None,
        }
    }

    /// The binary, run in the server's folder, with nothing of the tester's own set-up.
    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        for (name, _) in
            std::env::vars().filter(|(name, _)| name.starts_with("AWS_") || name.starts_with("WEIRGATE_"))
        {
            command.env_remove(name);
        }
        command.current_dir(self.folder.path()).stdin(Stdio::null());
        command
    }

    pub fn serve_command(&self) -> Command {
        let mut command = self.command();
        command.env("WEIRGATE_PLUGIN_CACHE", concat!(env!("CARGO_TARGET_TMPDIR"), "/plugin-cache"));
        command.envs(self.backends.iter().flat_map(|backends| backends.variables.clone()));
        command.args(["serve", "--listen", "127.0.0.1:0"]).args(&self.arguments).envs(self.variables.clone());
        command
    }

    pub fn launch(&mut self) {
        let [out, log] = ["stdout", "log"].map(|name| File::create(self.folder.path().join(name)).unwrap());
        let mut process = self.serve_command().stdout(out).stderr(log).spawn().unwrap();
        let port = wait_for("the server to listen", || {
            assert!(process.try_wait().unwrap().is_none(), "the server exited:\n{}", self.log());
            self.log().split_once("listening on http://127.0.0.1:")?.1.split_once(['\n', '"'])?.0.parse().ok()
        });
        self.port.store(port, Ordering::SeqCst);
        self.process = Some(process);
    }

    /// Starts a server that must refuse to run, and gives what it said.
    pub fn refusal(&self) -> String {
        let Output { status, stderr, .. } = self.serve_command().output().unwrap();
        assert!(!status.success());
        String::from_utf8(stderr).unwrap()
    }

    /// Sends SIGTERM, and expects a clean exit.
    pub fn stop(&mut self) {
        let mut process = self.process.take().unwrap();
        kill_process(Pid::from_child(&process), Signal::TERM).unwrap();
        assert!(process.wait().unwrap().success(), "{}", self.log());
    }

    /// Sends SIGKILL.
    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().ok();
            process.wait().ok();
        }
    }

    /// Clients follow the server to its new port.
    pub fn restart(&mut self) {
        self.stop();
        self.launch();
    }

    pub fn anonymous(&self) -> Client {
        Client::new(self.port.clone())
    }

    pub fn root(&self) -> Client {
        self.anonymous().with_keys(ROOT_ACCESS_KEY, ROOT_SECRET_KEY)
    }

    /// What the present or last process logged.
    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }

    pub fn stdout(&self) -> String {
        fs::read_to_string(self.folder.path().join("stdout")).unwrap()
    }

    /// The default one, so that client commands find the server by themselves.
    pub fn data_dir(&self) -> PathBuf {
        self.folder.path().join("weirgate-data")
    }

    /// Every file under a folder of the data directory.
    pub fn files(&self, folder: &str) -> Vec<PathBuf> {
        let is_there = self.has_volumes() || !(folder.is_empty() || folder.starts_with("volumes"));
        assert!(is_there, "this test looks into the data directory; take it out of storage-tests.txt");
        files_under(&self.data_dir().join(folder))
    }

    /// User and system time of all its threads, which /proc counts in hundredths of a second.
    #[allow(dead_code, reason = "for the benchmarks")]
    pub fn cpu(&self) -> Duration {
        let stat = self.proc_file("stat");
        let times = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
        Duration::from_millis(10 * times.map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>())
    }

    #[allow(dead_code, reason = "for the benchmarks")]
    pub fn resident_mib(&self) -> f64 {
        let status = self.proc_file("status");
        status.split_once("VmRSS:").unwrap().1.split_whitespace().next().unwrap().parse::<f64>().unwrap()
            / 1024.0
    }

    fn proc_file(&self, name: &str) -> String {
        fs::read_to_string(format!("/proc/{}/{name}", self.process.as_ref().unwrap().id())).unwrap()
    }

    /// The root user of the S3 store that the tester's variables name.
    pub fn store(&self) -> &Client {
        &self.backends.as_ref().expect("this test needs the servers of .ci/servers").store
    }

    pub fn has_volumes(&self) -> bool {
        self.backends.is_none()
    }

    /// The blobs that are in no pack.
    pub fn separate_blobs(&self) -> usize {
        match &self.backends {
            Some(backends) => backends.chunks().iter().filter(|(name, _)| name.ends_with(".0000")).count(),
            None => self.files("volumes/0001/files").len(),
        }
    }

    /// What the packs and the files of large blobs take, or the chunks in the S3 store.
    pub fn blob_bytes(&self) -> usize {
        if let Some(backends) = &self.backends {
            return backends.chunks().iter().map(|(_, size)| size).sum();
        }
        self.files("volumes").iter().flat_map(fs::metadata).map(|file| file.len() as usize).sum()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("the server's log:\n{}", self.log());
        } else {
            // A plugin's lines may tell of its own panic, which the gateway survives.
            let panicked = |line: &str| line.contains("panicked") && !line.contains(" plugin=");
            assert!(!self.log().lines().any(panicked), "{}", self.log());
        }
    }
}
