//! A line chart with bands, as SVG.

use maud::{Markup, html};

use super::axis::Axis;
use super::page::{figure, shortened};

const WIDTH: f64 = 440.0;
const LEFT: f64 = 68.0;
const RIGHT: f64 = WIDTH - 22.0;
const PLOT_HEIGHT: f64 = 170.0;
/// Of a line of text, and about that of a letter.
const LEADING: f64 = 17.0;
pub(super) const LETTER: f64 = 7.2;
const COLOURS: usize = 6;

pub(super) type Format<'a> = &'a dyn Fn(f64) -> String;

pub(super) struct Chart<'a> {
    pub title: &'a str,
    pub x: (Axis, Format<'a>),
    pub y: (Axis, Format<'a>),
    pub lines: Vec<Line>,
    pub backdrop: Backdrop,
}

pub(super) struct Line {
    pub label: String,
    pub style: Style,
    /// In order of x.
    pub points: Vec<Point>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    /// With the nth colour.
    Plain(usize),
    Dotted(usize),
    /// Grey and dashed.
    Reference,
}

#[derive(Clone, Copy)]
pub(super) struct Point {
    pub x: f64,
    /// `None` leaves a gap.
    pub y: Option<f64>,
    pub band: Option<(f64, f64)>,
}

/// Along x.
#[derive(Default)]
pub(super) struct Backdrop {
    pub shaded: Vec<[f64; 2]>,
    pub underlined: Vec<[f64; 2]>,
    pub marks: Vec<f64>,
}

impl Line {
    pub fn new(label: &str, style: Style, points: impl IntoIterator<Item = Point>) -> Self {
        Self { label: label.into(), style, points: points.into_iter().collect() }
    }
}

impl Point {
    pub fn at(x: f64, y: impl Into<Option<f64>>) -> Self {
        Self { x, y: y.into(), band: None }
    }
}

/// The least above 0, and the most, of the lines and their bands. `None` if there is no value.
pub(super) fn extent(lines: &[Line]) -> Option<[f64; 2]> {
    let points = lines.iter().flat_map(|line| &line.points);
    let values = points
        .flat_map(|point| [point.y, point.band.map(|band| band.0), point.band.map(|band| band.1)])
        .flatten();
    let widen = |[min, max]: [f64; 2], value: f64| {
        [if value > 0.0 { min.min(value) } else { min }, max.max(value)]
    };
    Some(values.fold([f64::INFINITY, f64::NEG_INFINITY], widen)).filter(|[_, max]| max.is_finite())
}

impl Style {
    fn class(self) -> String {
        match self {
            Self::Plain(index) | Self::Dotted(index) if index < COLOURS => format!("c{index}"),
            Self::Plain(index) | Self::Dotted(index) => format!("c{} dashed", index % COLOURS),
            Self::Reference => "plain dashed".into(),
        }
    }
}

/// To a tenth of a pixel, which keeps the page small.
pub(super) fn rounded(pixels: f64) -> f64 {
    (10.0 * pixels).round() / 10.0
}

/// Entries flow into rows under the title. Returns where they end.
pub(super) fn legend(entries: impl Iterator<Item = (String, String)>, width: f64) -> (Markup, f64) {
    let (mut x, mut y, mut placed) = (0.0, 19.0 + LEADING, Vec::new());
    for (class, label) in entries {
        let label = shortened(&label, 52);
        let length = 36.0 + LETTER * label.chars().count() as f64;
        if x > 0.0 && x + length > width {
            x = 0.0;
            y += LEADING;
        }
        placed.push((class, label, rounded(x), y));
        x += length;
    }
    let drawing = html! {
        @for (class, label, x, y) in placed {
            line class=(class) x1=(x + 2.0) x2=(x + 18.0) y1=(y - 4.0) y2=(y - 4.0) {}
            text x=(x + 24.0) y=(y) { (label) }
        }
    };
    (drawing, y)
}

impl Chart<'_> {
    pub fn draw(&self) -> Markup {
        let entry = |line: &Line| (format!("line {}", line.style.class()), line.label.clone());
        let (legend, legend_end) = legend(self.lines.iter().map(entry), WIDTH);
        let top = legend_end + 14.0;
        let bottom = top + PLOT_HEIGHT;
        let y = |value: f64| rounded(bottom - PLOT_HEIGHT * self.y.0.share(value));
        let span =
            |&[from, to]: &[f64; 2]| (self.x(from), rounded((self.x(to) - self.x(from)).max(0.6)));
        let drawing = html! {
            (legend)
            @for (x, width) in self.backdrop.shaded.iter().map(span) { rect.shade x=(x) y=(top) width=(width) height=(PLOT_HEIGHT) {} }
            @for (x, width) in self.backdrop.underlined.iter().map(span) { rect.strip x=(x) y=(bottom + 1.5) width=(width) height="3" {} }
            @for &tick in &self.y.0.ticks {
                line.grid x1=(LEFT) x2=(RIGHT) y1=(y(tick)) y2=(y(tick)) {}
                text x=(LEFT - 6.0) y=(y(tick) + 4.0) text-anchor="end" { (self.y.1(tick)) }
            }
            line.grid x1=(LEFT) x2=(RIGHT) y1=(bottom) y2=(bottom) {}
            @for &tick in &self.x.0.ticks {
                line.grid x1=(self.x(tick)) x2=(self.x(tick)) y1=(bottom) y2=(bottom + 6.0) {}
                text x=(self.x(tick).min(WIDTH - LETTER * self.x.1(tick).len() as f64 / 2.0)) y=(bottom + 19.0) text-anchor="middle" { (self.x.1(tick)) }
            }
            @for &mark in &self.backdrop.marks { line.mark x1=(self.x(mark)) x2=(self.x(mark)) y1=(top) y2=(bottom) {} }
            @for line in self.lines.iter().rev() { (self.line(line, &y)) }
            @for (x, width, tip) in self.columns() { rect.hit x=(x) y=(top) width=(width) height=(PLOT_HEIGHT) data-tip=(tip) {} }
        };
        figure(self.title, [WIDTH, bottom + 24.0], drawing)
    }

    fn x(&self, value: f64) -> f64 {
        rounded(LEFT + (RIGHT - LEFT) * self.x.0.share(value))
    }

    fn line(&self, line: &Line, y: &dyn Fn(f64) -> f64) -> Markup {
        let pairs = |points: &mut dyn Iterator<Item = (f64, f64)>| {
            points.map(|(x, value)| format!("{},{} ", self.x(x), y(value))).collect::<String>()
        };
        let outline = |piece: &[Point]| {
            let edge =
                |point: &Point| point.band.or(point.y.zip(point.y)).map(|band| (point.x, band));
            let edges = || piece.iter().filter_map(edge);
            let upper = edges().map(|(x, band)| (x, band.1));
            pairs(&mut upper.chain(edges().rev().map(|(x, band)| (x, band.0))))
        };
        let class = line.style.class();
        html! {
            @for piece in line.points.split(|point| point.y.is_none()).filter(|piece| !piece.is_empty()) {
                @if piece.iter().any(|point| point.band.is_some()) { polygon class={ "band " (class) } points=(outline(piece)) {} }
                polyline class={ "line " (class) } points=(pairs(&mut piece.iter().filter_map(|point| Some((point.x, point.y?))))) {}
                @let is_dotted = matches!(line.style, Style::Dotted(_));
                @for point in piece.iter().filter(|_| is_dotted || piece.len() == 1) {
                    circle class={ "dot " (class) } cx=(self.x(point.x)) cy=(y(point.y.unwrap_or(0.0))) r=(if is_dotted { 3.2 } else { 1.6 }) {}
                }
            }
        }
    }

    /// Around each x of the longest line: where the column begins, its width, and what hovering shows.
    fn columns(&self) -> Vec<(f64, f64, String)> {
        let lines = self.lines.iter().map(|line| &line.points[..]);
        let points = lines.rev().max_by_key(|points| points.len()).unwrap_or_default();
        let edge = |index: usize| match index {
            0 => LEFT,
            _ => points
                .get(index)
                .map_or(RIGHT, |next| (self.x(points[index - 1].x) + self.x(next.x)) / 2.0),
        };
        let column = |(index, own): (usize, &Point)| {
            let (from, to, mut tip) = (edge(index), edge(index + 1), self.x.1(own.x));
            for line in &self.lines {
                let distance = |point: &&Point| (point.x - own.x).abs();
                let within =
                    line.points.iter().filter(|point| (from..=to).contains(&self.x(point.x)));
                if let Some(Point { y: Some(y), band, .. }) =
                    within.min_by(|one, other| distance(one).total_cmp(&distance(other)))
                {
                    let band = band.map_or(String::new(), |(low, high)| {
                        format!(" ({} to {})", self.y.1(low), self.y.1(high))
                    });
                    tip += &format!("\n{}: {}{band}", shortened(&line.label, 52), self.y.1(*y));
                }
            }
            (rounded(from), rounded(to - from), tip)
        };
        points.iter().enumerate().map(column).collect()
    }
}
