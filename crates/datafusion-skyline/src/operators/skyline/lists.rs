//! `EACH`: the elements of lists, as dimensions.
//!
//! *Keys* are the columns of a batch's dimensions. The *kernel* is the skyline algorithm, with a
//! criterion for each *ranked* (`MIN` or `MAX`) dimension.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::{Result, exec_err};
use skyline_kernels::{SkylineKernel, Workers};

use crate::exec::work;

/// Whether a list or an element is NULL. The first list sets the `length` that all must have.
pub(super) fn check(label: &str, column: &ArrayRef, length: &mut Option<usize>) -> Result<bool> {
    let lists = column.as_list::<i32>();
    let known = lists.values().logical_nulls();
    let mut has_null = lists.null_count() > 0;
    for row in (0..lists.len()).filter(|&row| lists.is_valid(row)) {
        let start = lists.offsets()[row] as usize;
        let count = lists.value_length(row) as usize;
        let first = *length.get_or_insert(count);
        if count != first {
            return exec_err!(
                "SKYLINE OF EACH {label}: all lists must have one length, but one has {first} elements and another {count}"
            );
        }
        has_null |= known
            .as_ref()
            .is_some_and(|known| known.slice(start, count).null_count() > 0);
    }
    Ok(has_null)
}

/// Keys in which each `EACH` list is replaced by a column for each element, and the kernel for
/// them.
pub(crate) struct UnrolledKeys {
    pub(crate) kernel: SkylineKernel,
    pub(crate) keys: Vec<Vec<ArrayRef>>,
    /// For each of the kernel's criteria, the ranked dimension that it came from.
    pub(crate) origins: Vec<usize>,
}

impl UnrolledKeys {
    /// Unrolls the dimensions that `is_each` marks. Their lists have passed [`check`].
    pub(super) fn try_new(
        kernel: &SkylineKernel,
        is_each: &[bool],
        keys: Vec<Vec<ArrayRef>>,
        workers: &Workers,
    ) -> Result<Self> {
        let length = |dim: usize| {
            let mut all = keys.iter().map(|keys| keys[dim].as_list::<i32>());
            all.find_map(|lists| {
                (0..lists.len())
                    .find(|&row| lists.is_valid(row))
                    .map(|row| lists.value_length(row) as usize)
            })
            .unwrap_or(0)
        };
        let lengths: Vec<_> = (0..is_each.len())
            .map(|dim| is_each[dim].then(|| length(dim)))
            .collect();
        let origins: Vec<_> = lengths
            .iter()
            .enumerate()
            .flat_map(|(dim, length)| std::iter::repeat_n(dim, length.unwrap_or(1).max(1)))
            .collect();
        let kernel = SkylineKernel {
            criteria: origins.iter().map(|&dim| kernel.criteria[dim]).collect(),
            ..kernel.clone()
        };
        if !is_each.contains(&true) {
            return Ok(Self {
                kernel,
                keys,
                origins,
            });
        }
        let keys = work::parallel(workers, keys.into_iter(), |keys| {
            let mut columns = Vec::new();
            for (dim, column) in keys.into_iter().enumerate() {
                match lengths.get(dim) {
                    Some(&Some(length)) => columns.extend(elements(&column, length)?),
                    _ => columns.push(column),
                }
            }
            Ok(columns)
        })?;
        Ok(Self {
            kernel,
            keys,
            origins,
        })
    }
}

/// A column for each element. All elements of a NULL list are NULL. Empty lists get one constant
/// column, which tells them from a NULL list.
fn elements(column: &ArrayRef, length: usize) -> Result<Vec<ArrayRef>> {
    let lists = column.as_list::<i32>();
    if length == 0 {
        let constant = BooleanArray::new(vec![true; lists.len()].into(), lists.nulls().cloned());
        return Ok(vec![Arc::new(constant)]);
    }
    let element = |position: usize| {
        let positions = lists.offsets()[..lists.len()]
            .iter()
            .map(|&start| start as u32 + position as u32);
        let positions = UInt32Array::new(positions.collect(), lists.nulls().cloned());
        Ok(take(lists.values(), &positions, None)?)
    };
    (0..length).map(element).collect()
}
