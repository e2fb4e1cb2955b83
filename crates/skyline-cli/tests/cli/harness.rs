//! A scratch directory to run the binary in.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_skyline");
pub(crate) const CARS: &str = "name,price,speed\nant,10,100\nbee,20,200\ncow,30,150\n";

/// A scratch directory in which the binary runs.
pub(crate) struct Sandbox(TempDir);

/// The exit status and the output of a finished process.
#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) status: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

/// A script in a process group of its own, which is ended on drop.
#[cfg(target_os = "linux")]
pub(crate) struct Job {
    pub(crate) shell: Child,
}

#[cfg(target_os = "linux")]
impl Drop for Job {
    fn drop(&mut self) {
        let group = nix::unistd::Pid::from_raw(self.shell.id() as i32);
        let _ = nix::sys::signal::killpg(group, nix::sys::signal::SIGKILL);
        let _ = self.shell.wait();
    }
}

impl Sandbox {
    pub(crate) fn new() -> Self {
        let sandbox = Self(TempDir::new().unwrap());
        for folder in ["work", "home", "tmp"] {
            fs::create_dir(sandbox.path(folder)).unwrap();
        }
        sandbox
    }

    /// Adds a file to the working directory.
    pub(crate) fn with(self, name: &str, content: &str) -> Self {
        let path = self.path("work").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub(crate) fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(relative)
    }

    pub(crate) fn is_empty(&self, folder: &str) -> bool {
        fs::read_dir(self.path(folder)).unwrap().next().is_none()
    }

    pub(crate) fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.path("work"))
            .env("HOME", self.path("home"))
            .env("TMPDIR", self.path("tmp"))
            .env_remove("XDG_STATE_HOME");
        command
    }

    /// A shell that runs `script`, and finds the binary as `skyline`.
    #[cfg(unix)]
    pub(crate) fn script(&self, script: &str) -> Command {
        let folder = Path::new(BINARY).parent().unwrap().display();
        let path = format!("{folder}:{}", std::env::var("PATH").unwrap());
        let mut command = self.command("sh");
        command.args(["-ec", script]);
        command.env("PATH", path).stdin(Stdio::null());
        command
    }

    /// Starts a script that does not end by itself.
    #[cfg(target_os = "linux")]
    pub(crate) fn start(&self, script: &str) -> Job {
        use std::os::unix::process::CommandExt;

        let mut command = self.script(script);
        command.process_group(0).stdout(Stdio::piped());
        Job {
            shell: command.spawn().unwrap(),
        }
    }

    pub(crate) fn spawn(&self, arguments: &[&str]) -> Child {
        self.command(BINARY)
            .args(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap()
    }

    pub(crate) fn pipe(&self, input: &str, arguments: &[&str]) -> Outcome {
        let mut child = self.spawn(arguments);
        let stdin = child.stdin.as_mut().unwrap();
        stdin.write_all(input.as_bytes()).unwrap();
        Outcome::wait_for(child)
    }

    pub(crate) fn run(&self, arguments: &[&str]) -> Outcome {
        self.pipe("", arguments)
    }

    /// Runs `sql` over `files`, printing CSV.
    pub(crate) fn query(&self, files: &[&str], sql: &str) -> Outcome {
        self.run(&[files, &["--format", "csv", "-c", sql]].concat())
    }
}

impl Outcome {
    pub(crate) fn wait_for(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        Self {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    pub(crate) fn prints(&self, expected: &str) {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        assert_eq!(self.stdout, expected);
    }

    #[track_caller]
    pub(crate) fn fails_with(&self, expected: &str) {
        assert_eq!(self.status, Some(1), "{}", self.stderr);
        assert!(self.stderr.contains(expected), "{}", self.stderr);
    }
}
