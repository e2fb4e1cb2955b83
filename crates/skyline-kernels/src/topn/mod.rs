//! The order of an ORDER BY: selecting the first rows, and sorting.
//!
//! Each row has an *abbreviated key* (`abbrev`), as in PostgreSQL: 64 bits of its first column that
//! never contradict the order. They decide nearly everything. Only rows with equal abbreviated keys
//! are compared in full.
//!
//! A key is *clamped* if its value lay beyond the keys' range, so that unequal values can share it.
//! A *tile* is the keys of 64 rows, and a *lane* one row of it.
//!
//! `select` finds the first rows, `groups` those of each group, and `sort` orders all. `watermark`
//! bounds the score of the rows not yet read from lists that are sorted by other scores.

mod groups;
mod select;
mod sort;
mod watermark;

use arrow_array::{ArrayRef, BinaryViewArray};
use arrow_buffer::{BooleanBuffer, Buffer};
use arrow_row::Rows;
use arrow_schema::SortOptions;

pub use select::TopNSelection;
pub use watermark::{ViewCursor, watermark};

use crate::keys::{Key, KeyColumn, is_clamped, rank_bytes, row_converter};
use crate::simd::{LANES, Simd, dispatch, first_bits};
use crate::{Backend, Chunk, Error, Result, RowAddress, Workers};

/// An order of rows, the same as Arrow's sort gives.
#[derive(Debug, Clone)]
pub struct Order {
    /// One for each column of a [`Chunk`]. Without any, all rows are equal.
    pub keys: Vec<SortOptions>,
    /// The instruction set to use.
    pub backend: Backend,
}

/// The abbreviated keys of some chunks.
struct AbbreviatedKeys<'a> {
    order: &'a Order,
    chunks: &'a [Chunk],
    columns: Vec<KeyColumn>,
    /// Whether equal abbreviated keys mean equal first columns, unless they were clamped.
    are_exact: bool,
}

impl Order {
    /// A generous estimate of the memory that a call needs, beside its input.
    pub fn working_bytes(&self, rows: usize) -> usize {
        /// A sort's entry for a row, and its address or tie-breaker for each key.
        const ENTRY_BYTES: usize = 16;
        rows * ENTRY_BYTES * (1 + self.keys.len())
    }

    fn abbrevs<'a>(
        &'a self,
        chunks: &'a [Chunk],
        workers: &Workers,
    ) -> Result<AbbreviatedKeys<'a>> {
        let fits = |chunk: &Chunk| chunk.columns.len() == self.keys.len();
        if !chunks.iter().all(fits) || Chunk::total(chunks) >= u32::MAX as usize {
            return Err(Error::invalid(
                "a sort needs one column for each key, and under 2^32 rows",
            ));
        }
        let abbrev = |chunk: &Chunk| match (chunk.columns.first(), self.keys.first()) {
            (Some(column), Some(&options)) => KeyColumn::abbreviated(column, options),
            _ => Ok((KeyColumn::constant(chunk.len), true)),
        };
        let abbrevs = chunks
            .iter()
            .map(|chunk| workers.check().and_then(|()| abbrev(chunk)));
        let (columns, exact): (Vec<_>, Vec<_>) = abbrevs.collect::<Result<_>>()?;
        Ok(AbbreviatedKeys {
            order: self,
            chunks,
            columns,
            are_exact: !exact.contains(&false),
        })
    }

    /// The rows of `chunk` that come before the one row of `cutoff`, or also those equal to it.
    pub fn before(&self, chunk: &Chunk, cutoff: &Chunk, or_equal: bool) -> Result<BooleanBuffer> {
        let chunks = [chunk.clone(), cutoff.clone()];
        let abbrevs = self.abbrevs(&chunks, &Workers::new(1))?;
        let limit = abbrevs.at((1, 0));
        if abbrevs.is_decisive(limit) {
            return Ok(abbrevs.below(0, limit + Key::from(or_equal)));
        }
        let not_after = abbrevs.below(0, limit + 1);
        if not_after.count_set_bits() == 0 {
            return Ok(not_after);
        }
        let rows = self.encode(&[&chunk.filter(&not_after)?.columns, &cutoff.columns], 0)?;
        let limit = rows.row(rows.num_rows() - 1);
        let mut rows = rows.iter();
        let mut is_before = || {
            rows.next()
                .is_some_and(|row| row < limit || (or_equal && row == limit))
        };
        let are_before = not_after.iter().map(|may_be| may_be && is_before());
        Ok(are_before.collect())
    }

    /// Each of `parts` as bytes that sort in this order, leaving out the first `skipped` keys.
    fn encode(&self, parts: &[&[ArrayRef]], skipped: usize) -> Result<Rows> {
        let converter = row_converter(parts[0], &self.keys[skipped..])?;
        let mut rows = converter.empty_rows(0, 0);
        for columns in parts {
            converter.append(&mut rows, columns)?;
        }
        Ok(rows)
    }
}

impl AbbreviatedKeys<'_> {
    fn at(&self, (chunk, row): RowAddress) -> Key {
        let mut key = [0];
        self.columns[chunk].fill(row, &mut key);
        key[0]
    }

    /// Whether rows that share this abbreviated key are equal in every sort key.
    fn is_decisive(&self, abbrev: Key) -> bool {
        self.order.keys.len() <= 1 && self.are_exact && !is_clamped(abbrev)
    }

    fn for_chunk(&self, chunk: usize) -> Vec<Key> {
        let len = self.chunks[chunk].len;
        dispatch!(self.order.backend, |_simd| self.columns[chunk].to_vec(len))
    }

    fn sample(&self, count: usize) -> Vec<Key> {
        let positions = crate::sample::positions(Chunk::total(self.chunks), count);
        let addresses = Chunk::addresses(self.chunks, positions);
        addresses.iter().map(|&address| self.at(address)).collect()
    }

    /// Shows `visit` each tile of a chunk's abbreviated keys, with the lanes below each of
    /// `limits`.
    #[inline(always)]
    fn scan<const N: usize>(
        &self,
        chunk: usize,
        limits: [Key; N],
        mut visit: impl FnMut(&[Key; LANES], [u64; N]),
    ) {
        let len = self.chunks[chunk].len;
        let mut tile = [[0; LANES]];
        dispatch!(
            self.order.backend,
            |simd| for start in (0..len).step_by(LANES) {
                self.columns[chunk].fill(start, &mut tile[0][..LANES.min(len - start)]);
                let mut below = [first_bits(len - start); N];
                for (below, limit) in below.iter_mut().zip(limits) {
                    *below &= !simd.keys_beyond(&tile, &[limit]);
                }
                visit(&tile[0], below);
            }
        );
    }

    /// The rows of a chunk whose abbreviated keys are less than `limit`.
    fn below(&self, chunk: usize, limit: Key) -> BooleanBuffer {
        let len = self.chunks[chunk].len;
        let mut words = Vec::with_capacity(len.div_ceil(LANES));
        self.scan(chunk, [limit], |_, [below]| words.push(below.to_le()));
        BooleanBuffer::new(Buffer::from_vec(words), 0, len)
    }

    /// Keys for `addresses` that order any two of them exactly, if those have the same abbreviated
    /// key.
    fn tie_breakers(
        &self,
        addresses: &[RowAddress],
        any_clamped: bool,
        workers: &Workers,
    ) -> Result<Vec<Key>> {
        const PIECE_ROWS: usize = 1 << 15;
        let skipped = usize::from(self.are_exact && !any_clamped);
        let pieces = workers.map(addresses.chunks(PIECE_ROWS), |addresses| {
            let column = |key: usize| Chunk::interleave(self.chunks, key, addresses);
            let columns = (skipped..self.order.keys.len()).map(column);
            let columns = columns.collect::<Result<Vec<_>>>()?;
            let rows = self.order.encode(&[&columns], skipped)?;
            Ok(BinaryViewArray::from(&rows.try_into_binary()?))
        })?;
        Ok(rank_bytes(pieces, workers)?.concat())
    }
}
