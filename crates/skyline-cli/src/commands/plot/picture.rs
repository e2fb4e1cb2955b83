//! A plot as SVG or PNG.

use std::error::Error;

use plotters::prelude::*;
use resvg::{tiny_skia, usvg};

use super::MAX_LEGEND_ROWS;
use super::scene::{Group, Point, Scene};
use crate::failure::Failure;

const SIZE: (u32, u32) = (900, 560);
const FONT: &str = "sans-serif";
const GREY: RGBColor = RGBColor(185, 185, 185);
/// Pixels of a PNG for each of the SVG.
const SHARPNESS: u32 = 2;

pub(super) fn svg(scene: &Scene) -> Result<String, Failure> {
    let mut svg = String::new();
    draw(scene, &mut svg).map_err(failure)?;
    Ok(svg)
}

/// The font is built in, so that the picture is the same on a machine without any.
pub(super) fn png(svg: &str) -> Result<Vec<u8>, Failure> {
    let font = &usvg::FontdbResolver::new(|| {
        let mut fonts = usvg::fontdb::Database::new();
        fonts.load_font_data(dejavu::sans::regular().to_vec());
        fonts.set_sans_serif_family("DejaVu Sans");
        fonts
    });
    let tree = usvg::Tree::from_str(
        svg,
        &Default::default(),
        &usvg::Resolvers {
            font,
            ..Default::default()
        },
    )
    .map_err(failure)?;
    let mut pixels = tiny_skia::Pixmap::new(SHARPNESS * SIZE.0, SHARPNESS * SIZE.1)
        .ok_or_else(|| failure("it has no area"))?;
    resvg::render(
        &tree,
        tiny_skia::Transform::from_scale(SHARPNESS as f32, SHARPNESS as f32),
        &mut pixels.as_mut(),
    );
    pixels.encode_png().map_err(failure)
}

fn failure(cause: impl std::fmt::Display) -> Failure {
    Failure::Error(format!("cannot draw the plot: {cause}"))
}

fn draw(scene: &Scene, svg: &mut String) -> Result<(), Box<dyn Error>> {
    let page = SVGBackend::with_string(svg, SIZE).into_drawing_area();
    page.fill(&WHITE)?;
    let listed = &scene.groups[..scene.groups.len().min(MAX_LEGEND_ROWS)];
    let longest = listed
        .iter()
        .map(|group| &group.label)
        .chain([&scene.legend])
        .map(|label| label.chars().count())
        .max()
        .unwrap_or(0) as u32;
    let (left, right) = page.split_horizontally(
        SIZE.0
            - if scene.legend.is_empty() {
                16
            } else {
                50 + 8 * longest.max(8)
            },
    );

    let [x, y] = &scene.axes;
    let widest_tick = [y.range.start, y.range.end]
        .map(|value| y.tick(value).len() as u32)
        .into_iter()
        .max()
        .unwrap_or(0);
    let mut chart = ChartBuilder::on(&left)
        .caption(&scene.title, (FONT, 22))
        .margin(16)
        .x_label_area_size(48)
        .y_label_area_size(44 + 8 * widest_tick)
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
    chart.draw_series(
        scene
            .grey
            .iter()
            .map(|&point| Circle::new(point, 2, GREY.mix(0.6).filled())),
    )?;
    let colour = |&Group {
                      colour: (red, green, blue),
                      ..
                  }: &Group| RGBColor(red, green, blue);
    for group in &scene.groups {
        if let Some(is_x_maximized) = scene.staircase {
            chart.draw_series(LineSeries::new(
                steps(&group.points, is_x_maximized),
                colour(group).mix(0.7),
            ))?;
        }
        chart.draw_series(
            group
                .points
                .iter()
                .map(|&point| Circle::new(point, 3, colour(group).filled())),
        )?;
    }

    if !scene.legend.is_empty() {
        let (style, height_of) = (TextStyle::from((FONT, 16)), |row: usize| {
            60 + 22 * row as i32
        });
        right.draw_text(&scene.legend, &style, (4, height_of(0)))?;
        for (row, group) in listed.iter().enumerate() {
            right.draw(&Circle::new(
                (9, height_of(row + 1) + 6),
                5,
                colour(group).filled(),
            ))?;
            right.draw_text(&group.label, &style, (22, height_of(row + 1)))?;
        }
        if scene.groups.len() > listed.len() {
            right.draw_text(
                &format!("{} more", scene.groups.len() - listed.len()),
                &style,
                (22, height_of(listed.len() + 1)),
            )?;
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
