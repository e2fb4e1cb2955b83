//! The few vector operations that the compiler does not find by itself.
//!
//! Kernels are written once, over [`Simd`], and [`dispatch!`] compiles them for each back end.
//!
//! The back ends are `avx2`, for processors that have it, and `portable`, for all. A *lane* is one
//! of 64 rows. *Keys* and *codes* are values as 64-bit and 16-bit numbers. A *corner* is a bound
//! for each dimension, and a lane is *at or beyond* it if none of its numbers is smaller.

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx2;
mod portable;

use std::fmt;

use crate::keys::Key;

/// The rows that one vector operation covers: one for each bit of its result.
pub(crate) const LANES: usize = 64;

/// One bit for each of 256 rows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[repr(align(32))]
pub(crate) struct RowSet(pub(crate) [u64; 4]);

/// The vector operations of one back end. The tests against a corner take one array for each of its
/// dimensions.
pub(crate) trait Simd: Copy {
    /// Runs `kernel`, compiled for this back end as far as it is inlined.
    fn run<R>(self, kernel: impl FnOnce(Self) -> R) -> R;

    /// The lanes whose keys are at or beyond `corner` in every dimension.
    fn keys_beyond(self, keys: &[[Key; LANES]], corner: &[Key]) -> u64;

    /// The lanes whose codes are at or beyond `corner` in every dimension.
    fn codes_beyond(self, codes: &[[u16; LANES]], corner: &[u16]) -> u64;

    /// The rows that are in every set. It stops reading soon after there are none.
    fn intersect<'a>(self, sets: impl Iterator<Item = &'a RowSet>) -> RowSet;

    /// Whether some row is in every set.
    fn overlap<'a>(self, sets: impl Iterator<Item = &'a RowSet>) -> bool;
}

/// An instruction set that this processor has.
#[derive(Debug, Clone, Copy)]
pub struct Backend(pub(crate) Isa);

/// The back ends, each with its [`Simd`].
#[derive(Debug, Clone, Copy)]
pub(crate) enum Isa {
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    Portable(portable::Portable),
}

impl Backend {
    /// Plain Rust, which the compiler vectorises for the build's target.
    pub const PORTABLE: Self = Self(Isa::Portable(portable::Portable));

    /// The fastest back end on this processor.
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = avx2::Avx2::detect() {
            return Self(Isa::Avx2(avx2));
        }
        Self::PORTABLE
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(_) => "avx2",
            Isa::Portable(_) => "portable",
        })
    }
}

/// Evaluates `$body` with `$simd` bound to the back end's [`Simd`].
macro_rules! dispatch {
    ($backend:expr, |$simd:ident| $body:expr) => {
        match $backend.0 {
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Isa::Avx2(simd) => $crate::simd::Simd::run(
                simd,
                #[inline(always)]
                |$simd| $body,
            ),
            $crate::simd::Isa::Portable(simd) => $crate::simd::Simd::run(
                simd,
                #[inline(always)]
                |$simd| $body,
            ),
        }
    };
}
pub(crate) use dispatch;

/// The positions of the set bits, lowest first.
#[inline(always)]
pub(crate) fn bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros() as usize % LANES)?;
        word &= word - 1;
        Some(bit)
    })
}

/// A word with its lowest `count` bits set, or all of them.
#[inline(always)]
pub(crate) fn first_bits(count: usize) -> u64 {
    if count < LANES { (1 << count) - 1 } else { !0 }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    fn beyond<T: Ord>(columns: &[[T; LANES]], corner: &[T]) -> u64 {
        let passes = |&lane: &usize| columns.iter().zip(corner).all(|(c, at)| c[lane] >= *at);
        (0..LANES).filter(passes).map(|lane| 1 << lane).sum()
    }

    #[test]
    fn every_back_end_agrees_with_a_naive_loop() {
        let mut rng = StdRng::seed_from_u64(1);
        for backend in [Backend::detect(), Backend::PORTABLE] {
            for dims in (1..=12).cycle().take(600) {
                let edges = [Key::MIN, Key::MIN, -1, 0, 1, 0x7FFF, 0x8000, Key::MAX];
                let mut key = |among| edges[rng.random_range(0..among)];
                let keys: Vec<[Key; LANES]> =
                    (0..dims).map(|_| [0; LANES].map(|_| key(8))).collect();
                let corner: Vec<Key> = (0..dims).map(|dim| key(8 / (1 + dim / 2))).collect();
                let found = dispatch!(backend, |simd| simd.keys_beyond(&keys, &corner));
                assert_eq!(found, beyond(&keys, &corner));

                let codes: Vec<_> = keys.iter().map(|lanes| lanes.map(|k| k as u16)).collect();
                let corner: Vec<_> = corner.iter().map(|&key| key as u16).collect();
                let found = dispatch!(backend, |simd| simd.codes_beyond(&codes, &corner));
                assert_eq!(found, beyond(&codes, &corner));

                let sets: Vec<_> = (0..dims).map(|_| RowSet(rng.random())).collect();
                let common = [0, 1, 2, 3].map(|w| sets.iter().fold(!0, |all, set| all & set.0[w]));
                let found = dispatch!(backend, |simd| simd.intersect(sets.iter()));
                assert_eq!(found, RowSet(common));
                assert_eq!(
                    dispatch!(backend, |simd| simd.overlap(sets.iter())),
                    common != [0; 4]
                );
            }
        }
    }
}
