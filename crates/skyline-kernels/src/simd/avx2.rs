//! The AVX2 back end. All of the project's `unsafe` is here.
//!
//! A *lane* is one of 64 rows. It is *beyond* a *corner*, a bound for each dimension, if none of
//! its *keys* (64 bits) or *codes* (16 bits) is below the bound.

use std::arch::x86_64::*;

use super::{LANES, RowSet, Simd};
use crate::keys::Key;

/// Proof that the processor has the features of [`with_avx2`]: only [`Avx2::detect`] makes one.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Avx2(());

impl Avx2 {
    pub(super) fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt");
        present.then_some(Self(()))
    }

    /// The `vector`-th 32 bytes of `values`, which are plain integers.
    #[inline(always)]
    fn load<T: Copy>(self, values: &[T], vector: usize) -> __m256i {
        let lanes = 32 / size_of::<T>();
        let values = &values[vector * lanes..][..lanes];
        // SAFETY: `self` proves AVX2, the slice spans 32 bytes, and the load needs no alignment.
        unsafe { _mm256_loadu_si256(values.as_ptr().cast()) }
    }

    /// The rows that are in every set. After each 16 sets, it stops if none is left.
    #[inline(always)]
    fn common<'a>(self, sets: impl Iterator<Item = &'a RowSet>) -> __m256i {
        // SAFETY: `self` proves AVX2, and these intrinsics touch no memory.
        unsafe {
            let mut common = _mm256_set1_epi8(-1);
            for (position, set) in sets.enumerate() {
                common = _mm256_and_si256(common, self.load(&set.0, 0));
                if position % 16 == 15 && _mm256_testz_si256(common, common) == 1 {
                    break;
                }
            }
            common
        }
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn with_avx2<R>(simd: Avx2, kernel: impl FnOnce(Avx2) -> R) -> R {
    kernel(simd)
}

impl Simd for Avx2 {
    #[inline(always)]
    fn run<R>(self, kernel: impl FnOnce(Self) -> R) -> R {
        // SAFETY: `self` proves the features.
        unsafe { with_avx2(self, kernel) }
    }

    #[inline(always)]
    fn keys_beyond(self, keys: &[[Key; LANES]], corner: &[Key]) -> u64 {
        // SAFETY: `self` proves AVX2, and these intrinsics touch no memory.
        unsafe {
            let mut short = 0;
            // Eight accumulators, half of the lanes, fit the registers.
            for half in 0..2 {
                let mut below = [_mm256_setzero_si256(); 8];
                for (column, &bound) in keys.iter().zip(corner) {
                    let bound = _mm256_set1_epi64x(bound);
                    for (vector, below) in below.iter_mut().enumerate() {
                        let keys = self.load(column, 8 * half + vector);
                        *below = _mm256_or_si256(*below, _mm256_cmpgt_epi64(bound, keys));
                    }
                }
                for (vector, &below) in below.iter().enumerate() {
                    let lanes = _mm256_movemask_pd(_mm256_castsi256_pd(below));
                    short |= (lanes as u64) << (32 * half + 4 * vector);
                }
            }
            !short
        }
    }

    #[inline(always)]
    fn codes_beyond(self, codes: &[[u16; LANES]], corner: &[u16]) -> u64 {
        // SAFETY: `self` proves AVX2, and these intrinsics touch no memory.
        unsafe {
            let zero = _mm256_setzero_si256();
            let mut shortfall = [zero; 4];
            for (column, &bound) in codes.iter().zip(corner) {
                let bound = _mm256_set1_epi16(bound as i16);
                for (vector, shortfall) in shortfall.iter_mut().enumerate() {
                    let by = _mm256_subs_epu16(bound, self.load(column, vector));
                    *shortfall = _mm256_or_si256(*shortfall, by);
                }
            }
            let mut beyond = 0;
            for half in 0..2 {
                let low = _mm256_cmpeq_epi16(shortfall[2 * half], zero);
                let high = _mm256_cmpeq_epi16(shortfall[2 * half + 1], zero);
                // Packing interleaves the 128-bit halves, which the permutation undoes.
                let bytes =
                    _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_packs_epi16(low, high));
                beyond |= u64::from(_mm256_movemask_epi8(bytes) as u32) << (32 * half);
            }
            beyond
        }
    }

    #[inline(always)]
    fn intersect<'a>(self, sets: impl Iterator<Item = &'a RowSet>) -> RowSet {
        // SAFETY: any 32 bytes are a valid `[u64; 4]`.
        RowSet(unsafe { std::mem::transmute::<__m256i, [u64; 4]>(self.common(sets)) })
    }

    #[inline(always)]
    fn overlap<'a>(self, sets: impl Iterator<Item = &'a RowSet>) -> bool {
        let common = self.common(sets);
        // SAFETY: `self` proves AVX2, and this intrinsic touches no memory.
        unsafe { _mm256_testz_si256(common, common) == 0 }
    }
}
