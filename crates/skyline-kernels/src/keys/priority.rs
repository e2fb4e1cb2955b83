//! Several columns as one dimension, in which each breaks the ties of those before.
//!
//! A *missing value* is a NULL that is left out of comparisons.

use std::sync::Arc;

use arrow_array::builder::BinaryViewBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef};

use arrow_schema::{DataType, SortOptions};

use super::canonical::plain;
use super::{canonical_floats, row_converter};
use crate::{Criterion, Nulls, Result};

/// Bytes that are smaller for the better row. A row with a missing value has NULL.
pub fn priority_keys(columns: &[ArrayRef], criteria: &[Criterion]) -> Result<ArrayRef> {
    let part = |(column, criterion): (&ArrayRef, &Criterion)| {
        // Unpacks any dictionary or run-length encoding, and gives equal floats equal bits.
        let column = canonical_floats(&plain(column)?)?;
        let options = SortOptions::default().asc().nulls_last();
        let columns = std::slice::from_ref(&column);
        let values = row_converter(columns, &[options])?.convert_columns(columns)?;
        Ok((values, tiers(&column, criterion.nulls)?, criterion.maximize))
    };
    let parts = columns.iter().zip(criteria).map(part);
    let parts = parts.collect::<Result<Vec<_>>>()?;
    let len = columns.first().map_or(0, Array::len);
    let mut keys = BinaryViewBuilder::with_capacity(len);
    let mut key = Vec::new();
    for row in 0..len {
        key.clear();
        let is_whole = parts.iter().all(|(values, tiers, maximize)| {
            key.extend(tiers[row]);
            // No encoded value starts with another, so inverting its bytes reverses its order.
            let flip = if *maximize { u8::MAX } else { 0 };
            key.extend(values.row(row).data().iter().map(|byte| byte ^ flip));
            tiers[row].is_some()
        });
        keys.append_option(is_whole.then_some(&key));
    }
    Ok(Arc::new(keys.finish()))
}

/// For each row, a first byte that places NULL and NaN, whichever way the values run. It is `None`
/// for a missing value.
fn tiers(column: &ArrayRef, nulls: Nulls) -> Result<Vec<Option<u8>>> {
    let mut tiers = vec![Some(1); column.len()];
    if column.data_type().is_floating() {
        let floats = arrow_cast::cast(column, &DataType::Float64)?;
        let floats = floats.as_primitive::<Float64Type>().values();
        let tier = |float: &f64| Some(1 + u8::from(float.is_nan()));
        tiers = floats.iter().map(tier).collect();
    }
    let is_null = column.logical_nulls().map(|known| !known.inner());
    for row in is_null.iter().flat_map(|is_null| is_null.set_indices()) {
        tiers[row] = match nulls {
            Nulls::Ignore => None,
            Nulls::First => Some(0),
            Nulls::Last => Some(3),
        };
    }
    Ok(tiers)
}
