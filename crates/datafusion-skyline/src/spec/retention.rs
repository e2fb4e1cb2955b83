//! How long a row counts under `EMIT CHANGES`, from the clause's text down to its operator.

use datafusion::common::Result;

/// The rule by which an arrived row expires. `E` is the kind of expression: parsed, logical or
/// physical.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) enum Retention<E> {
    #[default]
    Forever,
    /// `LAST count ROWS`.
    Rows(E),
    /// `LAST INTERVAL …`. A plan holds the equivalent [`Self::Until`] instead.
    Interval(E),
    /// `UNTIL time`.
    Until(E),
    /// `LATEST PER (key, …)`. In a plan, the keys have moved to the `Arrivals` node, since they are
    /// read before any filter.
    Latest(Vec<E>),
}

impl<E> Retention<E> {
    /// The same rule with other expressions.
    pub(crate) fn try_map<T>(
        &self,
        mut convert: impl FnMut(&E) -> Result<T>,
    ) -> Result<Retention<T>> {
        Ok(match self {
            Self::Forever => Retention::Forever,
            Self::Rows(count) => Retention::Rows(convert(count)?),
            Self::Interval(length) => Retention::Interval(convert(length)?),
            Self::Until(end) => Retention::Until(convert(end)?),
            Self::Latest(keys) => {
                Retention::Latest(keys.iter().map(convert).collect::<Result<_>>()?)
            }
        })
    }

    pub(crate) fn exprs_mut(&mut self) -> &mut [E] {
        match self {
            Self::Forever => &mut [],
            Self::Rows(expr) | Self::Interval(expr) | Self::Until(expr) => {
                std::slice::from_mut(expr)
            }
            Self::Latest(keys) => keys,
        }
    }
}
