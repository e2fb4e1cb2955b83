//! Sets a session up.

use std::sync::{Arc, Once};

use datafusion::error::Result;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_skyline::{Notice, SkylineContext, silence_expected_panics};
use parking_lot::Mutex;

use crate::tables::{PathLookup, TableResolver, runtime_builder};
use crate::writes::StagingStore;

/// How a [`Session`] is set up.
#[derive(Debug, Default)]
pub struct SessionOptions {
    /// The bytes that queries may reserve.
    pub memory_limit: Option<usize>,
    /// The bytes that spill files may take, if not DataFusion's default.
    pub disk_limit: Option<usize>,
    /// Whether `information_schema` exists, which `SHOW` needs.
    pub has_information_schema: bool,
    /// Which names of tables are taken for paths.
    pub path_lookup: PathLookup,
    /// Whether the table `stdin` is standard input.
    pub stdin_is_data: bool,
}

impl SessionOptions {
    /// A context with these limits, in which the extension is not yet installed.
    pub fn new_context(&self) -> Result<SessionContext> {
        let mut runtime = runtime_builder();
        if let Some(bytes) = self.disk_limit {
            runtime = runtime.with_max_temp_directory_size(bytes as u64);
        }
        if let Some(bytes) = self.memory_limit {
            runtime = runtime.with_memory_limit(bytes, 1.0);
        }
        let config = SessionConfig::new().with_information_schema(self.has_information_schema);
        let runtime = runtime.build_arc()?;
        Ok(SessionContext::new_with_config_rt(config, runtime))
    }
}

/// One user's tables and settings. It runs one statement at a time, and its clones share its state.
#[derive(Clone)]
pub struct Session {
    pub(crate) context: SessionContext,
    pub(crate) resolver: Arc<TableResolver>,
    pub(crate) store: Arc<StagingStore>,
    notices: Arc<Mutex<Vec<Notice>>>,
}

impl Session {
    /// A session that runs its queries in this process.
    pub fn try_new(options: &SessionOptions) -> Result<Self> {
        let context = options.new_context()?;
        context.install_skyline()?;
        Self::from_context(context, options)
    }

    /// A session over a [`SessionOptions::new_context`] in which the caller has installed the
    /// extension, as attaching to a cluster does.
    pub fn from_context(context: SessionContext, options: &SessionOptions) -> Result<Self> {
        install_panic_hook();
        // Works around DataFusion's faults even in queries that use none of our clauses.
        context.repair_every_query()?;
        let notices = Arc::new(Mutex::new(Vec::new()));
        let received = Arc::clone(&notices);
        context.on_skyline_notice(move |notice| received.lock().push(notice));
        Ok(Self {
            resolver: TableResolver::install(&context, options.path_lookup, options.stdin_is_data)?,
            store: StagingStore::install(&context),
            context,
            notices,
        })
    }

    /// The context underneath, for looking up tables and functions.
    pub fn context(&self) -> &SessionContext {
        &self.context
    }

    /// The notices since the last call, in order. Some may say the same.
    pub fn take_notices(&self) -> Vec<Notice> {
        std::mem::take(&mut *self.notices.lock())
    }
}

/// Keeps the process from printing the panics that become errors about a damaged file. A session
/// calls this itself; a server, which has no session, must.
pub fn install_panic_hook() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(silence_expected_panics);
}
