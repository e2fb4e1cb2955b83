//! The columns that segments, the files of an index, have beside the table's. They are part of the
//! stored format.

/// The name of the column that the rows of a ranked view (an index `USING rank`) are sorted by.
pub(crate) const SCORE_COLUMN: &str = "score of row";

/// A column of a segment of grouped sums. They are stored in this order.
#[derive(Debug, Clone, Copy)]
pub(crate) enum SumsColumn {
    Partition,
    Key,
    Sum,
    /// In the directory, which pairs each partition with its files, the position of a file among
    /// those that the segment was built from. Elsewhere it is NULL.
    File,
}

impl SumsColumn {
    pub(crate) fn position(self) -> usize {
        self as usize
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Partition => "partition",
            Self::Key => "key",
            Self::Sum => "sum",
            Self::File => crate::scan::FILE_COLUMN,
        }
    }
}
