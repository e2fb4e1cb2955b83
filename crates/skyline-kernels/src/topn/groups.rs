//! The top-N of each group, selected by abbreviated keys (`abbrev`) and then by the full rows.
//!
//! An *abbreviated key* is 64 bits of a row's first sort column that never contradict the order.

use std::ops::Range;

use arrow_buffer::BooleanBuffer;

use super::Order;
use super::sort::SortEntry;
use crate::kernel::masks_of;
use crate::skyline::Classes;
use crate::{Chunk, Result, Workers};

const RUN_ROWS: usize = 1 << 15;

impl Order {
    /// The rows at the positions that `window` gives for the size of their group. With `ties`, also
    /// the later rows that equal the last of those.
    pub fn in_each_group(
        &self,
        chunks: &[Chunk],
        window: impl Fn(usize) -> Range<usize> + Sync,
        ties: bool,
        workers: &Workers,
    ) -> Result<Vec<BooleanBuffer>> {
        let workers = &workers.for_rows(Chunk::total(chunks));
        let abbrevs = self.abbrevs(chunks, workers)?;
        let keys = workers
            .map(0..chunks.len(), |chunk| Ok(abbrevs.for_chunk(chunk)))?
            .concat();
        let labels: Vec<u32> = chunks
            .iter()
            .flat_map(|chunk| (0..chunk.len).map(|row| chunk.group(row)))
            .collect();
        let groups = Classes::by_label(&labels, workers)?;
        let starts = Chunk::starts(chunks);
        let entry = |(abbrev, position): (i64, u32)| {
            SortEntry::new(abbrev, Chunk::address(&starts, position as usize))
        };

        let kept = workers.map(groups.runs(RUN_ROWS), |run| {
            // Each group's rows up to the abbreviated key of its last wanted one, and what is
            // wanted of them.
            let mut entries = Vec::new();
            let mut spans = Vec::new();
            let mut members = Vec::new();
            for rows in run.map(|group| groups.rows(group..group + 1)) {
                let wanted = window(rows.len());
                let wanted = wanted.start..wanted.end.min(rows.len());
                if wanted.is_empty() {
                    continue;
                }
                members.clear();
                members.extend(rows.iter().map(|&row| (keys[row as usize], row)));
                let (_, &mut (last, _), _) =
                    members.select_nth_unstable_by_key(wanted.end - 1, |&(abbrev, _)| abbrev);
                members.retain(|&(abbrev, _)| abbrev <= last);
                members.sort_unstable_by_key(|&(abbrev, _)| abbrev);
                spans.push((entries.len()..entries.len() + members.len(), wanted));
                entries.extend(members.iter().copied().map(entry));
            }
            // Finishes the sort. Entries of one span are equal in `full` only if their rows tie.
            let full = abbrevs.break_ties(
                &mut entries,
                spans.iter().map(|(span, _)| span.clone()),
                &workers.alone(),
            )?;
            let mut kept = Vec::new();
            for (span, wanted) in spans {
                let (start, end) = (span.start + wanted.start, span.start + wanted.end);
                let tied = (end..span.end)
                    .take_while(|&later| ties && full.get(later) == full.get(end - 1));
                let addresses = (start..end)
                    .chain(tied)
                    .map(|position| entries[position].address());
                kept.extend(addresses.map(|(chunk, row)| (starts[chunk] + row) as u32));
            }
            Ok(kept)
        })?;
        Ok(masks_of(chunks, kept.into_iter().flatten()))
    }
}
