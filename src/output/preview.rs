//! `preview.png`: the middle frame of a result.

use super::canvas::{Canvas, Palette, Panel, Picture, Scale, lay_out};
use crate::engine::C64;
use crate::error::Result;
use crate::io::Stack;
use crate::models::Meaning;

pub fn draw(object: &Stack, meaning: &Meaning) -> Result<Canvas> {
    let (count, plane) = (object.frames(), object.plane());
    let frame = object.frame(count / 2)?;
    let place = if count > 1 { format!(", frame {} of 0 to {}", count / 2, count - 1) } else { String::new() };
    let panel = |title: &str, value: fn(C64) -> f64, scale: fn(Vec<f32>) -> Scale| {
        let values: Vec<f32> = frame.values().map(|z| value(z) as f32).collect();
        let (title, scale) = (format!("{title}{place}"), scale(values.clone()));
        Panel { title, scale, picture: Picture { plane, values }, pitch: meaning.pitch, stretch: 1.0 }
    };
    let panels = [
        panel("amplitude", C64::norm, |values| Scale::covering(values, Palette::Grey)),
        panel("phase (rad)", C64::arg, Scale::for_phase),
    ];
    Ok(lay_out(&panels, 2, 512))
}
