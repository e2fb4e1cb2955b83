//! What a user should be told beside the answer.

use std::fmt;
use std::sync::Arc;

use datafusion::prelude::SessionConfig;

/// A remark on a statement that is running. See [`SkylineContext::on_skyline_notice`](crate::SkylineContext::on_skyline_notice).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Notice {
    /// What the notice is about.
    pub kind: NoticeKind,
    /// Whether the answer is probably not what the user meant.
    pub is_warning: bool,
    /// The text for the user. It may quote the user's data.
    pub message: String,
}

/// The subject of a [`Notice`], by which a program can filter notices without reading their text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NoticeKind {
    /// A guess about how a text file was saved, which may be wrong.
    FileGuess,
    /// A dimension holds mostly numbers, but is compared as text.
    NumbersAsText,
    /// Rows with NULL in a dimension were compared on their other dimensions alone.
    IgnoredNulls,
    /// An index could not be read, so the table was read instead.
    UnusableIndex,
}

/// A session's receiver of notices, kept as an extension of its configuration.
pub(crate) struct Listener(pub(crate) Box<dyn Fn(Notice) + Send + Sync>);

impl Listener {
    pub(crate) fn from_config(config: &SessionConfig) -> Option<Arc<Self>> {
        config.get_extension()
    }

    pub(crate) fn warn(&self, kind: NoticeKind, message: String) {
        self.0(Notice {
            kind,
            is_warning: true,
            message,
        });
    }

    pub(crate) fn note(&self, kind: NoticeKind, message: String) {
        self.0(Notice {
            kind,
            is_warning: false,
            message,
        });
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Listener")
    }
}
