//! Tables over HTTP and on S3, from a server on loopback.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::thread;

use crate::harness::{BINARY, CARS, Outcome, Sandbox};

/// Serves `root`, whose folders are also buckets. Gives its address.
fn serve(root: PathBuf) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        listener
            .incoming()
            .flatten()
            .for_each(|client| answer(client, &root))
    });
    address
}

fn answer(mut client: TcpStream, root: &Path) {
    let request: Vec<_> = BufReader::new(&client)
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .collect();
    let header = |name: &str| request.iter().find_map(|line| line.strip_prefix(name));
    let Some([method, target, _]) = request
        .first()
        .and_then(|line| <[&str; 3]>::try_from(line.split(' ').collect::<Vec<_>>()).ok())
    else {
        return;
    };
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let file = root.join(path[1..].replace("%3D", "="));
    let is_signed =
        header("authorization: ").is_some_and(|signature| signature.contains("Credential=dummy/"));
    let (status, extra, body) = match (
        fs::read(&file),
        header("range: bytes=").and_then(|range| range.split_once('-')),
    ) {
        _ if path.starts_with("/bucket") && !is_signed => {
            ("403 Forbidden", String::new(), Vec::new())
        }
        _ if query.contains("list-type=2") => {
            ("200 OK", String::new(), listing(&file, query).into_bytes())
        }
        (Ok(content), Some((first, last))) => {
            let range = format!("Content-Range: bytes {first}-{last}/{}\r\n", content.len());
            (
                "206 Partial Content",
                range,
                content[first.parse().unwrap()..=last.parse().unwrap()].to_vec(),
            )
        }
        (Ok(content), None) => ("200 OK", String::new(), content),
        // A plain web server cannot list a folder.
        (Err(_), _) if method == "PROPFIND" => {
            ("405 Method Not Allowed", String::new(), Vec::new())
        }
        (Err(_), _) => ("404 Not Found", String::new(), Vec::new()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\n{extra}Content-Length: {}\r\nETag: \"1\"\r\nLast-Modified: Mon, 01 Jan 2024 00:00:00 GMT\r\nConnection: close\r\n\r\n",
        body.len()
    );
    let _ =
        client.write_all(&[head.as_bytes(), if method == "HEAD" { &[] } else { &body }].concat());
}

fn listing(bucket: &Path, query: &str) -> String {
    let prefix = query
        .split('&')
        .find_map(|pair| pair.strip_prefix("prefix="))
        .unwrap_or_default()
        .replace("%2F", "/")
        .replace("%3D", "=");
    let files = glob::glob(&format!("{}/{prefix}**/*.*", bucket.display()))
        .unwrap()
        .flatten();
    let entry = |file: PathBuf| {
        let key = file.strip_prefix(bucket).unwrap().display();
        let size = file.metadata().unwrap().len();
        format!(
            "<Contents><Key>{key}</Key><Size>{size}</Size><LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
        )
    };
    format!(
        "<ListBucketResult>{}</ListBucketResult>",
        files.map(entry).collect::<String>()
    )
}

/// With an environment of its own, so that no real credential or proxy is ever used.
fn query(sandbox: &Sandbox, server: &str, sql: &str) -> Outcome {
    let mut command = sandbox.command(BINARY);
    command.env_clear().env("TMPDIR", sandbox.path("tmp"));
    command.envs([
        ("AWS_ACCESS_KEY_ID", "dummy"),
        ("AWS_SECRET_ACCESS_KEY", "dummy"),
        ("AWS_REGION", "us-east-1"),
        ("AWS_ENDPOINT", server),
    ]);
    command
        .args(["--format=csv", "-c", sql])
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    Outcome::wait_for(command.spawn().unwrap())
}

#[test]
fn files_are_read_over_http_and_from_s3() {
    let sandbox = Sandbox::new()
        .with("web/cars.csv", CARS)
        .with("bucket/cars.csv", CARS);
    let copies =
        "COPY 'web/cars.csv' TO 'web/cars.parquet'; COPY 'web/cars.csv' TO 'bucket/cars.parquet'";
    sandbox.query(&[], copies).prints("count\n3\ncount\n3\n");
    let server = serve(sandbox.path("work"));
    for folder in [format!("{server}/web"), "s3://bucket".to_owned()] {
        for name in ["cars.csv", "cars.parquet"] {
            let sql = format!(
                "SELECT name FROM '{folder}/{name}' SKYLINE OF price MIN, speed MAX ORDER BY name"
            );
            query(&sandbox, &server, &sql).prints("name\nant\nbee\n");
        }
        for name in ["gone.csv", "gone.parquet"] {
            query(
                &sandbox,
                &server,
                &format!("SELECT * FROM '{folder}/{name}'"),
            )
            .fails_with(&format!("{name}': there is no such file"));
        }
    }
    assert!(sandbox.is_empty("tmp"));
}

#[test]
fn a_folder_or_a_pattern_on_s3_is_one_table() {
    let sandbox = Sandbox::new()
        .with("bucket/t/k=a/1.csv", "x\n1\n")
        .with("bucket/t/k=b/1.csv", "x\n2\n")
        .with("bucket/u/1.csv", "x\n3\n")
        .with("bucket/u/2.tsv", "x\n4\n");
    let server = serve(sandbox.path("work"));
    query(&sandbox, &server, "SELECT * FROM 's3://bucket/t/'").prints("x,k\n1,a\n2,b\n");
    query(&sandbox, &server, "SELECT * FROM 's3://bucket/u/*.tsv'").prints("x\n4\n");
}
