//! The logical node of a statement about indexes.

use std::cmp::Ordering;
use std::fmt;
use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{DFSchema, DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNodeCore};

use super::node_of;
use crate::spec::IndexDirection;

/// A CREATE INDEX, REFRESH INDEX, DROP INDEX or SHOW INDEXES. `name` means nothing for the last.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct IndexStatement {
    pub(crate) name: String,
    pub(crate) action: IndexAction,
}

/// What a statement does to its index.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum IndexAction {
    Create {
        definition: Box<IndexDefinition>,
        if_not_exists: bool,
    },
    Refresh {
        is_full: bool,
    },
    Drop {
        if_exists: bool,
    },
    Show,
}

/// The index that a CREATE INDEX describes.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct IndexDefinition {
    /// The statement's text from `USING` on.
    pub(crate) text: String,
    pub(crate) method: IndexMethod,
    /// A SELECT from the table, of the expressions that `method` speaks of.
    pub(crate) query: LogicalPlan,
}

/// The kind of index that follows `USING`, which says what the definition's query selects.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum IndexMethod {
    /// The query selects one expression for each direction.
    Skyline(Vec<IndexDirection>),
    /// The query selects the score.
    Rank {
        is_descending: bool,
        /// How many of the best rows the index keeps. `None` for all.
        depth: Option<u64>,
    },
    /// The query selects what is summed, the key, and any partition.
    Sums,
}

impl IndexStatement {
    /// Whether `plan` is one that changes an index.
    pub(crate) fn is_ddl(plan: &LogicalPlan) -> bool {
        node_of::<Self>(plan).is_some_and(|statement| statement.action != IndexAction::Show)
    }
}

/// DataFusion asks for an order, and makes no use of it for a statement.
impl PartialOrd for IndexStatement {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl fmt::Display for IndexStatement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.action {
            IndexAction::Create { definition, .. } => {
                write!(f, "CREATE INDEX {} {}", self.name, definition.text)
            }
            IndexAction::Refresh { is_full } => write!(
                f,
                "REFRESH INDEX {}{}",
                self.name,
                if *is_full { " FULL" } else { "" }
            ),
            IndexAction::Drop { .. } => write!(f, "DROP INDEX {}", self.name),
            IndexAction::Show => f.write_str("SHOW INDEXES"),
        }
    }
}

impl UserDefinedLogicalNodeCore for IndexStatement {
    fn name(&self) -> &str {
        "IndexStatement"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        Vec::new()
    }

    fn schema(&self) -> &DFSchemaRef {
        static LISTING: LazyLock<DFSchemaRef> = LazyLock::new(|| {
            let texts = ["name", "table_name", "definition", "status"]
                .map(|name| Field::new(name, DataType::Utf8, true));
            // A segment is one immutable file of an index.
            let counts = [
                "segments",
                "rows",
                "bytes",
                "files",
                "new_files",
                "gone_files",
            ]
            .map(|name| Field::new(name, DataType::UInt64, true));
            let schema = Schema::new([&texts[..], &counts].concat());
            Arc::new(DFSchema::try_from(schema).expect("the names differ"))
        });
        match self.action {
            IndexAction::Show => &LISTING,
            _ => DFSchema::empty_ref(),
        }
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "IndexStatement: {self}")
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, _: Vec<LogicalPlan>) -> Result<Self> {
        Ok(self.clone())
    }
}
