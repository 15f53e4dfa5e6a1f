//! A curve with its axes.

use embedded_graphics::prelude::*;
use embedded_graphics::primitives::{Polyline, PrimitiveStyle};
use embedded_graphics::text::Alignment;

use super::canvas::{Canvas, INK, point, rgb, short};
use crate::base::{Plane, Position};

/// `points` against x, with a line at `mark`.
pub fn curve(title: &str, x_label: &str, points: &[(f64, f64)], mark: f64) -> Canvas {
    let mut canvas = Canvas::new(Plane::new(380, 720));
    let corner = Position::new(34, 80);
    let size = Plane::new(290, 600);
    let range = |value: fn(&(f64, f64)) -> f64| {
        points.iter().map(value).fold((f64::MAX, f64::MIN), |(low, high), at| (low.min(at), high.max(at)))
    };
    let (left, right) = range(|point| point.0);
    let (low, high) = range(|point| point.1);
    let place = |x: f64, y: f64| {
        let share = |value: f64, from: f64, to: f64, length: usize| {
            ((value - from) / (to - from + 1e-300) * length as f64).round() as usize
        };
        Position::new(corner.y + size.h - share(y, low, high, size.h), corner.x + share(x, left, right, size.w))
    };
    for share in [0.0, 0.25, 0.5, 0.75, 1.0] {
        let (x, y) = (left + share * (right - left), low + share * (high - low));
        canvas.paint(place(left, y), Plane::new(1, size.w), |_, _| [220; 3]);
        canvas.text(Position::new(place(left, y).y - 6, corner.x - 8), &short(y), Alignment::Right, INK);
        canvas.text(Position::new(corner.y + size.h + 8, place(x, low).x), &short(x), Alignment::Center, INK);
    }
    canvas.paint(place(mark, high), Plane::new(size.h, 1), |_, _| [200, 60, 40]);
    let line: Vec<Point> = points.iter().map(|&(x, y)| point(place(x, y))).collect();
    let Ok(()) =
        Polyline::new(&line).into_styled(PrimitiveStyle::with_stroke(rgb([42, 111, 176]), 2)).draw(&mut canvas);
    canvas.text(Position::new(10, corner.x), title, Alignment::Left, INK);
    canvas.text(Position::new(corner.y + size.h + 30, corner.x + size.w / 2), x_label, Alignment::Center, INK);
    canvas
}
