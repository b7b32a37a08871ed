//! Line charts as SVG or PNG, with a font of their own so that no system library is needed.

use std::io;
use std::ops::Range;
use std::path::Path;

use image::{ImageFormat, RgbImage};
use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::atomic::{check_writable, write_atomically};
use super::error::printable;
use super::write::extension;
use super::{Error, Result, picture};

const SIZE: (u32, u32) = (800, 500);
/// A PNG is drawn this many times larger, because its lines are barely smoothed.
const PNG_SCALE: u32 = 2;
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";
/// Okabe and Ito's colours, which stay distinct to colour-blind readers.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
const MOST_TICKS: usize = 9;

/// A chart of named lines. Points that an axis cannot show, such as NaN, are left out.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// slalom::io::Chart::new("Rates", "iteration", "error")
///     .log_y()
///     .series("1/k", (1..100).map(|k| (k as f64, 1.0 / k as f64)))
///     .series("1/k²", (1..100).map(|k| (k as f64, 1.0 / (k * k) as f64)))
///     .write(folder.path().join("rates.svg"))?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Chart {
    title: String,
    labels: [String; 2],
    log: [bool; 2],
    series: Vec<(String, Vec<[f64; 2]>)>,
}

impl Chart {
    /// An empty chart with linear axes.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        let labels = [x_label, y_label].map(printable);
        Self { title: printable(title), labels, log: [false; 2], series: Vec::new() }
    }

    /// Makes the horizontal axis logarithmic.
    pub fn log_x(self) -> Self {
        Self { log: [true, self.log[1]], ..self }
    }

    /// Makes the vertical axis logarithmic.
    pub fn log_y(self) -> Self {
        Self { log: [self.log[0], true], ..self }
    }

    /// Adds a line through `(x, y)` points.
    pub fn series(mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.series.push((printable(name), points.into_iter().map(Into::into).collect()));
        self
    }

    /// Checks that a chart could be written to `path`, without touching the file.
    pub fn check(path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if !matches!(extension(path).as_str(), "svg" | "png") {
            return Err(Error::about(path, "the name must end in .svg or .png"));
        }
        check_writable(path)
    }

    /// Writes the chart to an `.svg` or a `.png` file.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        Self::check(path)?;
        write_atomically(path, |stream| {
            plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
                .map_err(|_| io::Error::other("the font cannot be loaded"))?;
            if extension(path) == "svg" {
                let mut text = String::new();
                self.draw(SVGBackend::with_string(&mut text, SIZE).into(), 1)?;
                return stream.write_all(text.as_bytes());
            }
            let size = (SIZE.0 * PNG_SCALE, SIZE.1 * PNG_SCALE);
            let mut canvas = RgbImage::new(size.0, size.1);
            self.draw(BitMapBackend::with_buffer(&mut canvas, size).into(), PNG_SCALE)?;
            picture::encode(stream, &canvas.into(), ImageFormat::Png)
        })
    }

    /// The points of a series in the axes' own units, which on a log axis are powers of ten.
    fn placed<'a>(&'a self, points: &'a [[f64; 2]]) -> impl Iterator<Item = [f64; 2]> + 'a {
        let place = |point: &[f64; 2]| {
            [0, 1].map(|axis| if self.log[axis] { point[axis].log10() } else { point[axis] })
        };
        points.iter().map(place).filter(|point| point.iter().all(|value| value.abs() < 1e300))
    }

    fn draw<B: DrawingBackend>(&self, area: DrawingArea<B, Shift>, scale: u32) -> io::Result<()> {
        let failed =
            |error: DrawingAreaErrorKind<B::ErrorType>| io::Error::other(error.to_string());
        let font = |size: u32| (FONT, size * scale).into_font();
        let [x, y] = [0, 1].map(|axis| {
            let points = self.series.iter().flat_map(|(_, points)| self.placed(points));
            Axis::around(points.map(|point| point[axis]), self.log[axis])
        });
        let corner = self.emptiest_corner(&x, &y);
        area.fill(&WHITE).map_err(failed)?;
        let mut chart = ChartBuilder::on(&area)
            .caption(&self.title, font(20))
            .margin(12 * scale)
            .margin_right(28 * scale)
            .x_label_area_size(48 * scale)
            .y_label_area_size(76 * scale)
            .build_cartesian_2d(x, y)
            .map_err(failed)?;
        chart
            .configure_mesh()
            .x_desc(&self.labels[0])
            .y_desc(&self.labels[1])
            .label_style(font(15))
            .axis_desc_style(font(16))
            .bold_line_style(RGBColor(225, 225, 225))
            .light_line_style(TRANSPARENT)
            .draw()
            .map_err(failed)?;
        for ((name, points), colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            let style = colour.stroke_width(2 * scale);
            let mut points: Vec<(f64, f64)> = self.placed(points).map(Into::into).collect();
            // A thick line through two points on one pixel has no direction, and grows spikes.
            points.dedup_by_key(|point| chart.backend_coord(point));
            let dot = if points.len() == 1 { 3 * scale } else { 0 };
            let length = 20 * scale as i32;
            chart
                .draw_series(LineSeries::new(points, style.filled()).point_size(dot))
                .map_err(failed)?
                .label(name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + length, y)], style));
        }
        if !self.series.is_empty() {
            chart
                .configure_series_labels()
                .position(corner)
                .legend_area_size(28 * scale)
                .margin(8 * scale)
                .label_font(font(15))
                .background_style(WHITE.mix(0.85))
                .border_style(RGBColor(180, 180, 180))
                .draw()
                .map_err(failed)?;
        }
        area.present().map_err(failed)
    }

    /// Where the legend hides the fewest points.
    fn emptiest_corner(&self, x: &Axis, y: &Axis) -> SeriesLabelPosition {
        let hidden = |corner: [f64; 2]| {
            let near = |point: &[f64; 2]| {
                (x.fraction(point[0]) - corner[0]).abs() < 0.3
                    && (y.fraction(point[1]) - corner[1]).abs() < 0.3
            };
            self.series.iter().flat_map(|(_, points)| self.placed(points)).filter(near).count()
        };
        let corners = [
            ([1.0, 1.0], SeriesLabelPosition::UpperRight),
            ([0.0, 0.0], SeriesLabelPosition::LowerLeft),
            ([0.0, 1.0], SeriesLabelPosition::UpperLeft),
            ([1.0, 0.0], SeriesLabelPosition::LowerRight),
        ];
        let best = corners.into_iter().min_by_key(|(corner, _)| hidden(*corner));
        best.map_or(SeriesLabelPosition::UpperRight, |(_, position)| position)
    }
}

/// One type for linear and log axes, so that the drawing code exists once.
struct Axis {
    span: Range<f64>,
    log: bool,
}

impl Axis {
    fn around(values: impl Iterator<Item = f64>, log: bool) -> Self {
        let (low, high) = values
            .map(|value| (value, value))
            .reduce(|(low, high), (value, _)| (low.min(value), high.max(value)))
            .unwrap_or((0.0, 1.0));
        let span = if log { (low + 1e-9).floor()..(high - 1e-9).ceil() } else { low..high };
        // Ticks cannot be found on a span that is lost in rounding.
        if span.end - span.start > 1e-9 * high.abs().max(1e-290) {
            return Self { span, log };
        }
        let pad = if log { 1.0 } else { 0.1 * high.abs().max(1.0) };
        Self { span: span.start - pad..span.end + pad, log }
    }

    fn fraction(&self, value: f64) -> f64 {
        (value - self.span.start) / (self.span.end - self.span.start)
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (start, end): (i32, i32)) -> i32 {
        start + (self.fraction(*value) * f64::from(end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        if !self.log {
            return RangedCoordf64::from(self.range()).key_points(MOST_TICKS);
        }
        let (low, high) = (self.span.start as i32, self.span.end as i32);
        let step = (high - low) / MOST_TICKS as i32 + 1;
        (low..=high).filter(|power| power % step == 0).map(f64::from).collect()
    }

    fn range(&self) -> Range<f64> {
        self.span.clone()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        if self.log {
            return if (0.0..4.0).contains(value) {
                format!("{}", 10f64.powf(*value).round())
            } else {
                format!("1e{value}")
            };
        }
        // Ticks are sums of steps: round away what that leaves in the last digits.
        if value.abs() < 1e-6 * (self.span.end - self.span.start) {
            return "0".to_owned();
        }
        let rounded = format!("{value:.9e}").parse().unwrap_or(*value);
        if (1e-3..1e6).contains(&value.abs()) {
            format!("{rounded}")
        } else {
            format!("{rounded:e}")
        }
    }
}
