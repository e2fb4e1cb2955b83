//! The order of an ORDER BY: selecting the first rows, and sorting.
//!
//! Each row has a *lead*: a 64-bit key of its first column that never contradicts the order. Leads
//! decide nearly everything. Only rows with equal leads are compared in full.

mod groups;
mod select;
mod sort;

use arrow_array::{Array, ArrayRef, BinaryViewArray};
use arrow_buffer::{BooleanBuffer, Buffer};
use arrow_row::{RowConverter, Rows, SortField};
use arrow_schema::SortOptions;
use arrow_select::interleave::interleave;

pub use select::TopNSelection;

use crate::keys::{Key, KeyColumn, is_clamped, rank_bytes};
use crate::simd::{LANES, Simd, dispatch, first_bits};
use crate::{Backend, Chunk, Error, Result, Workers};

/// A row's chunk, and its position there.
pub type RowAddress = (usize, usize);

/// An order of rows, the same as Arrow's sort gives.
#[derive(Debug, Clone)]
pub struct Order {
    /// One for each column of a [`Chunk`]. Without any, all rows are equal.
    pub keys: Vec<SortOptions>,
    /// The instruction set to use.
    pub backend: Backend,
}

/// The leads of some chunks.
struct Leads<'a> {
    order: &'a Order,
    chunks: &'a [Chunk],
    columns: Vec<KeyColumn>,
    /// Whether equal leads mean equal first columns, unless they were clamped.
    are_exact: bool,
}

impl Order {
    /// A generous estimate of the memory that a call needs, beside its input.
    pub fn working_bytes(&self, rows: usize) -> usize {
        rows * (16 + 16 * self.keys.len())
    }

    fn leads<'a>(&'a self, chunks: &'a [Chunk], workers: &Workers) -> Result<Leads<'a>> {
        if chunks
            .iter()
            .any(|chunk| chunk.columns.len() != self.keys.len())
            || Chunk::total(chunks) >= u32::MAX as usize
        {
            return Err(Error::invalid(
                "a sort needs one column for each key, and under 2^32 rows",
            ));
        }
        let lead = |chunk: &Chunk| match (chunk.columns.first(), self.keys.first()) {
            (Some(column), Some(&options)) => KeyColumn::lead(column, options),
            _ => Ok((KeyColumn::constant(chunk.len), true)),
        };
        let leads = chunks
            .iter()
            .map(|chunk| workers.check().and_then(|()| lead(chunk)));
        let (columns, exact): (Vec<_>, Vec<_>) = leads.collect::<Result<_>>()?;
        Ok(Leads {
            order: self,
            chunks,
            columns,
            are_exact: !exact.contains(&false),
        })
    }

    /// The rows of `chunk` that come before the one row of `cutoff`, or also those equal to it.
    pub fn before(&self, chunk: &Chunk, cutoff: &Chunk, or_equal: bool) -> Result<BooleanBuffer> {
        let chunks = [chunk.clone(), cutoff.clone()];
        let leads = self.leads(&chunks, &Workers::new(1))?;
        let limit = leads.at((1, 0));
        if leads.decide(limit) {
            return Ok(leads.below(0, limit + Key::from(or_equal)));
        }
        let not_after = leads.below(0, limit + 1);
        if not_after.count_set_bits() == 0 {
            return Ok(not_after);
        }
        let rows = self.encode(&[&chunk.filter(&not_after)?.columns, &cutoff.columns], 0)?;
        let (limit, mut rows) = (rows.row(rows.num_rows() - 1), rows.iter());
        let mut is_before = || {
            rows.next()
                .is_some_and(|row| row < limit || (or_equal && row == limit))
        };
        Ok(not_after
            .iter()
            .map(|may_be| may_be && is_before())
            .collect())
    }

    /// Each of `parts` as bytes that sort in this order, leaving out the first `skipped` keys.
    fn encode(&self, parts: &[&[ArrayRef]], skipped: usize) -> Result<Rows> {
        let field = |(column, &options): (&ArrayRef, _)| {
            SortField::new_with_options(column.data_type().clone(), options)
        };
        let converter = RowConverter::new(
            parts[0]
                .iter()
                .zip(&self.keys[skipped..])
                .map(field)
                .collect(),
        )?;
        let mut rows = converter.empty_rows(0, 0);
        parts
            .iter()
            .try_for_each(|columns| converter.append(&mut rows, columns))?;
        Ok(rows)
    }
}

impl Leads<'_> {
    fn at(&self, (chunk, row): RowAddress) -> Key {
        let mut key = [0];
        self.columns[chunk].fill(row, &mut key);
        key[0]
    }

    /// Whether rows that share this lead are equal in every key.
    fn decide(&self, lead: Key) -> bool {
        self.order.keys.len() <= 1 && self.are_exact && !is_clamped(lead)
    }

    fn of_chunk(&self, chunk: usize) -> Vec<Key> {
        let mut keys = vec![0; self.chunks[chunk].len];
        dispatch!(self.order.backend, |_simd| self.columns[chunk]
            .fill(0, &mut keys));
        keys
    }

    fn sample(&self, count: usize) -> Vec<Key> {
        let positions = crate::sample::positions(Chunk::total(self.chunks), count);
        Chunk::places(self.chunks, positions)
            .into_iter()
            .map(|place| self.at(place))
            .collect()
    }

    /// Shows `visit` each tile of a chunk's leads, with the lanes below each of `limits`.
    #[inline(always)]
    fn scan<const N: usize>(
        &self,
        chunk: usize,
        limits: [Key; N],
        mut visit: impl FnMut(&[Key; LANES], [u64; N]),
    ) {
        let (len, mut tile) = (self.chunks[chunk].len, [[0; LANES]]);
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

    fn below(&self, chunk: usize, limit: Key) -> BooleanBuffer {
        let len = self.chunks[chunk].len;
        let mut words = Vec::with_capacity(len.div_ceil(LANES));
        self.scan(chunk, [limit], |_, [below]| words.push(below.to_le()));
        BooleanBuffer::new(Buffer::from_vec(words), 0, len)
    }

    /// Keys for `places` that order any two of them exactly, if those have the same lead.
    fn tie_breakers(
        &self,
        places: &[RowAddress],
        any_clamped: bool,
        workers: &Workers,
    ) -> Result<Vec<Key>> {
        const PIECE_ROWS: usize = 1 << 15;
        let skipped = usize::from(self.are_exact && !any_clamped);
        let pieces = workers.map(places.chunks(PIECE_ROWS), |places| {
            let column = |key: usize| {
                let parts: Vec<&dyn Array> = self
                    .chunks
                    .iter()
                    .map(|chunk| chunk.columns[key].as_ref())
                    .collect();
                interleave(&parts, places)
            };
            let columns = (skipped..self.order.keys.len())
                .map(column)
                .collect::<Result<Vec<_>, _>>()?;
            Ok(BinaryViewArray::from(
                &self.order.encode(&[&columns], skipped)?.try_into_binary()?,
            ))
        })?;
        Ok(rank_bytes(pieces, workers)?.concat())
    }
}
