//! Sort-First-Skyline-Join, after Vlachou, Doulkeridis and Polyzotis, "Skyline Query Processing
//! over Joins". It decides which rows to pull, and when to stop.
//!
//! Each dimension's values are cut into ranges, or *bands*, the best first. A side is *pulled*
//! (taken into the join) a band at a time, each row in the band of its best value. A pulled row is
//! better in some dimension than any unpulled one, so a pair that no pair so far dominates is
//! final.
//!
//! A pulled row whose *worst* value is within the pulled bands is *supreme*: it dominates every
//! unpulled row of its group (those with its `DIFF` values). Let each row on the left side's own
//! skyline have a supreme partner in each group that has unpulled rows. Then any pair with an
//! unpulled right row is dominated by one of those pairs, and the right side is done. When both
//! sides are, the join is.
//!
//! Rows without a partner are left out from the start, or that test might never pass.

use std::collections::{HashMap, HashSet};

use datafusion::common::Result;
use skyline_kernels::{Bands, Workers};

use super::pairs::KeyMatches;
use super::sides::KeyedSide;
use crate::spec::Pulling;

/// The state of a Sort-First-Skyline-Join: how far each side has been pulled.
pub(super) struct Sfsj {
    cursors: [SideCursor; 2],
    pulling: Pulling,
}

/// How far one side has been pulled.
struct SideCursor {
    /// The rows by the band of their best value, and by that of their worst.
    by_best: Vec<Vec<u32>>,
    by_worst: Vec<Vec<u32>>,
    bands_pulled: usize,
    rows_pulled: usize,
    /// The pulled rows that are best for their key, and those that are best of all.
    kept: Vec<u32>,
    skyline: Vec<u32>,
    /// The key and group of each supreme row.
    supreme: HashSet<(u32, u32)>,
    /// The number of unpulled rows in each group that has some.
    unpulled: HashMap<u32, usize>,
}

impl Sfsj {
    /// Neither side may have NULLs that are left out of comparisons, and each must have a partnered
    /// row.
    pub(super) fn new(sides: &[KeyedSide; 2], pulling: Pulling, workers: &Workers) -> Result<Self> {
        Ok(Self {
            cursors: [
                SideCursor::new(&sides[0], workers)?,
                SideCursor::new(&sides[1], workers)?,
            ],
            pulling,
        })
    }

    pub(super) fn rows_pulled(&self) -> [usize; 2] {
        self.cursors.each_ref().map(|cursor| cursor.rows_pulled)
    }

    /// Pulls one band, and gives the pairs that it adds. `None` once no further pair can win.
    pub(super) fn step(
        &mut self,
        sides: &[KeyedSide; 2],
        workers: &Workers,
    ) -> Result<Option<KeyMatches>> {
        let needs = [0, 1].map(|side| self.need(side, sides));
        if needs == [0, 0] {
            return Ok(None);
        }
        // The more urgent side is pulled. `!` reverses the order of a count, so that a tie goes to
        // the side that has been pulled less.
        let urgency = |&side: &usize| {
            let cursor = &self.cursors[side];
            match self.pulling {
                Pulling::Adaptive => (needs[side], !cursor.rows_pulled),
                Pulling::RoundRobin => (
                    usize::from(!cursor.unpulled.is_empty()),
                    !cursor.bands_pulled,
                ),
            }
        };
        let side = usize::from(urgency(&1) > urgency(&0));
        let fresh = self.cursors[side].pull(&sides[side], workers)?;
        let mut rows = self.cursors.each_ref().map(|cursor| &cursor.kept[..]);
        rows[side] = &fresh;
        Ok(Some(KeyMatches::new(sides, rows)))
    }

    /// How many supreme rows `side` lacks.
    fn need(&self, side: usize, sides: &[KeyedSide; 2]) -> usize {
        let cursor = &self.cursors[side];
        let other = &self.cursors[1 - side];
        if cursor.rows_pulled == 0 {
            return usize::MAX;
        }
        let other_key = |&row: &u32| sides[1 - side].key[row as usize];
        let keys: HashSet<u32> = other.skyline.iter().map(other_key).collect();
        let is_needed =
            |(key, group): &&(u32, u32)| keys.contains(key) && cursor.unpulled.contains_key(group);
        keys.len() * cursor.unpulled.len() - cursor.supreme.iter().filter(is_needed).count()
    }
}

impl SideCursor {
    fn new(side: &KeyedSide, workers: &Workers) -> Result<Self> {
        let Bands { best, worst } = side.bands(workers)?;
        let by_band = |bands: Vec<u8>| {
            let mut rows = vec![Vec::new(); usize::from(Bands::COUNT)];
            (side.partnered.iter().zip(bands))
                .for_each(|(&row, band)| rows[usize::from(band)].push(row));
            rows
        };
        let mut unpulled = HashMap::new();
        let same_group = |&a: &u32, &b: &u32| side.group[a as usize] == side.group[b as usize];
        for rows in side.partnered.chunk_by(same_group) {
            *unpulled.entry(side.group[rows[0] as usize]).or_default() += rows.len();
        }
        Ok(Self {
            by_best: by_band(best),
            by_worst: by_band(worst),
            bands_pulled: 0,
            rows_pulled: 0,
            kept: Vec::new(),
            skyline: Vec::new(),
            supreme: HashSet::new(),
            unpulled,
        })
    }

    /// Gives those of the next band's rows that are best for their key.
    fn pull(&mut self, side: &KeyedSide, workers: &Workers) -> Result<Vec<u32>> {
        let band = std::mem::take(&mut self.by_best[self.bands_pulled]);
        let class = |&row: &u32| (side.key[row as usize], side.group[row as usize]);
        self.supreme
            .extend(self.by_worst[self.bands_pulled].iter().map(class));
        self.bands_pulled += 1;
        self.rows_pulled += band.len();
        for rows in band.chunk_by(|a, b| class(a).1 == class(b).1) {
            self.unpulled
                .entry(class(&rows[0]).1)
                .and_modify(|left| *left -= rows.len());
        }
        self.unpulled.retain(|_, left| *left > 0);

        // No later row dominates an earlier one, so both lists only grow.
        let earlier = self.kept.len();
        self.kept = side.best_of_each_key(&[&self.kept[..], &band].concat(), workers)?;
        let fresh = self.kept[earlier..].to_vec();
        self.skyline = side.best(&[&self.skyline[..], &fresh].concat(), workers)?;
        Ok(fresh)
    }
}
