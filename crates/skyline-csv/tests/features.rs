//! A build without the optional readers. Run it with `--no-default-features`.
#![cfg(not(any(feature = "encodings", feature = "xlsx")))]

use std::io::Write;

use skyline_csv::{Options, Result, Table};
use skyline_kernels::Workers;

fn open(content: &[u8]) -> Result<Table> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(content).unwrap();
    let files = [("t".to_owned(), file.path().to_owned())];
    Table::open(&files, &Options::default(), &Workers::new(1))
}

#[test]
fn a_file_that_needs_a_feature_names_it() {
    for (content, feature) in [
        (&b"PK\x03\x04"[..], "`xlsx`"),
        (b"\xFF\xFEa\0\n\0", "`encodings`"),
        (b"name,price\ncaf\xE9,1\n", "`encodings`"),
    ] {
        let error = open(content).unwrap_err().to_string();
        assert!(error.contains(feature), "{error}");
    }
}

#[test]
fn compressed_utf_8_needs_no_feature() {
    let content = zstd::encode_all("name,price\ncafé,1\n".as_bytes(), 0).unwrap();
    assert_eq!(open(&content).unwrap().schema().fields().len(), 2);
}
