//! What stands in for `workbook` without the cargo feature `xlsx`.

use std::io;
use std::io::Write;
use std::path::Path;

use skyline_kernels::Workers;

use crate::Options;

/// Always fails, with a message that names the missing feature.
pub(crate) fn write_sheet(
    _: &Path,
    _: &Options,
    _: &mut impl Write,
    _: &Workers,
) -> io::Result<Vec<String>> {
    Err(io::Error::other(
        "a workbook cannot be read without the cargo feature `xlsx` of datafusion-skyline",
    ))
}
