//! The back end for every processor: loops that the compiler can vectorise.

use super::{LANES, RowSet, Simd};
use crate::keys::Key;

/// The back end in plain Rust.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Portable;

impl Simd for Portable {
    #[inline(always)]
    fn run<R>(self, kernel: impl FnOnce(Self) -> R) -> R {
        kernel(self)
    }

    #[inline(always)]
    fn keys_beyond(self, keys: &[[Key; LANES]], corner: &[Key]) -> u64 {
        beyond(keys, corner)
    }

    #[inline(always)]
    fn codes_beyond(self, codes: &[[u16; LANES]], corner: &[u16]) -> u64 {
        beyond(codes, corner)
    }

    #[inline(always)]
    fn intersect<'a>(self, sets: impl Iterator<Item = &'a RowSet>) -> RowSet {
        let mut common = [!0; 4];
        for (position, set) in sets.enumerate() {
            common = std::array::from_fn(|word| common[word] & set.0[word]);
            if position % 16 == 15 && common == [0; 4] {
                break;
            }
        }
        RowSet(common)
    }

    #[inline(always)]
    fn overlap<'a>(self, sets: impl Iterator<Item = &'a RowSet>) -> bool {
        let words = self.intersect(sets).0;
        words.into_iter().fold(0, |any, word| any | word) != 0
    }
}

/// A bit for each of the 64 rows, set if no value of the row is below its bound in `corner`.
#[inline(always)]
fn beyond<T: Copy + Ord>(columns: &[[T; LANES]], corner: &[T]) -> u64 {
    let mut flags = [1u8; LANES];
    for (column, &bound) in columns.iter().zip(corner) {
        for (flag, &value) in flags.iter_mut().zip(column) {
            *flag &= u8::from(value >= bound);
        }
    }
    // The product gathers the low bits of eight bytes in its top byte.
    let pack =
        |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let eights = flags.as_chunks().0.iter().rev();
    eights.fold(0, |all, eight| all << 8 | pack(eight))
}
