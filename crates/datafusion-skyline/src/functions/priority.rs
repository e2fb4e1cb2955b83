//! The value by which `PRIOR TO` ranks rows. SQL cannot call this function by name.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use crate::exec::work::kernel_error;
use crate::spec::{Direction, SkylineOptions};

/// A scalar function that encodes its arguments as bytes that are smaller for the better row. It is
/// NULL for a row with a missing value: a NULL that `skyline.nulls` leaves out of comparisons.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Priority {
    pub(crate) directions: Vec<Direction>,
    signature: Signature,
}

impl Priority {
    pub(crate) fn call(dimensions: impl Iterator<Item = (Expr, Direction)>) -> Expr {
        let (exprs, directions) = dimensions.unzip();
        ScalarUDF::from(Self::new(directions)).call(exprs)
    }

    pub(crate) fn new(directions: Vec<Direction>) -> Self {
        // The function is stable, not immutable, because it follows the setting `skyline.nulls`.
        Self {
            directions,
            signature: Signature::variadic_any(Volatility::Stable),
        }
    }
}

impl ScalarUDFImpl for Priority {
    fn name(&self) -> &str {
        "skyline_priority"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::BinaryView)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let rule = SkylineOptions::from_config(&call.config_options).nulls;
        let criteria: Vec<_> = self
            .directions
            .iter()
            .filter_map(|direction| direction.criterion(rule))
            .collect();
        let columns = call
            .args
            .iter()
            .map(|column| column.to_array(call.number_rows))
            .collect::<Result<Vec<_>>>()?;
        skyline_kernels::priority_keys(&columns, &criteria)
            .map(ColumnarValue::Array)
            .map_err(kernel_error)
    }
}
