//! Some rows of each group, by their positions in the order.

use std::ops::Range;

use arrow_buffer::BooleanBuffer;

use super::Order;
use super::sort::Entry;
use crate::kernel::masks_of;
use crate::solve::Classes;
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
        let leads = self.leads(chunks, workers)?;
        let keys = workers
            .map(0..chunks.len(), |chunk| Ok(leads.of_chunk(chunk)))?
            .concat();
        let labels: Vec<u32> = chunks
            .iter()
            .flat_map(|chunk| (0..chunk.len).map(|row| chunk.group(row)))
            .collect();
        let (groups, starts) = (Classes::by_label(&labels, workers)?, Chunk::starts(chunks));
        let entry = |(lead, position): (i64, u32)| {
            Entry::new(lead, Chunk::place(&starts, position as usize))
        };

        let kept = workers.map(groups.runs(RUN_ROWS), |run| {
            // Each group's rows up to the lead of its last wanted one, and what is wanted of them.
            let (mut entries, mut stretches, mut members) = (Vec::new(), Vec::new(), Vec::new());
            for rows in run.map(|group| groups.rows(group..group + 1)) {
                let wanted = window(rows.len());
                let wanted = wanted.start..wanted.end.min(rows.len());
                if wanted.is_empty() {
                    continue;
                }
                members.clear();
                members.extend(rows.iter().map(|&row| (keys[row as usize], row)));
                let last = members
                    .select_nth_unstable_by_key(wanted.end - 1, |&(lead, _)| lead)
                    .1
                    .0;
                members.retain(|&(lead, _)| lead <= last);
                members.sort_unstable_by_key(|&(lead, _)| lead);
                stretches.push((entries.len()..entries.len() + members.len(), wanted));
                entries.extend(members.iter().copied().map(entry));
            }
            let full = leads.break_ties(
                &mut entries,
                stretches.iter().map(|(stretch, _)| stretch.clone()),
                &workers.alone(),
            )?;
            let mut kept = Vec::new();
            for (stretch, wanted) in stretches {
                let (start, end) = (stretch.start + wanted.start, stretch.start + wanted.end);
                let tied = (end..stretch.end)
                    .take_while(|&later| ties && full.get(later) == full.get(end - 1));
                let places = (start..end)
                    .chain(tied)
                    .map(|position| entries[position].place());
                kept.extend(places.map(|(chunk, row)| (starts[chunk] + row) as u32));
            }
            Ok(kept)
        })?;
        Ok(masks_of(chunks, kept.into_iter().flatten()))
    }
}
