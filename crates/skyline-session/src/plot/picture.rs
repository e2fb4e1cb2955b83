//! Draws a scene as SVG or PNG.

use std::error::Error;
use std::path::Path;
use std::{fs, io};

use plotters::prelude::*;
use resvg::{tiny_skia, usvg};

use super::scene::{Group, Scene};
use super::{MAX_LEGEND_ROWS, Point};
use crate::writes::StagedFile;

const SIZE: (u32, u32) = (900, 560);
const FONT: &str = "sans-serif";
const GREY: RGBColor = RGBColor(185, 185, 185);
/// Pixels of a PNG for each of the SVG.
const PNG_SCALE: u32 = 2;
/// About how wide a character of a label is.
const CHARACTER_WIDTH: u32 = 8;

/// The format of a plot's file.
#[derive(Clone, Copy)]
pub enum ImageFormat {
    /// Vector graphics.
    Svg,
    /// Pixels.
    Png,
}

impl Scene {
    /// Draws the scene into `file`. An existing file stays as it was unless the new one is whole.
    pub fn save(&self, file: &Path, format: ImageFormat) -> io::Result<()> {
        let mut svg = String::new();
        let content = draw(self, &mut svg).and_then(|()| match format {
            ImageFormat::Svg => Ok(svg.into_bytes()),
            ImageFormat::Png => png(&svg),
        });
        let failed = |cause| io::Error::other(format!("cannot draw the plot: {cause}"));
        let content = content.map_err(failed)?;
        let staged = StagedFile::try_new(file)?;
        fs::write(staged.path(), content)?;
        staged.commit()
    }
}

/// Renders `svg`. The font is built in, so that the picture is the same on a machine without any.
fn png(svg: &str) -> Result<Vec<u8>, Box<dyn Error>> {
    let font = &usvg::FontdbResolver::new(|| {
        let mut fonts = usvg::fontdb::Database::new();
        fonts.load_font_data(dejavu::sans::regular().to_vec());
        fonts.set_sans_serif_family("DejaVu Sans");
        fonts
    });
    let resolvers = usvg::Resolvers {
        font,
        ..Default::default()
    };
    let tree = usvg::Tree::from_str(svg, &Default::default(), &resolvers)?;
    let pixels = tiny_skia::Pixmap::new(PNG_SCALE * SIZE.0, PNG_SCALE * SIZE.1);
    let mut pixels = pixels.ok_or("it has no area")?;
    let scale = tiny_skia::Transform::from_scale(PNG_SCALE as f32, PNG_SCALE as f32);
    resvg::render(&tree, scale, &mut pixels.as_mut());
    Ok(pixels.encode_png()?)
}

fn draw(scene: &Scene, svg: &mut String) -> Result<(), Box<dyn Error>> {
    let page = SVGBackend::with_string(svg, SIZE).into_drawing_area();
    page.fill(&WHITE)?;
    let listed = &scene.groups[..scene.groups.len().min(MAX_LEGEND_ROWS)];
    let labels = listed.iter().map(|it| &it.label).chain([&scene.legend]);
    let longest = labels.fold(8, |longest, label| {
        longest.max(label.chars().count() as u32)
    });
    let legend_width = match scene.legend.is_empty() {
        true => 16,
        false => 50 + CHARACTER_WIDTH * longest,
    };
    let (left, right) = page.split_horizontally(SIZE.0 - legend_width);

    let [x, y] = &scene.axes;
    let widest_tick = y.tick(y.range.start).len().max(y.tick(y.range.end).len()) as u32;
    let mut chart = ChartBuilder::on(&left)
        .caption(&scene.title, (FONT, 22))
        .margin(16)
        .x_label_area_size(48)
        .y_label_area_size(44 + CHARACTER_WIDTH * widest_tick)
        .build_cartesian_2d(x.range.clone(), y.range.clone())?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.06))
        .axis_style(GREY)
        .label_style((FONT, 15))
        .axis_desc_style((FONT, 17))
        .x_labels(8)
        .x_desc(&x.label)
        .y_desc(&y.label)
        .x_label_formatter(&|&value| x.tick(value))
        .y_label_formatter(&|&value| y.tick(value))
        .draw()?;
    let grey_dot = |&point: &Point| Circle::new(point, 2, GREY.mix(0.6).filled());
    chart.draw_series(scene.background.iter().map(grey_dot))?;
    let colour = |group: &Group| RGBColor(group.colour.0, group.colour.1, group.colour.2);
    for group in &scene.groups {
        // If the axes are the only `MIN` or `MAX` dimensions, steps join the points of a group.
        if let Some(is_x_maximized) = scene.staircase {
            let steps = steps(&group.points, is_x_maximized);
            chart.draw_series(LineSeries::new(steps, colour(group).mix(0.7)))?;
        }
        let dot = |&point: &Point| Circle::new(point, 3, colour(group).filled());
        chart.draw_series(group.points.iter().map(dot))?;
    }

    if !scene.legend.is_empty() {
        let style = TextStyle::from((FONT, 16));
        let top_of = |row: usize| 60 + 22 * row as i32;
        right.draw_text(&scene.legend, &style, (4, top_of(0)))?;
        for (row, group) in (1..).zip(listed) {
            let centre = (9, top_of(row) + 6);
            right.draw(&Circle::new(centre, 5, colour(group).filled()))?;
            right.draw_text(&group.label, &style, (22, top_of(row)))?;
        }
        if scene.groups.len() > listed.len() {
            let more = format!("{} more", scene.groups.len() - listed.len());
            right.draw_text(&more, &style, (22, top_of(listed.len() + 1)))?;
        }
    }
    Ok(page.present()?)
}

/// The edge of the area that `points` dominate.
fn steps(points: &[Point], is_x_maximized: bool) -> impl Iterator<Item = Point> {
    let corner = move |left: Point, right: Point| {
        if is_x_maximized {
            (left.0, right.1)
        } else {
            (right.0, left.1)
        }
    };
    points
        .windows(2)
        .flat_map(move |pair| [pair[0], corner(pair[0], pair[1]), pair[1]])
}
