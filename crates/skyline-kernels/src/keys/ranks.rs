//! Keys for values too wide for 64 bits: their ranks among a known set of values.
//!
//! A *key* is a 64-bit number that stands for a value in comparisons.

use std::cmp::Ordering;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryViewArray};
use arrow_row::{RowConverter, SortField};
use arrow_schema::{DataType, SortOptions};

use super::{Key, canonical_floats};
use crate::{Result, Workers, sample};

/// Whether values of this type have an order.
pub fn is_comparable(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_comparable(values),
        _ => RowConverter::supports_fields(&[SortField::new(data_type.clone())]),
    }
}

/// A converter to Arrow's row format, whose bytes sort as `columns` do under `order`.
pub(crate) fn row_converter(columns: &[ArrayRef], order: &[SortOptions]) -> Result<RowConverter> {
    let field = |(column, &options): (&ArrayRef, _)| {
        SortField::new_with_options(column.data_type().clone(), options)
    };
    Ok(RowConverter::new(
        columns.iter().zip(order).map(field).collect(),
    )?)
}

/// A sorted set of values, which gives any value a key by its rank.
///
/// The i-th of them has the key `2i + 1`. Any other value gets the even key between its neighbours,
/// so it compares exactly with every value of the set.
#[derive(Debug)]
pub(super) struct Ranks {
    converter: RowConverter,
    values: SortableBytes,
    distinct: Vec<Entry>,
    /// The prefixes of `distinct`, padded to a power of two for the search.
    prefixes: Vec<u128>,
}

/// Values as bytes that sort as they do.
#[derive(Debug)]
struct SortableBytes(Vec<BinaryViewArray>);

/// A reference to one value, with its first bytes at hand: they decide most comparisons.
#[derive(Debug, Clone, Copy)]
struct Entry {
    prefix: Prefix,
    array: u32,
    row: u32,
}

/// A value's first 15 bytes, and then its length if that is all of it, or else 16.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Prefix([u64; 2]);

impl Prefix {
    #[inline(always)]
    fn at(array: &BinaryViewArray, row: usize) -> Self {
        const INLINE_BYTES: u32 = 12;
        let view = array.views()[row];
        // The low 32 bits of a view are the value's length. A short value lies in the view itself.
        let prefix = if view as u32 <= INLINE_BYTES {
            // Arrow pads a short value with zeros, after its length.
            (view >> 32).swap_bytes() | u128::from(view as u32)
        } else {
            let bytes = array.value(row);
            let mut padded = [0; 16];
            let len = bytes.len().min(16);
            padded[..len].copy_from_slice(&bytes[..len]);
            padded[15] = len as u8;
            u128::from_be_bytes(padded)
        };
        Self([(prefix >> 64) as u64, prefix as u64])
    }

    #[inline(always)]
    fn number(self) -> u128 {
        u128::from(self.0[0]) << 64 | u128::from(self.0[1])
    }

    /// Whether the prefix holds all of the value.
    fn is_whole(self) -> bool {
        (self.0[1] as u8) < 16
    }
}

impl SortableBytes {
    fn entries(&self) -> impl Iterator<Item = Entry> {
        self.0.iter().zip(0..).flat_map(|(values, array)| {
            (0..values.len()).map(move |row| Entry {
                prefix: Prefix::at(values, row),
                array,
                row: row as u32,
            })
        })
    }

    fn bytes(&self, entry: &Entry) -> &[u8] {
        self.0[entry.array as usize].value(entry.row as usize)
    }

    #[inline]
    fn compare(&self, a: &Entry, b: &Entry) -> Ordering {
        match a.prefix.number().cmp(&b.prefix.number()) {
            Ordering::Equal if !a.prefix.is_whole() => self.bytes(a).cmp(self.bytes(b)),
            order => order,
        }
    }
}

fn sortable_bytes(converter: &RowConverter, array: &ArrayRef) -> Result<BinaryViewArray> {
    Ok(match array.data_type() {
        DataType::BinaryView => array.as_binary_view().clone(),
        DataType::Utf8View => array.as_string_view().clone().to_binary_view(),
        DataType::Utf8 => {
            arrow_array::StringViewArray::from(array.as_string::<i32>()).to_binary_view()
        }
        _ => (&converter
            .convert_columns(&[canonical_floats(array)?])?
            .try_into_binary()?)
            .into(),
    })
}

impl Ranks {
    /// Ranks the values of `arrays`, of which there is at least one, and gives their keys too.
    pub(super) fn fit(arrays: &[ArrayRef], workers: &Workers) -> Result<(Self, Vec<Vec<Key>>)> {
        // Inside a list or a struct, NULL sorts as it does under an ascending ORDER BY.
        let options = SortOptions::default().asc().nulls_last();
        let converter = row_converter(&arrays[..1], &[options])?;
        let values =
            SortableBytes(workers.map(arrays.iter(), |array| sortable_bytes(&converter, array))?);

        let (distinct, keys) = rank(&values, workers)?;
        let mut prefixes: Vec<u128> = distinct.iter().map(|entry| entry.prefix.number()).collect();
        prefixes.resize((distinct.len() + 1).next_power_of_two(), u128::MAX);
        let ranks = Self {
            converter,
            values,
            distinct,
            prefixes,
        };
        Ok((ranks, keys))
    }

    /// The key of each value of `array`, whether or not the set has it.
    pub(super) fn keys(&self, array: &ArrayRef) -> Result<Vec<Key>> {
        let values = sortable_bytes(&self.converter, array)?;
        let prefixes: Vec<Prefix> = (0..values.len())
            .map(|row| Prefix::at(&values, row))
            .collect();
        // A level at a time, so that the searches overlap and nothing branches.
        let mut ranks = vec![0; values.len()];
        for step in (0..self.prefixes.len().ilog2())
            .rev()
            .map(|level| 1 << level)
        {
            for (rank, prefix) in ranks.iter_mut().zip(&prefixes) {
                *rank += step * usize::from(self.prefixes[*rank + step - 1] < prefix.number());
            }
        }
        let key = |row: usize| {
            let prefix = prefixes[row];
            let mut rank = ranks[row];
            let next = self.distinct.get(rank);
            let mut is_known = next.is_some_and(|known| known.prefix == prefix);
            if is_known && !prefix.is_whole() {
                let order = |known: &Entry| self.values.bytes(known).cmp(values.value(row));
                let found = self.distinct[rank..].binary_search_by(order);
                (is_known, rank) = (found.is_ok(), rank + found.unwrap_or_else(|rank| rank));
            }
            2 * rank as Key + Key::from(is_known)
        };
        Ok((0..values.len()).map(key).collect())
    }
}

/// Keys that compare as the bytes do.
pub(crate) fn rank_bytes(values: Vec<BinaryViewArray>, workers: &Workers) -> Result<Vec<Vec<Key>>> {
    Ok(rank(&SortableBytes(values), workers)?.1)
}

/// The distinct values in order, and each value's key.
fn rank(values: &SortableBytes, workers: &Workers) -> Result<(Vec<Entry>, Vec<Vec<Key>>)> {
    let mut keys: Vec<_> = values.0.iter().map(|array| vec![0; array.len()]).collect();
    let mut distinct: Vec<Entry> = Vec::new();
    for range in sorted(values, workers)? {
        workers.check()?;
        for entry in range {
            if distinct
                .last()
                .is_none_or(|last| values.compare(last, &entry).is_ne())
            {
                distinct.push(entry);
            }
            keys[entry.array as usize][entry.row as usize] = 2 * distinct.len() as Key - 1;
        }
    }
    Ok((distinct, keys))
}

/// The values in order, as consecutive ranges that are sorted in parallel.
fn sorted(values: &SortableBytes, workers: &Workers) -> Result<Vec<Vec<Entry>>> {
    const RANGE_ROWS: usize = 1 << 15;
    let order = |a: &Entry, b: &Entry| values.compare(a, b);
    let entries: Vec<Entry> = values.entries().collect();
    let sampled = sample::positions(entries.len(), entries.len() / RANGE_ROWS);
    let mut splitters: Vec<_> = sampled.map(|position| entries[position]).collect();
    splitters.sort_unstable_by(order);

    let mut ranges = vec![Vec::new(); splitters.len() + 1];
    for entries in entries.chunks(RANGE_ROWS) {
        workers.check()?;
        for entry in entries {
            ranges[splitters.partition_point(|splitter| order(splitter, entry).is_lt())]
                .push(*entry);
        }
    }
    workers.map(ranges.into_iter(), |mut range| {
        range.sort_unstable_by(order);
        Ok(range)
    })
}
