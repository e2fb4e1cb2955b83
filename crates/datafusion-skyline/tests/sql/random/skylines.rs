//! Random skylines of every form, and relaxed conditions.

use rand::prelude::*;

use super::dominance::{Relaxed, SkylineSpec};
use super::expressions::{self, Expression, ValueType};
use super::oracle::{Nulls, Preference};
use super::queries::{Generator, Select};

/// The forms whose oracle compares all pairs get no more rows than this.
pub(crate) const MAX_DEEP_ROWS: usize = 3000;

/// The form of a generated skyline.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Plain,
    Priorities,
    Lists,
    Within,
    Levels(usize),
    Band(usize),
}

impl Generator<'_> {
    pub(crate) fn add_skyline(&mut self, select: &mut Select, rows: usize) {
        use Form::*;
        let forms = [
            Priorities,
            Lists,
            Within,
            Levels(1),
            Levels(3),
            Levels(usize::MAX),
            Band(2),
            Band(5),
        ];
        let form =
            match rows <= MAX_DEEP_ROWS && (select.depth.is_some() || self.rng.random_bool(0.35)) {
                true => *forms.choose(&mut self.rng).unwrap(),
                false => Plain,
            };
        let count = *[1, 2, 2, 2, 3, 3, 4, 5].choose(&mut self.rng).unwrap();
        let mut columns: Vec<_> = (0..count).map(|_| self.column_for_clause(select)).collect();
        let selected = 0..select.columns_without_depth();
        let is_distinct = self.rng.random_bool(0.2)
            && select.columns[selected.clone()]
                .iter()
                .all(Expression::is_exact);
        if is_distinct {
            columns.extend(selected);
        }
        let (mut written, mut spec, mut tolerances) =
            (Vec::new(), SkylineSpec::default(), Vec::new());
        for (position, &column) in columns.iter().enumerate() {
            if self.rng.random_bool(0.15) {
                written.push(format!("{} DIFF", select.name(column)));
                spec.diffs.push(column);
                continue;
            }
            // Under DISTINCT, rows that look different must differ in some dimension.
            let (mut text, first) = self.preference(select, column, form, position < count);
            let mut preferences = vec![first];
            while matches!(form, Priorities | Band(5)) && self.rng.random_bool(0.4) {
                let column = self.column_for_clause(select);
                let (next, preference) = self.preference(select, column, form, true);
                text += &format!(" PRIOR TO {next}");
                preferences.push(preference);
            }
            let has_tolerance = form == Within && select.columns[column].kind == ValueType::Small;
            tolerances.push(if has_tolerance {
                self.rng.random_range(0..4)
            } else {
                0
            });
            if has_tolerance {
                text += &format!(" WITHIN {}", tolerances[tolerances.len() - 1]);
            }
            written.push(text);
            spec.dimensions.push(preferences);
        }
        if form == Lists {
            written.push(self.list(select, &mut spec));
        }
        let distinct = if is_distinct { "DISTINCT " } else { "" };
        let limit = match form {
            Levels(usize::MAX) => " LEVELS ALL".to_owned(),
            Levels(count) => format!(" LEVELS {count}"),
            Band(width) => format!(" SKYBAND {width}"),
            _ => String::new(),
        };
        select.tail += &format!(" SKYLINE OF {distinct}{}{limit}", written.join(", "));
        let depth = select.depth;
        let depth_column = select.columns_without_depth();
        select.steps.push(Box::new(move |rows| {
            if !matches!(form, Levels(_) | Band(_)) {
                rows.skyline(&spec);
            }
            if is_distinct {
                let ranked = spec
                    .dimensions
                    .iter()
                    .flatten()
                    .map(|preference| preference.column);
                rows.distinct(&Vec::from_iter(ranked.chain(spec.diffs.iter().copied())));
            }
            match depth {
                Some("skyline_level()") => rows.overwrite(depth_column, &rows.levels(&spec)),
                Some(_) => rows.overwrite(depth_column, &rows.dominators(&spec)),
                None => {}
            }
            match form {
                Levels(count) => rows.keep_where(rows.levels(&spec), |level| level <= count),
                Band(width) => rows.keep_where(rows.dominators(&spec), |count| count < width),
                Within => rows.thin(&spec, &tolerances),
                _ => {}
            }
        }));
    }

    fn nulls(&mut self, form: Form) -> (&'static str, Nulls) {
        let must_say = form != Form::Plain && self.default_nulls == Nulls::Ignore;
        match self.rng.random_range(0..if must_say { 2 } else { 8 }) {
            0 => (" NULLS FIRST", Nulls::First),
            1 => (" NULLS LAST", Nulls::Last),
            _ => ("", self.default_nulls),
        }
    }

    fn preference(
        &mut self,
        select: &mut Select,
        mut column: usize,
        form: Form,
        may_be_near: bool,
    ) -> (String, Preference) {
        let name = select.name(column);
        let (suffix, nulls) = self.nulls(form);
        let number = self.rng.random_range(-1..6);
        let target = match select.columns[column].kind {
            ValueType::Small | ValueType::Big | ValueType::Float => Some(format!("({number})")),
            ValueType::Date => Some(format!("CAST({number} AS DATE)")),
            ValueType::Timestamp => Some(format!("to_timestamp_micros({number})")),
            ValueType::Decimal => Some(format!(
                "CAST('{}' AS DECIMAL(5, 2))",
                number as f64 / 100.0
            )),
            ValueType::Text | ValueType::Boolean => None,
        };
        let mut larger_first = self.rng.random();
        let direction = match target.filter(|_| may_be_near && self.rng.random_bool(0.15)) {
            Some(target) => {
                (column, larger_first) = (select.add(select.columns[column].clone()), false);
                select
                    .steps
                    .push(Box::new(move |rows| rows.measure(column, number)));
                format!("NEAR {target}")
            }
            None => if larger_first { "MAX" } else { "MIN" }.to_owned(),
        };
        (
            format!("{name} {direction}{suffix}"),
            Preference {
                column,
                larger_first,
                nulls,
            },
        )
    }

    fn list(&mut self, select: &mut Select, spec: &mut SkylineSpec) -> String {
        let (suffix, nulls) = self.nulls(Form::Lists);
        let larger_first = self.rng.random();
        let mut elements = Vec::new();
        for _ in 0..self.rng.random_range(1..4) {
            let column = self.small_column(select);
            elements.push(select.name(column));
            spec.dimensions.push(vec![Preference {
                column,
                larger_first,
                nulls,
            }]);
        }
        format!(
            "EACH make_array({}) {}{suffix}",
            elements.join(", "),
            if larger_first { "MAX" } else { "MIN" }
        )
    }

    fn small_column(&mut self, select: &mut Select) -> usize {
        select.add(expressions::with_kind(
            &mut self.rng,
            &select.scope,
            ValueType::Small,
        ))
    }

    pub(crate) fn add_reverse_skyline(&mut self, select: &mut Select) {
        let mut written = Vec::new();
        let mut targets = Vec::new();
        for _ in 0..self.rng.random_range(1..4) {
            let kind = *[ValueType::Small, ValueType::Small, ValueType::Big]
                .choose(&mut self.rng)
                .unwrap();
            let value = expressions::with_kind(&mut self.rng, &select.scope, kind).sql;
            let column = select.add(Expression::new(format!("coalesce({value}, 1)"), kind));
            let target = self.rng.random_range(-1..8);
            written.push(format!("{} NEAR ({target})", select.name(column)));
            targets.push((column, target));
        }
        select.tail += &format!(" REVERSE SKYLINE OF {}", written.join(", "));
        select
            .steps
            .push(Box::new(move |rows| rows.reverse_skyline(&targets)));
    }

    /// `keyword` leads from the body to the first condition.
    pub(crate) fn add_relaxed(&mut self, select: &mut Select, keyword: &str) {
        let mut written = Vec::new();
        let mut conditions = Vec::new();
        for _ in 0..self.rng.random_range(1..4) {
            let left = self.small_column(select);
            let right = match self.rng.random() {
                true => self.small_column(select),
                false => select.add(Expression::new(
                    self.rng.random_range(-4..25).to_string(),
                    ValueType::Small,
                )),
            };
            let operator = *["<", "<=", "=", ">=", ">"].choose(&mut self.rng).unwrap();
            written.push(format!(
                "RELAX({} {operator} {})",
                select.name(left),
                select.name(right)
            ));
            conditions.push(Relaxed {
                left,
                operator,
                right,
            });
        }
        select.tail += &format!(" {keyword} {}", written.join(" AND "));
        select
            .steps
            .push(Box::new(move |rows| rows.relax(&conditions)));
    }
}
