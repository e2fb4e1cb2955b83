//! Our clauses as they were written.
//!
//! A clause is generic over its expressions. They are parsed ones on the way into DataFusion's
//! planner, and logical ones on the way out.
//!
//! A *marker* is a function call that carries a piece of our syntax through DataFusion's planner.
//! *Embedding* puts the markers into the syntax tree. A *sweep* is `EMIT CHANGES FOR`, in which a
//! parameter runs through a range.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Expr, Ident, Value};
use datafusion::sql::sqlparser::tokenizer::Span;
use skyline_kernels::SkylineVariant;

use crate::logical::Diversification;
use crate::spec::{CountUnit, Direction, Retention, StopSpec};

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
    /// The counts of `FETCH FIRST (…)`, which DataFusion's parser cannot read.
    pub(super) fetch_counts: Vec<Expr>,
    /// Whether the statement calls `RELAX` or `relaxation`.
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
            .any(|clause| matches!(clause.timeline, TimelineSyntax::Arrivals { .. }))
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

/// A clause whose expressions travel as the arguments of a marker.
pub(super) trait Clause<E> {
    /// The same clause over expressions of type `T`.
    type With<T>;

    /// The clause with other expressions. This traversal alone fixes the order of the arguments.
    fn try_map<T>(&self, convert: impl FnMut(&E) -> Result<T>) -> Result<Self::With<T>>;
}

/// A `SKYLINE OF` or a `REVERSE SKYLINE OF`.
#[derive(Debug, Clone)]
pub(super) struct SkylineClause<E = Expr> {
    pub(super) span: Span,
    /// The keyword `SELECT` to which the clause belongs.
    pub(super) select: Span,
    /// The user's QUALIFY, whose place the marker takes, or else `true`.
    pub(super) qualify: E,
    pub(super) distinct: bool,
    pub(super) complete: bool,
    pub(super) dimensions: Vec<DimensionSyntax<E>>,
    pub(super) variant: SkylineVariant,
    pub(super) is_reverse: bool,
    /// An `EXISTS` of the table after `AGAINST`. Embedding fills in its select list.
    pub(super) against: Option<E>,
}

impl<E> Clause<E> for SkylineClause<E> {
    type With<T> = SkylineClause<T>;

    fn try_map<T>(&self, mut convert: impl FnMut(&E) -> Result<T>) -> Result<SkylineClause<T>> {
        let dimensions = self.dimensions.iter();
        Ok(SkylineClause {
            span: self.span,
            select: self.select,
            qualify: convert(&self.qualify)?,
            distinct: self.distinct,
            complete: self.complete,
            dimensions: dimensions
                .map(|dimension| dimension.try_map(&mut convert))
                .collect::<Result<_>>()?,
            variant: self.variant,
            is_reverse: self.is_reverse,
            against: self.against.as_ref().map(convert).transpose()?,
        })
    }
}

/// A dimension, or a part of one that has `PRIOR TO`.
#[derive(Debug, Clone)]
pub(super) struct DimensionSyntax<E = Expr> {
    pub(super) span: Span,
    pub(super) expr: E,
    /// The expression as the user wrote it.
    pub(super) label: String,
    pub(super) direction: Direction,
    pub(super) is_each: bool,
    pub(super) target: Option<E>,
    pub(super) tolerance: Option<E>,
    /// Whether it follows `PRIOR TO`.
    pub(super) breaks_ties: bool,
}

impl<E> DimensionSyntax<E> {
    pub(super) fn try_map<T>(
        &self,
        mut convert: impl FnMut(&E) -> Result<T>,
    ) -> Result<DimensionSyntax<T>> {
        Ok(DimensionSyntax {
            span: self.span,
            expr: convert(&self.expr)?,
            label: self.label.clone(),
            direction: self.direction,
            is_each: self.is_each,
            target: self.target.as_ref().map(&mut convert).transpose()?,
            tolerance: self.tolerance.as_ref().map(convert).transpose()?,
            breaks_ties: self.breaks_ties,
        })
    }
}

/// A `STOP AFTER`, or a `FETCH FIRST` that means the same.
#[derive(Debug)]
pub(super) struct StopClause<E = Expr> {
    pub(super) span: Span,
    /// Its offset is 0: an `OFFSET` stays in the query, where DataFusion plans it.
    pub(super) spec: StopSpec<E>,
    /// The expressions of `PER` or of `DIVERSE BY`. They travel as sort keys, and not as arguments.
    pub(super) keys: Vec<Expr>,
    pub(super) diversification: Option<Diversification<E>>,
}

impl StopClause {
    /// A clause without `PER` or `DIVERSE BY`.
    pub(super) fn new(span: Span, count: Expr, is_percent: bool, with_ties: bool) -> Self {
        let mut spec = StopSpec::rows(count, number(0));
        spec.with_ties = with_ties;
        if is_percent {
            spec.unit = CountUnit::Percent;
        }
        Self {
            span,
            spec,
            keys: Vec::new(),
            diversification: None,
        }
    }
}

impl<E> Clause<E> for StopClause<E> {
    type With<T> = StopClause<T>;

    fn try_map<T>(&self, mut convert: impl FnMut(&E) -> Result<T>) -> Result<StopClause<T>> {
        let diverse = self.diversification.as_ref();
        Ok(StopClause {
            span: self.span,
            spec: self.spec.try_map(&mut convert)?,
            keys: self.keys.clone(),
            diversification: diverse.map(|it| it.try_map(convert)).transpose()?,
        })
    }
}

/// An `EMIT CHANGES`.
#[derive(Debug)]
pub(super) struct EmitClause {
    pub(super) span: Span,
    pub(super) timeline: TimelineSyntax<Expr>,
}

/// What follows the words `EMIT CHANGES`.
#[derive(Debug)]
pub(super) enum TimelineSyntax<E> {
    /// `[ON time] [lifetime]`
    Arrivals {
        time: Option<E>,
        retention: Retention<E>,
    },
    /// `FOR parameter FROM from TO to`
    Sweep { parameter: Ident, from: E, to: E },
}

impl<E> Clause<E> for TimelineSyntax<E> {
    type With<T> = TimelineSyntax<T>;

    fn try_map<T>(&self, mut convert: impl FnMut(&E) -> Result<T>) -> Result<TimelineSyntax<T>> {
        Ok(match self {
            Self::Arrivals { time, retention } => TimelineSyntax::Arrivals {
                time: time.as_ref().map(&mut convert).transpose()?,
                retention: retention.try_map(convert)?,
            },
            Self::Sweep {
                parameter,
                from,
                to,
            } => TimelineSyntax::Sweep {
                parameter: parameter.clone(),
                from: convert(from)?,
                to: convert(to)?,
            },
        })
    }
}

/// A numeric literal.
pub(super) fn number(value: impl ToString) -> Expr {
    Expr::value(Value::Number(value.to_string(), false))
}
