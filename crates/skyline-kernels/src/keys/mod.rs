//! Values of any type as 64-bit keys in which smaller is better.
//!
//! Numbers, dates and the like map to keys directly. Wider values (text, huge decimals, lists)
//! are replaced by their rank. Either way the keys compare exactly as the values do.
//!
//! `column` reads one array as keys, and `table` whole chunks. `ranks` ranks the wide values.
//! `priority` joins several columns into one dimension. `canonical` gives equal values equal bits.

mod canonical;
mod column;
mod priority;
mod ranks;
mod table;

pub use canonical::{canonical_floats, holds_floats};
pub(crate) use column::{Encoder, KeyColumn};
pub use priority::priority_keys;
pub use ranks::is_comparable;
pub(crate) use ranks::{rank_bytes, row_converter};
pub(crate) use table::KeyTable;

/// A value as a number in which smaller is better.
pub(crate) type Key = i64;

/// The key of a NULL that is left out of comparisons. Nothing else has it.
pub(crate) const MISSING: Key = Key::MIN;
/// The key of a NULL under `NULLS FIRST`.
const BEST: Key = Key::MIN + 1;
/// The key of a NULL under `NULLS LAST`.
const WORST: Key = !BEST;
/// Keys of values are clamped to `FLOOR..=CEILING`, to keep them apart from those of NULLs. Only
/// the keys strictly between are exact, in that each stands for one value.
const FLOOR: Key = BEST + 1;
const CEILING: Key = !FLOOR;

/// Whether unequal values can have this key.
pub(crate) fn is_clamped(key: Key) -> bool {
    key == FLOOR || key == CEILING
}
