//! The prompt and Ctrl-C, through a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Child;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use nix::pty::{Winsize, openpty};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use unicode_width::UnicodeWidthStr;

use crate::harness::{BINARY, CARS, Outcome, Sandbox};

const PROMPT: &str = "skyline> ";
const CTRL_C: &str = "\x03";
const CTRL_D: &str = "\x04";
const UP: &str = "\x1b[A";
const PATIENCE: Duration = Duration::from_secs(60);

/// The first statement's timing line shows that the second is about to start.
const ENDLESS: &str = "SELECT 1; SELECT sum(value % 7) FROM range(1000000000000000);";

/// A shell that runs on a pseudo-terminal.
struct Terminal {
    shell: Child,
    keyboard: File,
    screen: Receiver<Vec<u8>>,
    read: String,
    unread: String,
}

impl Terminal {
    fn open(sandbox: &Sandbox, arguments: &[&str]) -> Self {
        Self::with(sandbox, arguments, "")
    }

    fn with(sandbox: &Sandbox, arguments: &[&str], no_color: &str) -> Self {
        let size = Winsize {
            ws_row: 50,
            ws_col: 200,
            ws_xpixel: 0,
            ws_ypixel: 0,
        };
        let pty = openpty(&size, None).unwrap();
        let shell = sandbox
            .command("setsid")
            .args(["--ctty", BINARY, "--format=csv"])
            .args(arguments)
            .env("TERM", "xterm")
            .env("NO_COLOR", no_color)
            .stdin(pty.slave.try_clone().unwrap())
            .stdout(pty.slave.try_clone().unwrap())
            .stderr(pty.slave)
            .spawn()
            .unwrap();

        let keyboard = File::from(pty.master);
        let mut output = keyboard.try_clone().unwrap();
        let (sender, screen) = mpsc::channel();
        thread::spawn(move || {
            let mut buffer = [0; 1 << 16];
            while let Ok(length @ 1..) = output.read(&mut buffer) {
                let _ = sender.send(buffer[..length].to_vec());
            }
        });
        Self {
            shell,
            keyboard,
            screen,
            read: String::new(),
            unread: String::new(),
        }
    }

    fn press(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    /// Waits for the prompt first: the editor discards what was typed ahead of it.
    #[track_caller]
    fn enter(&mut self, line: &str) -> &mut Self {
        // The editor turns bracketed paste on once for each new prompt.
        self.sees("\x1b[?2004h")
            .sees(PROMPT)
            .press(line)
            .press("\r")
    }

    #[track_caller]
    fn sees(&mut self, text: &str) -> &mut Self {
        while !self.unread.contains(text) {
            let Ok(bytes) = self.screen.recv_timeout(PATIENCE) else {
                panic!("no {text:?} in {:?}", self.unread);
            };
            self.unread += &String::from_utf8_lossy(&bytes);
        }
        let end = self.unread.find(text).unwrap() + text.len();
        self.read.extend(self.unread.drain(..end));
        self
    }

    /// All that was shown up to `text`.
    #[track_caller]
    fn until(&mut self, text: &str) -> String {
        self.sees(text).read.clone()
    }

    fn status(&mut self) -> Option<i32> {
        self.shell.wait().unwrap().code()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.shell.kill();
        let _ = self.shell.wait();
    }
}

#[test]
fn a_statement_spans_lines_until_its_semicolon() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, &[]);
    terminal.enter("SELECT length('a;").press("b')\r+ 38 n;\r");
    terminal.sees("n\r\n42\r\n");
}

#[test]
fn tables_outlive_an_error_and_a_cancelled_query() {
    let sandbox = Sandbox::new().with("cars.csv", CARS);
    let mut terminal = Terminal::open(&sandbox, &["cars.csv"]);
    terminal
        .enter("CREATE TABLE t AS SELECT * FROM cars;")
        .sees("Elapsed");
    terminal.enter("SELEC;").sees("error:");
    for _ in 0..2 {
        terminal.enter(ENDLESS).sees("Elapsed");
        terminal.press(CTRL_C).sees("Cancelled.");
    }
    terminal
        .enter("SELECT sum(price) s FROM t;")
        .sees("s\r\n60\r\n");
}

#[test]
fn ctrl_c_clears_the_line_and_ctrl_d_leaves() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, &[]);
    terminal.enter("nonsense").sees("nonsense").press(CTRL_C);
    terminal.enter("SELECT 6 * 7 n;").sees("n\r\n42\r\n");
    assert_eq!(terminal.sees(PROMPT).press(CTRL_D).status(), Some(0));
}

#[test]
fn each_quit_command_leaves() {
    let sandbox = Sandbox::new();
    for command in ["\\q", "quit", "EXIT;"] {
        assert_eq!(
            Terminal::open(&sandbox, &[]).enter(command).status(),
            Some(0)
        );
    }
}

#[test]
fn history_persists_outside_the_working_directory() {
    let sandbox = Sandbox::new();
    Terminal::open(&sandbox, &[])
        .enter("SELECT 6 * 7 n;")
        .sees("Elapsed");
    Terminal::open(&sandbox, &[]).enter(UP).sees("n\r\n42\r\n");
    assert!(sandbox.path("home/.local/state/skyline/history").exists());
    assert!(sandbox.is_empty("work"));
}

#[test]
fn csv_on_a_terminal_cannot_drive_it() {
    let sandbox = Sandbox::new();
    Terminal::open(&sandbox, &["-c", "SELECT chr(27) || '[2J'"]).sees(r"\u001b[2J");
}

#[test]
fn ctrl_c_ends_a_batch_with_status_130() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, &["-c", ENDLESS]);
    assert_eq!(terminal.sees("Elapsed").press(CTRL_C).status(), Some(130));
}

#[test]
fn an_interrupt_ends_a_wait_for_piped_data_and_removes_the_spool() {
    let sandbox = Sandbox::new();
    let mut child = sandbox.spawn(&["-c", "SELECT * FROM stdin"]);
    let _still_open = child.stdin.take();
    while sandbox.is_empty("tmp") && child.try_wait().unwrap().is_none() {
        thread::sleep(Duration::from_millis(10));
    }
    kill(Pid::from_raw(child.id().cast_signed()), Signal::SIGINT).unwrap();
    assert_eq!(Outcome::wait_for(child).status, Some(130));
    assert!(sandbox.is_empty("tmp"));
}

#[test]
fn tab_completes_keywords_tables_columns_and_paths() {
    let sandbox = Sandbox::new()
        .with("cars.csv", CARS)
        .with("boats.csv", "Hull Length\n7\n");
    let mut terminal = Terminal::open(&sandbox, &["cars.csv"]);
    terminal
        .enter("sele\t nam\t from ca\t SKYLI\t OF pric\t MAX;")
        .sees("name\r\ncow\r\n");
    terminal
        .enter("SELECT * FROM 'boa\t';")
        .sees("Length\r\n7\r\n");
    terminal
        .enter("SELECT hul\t * 6 n FROM 'boats.csv';")
        .sees("n\r\n42\r\n");
}

#[test]
fn input_is_coloured_unless_no_color_is_set() {
    let sandbox = Sandbox::new();
    Terminal::open(&sandbox, &[])
        .enter("SELECT 'a';")
        .sees("\x1b[1;34mSELECT\x1b[0m \x1b[32m'a'");
    let shown = Terminal::with(&sandbox, &[], "1")
        .enter("SELECT 1 x, 2 y SKYLINE OF x MIN, y MIN; \\plot")
        .enter("SELEC;")
        .until("did you mean");
    assert!(
        shown.contains('●') && !shown.contains("\x1b[0m"),
        "{shown:?}"
    );
}

#[test]
fn a_table_fits_the_terminal_and_says_what_it_left_out() {
    let columns: Vec<_> = (0..30)
        .map(|number| format!("repeat('語', 50) c{number}"))
        .collect();
    for (count, warning) in [(3, "some values are cut"), (30, "of 30 columns")] {
        let sandbox = Sandbox::new();
        let sql = format!(
            "\\pset format table\nSELECT {}",
            columns[..count].join(", ")
        );
        let shown = Terminal::open(&sandbox, &["-c", &sql]).until(warning);
        assert!(
            shown.lines().all(|line| line.trim_end().width() <= 200)
                && shown.contains(&format!("c{}", count - 1)),
            "{shown}"
        );
    }
}

#[test]
fn a_long_statement_shows_its_progress() {
    let sandbox = Sandbox::new();
    Terminal::open(&sandbox, &[])
        .enter(ENDLESS)
        .sees("rows read")
        .press(CTRL_C)
        .sees("Cancelled.");
}

#[test]
fn an_empty_answer_to_a_numeric_condition_mentions_relax() {
    let sandbox = Sandbox::new();
    let sql = "SELECT * FROM range(5) WHERE value > 9;";
    Terminal::open(&sandbox, &[])
        .enter(sql)
        .sees("WHERE RELAX(")
        .sees(" > 9)");
    assert!(!sandbox.query(&[], sql).stderr.contains("RELAX"));
}

#[test]
fn a_live_answer_is_drawn_over_the_last_one() {
    let sandbox = Sandbox::new();
    assert!(
        sandbox
            .command("mkfifo")
            .arg("q.csv")
            .status()
            .unwrap()
            .success()
    );
    let sql =
        "\\pset format table\nSELECT id, x FROM 'q.csv' ORDER BY x DESC STOP AFTER 2 EMIT CHANGES";
    let mut terminal = Terminal::open(&sandbox, &["-c", sql]);
    let mut pipe = std::fs::File::create(sandbox.path("work/q.csv")).unwrap();
    pipe.write_all(b"id,x\nant,1\nbee,2\n").unwrap();
    terminal.sees("2 rows since 2");
    pipe.write_all(b"cow,3\n").unwrap();
    let shown = terminal.until("2 rows since 3");
    let (_, shown) = shown.split_once("since 2").unwrap();
    assert!(
        shown.contains("\x1b[A") && !shown.contains("ant") && shown.find("cow") < shown.find("bee"),
        "{shown:?}"
    );
}
