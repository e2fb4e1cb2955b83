//! The values by which `NEAR` ranks rows. SQL cannot call these functions by name.
//!
//! `REVERSE SKYLINE OF` uses them too. An *orthant* is a choice of one side of the target in each
//! dimension, like a quadrant in two.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, ListArray, new_empty_array};
use datafusion::arrow::compute::cast_with_options;
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, TimeUnit};
use datafusion::common::format::DEFAULT_CAST_OPTIONS;
use datafusion::common::{Result, ScalarValue, exec_err, plan_datafusion_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use serde::{Deserialize, Serialize};
use skyline_kernels::DistanceMetric;

use crate::exec::work::kernel_error;

/// A scalar function of values and their constant target, from which `NEAR` gets its dimensions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Distance {
    /// How far a value is from the target; of a list, how far each element is.
    Remoteness,
    /// A key that rises with the distance on either side of the target, and is never rounded.
    Folded,
    /// For several pairs of arguments, a number for the sides of their targets on which they lie.
    Orthant,
}

impl Distance {
    pub(crate) fn call(self, values: Expr, target: Expr) -> Expr {
        ScalarUDF::from(self).call(vec![values, target])
    }

    /// Calls of [`Self::Orthant`] that cover all `pairs`. A pair takes two bits of an `i64`.
    pub(crate) fn orthants(pairs: &[(Expr, Expr)]) -> impl Iterator<Item = Expr> {
        let call = |pairs: &[(Expr, Expr)]| {
            ScalarUDF::from(Self::Orthant)
                .call(pairs.iter().cloned().flat_map(<[Expr; 2]>::from).collect())
        };
        pairs.chunks(31).map(call)
    }

    /// The metric for values and a target of these types. An error starts with `context`.
    pub(crate) fn check(
        context: &str,
        values: &DataType,
        target: &DataType,
    ) -> Result<DistanceMetric> {
        DistanceMetric::between(values, &target_type(values, target)).ok_or_else(|| {
            // If the values have distances among themselves, it is the target that does not fit.
            match DistanceMetric::between(values, values) {
                Some(_) => plan_datafusion_err!(
                    "{context}: there is no distance between {values} and {target}"
                ),
                None => plan_datafusion_err!(
                    "{context}: expected numbers, dates or timestamps, found {values}"
                ),
            }
        })
    }

    /// `target` as an array of one value, fit to be measured against `values`.
    pub(crate) fn target(
        values: &DataType,
        target: &ScalarValue,
    ) -> Result<(DistanceMetric, ArrayRef)> {
        let array = cast_with_options(
            &target.to_array()?,
            &target_type(values, &target.data_type()),
            &DEFAULT_CAST_OPTIONS,
        )?;
        if target.is_null() || !DistanceMetric::are_finite(&array).map_err(kernel_error)? {
            return exec_err!("NEAR: expected a finite target, found {target}");
        }
        Ok((Self::check("NEAR", values, array.data_type())?, array))
    }

    /// Refuses NaN and the infinities. An error starts with `context`.
    pub(crate) fn check_finite(context: &str, values: &ArrayRef) -> Result<()> {
        match DistanceMetric::are_finite(values).map_err(kernel_error)? {
            true => Ok(()),
            false => exec_err!(
                "{context}: NaN and the infinities have no distance to other values; filter such rows out"
            ),
        }
    }

    fn measure(self, values: &ArrayRef, target: &ScalarValue) -> Result<ArrayRef> {
        if let Some(lists) = values.as_list_opt::<i32>() {
            let elements = self.measure(lists.values(), target)?;
            let item = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
            return Ok(Arc::new(ListArray::try_new(
                item,
                lists.offsets().clone(),
                elements,
                lists.nulls().cloned(),
            )?));
        }
        let (metric, target) = Self::target(values.data_type(), target)?;
        let measured = match self {
            // Scaled: all are halved if the target is so large that one could overflow.
            Self::Remoteness => metric.scaled_distances(values, &target),
            Self::Orthant => metric.sides(values, &target),
            Self::Folded => {
                Self::check_finite("REVERSE SKYLINE OF", values)?;
                metric.folded(values, &target)
            }
        };
        measured.map_err(kernel_error)
    }
}

/// As in a comparison, text is read as the values' type, and a time without a zone is in theirs.
fn target_type(values: &DataType, target: &DataType) -> DataType {
    use DataType::*;
    match (values, target) {
        (Dictionary(_, values), _) => target_type(values, target),
        (_, text) if text.is_string() => values.clone(),
        (Timestamp(_, zone @ Some(_)), Timestamp(unit, None)) => Timestamp(*unit, zone.clone()),
        (Timestamp(_, zone @ Some(_)), Date32 | Date64) => {
            Timestamp(TimeUnit::Millisecond, zone.clone())
        }
        _ => target.clone(),
    }
}

impl ScalarUDFImpl for Distance {
    fn name(&self) -> &str {
        match self {
            Self::Remoteness => "skyline_distance",
            Self::Folded => "skyline_folded",
            Self::Orthant => "skyline_orthant",
        }
    }

    fn signature(&self) -> &Signature {
        static ANY: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &ANY
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(match (self, &types[0]) {
            (Self::Orthant, _) => DataType::Int64,
            (_, DataType::List(item)) => DataType::new_list(
                self.return_type(&[item.data_type().clone(), types[1].clone()])?,
                true,
            ),
            (_, values) => Self::check("NEAR", values, &types[1])?.distance_type(),
        })
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if call.number_rows == 0 {
            return Ok(ColumnarValue::Array(new_empty_array(call.return_type())));
        }
        let measure = |pair: &[ColumnarValue]| {
            let target = match &pair[1] {
                ColumnarValue::Scalar(target) => target.clone(),
                ColumnarValue::Array(copies) => ScalarValue::try_from_array(copies, 0)?,
            };
            self.measure(&pair[0].to_array(call.number_rows)?, &target)
        };
        let mut measured = measure(&call.args[..2])?;
        for pair in call.args[2..].chunks(2) {
            let sides = measure(pair)?;
            let [high, low] =
                [&measured, &sides].map(|sides| sides.as_primitive::<Int64Type>().values());
            measured = Arc::new(Int64Array::from_iter_values(
                high.iter().zip(low).map(|(high, low)| high << 2 | low),
            ));
        }
        Ok(ColumnarValue::Array(measured))
    }
}
