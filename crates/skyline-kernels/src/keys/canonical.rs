//! Arrays in a form where equal values have equal bits.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    ArrowPrimitiveType, Float16Type, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type,
    RunEndIndexType,
};
use arrow_array::{Array, ArrayRef, ArrowNativeTypeOp, RunArray, UInt64Array, make_array};
use arrow_schema::DataType;
use arrow_select::take::take;

use crate::Result;

/// Replaces `-0.0` by `0.0` and every NaN by one positive NaN, at any depth of nesting.
pub fn canonical_floats(array: &ArrayRef) -> Result<ArrayRef> {
    type Half = <Float16Type as ArrowPrimitiveType>::Native;
    Ok(match array.data_type() {
        DataType::Float16 => canonical::<Float16Type>(array, Half::NAN),
        DataType::Float32 => canonical::<Float32Type>(array, f32::NAN.abs()),
        DataType::Float64 => canonical::<Float64Type>(array, f64::NAN.abs()),
        _ => {
            let data = array.to_data();
            let before: Vec<_> = data.child_data().iter().cloned().map(make_array).collect();
            let after = before.iter().map(canonical_floats);
            let after = after.collect::<Result<Vec<_>>>()?;
            if before.iter().zip(&after).all(|(a, b)| Arc::ptr_eq(a, b)) {
                return Ok(Arc::clone(array));
            }
            let children = after.iter().map(|child| child.to_data()).collect();
            make_array(data.into_builder().child_data(children).build()?)
        }
    })
}

fn canonical<T: ArrowPrimitiveType>(array: &ArrayRef, nan: T::Native) -> ArrayRef {
    let zero = T::Native::ZERO;
    let canonical = |value: T::Native| match value.partial_cmp(&zero) {
        None => nan,
        Some(std::cmp::Ordering::Equal) => zero,
        Some(_) => value,
    };
    Arc::new(array.as_primitive::<T>().unary::<_, T>(canonical))
}

/// The array's values, without a dictionary or run-length encoding around them.
pub(super) fn plain(array: &ArrayRef) -> Result<ArrayRef> {
    if let Some(dictionary) = array.as_any_dictionary_opt() {
        return plain(&take(dictionary.values(), dictionary.keys(), None)?);
    }
    let expanded = (array.as_run_opt::<Int16Type>().map(expand))
        .or_else(|| array.as_run_opt::<Int32Type>().map(expand))
        .or_else(|| array.as_run_opt::<Int64Type>().map(expand));
    expanded.unwrap_or_else(|| Ok(Arc::clone(array)))
}

fn expand<R: RunEndIndexType>(runs: &RunArray<R>) -> Result<ArrayRef> {
    let run_of_each_row = (0..runs.len()).map(|row| runs.get_physical_index(row) as u64);
    let indices = UInt64Array::from_iter_values(run_of_each_row);
    plain(&take(runs.values(), &indices, None)?)
}

/// Whether values of this type can be equal to the kernels and yet differ in their bits, as `0.0`
/// and `-0.0` do.
pub fn holds_floats(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => {
            holds_floats(item.data_type())
        }
        FixedSizeList(item, _) | Map(item, _) | RunEndEncoded(_, item) => {
            holds_floats(item.data_type())
        }
        Struct(fields) => fields.iter().any(|field| holds_floats(field.data_type())),
        Union(fields, _) => fields
            .iter()
            .any(|(_, field)| holds_floats(field.data_type())),
        Dictionary(_, values) => holds_floats(values),
        other => other.is_floating(),
    }
}
