//! Warns of input that makes a skyline mean something other than the user thinks: numbers that are
//! compared as text, and missing values.
//!
//! A *missing value* is a NULL under the default rule, which leaves it out of comparisons. The
//! *ranked* dimensions are the `MIN` and `MAX` ones.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::Session;
use parking_lot::Mutex;
use skyline_kernels::Nulls;

use super::bound::BoundSkyline;
use crate::spec::{Listener, NoticeKind};

/// After this many values of text, it is clear whether they are mostly numbers.
const SAMPLE_VALUES: usize = 1000;
/// The search for a value that is no number ends after this many.
const MAX_SEARCH: usize = 1 << 20;
/// A warning quotes this much of a value.
const MAX_SHOWN_CHARS: usize = 60;

/// What the operators of one skyline have seen of its dimensions. Each warning is sent once.
#[derive(Debug)]
pub(super) struct DataWarnings {
    listener: Arc<Listener>,
    dimensions: Mutex<Vec<DimensionSample>>,
}

/// What has been seen of one dimension's values.
#[derive(Debug, Default)]
struct DimensionSample {
    label: String,
    /// Whether a NULL is still to be reported: the dimension has the default rule, and none was
    /// yet.
    notes_nulls: bool,
    met_null: bool,
    numbers: usize,
    /// The values of text that are not numbers.
    words: usize,
    first_word: Option<String>,
}

impl BoundSkyline {
    /// Turns on [`DataWarnings`] for the ranked dimensions, if the session has a listener. With
    /// `notes_nulls`, missing values are reported too.
    pub(crate) fn with_warnings(mut self, session: &dyn Session, notes_nulls: bool) -> Self {
        let dimensions = self.ranked.iter().zip(&self.kernel.criteria);
        let dimensions = dimensions.map(|(dimension, criterion)| {
            let allows_missing = !self.complete
                && dimension.spec.requires_complete_for.is_none()
                && criterion.nulls == Nulls::Ignore;
            DimensionSample {
                label: dimension.spec.label.clone(),
                notes_nulls: notes_nulls && allows_missing,
                ..DimensionSample::default()
            }
        });
        self.warnings = Listener::from_config(session.config()).map(|listener| {
            let dimensions = Mutex::new(dimensions.collect());
            Arc::new(DataWarnings {
                listener,
                dimensions,
            })
        });
        self
    }

    /// Looks in `batch` for what deserves a warning.
    pub(crate) fn observe(&self, batch: &RecordBatch) {
        if let Some(warnings) = &self.warnings {
            for (sample, dimension) in warnings.dimensions.lock().iter_mut().zip(&self.ranked) {
                sample.observe(batch.column(dimension.column));
            }
        }
    }

    /// Sends the warnings that are due. `has_seen_all` says that the whole input was observed.
    pub(crate) fn report_warnings(&self, has_seen_all: bool) {
        if let Some(warnings) = &self.warnings {
            warnings.report(has_seen_all);
        }
    }
}

impl DataWarnings {
    /// Sends the warnings that are new. Before the input's end, a warning about text waits for a
    /// value to quote.
    fn report(&self, has_seen_all: bool) {
        let mut with_nulls = Vec::new();
        for dimension in self.dimensions.lock().iter_mut() {
            if has_seen_all && dimension.met_null && std::mem::take(&mut dimension.notes_nulls) {
                with_nulls.push(dimension.label.clone());
            }
            if dimension.numbers > dimension.words
                && (has_seen_all || dimension.first_word.is_some())
            {
                let label = &dimension.label;
                let word = dimension.first_word.as_ref();
                let cause = word.map(|word| format!(", because of values such as '{word}'"));
                self.listener.warn(NoticeKind::NumbersAsText, format!(
                    "{label} is mostly numbers but is compared as text{}; write TRY_CAST({label} AS DOUBLE) to compare numbers",
                    cause.unwrap_or_default()
                ));
                // Words now outnumber numbers for good, so the warning is not repeated.
                dimension.numbers = 0;
                dimension.words = usize::MAX / 2;
            }
        }
        if !with_nulls.is_empty() {
            self.listener.note(NoticeKind::IgnoredNulls, format!(
                "rows with NULL in {} were compared on their other dimensions alone, and may have beaten complete rows; \
                 add NULLS LAST to the dimension, or WHERE … IS NOT NULL, or SET skyline.nulls = 'last'",
                with_nulls.join(" or ")
            ));
        }
    }
}

impl DimensionSample {
    fn observe(&mut self, column: &ArrayRef) {
        self.met_null |= self.notes_nulls && column.logical_null_count() > 0;
        let is_decided = self.numbers + self.words >= SAMPLE_VALUES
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
                    .get_or_insert_with(|| text.chars().take(MAX_SHOWN_CHARS).collect());
            }
        }
    }
}

/// Whether `text` is digits, with at most the signs that numbers are written with.
fn is_numeral(text: &str) -> bool {
    let unsigned = text.trim_matches(|sign| " $€£%+-".contains(sign));
    unsigned.ends_with(|last: char| last.is_ascii_digit())
        && unsigned
            .bytes()
            .all(|byte| byte.is_ascii_digit() || b".,".contains(&byte))
}
