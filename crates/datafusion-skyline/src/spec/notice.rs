//! What a user should be told beside the answer.

use std::fmt;
use std::sync::Arc;

use datafusion::prelude::SessionConfig;

/// A remark on a statement that is running. See [`SkylineContext::on_skyline_notice`](crate::SkylineContext::on_skyline_notice).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Notice {
    /// Whether the answer is probably not what the user meant.
    pub is_warning: bool,
    /// It may quote the user's data.
    pub message: String,
}

/// A session's receiver of notices.
pub(crate) struct Listener(pub(crate) Box<dyn Fn(Notice) + Send + Sync>);

impl Listener {
    pub(crate) fn of(config: &SessionConfig) -> Option<Arc<Self>> {
        config.get_extension()
    }

    pub(crate) fn warn(&self, message: String) {
        self.0(Notice {
            is_warning: true,
            message,
        });
    }

    pub(crate) fn note(&self, message: String) {
        self.0(Notice {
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
