//! Repeatable samples.

/// `count` increasing positions below `len`, one from each of as many equal strata.
///
/// The place within a stratum is scrambled, so that periodic input cannot line up with it.
pub(crate) fn positions(len: usize, count: usize) -> impl ExactSizeIterator<Item = usize> + Clone {
    let count = count.min(len);
    // Positions are 32.32 fixed-point numbers, which spares a division for each.
    let stride = ((len as u64) << 32) / count.max(1) as u64;
    (0..count).map(move |stratum| {
        // Fibonacci hashing: the factor is 2^64 over the golden ratio.
        let scrambled = ((stratum + len) as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32;
        (((stratum as u64 * stride) >> 32) + ((scrambled * (stride >> 32)) >> 32)) as usize
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn positions_are_distinct_and_in_range() {
        for (len, count) in [(0, 4), (3, 8), (10, 7), (1000, 64), (1 << 31, 999)] {
            let positions: Vec<_> = super::positions(len, count).collect();
            assert_eq!(positions.len(), count.min(len));
            assert!(positions.is_sorted_by(|a, b| a < b));
            assert!(positions.iter().all(|&position| position < len));
        }
    }
}
