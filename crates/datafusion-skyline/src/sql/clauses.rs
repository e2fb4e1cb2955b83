//! Our clauses as they were written.

use datafusion::sql::sqlparser::ast::{Expr, Ident, Query};
use datafusion::sql::sqlparser::tokenizer::Span;
use skyline_kernels::SkylineVariant;

use crate::spec::{CountUnit, Direction};

pub(super) const SKYLINE_OF: &str = "SKYLINE OF";
pub(super) const REVERSE_SKYLINE_OF: &str = "REVERSE SKYLINE OF";
pub(super) const EMIT_CHANGES: &str = "EMIT CHANGES";
pub(super) const STOP_AFTER: &str = "STOP AFTER";

/// All of a statement's clauses. A marker names its clause by its position here.
#[derive(Debug, Default)]
pub(super) struct Clauses {
    pub(super) skylines: Vec<SkylineClause>,
    pub(super) stops: Vec<StopClause>,
    pub(super) emits: Vec<EmitClause>,
    /// The counts of `FETCH FIRST (…)`, which the stock parser cannot read.
    pub(super) fetch_counts: Vec<Expr>,
    /// Whether it calls `RELAX` or `relaxation`.
    pub(super) relaxes: bool,
}

impl Clauses {
    pub(super) fn is_empty(&self) -> bool {
        self.skylines.is_empty() && self.stops.is_empty() && self.emits.is_empty() && !self.relaxes
    }

    /// Whether the statement follows its input as it arrives.
    pub(super) fn are_live(&self) -> bool {
        self.emits
            .iter()
            .any(|clause| !matches!(clause.clock, WrittenClock::Sweep { .. }))
    }
    /// The name of the innermost clause around `place`.
    pub(super) fn around(&self, place: Span) -> Option<&'static str> {
        let skylines = self.skylines.iter().map(|clause| (clause.span, SKYLINE_OF));
        let stops = self.stops.iter().map(|clause| (clause.span, STOP_AFTER));
        let holds = |(span, _): &(Span, _)| (span.start..span.end).contains(&place.start);
        let emits = self.emits.iter().map(|clause| (clause.span, EMIT_CHANGES));
        let around = skylines.chain(stops).chain(emits).filter(holds);
        around
            .max_by_key(|(span, _)| span.start)
            .map(|(_, name)| name)
    }
}

#[derive(Debug)]
pub(super) struct SkylineClause {
    pub(super) span: Span,
    /// The keyword `SELECT` to which the clause belongs.
    pub(super) select: Span,
    pub(super) distinct: bool,
    pub(super) complete: bool,
    pub(super) preferences: Vec<DimensionSyntax>,
    pub(super) keep: SkylineVariant,
    pub(super) is_reverse: bool,
    /// A query of the table after `AGAINST`, with a select list still to be filled in.
    pub(super) rivals: Option<Box<Query>>,
}

/// A dimension, or a part of one that has `PRIOR TO`.
#[derive(Debug)]
pub(super) struct DimensionSyntax {
    pub(super) span: Span,
    pub(super) expr: Expr,
    /// The expression as the user wrote it.
    pub(super) label: String,
    pub(super) direction: Direction,
    pub(super) is_each: bool,
    pub(super) target: Option<Expr>,
    pub(super) tolerance: Option<Expr>,
    /// Whether it follows `PRIOR TO`.
    pub(super) breaks_ties: bool,
}

#[derive(Debug, Clone)]
pub(super) struct StopClause {
    pub(super) span: Span,
    pub(super) count: Expr,
    pub(super) unit: CountUnit,
    pub(super) with_ties: bool,
    /// Those of `PER` or of `DIVERSE BY`.
    pub(super) exprs: Vec<Expr>,
    /// For `DIVERSE BY`: the weight, and then any targets.
    pub(super) spread: Option<Vec<Expr>>,
}

#[derive(Debug, Clone)]
pub(super) struct EmitClause {
    pub(super) span: Span,
    pub(super) clock: WrittenClock,
    /// Any time, and then those of the lifetime or of the sweep.
    pub(super) exprs: Vec<Expr>,
}

#[derive(Debug, Clone)]
pub(super) enum WrittenClock {
    Arrivals {
        has_time: bool,
        lifetime: WrittenLifetime,
    },
    Sweep {
        parameter: Ident,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum WrittenLifetime {
    Forever,
    Rows,
    Interval,
    Until,
    Latest,
}
