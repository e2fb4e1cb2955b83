//! The file formats, and what gives them away.

use std::fs::File;
use std::io;
use std::io::Read;
use std::path::Path;

use datafusion::datasource::file_format::file_compression_type::FileCompressionType;

use crate::datasource::text_files::is_text_table;

/// The format of a table's files.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum TableFormat {
    /// Whatever `read_csv` reads.
    Text,
    Json(FileCompressionType),
    Parquet,
    Arrow,
}

impl TableFormat {
    /// The usual endings, for messages.
    pub(super) const EXTENSIONS: &str =
        ".csv, .tsv, .txt, .xlsx, .parquet, .json, .ndjson or .arrow";

    /// The format that a file's name announces, and the end of the name that does so.
    pub(super) fn from_name(name: &str) -> Option<(Self, &str)> {
        let lower = name.to_ascii_lowercase();
        let (plain, compression) = match lower.rsplit_once('.')? {
            (plain, "gz") => (plain, FileCompressionType::GZIP),
            (plain, "zst") => (plain, FileCompressionType::ZSTD),
            _ => (&*lower, FileCompressionType::UNCOMPRESSED),
        };
        let (stem, extension) = plain.rsplit_once('.')?;
        let format = match extension {
            "json" | "jsonl" | "ndjson" => Self::Json(compression),
            "parquet" => Self::Parquet,
            "arrow" | "arrows" | "feather" | "ipc" => Self::Arrow,
            _ => is_text_table(name).then_some(Self::Text)?,
        };
        Some((format, &name[stem.len()..]))
    }

    /// The format that the first bytes of a file show, for one whose name says nothing.
    pub(super) fn from_content(path: &Path) -> io::Result<Self> {
        let mut start = Vec::new();
        File::open(path)?.take(256).read_to_end(&mut start)?;
        start.retain(|byte| !byte.is_ascii_whitespace());
        Ok(match &*start {
            // 0x15 starts the header of the first page; text may begin with `PAR1` too.
            [b'P', b'A', b'R', b'1', 0x15, ..] => Self::Parquet,
            // Arrow's file format, or the four bytes that start a message of its stream format.
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xFF, 0xFF, 0xFF, 0xFF, ..] => {
                Self::Arrow
            }
            [b'{', b'"', ..] | [b'[', b'{', b'"', ..] => {
                Self::Json(FileCompressionType::UNCOMPRESSED)
            }
            _ => Self::Text,
        })
    }
}
