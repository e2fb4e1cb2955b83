//! Reads ranked views in step, and knows how good a row that they have not shown can be.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::metrics::Count;
use skyline_kernels::{ViewCursor, watermark};

use super::coverage::{Coverage, Part, covered, uncovered};
use super::linear::Linear;
use super::rows::{Place, Rows};
use super::storage::{Contents, Layout};
use super::{Inconclusive, SCORE};
use crate::exec::{MemoryBudget, Plan, Task};
use crate::scan::Scan;

/// More views than columns never tighten the bound, and each one costs reads.
const MAX_VIEWS: usize = 4;
/// Past this share of the table, and this many rows, the plain scan is the quicker way.
const GIVE_UP: (usize, usize) = (20, 50_000);

#[derive(Debug)]
pub(crate) struct Views {
    scan: Scan,
    views: Vec<View>,
    rest: Option<Scan>,
    /// The score, turned so that higher is better, and the factor that turns it back.
    goal: Linear,
    sign: f64,
    /// The ends of each column that a view weighs, among the rows whose scores are all finite.
    domain: BTreeMap<usize, (f64, f64)>,
}

#[derive(Debug)]
struct View {
    name: String,
    weights: BTreeMap<usize, f64>,
    domain: BTreeMap<usize, (f64, f64)>,
    parts: Vec<Part>,
}

impl View {
    fn of(index: &Coverage, scan: &Scan) -> Option<Self> {
        let Layout::Rank { weights, .. } = &index.layout else {
            return None;
        };
        let mut view = Self {
            name: index.name.clone(),
            weights: BTreeMap::new(),
            domain: BTreeMap::new(),
            parts: index.parts.clone(),
        };
        for (position, (name, weight)) in weights.iter().enumerate() {
            let column = scan.table_schema().index_of(name).ok()?;
            let ends = index
                .parts
                .iter()
                .filter_map(|part| match &part.segment.entry.contents {
                    Contents::Rank { domain, .. } => domain.get(position).copied(),
                    _ => None,
                });
            view.weights.insert(column, *weight);
            view.domain
                .insert(column, ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?);
        }
        Some(view)
    }

    /// The cosine between its weights and those of `goal`, each column scaled to its width.
    fn likeness(&self, goal: &Linear, domain: &BTreeMap<usize, (f64, f64)>) -> f64 {
        let dot = |a: &BTreeMap<usize, f64>, b: &BTreeMap<usize, f64>| {
            let product = |(column, (low, high)): (&usize, &(f64, f64))| {
                Some(a.get(column)? * b.get(column)? * (high - low).max(1e-9).powi(2))
            };
            domain.iter().filter_map(product).sum::<f64>()
        };
        dot(&self.weights, &goal.weights)
            / (dot(&self.weights, &self.weights) * dot(&goal.weights, &goal.weights)).sqrt()
    }
}

impl Views {
    /// The error is the reason against all of `indexes`.
    pub(crate) fn of(
        scan: &Scan,
        files: usize,
        indexes: &[&Coverage],
        score: &PhysicalExprRef,
        is_descending: bool,
    ) -> Result<Self, &'static str> {
        let sign = if is_descending { 1.0 } else { -1.0 };
        let linear = |magnitude: &dyn Fn(usize) -> f64| {
            Some(Linear::of(score, scan.table_schema(), magnitude)?.times(sign))
        };
        let shape = linear(&|_| 0.0).ok_or("the first sort key is no weighted sum of columns")?;
        let mut views: Vec<_> = indexes
            .iter()
            .filter_map(|index| View::of(index, scan))
            .collect();
        let domain_of = |views: &[View]| {
            views
                .iter()
                .flat_map(|view| view.domain.clone())
                .collect::<BTreeMap<_, _>>()
        };
        let widths = domain_of(&views);
        let likeness = |view: &View| view.likeness(&shape, &widths);
        views.retain(|view| likeness(view) > 0.0);
        views.sort_by(|a, b| likeness(b).total_cmp(&likeness(a)));
        let is_exact = views.first().is_some_and(|view| {
            likeness(view) > 1.0 - 1e-9 && shape.weights.keys().eq(view.weights.keys())
        });
        views.truncate(if is_exact { 1 } else { MAX_VIEWS });
        if views.is_empty() {
            return Err("its weights point away from those of the query");
        }
        let domain = domain_of(&views);
        if !shape
            .weights
            .keys()
            .all(|column| domain.contains_key(column))
        {
            return Err("the query weighs a column that no view does");
        }
        let goal = linear(&|column| domain[&column].0.abs().max(domain[&column].1.abs()))
            .ok_or("the score may overflow")?;

        // The bound speaks of the rows that are in all the views.
        let in_all = views
            .iter()
            .map(|view| covered(files, &view.parts))
            .fold(vec![true; files], |all, own| {
                all.iter().zip(own).map(|(&all, own)| all && own).collect()
            });
        for file in views
            .iter_mut()
            .flat_map(|view| &mut view.parts)
            .flat_map(|part| &mut part.files)
        {
            file.take_if(|file| !in_all[*file]);
        }
        Ok(Self {
            scan: scan.clone(),
            rest: uncovered(scan, &in_all),
            views,
            goal,
            sign,
            domain,
        })
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.views.iter().map(|view| view.name.clone()).collect()
    }

    pub(crate) fn details(&self) -> Vec<(&'static str, String)> {
        [
            vec![("views", format!("[{}]", self.names().join(", ")))],
            self.scan.work_details(),
        ]
        .concat()
    }

    /// The rows that not all of the views have.
    pub(crate) fn rest(&self, task: &Task) -> Result<Option<Plan>> {
        self.rest
            .as_ref()
            .map(|rest| rest.plan_all(task.threads()))
            .transpose()
    }

    pub(crate) fn start<'a>(&'a self, task: &'a Task) -> Reading<'a> {
        let rows: u64 = self.views[0]
            .parts
            .iter()
            .map(|part| part.segment.entry.rows())
            .sum();
        Reading {
            views: self,
            task,
            next_blocks: self
                .views
                .iter()
                .map(|view| vec![0; view.parts.len()])
                .collect(),
            seen: HashSet::new(),
            budget: MemoryBudget::for_join_inputs(task),
            rows_read: task.counter("index_rows_read"),
            patience: (rows as usize / GIVE_UP.0).max(GIVE_UP.1),
        }
    }
}

pub(crate) struct Reading<'a> {
    views: &'a Views,
    task: &'a Task,
    /// For each part of each view.
    next_blocks: Vec<Vec<usize>>,
    seen: HashSet<Place>,
    budget: MemoryBudget,
    rows_read: Count,
    patience: usize,
}

/// No row of `part` from `block` on, stored or not, scores higher. Rows without a finite score
/// stand first, at infinity.
fn cursor(part: &Part, block: usize) -> f64 {
    let segment = &part.segment;
    let Ok(scores) = segment
        .schema()
        .index_of(SCORE)
        .map(|column| segment.statistics(column))
    else {
        return f64::INFINITY;
    };
    let (ends, position) = match segment.entry.contents {
        _ if block < segment.blocks() => (&scores.high, block),
        Contents::Rank { is_cut: true, .. } => (&scores.low, block - 1),
        _ => return f64::NEG_INFINITY,
    };
    ends.as_primitive::<Float64Type>()
        .slice(position, 1)
        .iter()
        .flatten()
        .next()
        .unwrap_or(f64::INFINITY)
}

impl Reading<'_> {
    fn cursors(&self) -> Vec<f64> {
        let of_view = |(view, blocks): (&View, &Vec<usize>)| {
            view.parts
                .iter()
                .zip(blocks)
                .map(|(part, &block)| cursor(part, block))
                .fold(f64::NEG_INFINITY, f64::max)
        };
        self.views
            .views
            .iter()
            .zip(&self.next_blocks)
            .map(of_view)
            .collect()
    }

    /// The new rows in the next block of each view. `None` once all rows have been shown.
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<RecordBatch>>> {
        let cursors = self.cursors();
        if cursors.contains(&f64::NEG_INFINITY) {
            return Ok(None);
        }
        let mut round = Vec::new();
        for ((view, blocks), highest) in self
            .views
            .views
            .iter()
            .zip(&mut self.next_blocks)
            .zip(cursors)
        {
            // Only the parts that hold the view's cursor up are worth reading.
            for (part, block) in view.parts.iter().zip(blocks) {
                if *block < part.segment.blocks() && cursor(part, *block) == highest {
                    round.push((part.clone(), *block));
                    *block += 1;
                }
            }
        }
        if round.is_empty() || self.rows_read.value() > self.patience {
            return Err(Inconclusive.into());
        }
        let count = round
            .iter()
            .map(|(part, block)| part.segment.rows_in(*block))
            .sum();
        self.rows_read.add(count);
        let may_repeat = self.views.views.len() > 1;
        self.budget
            .try_grow(if may_repeat { 40 * count } else { 0 })?;
        let (rows, mut seen) = (
            Arc::new(Rows::of(&self.views.scan)?),
            std::mem::take(&mut self.seen),
        );
        let read = self.task.compute(count, move |_| {
            let mut batches = Vec::new();
            for (part, block) in round {
                let mut is_new = |place| seen.insert(place);
                batches.extend(rows.read(&part, &[block], may_repeat.then_some(&mut is_new))?);
            }
            Ok((batches, seen))
        });
        let batches;
        (batches, self.seen) = read.await?;
        Ok(Some(batches))
    }

    /// The best score that a row not shown so far can have. `None` if it can even be NULL or NaN.
    pub(crate) fn best_unseen(&self) -> Option<f64> {
        let Views {
            views,
            goal,
            domain,
            sign,
            ..
        } = self.views;
        let cursors = Some(self.cursors())
            .filter(|cursors| cursors.iter().all(|cursor| cursor.is_finite()))?;
        let dense = |weights: &BTreeMap<usize, f64>| {
            domain
                .keys()
                .map(|column| weights.get(column).copied().unwrap_or(0.0))
                .collect::<Vec<_>>()
        };
        let weights: Vec<_> = views.iter().map(|view| dense(&view.weights)).collect();
        let limits: Vec<_> = weights
            .iter()
            .zip(cursors)
            .map(|(weights, max_score)| ViewCursor { weights, max_score })
            .collect();
        let highest = watermark(
            &dense(&goal.weights),
            &Vec::from_iter(domain.values().copied()),
            &limits,
        );
        let best =
            highest + goal.constant + goal.error + 1e-12 * (highest.abs() + goal.constant.abs());
        best.is_finite().then_some(sign * best)
    }
}
