//! How far a comparison is from holding: `relaxation(…)`, and the value by which `RELAX` ranks
//! rows.
//!
//! Both are the distance by which the comparison fails. Where it holds, `relaxation` is 0, and the
//! *rank*, which `RELAX` uses, is NULL.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::kernels::zip::zip;
use datafusion::arrow::compute::{is_null, nullif, or_kleene};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::{
    Between, BinaryExpr, ColumnarValue, Expr, Operator, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_expr_common::datum::apply_cmp;
use serde::{Deserialize, Serialize};

use super::distance::Distance;
use crate::exec::work::kernel_error;

/// The operator of a condition that can be relaxed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Comparison {
    Below,
    AtMost,
    Equal,
    AtLeast,
    Above,
    Between,
}

impl Comparison {
    pub(crate) const ALL: [Self; 6] = [
        Self::Below,
        Self::AtMost,
        Self::Equal,
        Self::AtLeast,
        Self::Above,
        Self::Between,
    ];

    /// `None` unless `symbol` is one of the operators.
    pub(crate) fn from_symbol(symbol: impl ToString) -> Option<Self> {
        let symbol = symbol.to_string();
        Self::ALL
            .into_iter()
            .find(|comparison| comparison.symbol() == symbol)
    }

    fn symbol(self) -> &'static str {
        match self {
            Self::Below => "<",
            Self::AtMost => "<=",
            Self::Equal => "=",
            Self::AtLeast => ">=",
            Self::Above => ">",
            Self::Between => "BETWEEN",
        }
    }

    /// Pairs of positions of operands. The comparison holds if the first of each pair is the lower.
    fn steps(self) -> &'static [(usize, usize)] {
        match self {
            Self::Below | Self::AtMost => &[(0, 1)],
            Self::Above | Self::AtLeast => &[(1, 0)],
            Self::Equal => &[(0, 1), (1, 0)],
            Self::Between => &[(1, 0), (0, 2)],
        }
    }
}

/// A scalar function of a comparison's operands: the distance by which the comparison fails.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Shortfall {
    pub(crate) comparison: Comparison,
    /// Whether it is NULL, and not 0, where the comparison holds. Such a row then ranks ahead of
    /// one that fails a strict comparison by 0.
    is_rank: bool,
    name: String,
    signature: Signature,
}

impl Shortfall {
    pub(crate) fn new(comparison: Comparison, is_rank: bool) -> Self {
        let function = if is_rank { "RELAX" } else { "relaxation" };
        let name = format!("{function} {}", comparison.symbol());
        Self {
            comparison,
            is_rank,
            name,
            signature: Signature::user_defined(Volatility::Immutable),
        }
    }

    /// The function `relaxation`, which is no rank: it is 0 where the comparison holds.
    pub(crate) fn relaxation(comparison: Comparison) -> Self {
        Self::new(comparison, false)
    }

    /// The rank of `condition`, and the operands to call it with.
    pub(crate) fn from_condition(condition: Expr) -> Option<(Self, Vec<Expr>)> {
        let (comparison, operands) = match condition.unalias() {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                (Comparison::from_symbol(op)?, vec![*left, *right])
            }
            Expr::Between(Between {
                expr,
                negated: false,
                low,
                high,
            }) => (Comparison::Between, vec![*expr, *low, *high]),
            _ => return None,
        };
        Some((Self::new(comparison, true), operands))
    }

    pub(crate) fn call(self, operands: Vec<Expr>) -> Expr {
        ScalarUDF::from(self).call(operands)
    }

    pub(crate) fn is_rank(&self) -> bool {
        self.is_rank
    }

    /// The type in which DataFusion compares such operands. An error starts with `context`.
    pub(crate) fn common_type(context: &str, types: &[DataType]) -> Result<DataType> {
        let common = types.iter().try_fold(DataType::Null, |common, operand| {
            comparison_coercion(&common, operand)
        });
        let common = match common {
            Some(DataType::Dictionary(_, values)) => *values,
            Some(DataType::Null) => DataType::Int64,
            Some(common) => common,
            None => {
                let types = Vec::from_iter(types.iter().map(DataType::to_string));
                return plan_err!("{context}: cannot compare {}", types.join(" with "));
            }
        };
        Distance::check(context, &common, &common).map(|_| common)
    }

    /// The least rank of any operands from `lows` to `highs`. A NULL among those limits is one that
    /// is unknown.
    pub(crate) fn least(&self, lows: &[ArrayRef], highs: &[ArrayRef]) -> Result<ArrayRef> {
        let operator = match self.comparison {
            Comparison::Below | Comparison::Above => Operator::Lt,
            _ => Operator::LtEq,
        };
        let step = |&(low, high): &(usize, usize)| {
            let low = &lows[low];
            let high = &highs[high];
            let holds = compare(operator, low, high)?;
            let metric = Distance::check("RELAX", low.data_type(), high.data_type())?;
            let distances = metric.distances(low, high).map_err(kernel_error)?;
            Result::<_>::Ok(nullif(&distances, &holds)?)
        };
        let steps = self.comparison.steps();
        let first = step(&steps[0])?;
        let Some(second) = steps.get(1).map(step).transpose()? else {
            return Ok(first);
        };
        let takes_second = or_kleene(&is_null(&first)?, &compare(Operator::Lt, &first, &second)?)?;
        Ok(zip(&takes_second, &second, &first)?)
    }
}

fn compare(operator: Operator, left: &ArrayRef, right: &ArrayRef) -> Result<BooleanArray> {
    let [first, second] = [left, right].map(|operand| ColumnarValue::Array(Arc::clone(operand)));
    Ok(apply_cmp(operator, &first, &second)?
        .into_array(left.len())?
        .as_boolean()
        .clone())
}

impl ScalarUDFImpl for Shortfall {
    fn name(&self) -> &str {
        &self.name
    }

    fn schema_name(&self, operands: &[Expr]) -> Result<String> {
        let operands: Vec<_> = operands
            .iter()
            .map(|operand| operand.schema_name().to_string())
            .collect();
        let (function, symbol) = self.name.split_once(' ').unwrap_or_default();
        Ok(format!(
            "{function}({} {symbol} {})",
            operands[0],
            operands[1..].join(" AND ")
        ))
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        if types.len() != 2 + usize::from(self.comparison == Comparison::Between) {
            return plan_err!("relaxation: expected one comparison");
        }
        // `return_type` refuses what has no common type, in fewer words than DataFusion would here.
        Ok(Self::common_type("", types)
            .map_or_else(|_| types.to_vec(), |common| vec![common; types.len()]))
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let common = Self::common_type("relaxation", types)?;
        Ok(Distance::check("relaxation", &common, &common)?.distance_type())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let operands = call
            .args
            .iter()
            .map(|operand| operand.to_array(call.number_rows))
            .collect::<Result<Vec<_>>>()?;
        // Each operand is its own lower and upper limit, so the least rank is the rank.
        let rank = self.least(&operands, &operands)?;
        if self.is_rank {
            return Ok(ColumnarValue::Array(rank));
        }
        let zero = ScalarValue::new_zero(rank.data_type())?.to_scalar()?;
        let mut distance = zip(&is_null(&rank)?, &zero, &rank)?;
        if let Some(known) = operands.iter().fold(None, |all, operand| {
            NullBuffer::union(all.as_ref(), operand.nulls())
        }) {
            distance = nullif(&distance, &BooleanArray::new(!known.inner(), None))?;
        }
        Ok(ColumnarValue::Array(distance))
    }
}
