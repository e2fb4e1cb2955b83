//! What a plot shows, apart from how it is drawn.
//!
//! A ranked dimension is a `MIN` or `MAX` one; a `DIFF` dimension only groups the rows.

use std::collections::BTreeMap;
use std::ops::Range;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::arrow::temporal_conversions::timestamp_ms_to_datetime;
use datafusion::common::{DFSchema, exec_err};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, ExprSchemable, cast};
use plotters::style::{Color, HSLColor};

use super::Point;
use super::sample::Sample;
use crate::explainer::SkylineExplainer;
use crate::printable::printable;

/// More points would not be seen, and make a slow file.
const MAX_BACKGROUND_POINTS: usize = 5_000;
const MAX_SKYLINE_POINTS: usize = 20_000;

/// All that a plot shows.
pub struct Scene {
    /// How many rows are on the skyline.
    pub title: String,
    /// The x and y axes.
    pub axes: [Axis; 2],
    /// A sample of the skyline's input.
    pub background: Vec<Point>,
    /// The points of the skyline.
    pub groups: Vec<Group>,
    /// The labels of the `DIFF` dimensions, or nothing.
    pub legend: String,
    /// If the axes are all the ranked dimensions, the skyline is a staircase: whether x is maximised.
    pub(super) staircase: Option<bool>,
    /// How many of the skyline's rows have no finite coordinates.
    pub undrawable_rows: usize,
}

/// The points of the skyline that have the same `DIFF` values.
pub struct Group {
    /// Those values.
    pub label: String,
    /// Red, green and blue.
    pub colour: (u8, u8, u8),
    /// From left to right.
    pub points: Vec<Point>,
}

/// One axis of a plot.
pub struct Axis {
    /// The expression, and its direction if it is a dimension.
    pub label: String,
    /// The values that the axis spans.
    pub range: Range<f64>,
    /// Whether the values are milliseconds since 1970.
    is_time: bool,
}

impl SkylineExplainer<'_> {
    /// The labels and values of the first two ranked dimensions, if the skyline has two.
    pub fn default_axes(&self) -> Option<[(&str, Expr); 2]> {
        let dimensions = self.skyline.dimensions.iter();
        let mut ranked = dimensions.filter(|dimension| dimension.is_maximized.is_some());
        let pair = [ranked.next()?, ranked.next()?];
        Some(pair.map(|dimension| (&*dimension.label, Expr::Column(dimension.column.clone()))))
    }

    /// Plots the skyline on two axes, each a label and an expression over its input.
    pub async fn scene(&self, [x, y]: [(&str, Expr); 2]) -> Result<Scene> {
        let skyline = self.skyline;
        let dimensions = skyline.dimensions.iter();
        let (diffs, ranked): (Vec<_>, Vec<_>) =
            dimensions.partition(|it| it.is_maximized.is_none());
        let is_maximized = |expr: &Expr| {
            let dimension = ranked
                .iter()
                .find(|it| Some(&it.column) == expr.try_as_col());
            dimension?.is_maximized
        };
        let (x_values, x_is_time) = as_number(&x, skyline.input.schema())?;
        let (y_values, y_is_time) = as_number(&y, skyline.input.schema())?;
        let mut exprs = vec![x_values, y_values];
        let input = Sample::read(self.frame(&skyline.input), &exprs, MAX_BACKGROUND_POINTS).await?;
        exprs.extend(diffs.iter().map(|diff| Expr::Column(diff.column.clone())));
        let output = Sample::read(self.frame(&skyline.output), &exprs, MAX_SKYLINE_POINTS).await?;
        if output.points.is_empty() && input.points.is_empty() {
            return exec_err!("there is no point to draw");
        }

        let axis = |(label, expr): &(&str, Expr), is_time, coordinate: fn(Point) -> f64| {
            let direction = match is_maximized(expr) {
                Some(true) => " (MAX)",
                Some(false) => " (MIN)",
                None => "",
            };
            let points = output.points.iter().chain(&input.points);
            Axis {
                label: as_label(label) + direction,
                range: padded(points.map(|sampled| coordinate(sampled.point))),
                is_time,
            }
        };
        let is_staircase = ranked.len() == 2 && x.1 != y.1 && is_maximized(&y.1).is_some();
        let legend = Vec::from_iter(diffs.iter().map(|diff| &*diff.label)).join(", ");
        Ok(Scene {
            title: format!("{} of {} rows are on the skyline", output.rows, input.rows),
            axes: [
                axis(&x, x_is_time, |at| at.0),
                axis(&y, y_is_time, |at| at.1),
            ],
            background: input.points.iter().map(|sampled| sampled.point).collect(),
            groups: groups(&output),
            legend: as_label(&legend),
            staircase: is_maximized(&x.1).filter(|_| is_staircase),
            undrawable_rows: output.undrawable_rows,
        })
    }
}

fn groups(sample: &Sample) -> Vec<Group> {
    let mut by_label = BTreeMap::<&str, Vec<Point>>::new();
    for it in &sample.points {
        by_label.entry(&it.group).or_default().push(it.point);
    }
    let group = |(number, (label, mut points)): (usize, (&str, Vec<Point>))| {
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        Group {
            label: as_label(label),
            colour: colour(number),
            points,
        }
    };
    by_label.into_iter().enumerate().map(group).collect()
}

impl Axis {
    /// The text of a tick at `value`, with as many digits as the range calls for.
    pub fn tick(&self, value: f64) -> String {
        const DAY: f64 = 86_400_000.0;
        let span = self.range.end - self.range.start;
        match timestamp_ms_to_datetime(value as i64).filter(|_| self.is_time) {
            Some(moment) if span > 5.0 * DAY => moment.date().to_string(),
            Some(moment) => moment.format("%m-%d %H:%M:%S").to_string(),
            None if !(1e-4..1e10).contains(&span) || value.abs() >= 1e10 => format!("{value:.3e}"),
            None => {
                let decimals = (2.0 - span.log10()).ceil().max(0.0) as usize;
                // Parsing drops trailing zeros, and adding 0.0 turns -0 into 0.
                (format!("{value:.decimals$}").parse().unwrap_or(value) + 0.0).to_string()
            }
        }
    }
}

/// `expr` as a double, and whether that counts milliseconds since 1970.
fn as_number((label, expr): &(&str, Expr), schema: &DFSchema) -> Result<(Expr, bool)> {
    match expr.get_type(schema)? {
        DataType::Date32 | DataType::Date64 | DataType::Timestamp(..) => {
            let milliseconds = DataType::Timestamp(TimeUnit::Millisecond, None);
            let moment = cast(expr.clone(), milliseconds);
            Ok((cast(cast(moment, DataType::Int64), DataType::Float64), true))
        }
        other if other.is_numeric() || other == DataType::Boolean => {
            Ok((cast(expr.clone(), DataType::Float64), false))
        }
        other => exec_err!("an axis needs numbers or dates, and {label} is {other}"),
    }
}

/// The range of `values`, with a margin at both ends.
fn padded(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| {
        (low.min(value), high.max(value))
    });
    let margin = if low == high {
        0.5
    } else {
        0.03 * (high - low)
    };
    // Keeps the two ends apart even where rounding would swallow the margin.
    let margin = margin.max(1e-9 * low.abs()).max(1e-12);
    low - margin..high + margin
}

/// One short line, with no character that a terminal or XML would take for more than text.
fn as_label(text: &str) -> String {
    const MAX_CHARACTERS: usize = 32;
    let text = printable(text, &[]).replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}");
    match text.char_indices().nth(MAX_CHARACTERS) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text,
    }
}

/// The colour of a group. The first few are Okabe and Ito's, which the colour-blind can tell apart.
fn colour(number: usize) -> (u8, u8, u8) {
    const FIRST: [(u8, u8, u8); 6] = [
        (0, 114, 178),
        (213, 94, 0),
        (0, 158, 115),
        (204, 121, 167),
        (230, 159, 0),
        (86, 180, 233),
    ];
    // The golden angle as a part of a turn, which spreads any number of hues evenly.
    const GOLDEN_TURN: f64 = 0.381_966;
    let further = || {
        HSLColor((number as f64 * GOLDEN_TURN).fract(), 0.65, 0.35)
            .to_backend_color()
            .rgb
    };
    FIRST.get(number).copied().unwrap_or_else(further)
}
