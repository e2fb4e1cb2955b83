//! A plot in characters: Braille dots for a sample of the input, and a mark for each row of the
//! skyline. A group is the rows that agree in the grouping (`DIFF`) dimensions.

use std::io;

use skyline_session::plot::{Axis, MAX_LEGEND_ROWS, Point, Scene};

use crate::terminal;
use crate::terminal::Style;

const BLANK_BRAILLE: u32 = 0x2800;
const ROWS: usize = 20;
const MAX_COLUMNS: usize = 100;
/// Without colour, these tell the groups apart.
const MARKS: [char; 8] = ['●', '▲', '■', '◆', '▼', '○', '△', '□'];

/// One character of the plot.
#[derive(Clone, Copy)]
enum Cell {
    /// The bits of a Braille pattern.
    Dots(u8),
    /// A point of the group with this number.
    Mark(usize),
}

pub(super) fn draw(scene: &Scene) -> String {
    let [x, y] = &scene.axes;
    let ticks = [
        y.range.end,
        y.range.start.midpoint(y.range.end),
        y.range.start,
    ]
    .map(|value| y.tick(value));
    let margin = ticks.iter().map(String::len).max().unwrap_or(0);
    let columns = terminal::width()
        .unwrap_or(80)
        .saturating_sub(margin + 3)
        .clamp(20, MAX_COLUMNS);

    // A Braille character has 2 × 4 dots.
    let dot = |&(across, up): &Point| {
        (
            step(x, across, 2 * columns),
            4 * ROWS - 1 - step(y, up, 4 * ROWS),
        )
    };
    let mut cells = vec![vec![Cell::Dots(0); columns]; ROWS];
    for (across, down) in scene.background.iter().map(dot) {
        if let Cell::Dots(dots) = &mut cells[down / 4][across / 2] {
            // Unicode's bit for each dot, by its row and column.
            *dots |= [[1, 8], [2, 16], [4, 32], [64, 128]][down % 4][across % 2];
        }
    }
    for (number, group) in scene.groups.iter().enumerate() {
        for (across, down) in group.points.iter().map(dot) {
            cells[down / 4][across / 2] = Cell::Mark(number);
        }
    }

    let in_colour = terminal::has_colour(&io::stdout());
    let show = |cell: &Cell| match *cell {
        Cell::Dots(0) => " ".to_owned(),
        Cell::Dots(dots) => {
            let pattern = char::from_u32(BLANK_BRAILLE + u32::from(dots)).unwrap_or(' ');
            Style::Faint.paint(&pattern.to_string(), in_colour)
        }
        Cell::Mark(group) => Style::Colour(scene.groups[group].colour)
            .paint(&MARKS[group % MARKS.len()].to_string(), in_colour),
    };
    let mut lines = vec![scene.title.clone(), y.label.clone()];
    for (row, cells) in cells.iter().enumerate() {
        let tick = [0, ROWS / 2, ROWS - 1]
            .iter()
            .position(|&tick_row| tick_row == row)
            .map(|position| &*ticks[position]);
        let line = format!(
            "{:>margin$} {}{}",
            tick.unwrap_or_default(),
            if tick.is_some() { '┤' } else { '│' },
            cells.iter().map(show).collect::<String>()
        );
        lines.push(line.trim_end().to_owned());
    }
    let [low, high] = [x.range.start, x.range.end].map(|value| x.tick(value));
    let between = columns.saturating_sub(low.len() + high.len());
    lines.push(format!("{:margin$} └{}", "", "─".repeat(columns)));
    lines.push(format!(
        "{:margin$}  {low}{:^between$}{high}",
        "",
        format!(" {} ", x.label)
    ));
    if !scene.legend.is_empty() {
        for (number, group) in scene.groups.iter().enumerate().take(MAX_LEGEND_ROWS) {
            let mark = show(&Cell::Mark(number));
            lines.push(format!("{mark} {}: {}", scene.legend, group.label));
        }
    }
    lines.extend(
        (scene.groups.len() > MAX_LEGEND_ROWS)
            .then(|| format!("and {} more", scene.groups.len() - MAX_LEGEND_ROWS)),
    );
    lines.join("\n") + "\n"
}

/// Which of `steps` equal parts of the axis holds `value`.
fn step(axis: &Axis, value: f64, steps: usize) -> usize {
    let share = (value - axis.range.start) / (axis.range.end - axis.range.start);
    ((share * steps as f64) as usize).min(steps - 1)
}
