//! `preview.png`: the middle frame of a result, or three cuts through the middle of a volume.

use num_complex::Complex32;

use super::canvas::{Canvas, Palette, Panel, Picture, Scale, lay_out};
use crate::base::{Array, Plane, Result};
use crate::imaging::phase::{Phase, zero_where_dark};
use crate::imaging::polar::{amplitudes, phases};
use crate::io::Stack;
use crate::models::common::{Meaning, Quantity};

/// One way to show a result's numbers.
pub struct Aspect {
    pub title: &'static str,
    pub values: fn(&Array) -> Vec<f32>,
    pub scale: fn(Vec<f32>) -> Scale,
}

pub fn aspects(complex: bool, meaning: &Meaning) -> Vec<Aspect> {
    let (grey, viridis): (fn(_) -> _, fn(_) -> _) =
        (|values| Scale::covering(values, Palette::Grey), |values| Scale::covering(values, Palette::Viridis));
    let real = |title, scale| vec![Aspect { title, values: Array::to_real, scale }];
    match meaning.quantity {
        _ if complex => vec![
            Aspect { title: "amplitude", values: amplitudes, scale: grey },
            Aspect { title: "phase (rad)", values: phases, scale: Scale::for_phase },
        ],
        Quantity::Phase => real("phase (rad)", viridis),
        Quantity::IndexContrast => real(meaning.quantity.name(), viridis),
        other => real(other.name(), grey),
    }
}

/// The phase without its jumps, for a sample that has any.
pub const UNWRAPPED: Aspect = Aspect {
    title: "unwrapped phase (rad)",
    values: |frame| zero_where_dark(&Phase::of(frame).turned(None)),
    scale: |values| Scale::covering(values, Palette::Viridis),
};

/// Whether the phase of a complex frame jumps by 2π along a line, and not only at stray or dark pixels.
pub fn has_jumps(frame: &Array) -> bool {
    const LINE: usize = 8;
    let jumps = |[a, b]: &&[Complex32; 2]| a.re < -0.3 && b.re < -0.3 && (a.im < 0.0) != (b.im < 0.0);
    frame.as_complex().array_windows().filter(jumps).count() >= LINE
}

/// The cuts along z through the middle row and the middle column.
pub fn cuts(volume: &Stack) -> Result<[Picture; 2]> {
    let Plane { h, w } = volume.plane();
    let mut cuts = [w, h].map(|length| Picture { plane: Plane::new(volume.frames(), length), values: Vec::new() });
    for slice in 0..volume.frames() {
        let values = volume.frame(slice)?.to_real();
        cuts[0].values.extend(&values[h / 2 * w..][..w]);
        cuts[1].values.extend(values[w / 2..].iter().step_by(w));
    }
    Ok(cuts)
}

/// `first` is the number of the object's first frame.
pub fn draw(object: &Stack, meaning: &Meaning, first: usize) -> Result<Canvas> {
    panels(object, meaning, first).map(|panels| lay_out(&panels, 3, [768, 512, 384][panels.len() - 1], 256))
}

pub fn panels(object: &Stack, meaning: &Meaning, first: usize) -> Result<Vec<Panel>> {
    let count = object.frames();
    let plane = object.plane();
    let frame = object.frame(count / 2)?;
    let place = match meaning.slice {
        Some(_) => ", x-y".into(),
        None if count > 1 => format!(", frame {} of {first} to {}", first + count / 2, first + count - 1),
        None => String::new(),
    };
    let panel = |aspect: Aspect| {
        let values = (aspect.values)(&frame);
        let title = format!("{}{place}", aspect.title);
        let scale = (aspect.scale)(values.clone());
        Panel { title, scale, picture: Picture { plane, values }, pitch: meaning.pitch, stretch: 1.0 }
    };
    let mut panels: Vec<Panel> = aspects(object.complex, meaning).into_iter().map(panel).collect();
    if let Some((slice, pitch)) = meaning.slice.zip(meaning.pitch) {
        let cuts = cuts(object)?;
        let scale = Scale::covering(
            [&panels[0].picture.values[..], &cuts[0].values, &cuts[1].values].concat(),
            Palette::Viridis,
        );
        panels[0].scale = scale;
        let named = cuts.into_iter().zip(["x-z", "y-z"]);
        panels.extend(named.map(|(picture, title)| Panel {
            title: title.into(),
            picture,
            scale,
            pitch: Some(pitch),
            stretch: slice / pitch,
        }));
    }
    Ok(panels)
}
