//! Looks out for input that makes a skyline mean something else than the user thinks.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use parking_lot::Mutex;

use crate::spec::Listener;

/// After this many values of text, it is clear whether they are mostly numbers.
const ENOUGH: usize = 1000;
/// The search for one that is no number ends after this many.
const MAX_SEARCH: usize = 1 << 20;

/// It is shared by all operators of one skyline, and says each thing once.
#[derive(Debug)]
pub(crate) struct DataWarnings {
    listener: Arc<Listener>,
    dimensions: Mutex<Vec<Dimension>>,
}

#[derive(Debug, Default)]
struct Dimension {
    label: String,
    /// Whether a NULL is still news: the dimension has the default rule, and none was reported.
    minds_nulls: bool,
    met_null: bool,
    numbers: usize,
    words: usize,
    first_word: Option<String>,
}

impl DataWarnings {
    /// Each dimension is a label, and whether a NULL in it is a gap.
    pub(crate) fn new(
        listener: Arc<Listener>,
        dimensions: impl Iterator<Item = (String, bool)>,
    ) -> Self {
        let dimension = |(label, minds_nulls)| Dimension {
            label,
            minds_nulls,
            ..Dimension::default()
        };
        Self {
            listener,
            dimensions: Mutex::new(dimensions.map(dimension).collect()),
        }
    }

    pub(crate) fn observe<'a>(&self, columns: impl Iterator<Item = &'a ArrayRef>) {
        for (dimension, column) in self.dimensions.lock().iter_mut().zip(columns) {
            dimension.observe(column);
        }
    }

    /// Says what is new. Until all has been seen, a warning waits for a value to show.
    pub(crate) fn report(&self, has_seen_all: bool) {
        let mut gapped = Vec::new();
        for dimension in self.dimensions.lock().iter_mut() {
            if has_seen_all && dimension.met_null && std::mem::take(&mut dimension.minds_nulls) {
                gapped.push(dimension.label.clone());
            }
            if dimension.numbers > dimension.words
                && (has_seen_all || dimension.first_word.is_some())
            {
                let (label, cause) = (
                    &dimension.label,
                    dimension
                        .first_word
                        .as_ref()
                        .map(|word| format!(", because of values such as '{word}'")),
                );
                self.listener.warn(format!(
                    "{label} is mostly numbers but is compared as text{}; write TRY_CAST({label} AS DOUBLE) to compare numbers",
                    cause.unwrap_or_default()
                ));
                (dimension.numbers, dimension.words) = (0, usize::MAX / 2);
            }
        }
        if !gapped.is_empty() {
            self.listener.note(format!(
                "rows with NULL in {} were compared on their other dimensions alone, and may have beaten complete rows; \
                 add NULLS LAST to the dimension, or WHERE … IS NOT NULL, or SET skyline.nulls = 'last'",
                gapped.join(" or ")
            ));
        }
    }
}

impl Dimension {
    fn observe(&mut self, column: &ArrayRef) {
        self.met_null |= self.minds_nulls && column.logical_null_count() > 0;
        let is_decided = self.numbers + self.words >= ENOUGH
            && (self.words >= self.numbers || self.first_word.is_some());
        let is_text = match column.data_type() {
            DataType::Dictionary(_, values) => values.is_string(),
            other => other.is_string(),
        };
        if !is_text || is_decided || self.numbers >= MAX_SEARCH {
            return;
        }
        let Ok(texts) = cast(column, &DataType::Utf8View) else {
            return;
        };
        for text in texts.as_string_view().iter().flatten() {
            if is_numeral(text) {
                self.numbers += 1;
            } else {
                self.words += 1;
                self.first_word
                    .get_or_insert_with(|| text.chars().take(60).collect());
            }
        }
    }
}

/// Digits, with at most the signs that numbers are written with.
fn is_numeral(text: &str) -> bool {
    let unsigned = text.trim_matches(|sign| " $€£%+-".contains(sign));
    unsigned.ends_with(|last: char| last.is_ascii_digit())
        && unsigned
            .bytes()
            .all(|byte| byte.is_ascii_digit() || b".,".contains(&byte))
}
