//! `zorder(a, b, …) OVER ()`: a sort key that puts rows with near values side by side.
//!
//! It is a window function because it scales each column by all of that column's values.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::Result;
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{PartitionEvaluator, Signature, Volatility, WindowUDFImpl};
use skyline_kernels::{Chunk, Workers};

use crate::exec::work::kernel_error;

/// The window function `zorder`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct ZOrder {
    signature: Signature,
}

impl ZOrder {
    pub(super) fn new() -> Self {
        Self {
            signature: Signature::variadic_any(Volatility::Immutable),
        }
    }
}

impl WindowUDFImpl for ZOrder {
    fn name(&self) -> &str {
        "zorder"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn partition_evaluator(
        &self,
        _: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        Ok(Box::new(ZOrderEvaluator))
    }

    fn field(&self, args: WindowUDFFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(Field::new(args.name(), DataType::UInt64, false)))
    }
}

/// Computes the position of each row of a window partition on the Z-order curve.
#[derive(Debug)]
struct ZOrderEvaluator;

impl PartitionEvaluator for ZOrderEvaluator {
    fn evaluate_all(&mut self, columns: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        let rows = Chunk::new(rows, columns.to_vec());
        let positions = skyline_kernels::z_order(&rows, &Workers::new(1)).map_err(kernel_error)?;
        Ok(Arc::new(UInt64Array::from(positions)))
    }
}
