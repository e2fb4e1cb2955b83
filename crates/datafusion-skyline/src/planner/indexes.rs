//! Chooses among a table's indexes, and keeps the reasons against the others.
//!
//! A *skyline index* holds a table's rows in *blocks*, which are read or skipped by their bounds. A
//! *ranked view* holds them in the order of a weighted sum. An index of sums holds the sums of
//! groups. Each is stored as immutable files, *segments*, which its *manifest* lists.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::utils::collect_columns;

use super::grouped_sums::AggregateOverScan;
use crate::exec::{Operator, Plan};
use crate::index::storage::{IndexFolder, IndexLayout, SegmentCache, SourceFile};
use crate::index::{CHANGED_COLUMNS, IndexBlocks, IndexCoverage, RankedViews, covered};
use crate::operators::index::IndexOrTableExec;
use crate::scan::{Blocks, ParquetScan};
use crate::spec::{Listener, NoticeKind, SkylineOptions};

/// Chooses among the indexes that have, or once had, some of a scan's files.
pub(crate) struct IndexChooser<'a> {
    scan: &'a ParquetScan,
    sources: Vec<SourceFile>,
    /// The indexes that have most of the scan's rows.
    usable: Vec<IndexCoverage>,
    /// For each index by name, why it does not serve.
    reasons: BTreeMap<String, String>,
}

impl<'a> IndexChooser<'a> {
    /// Whether the session's index directory has any index.
    pub(crate) fn exist(session: &dyn Session) -> bool {
        !IndexFolder::all(&SkylineOptions::from_config(session.config_options()).index_dir)
            .is_empty()
    }

    pub(crate) fn for_scan(scan: &'a ParquetScan, session: &dyn Session) -> Self {
        let folders =
            IndexFolder::all(&SkylineOptions::from_config(session.config_options()).index_dir);
        let sources = if folders.is_empty() {
            Vec::new()
        } else {
            SourceFile::all_in(scan)
        };
        let files: HashMap<_, _> = sources.iter().zip(0..).collect();
        let urls: HashSet<_> = sources.iter().map(|source| &source.url).collect();
        let mut usable = Vec::new();
        let mut reasons = BTreeMap::new();
        let cache = SegmentCache::from_session(session);
        for folder in folders {
            let open = || {
                let manifest = folder.manifest()?;
                let mut known = manifest.segments.iter().flat_map(|entry| &entry.sources);
                let is_related = known.any(|source| urls.contains(&source.url));
                is_related
                    .then(|| IndexCoverage::open(&folder, manifest, &files, &cache))
                    .transpose()
            };
            // A refresh may have replaced the manifest, and deleted its segments, in between.
            let reason = match open().or_else(|_| open()) {
                Ok(None) => continue,
                Ok(Some(index)) => {
                    let covered = covered(sources.len(), &index.segments);
                    let rows = |is_covered| -> u64 {
                        let files = (0..sources.len()).filter(|&file| covered[file] == is_covered);
                        files.map(|file| sources[file].rows).sum()
                    };
                    // `rows(true)` counts the rows in files that the index has, and `rows(false)`
                    // the rest.
                    if !index.segments.is_empty() && rows(true) >= rows(false) {
                        usable.push(index);
                        // The reason that stands unless a `by_` method gives a better one.
                        "it is of another kind".to_owned()
                    } else {
                        "most of the rows are in files that it lacks, or most of its own are in other files".to_owned()
                    }
                }
                Err(corruption) => {
                    Listener::from_config(session.config()).inspect(|listener| {
                        listener.warn(NoticeKind::UnusableIndex, corruption.warning(&folder.name))
                    });
                    corruption.0
                }
            };
            reasons.insert(folder.name, reason);
        }
        Self {
            scan,
            sources,
            usable,
            reasons,
        }
    }

    /// What EXPLAIN shows if no index serves.
    pub(crate) fn reasons(&self) -> Option<String> {
        let reasons: Vec<_> = self
            .reasons
            .iter()
            .map(|(name, reason)| format!("{name}: {reason}"))
            .collect();
        (!reasons.is_empty()).then(|| format!("[{}]", reasons.join("; ")))
    }

    /// Rules every index out for `reason`, and returns [`Self::reasons`].
    pub(crate) fn refuse_all(&mut self, reason: &str) -> Option<String> {
        for index in self.usable.drain(..) {
            self.reasons.insert(index.name, reason.to_owned());
        }
        self.reasons()
    }

    /// What `plan` makes of the narrowest skyline index that is ordered by all that `keys` read.
    pub(crate) fn by_blocks<T>(
        &mut self,
        keys: &[PhysicalExprRef],
        plan: impl Fn(Arc<dyn Blocks>) -> Result<Option<T>>,
    ) -> Result<Option<IndexedPlan<T>>> {
        let mut candidates: Vec<_> = self
            .usable
            .iter()
            .filter_map(|index| match &index.layout {
                IndexLayout::Skyline { dimensions } => Some((index, dimensions)),
                _ => None,
            })
            .collect();
        candidates.sort_by_key(|(_, dimensions)| dimensions.len());
        let table = self.scan.table_schema();
        let mut columns: Vec<_> = keys
            .iter()
            .flat_map(collect_columns)
            .map(|column| table.field(column.index()).name())
            .collect();
        columns.sort();
        for (index, dimensions) in candidates {
            let reason = if let Some(column) = columns
                .iter()
                .find(|column| dimensions.iter().all(|(name, _)| name != **column))
            {
                format!("{column} is none of its dimensions")
            } else if !index.has_columns_of(self.scan) {
                CHANGED_COLUMNS.to_owned()
            } else if let Some(plan) = plan(Arc::new(IndexBlocks::new(
                self.scan,
                self.sources.len(),
                index,
                dimensions,
            )?))? {
                return Ok(Some(IndexedPlan {
                    names: vec![index.name.clone()],
                    plan,
                }));
            } else {
                "its blocks give no bounds on these expressions, for their functions, NULLs or DIFF groups".to_owned()
            };
            self.reasons.insert(index.name.clone(), reason);
        }
        Ok(None)
    }

    /// What `plan` makes of the ranked views that suit `score` best.
    pub(crate) fn by_views(
        &mut self,
        score: &PhysicalExprRef,
        is_descending: bool,
        plan: impl FnOnce(RankedViews) -> Plan,
    ) -> Option<IndexedPlan> {
        let ranked = self
            .usable
            .iter()
            .filter(|index| matches!(index.layout, IndexLayout::Rank { .. }));
        let (whole, changed): (Vec<_>, Vec<_>) =
            ranked.partition(|index| index.has_columns_of(self.scan));
        for index in changed {
            (self.reasons).insert(index.name.clone(), CHANGED_COLUMNS.to_owned());
        }
        match RankedViews::choose(self.scan, self.sources.len(), &whole, score, is_descending) {
            Ok(views) => Some(IndexedPlan {
                names: views.names(),
                plan: plan(views),
            }),
            Err(reason) => {
                for index in whole {
                    self.reasons.insert(index.name.clone(), reason.to_owned());
                }
                None
            }
        }
    }

    /// What `plan` makes of some groups of `aggregate`, among which are the `top` ones by their
    /// sum.
    pub(crate) fn by_sums(
        &mut self,
        aggregate: &AggregateOverScan,
        top: Option<usize>,
        plan: impl FnOnce(Plan) -> Plan,
    ) -> Result<Option<IndexedPlan>> {
        let is_sums = |index: &&IndexCoverage| matches!(index.layout, IndexLayout::Sums { .. });
        for index in self.usable.iter().filter(is_sums) {
            match aggregate.plan_candidates(index, self.sources.len(), top)? {
                Ok(groups) => {
                    return Ok(Some(IndexedPlan {
                        names: vec![index.name.clone()],
                        plan: plan(groups),
                    }));
                }
                Err(reason) => self.reasons.insert(index.name.clone(), reason.to_owned()),
            };
        }
        Ok(None)
    }
}

/// A plan, or a part of one, with the names of the indexes that it reads.
pub(crate) struct IndexedPlan<T = Plan> {
    pub(crate) names: Vec<String>,
    pub(crate) plan: T,
}

impl IndexedPlan {
    /// This plan, with `plain`, which reads no index, to run if this one fails. Both must give the
    /// same rows, in the same order if in any.
    pub(crate) fn or_else(self, plain: Plan) -> Plan {
        IndexOrTableExec {
            names: self.names.join(", "),
        }
        .over([self.plan, plain])
    }
}
