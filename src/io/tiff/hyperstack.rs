//! Picks frames from planes that run through times, slices, channels and positions.

use crate::base::{Result, refuse};
use crate::io::{Facts, Request, Want};

#[derive(Clone, Copy)]
pub struct Axis {
    /// `T`, `Z` or `C`; any other for an axis of no known meaning.
    pub letter: char,
    pub length: usize,
}

impl Axis {
    pub fn product(axes: &[Self]) -> usize {
        axes.iter().fold(1, |product, axis| product.saturating_mul(axis.length))
    }

    /// The number of the moment that a plane shows, if one of these `axes`, the slowest first, is time.
    fn moment(axes: &[Self], plane: usize) -> Option<usize> {
        let time = axes.iter().position(|axis| axis.letter == 'T' && axis.length > 1)?;
        Some(plane / Self::product(&axes[time + 1..]).max(1) % axes[time].length)
    }

    /// The seconds at which these planes were taken, where moments are an `interval` apart.
    pub fn times(axes: &[Self], planes: &[usize], interval: Option<f64>) -> Vec<f64> {
        planes.iter().map_while(|&plane| Some(Self::moment(axes, plane)? as f64 * interval?)).collect()
    }

    fn describe(&self) -> String {
        let name = match self.letter {
            'T' => "times",
            'Z' => "slices",
            'C' => "channels",
            _ => "pages",
        };
        format!("{} {name}", self.length)
    }
}

/// What follows the file's name, as in `scan.tif:z=0,position=2`.
pub struct Picks(Vec<(char, usize)>);

impl Picks {
    pub fn of(request: &Request) -> Result<Self> {
        let pick = |part: &str| {
            let (name, index) = part.split_once('=')?;
            let name = name.trim().to_lowercase();
            let names = [("t", 'T'), ("z", 'Z'), ("c", 'C'), ("position", 'P')];
            Some((names.iter().find(|(known, _)| *known == name)?.1, index.trim().parse().ok()?))
        };
        match request.part.iter().flat_map(|part| part.split(',')).map(pick).collect() {
            Some(picks) => Ok(Self(picks)),
            None => refuse!("a part of a TIFF is named by t, z, c or position, counted from 0, as in FILE:z=0,c=1"),
        }
    }

    pub fn along(&self, letter: char) -> Option<usize> {
        self.0.iter().find(|(own, _)| *own == letter).map(|&(_, index)| index)
    }

    /// The numbers of the planes that become frames. `axes` has the slowest first.
    pub fn planes(&self, axes: &[Axis], want: Want, facts: &mut Facts) -> Result<Vec<usize>> {
        let axes: Vec<Axis> = axes.iter().copied().filter(|axis| axis.length != 1).collect();
        if let Some((letter, _)) = self
            .0
            .iter()
            .find(|&&(letter, index)| index > 0 && letter != 'P' && axes.iter().all(|axis| axis.letter != letter))
        {
            refuse!("it has no axis {} to pick from", letter.to_ascii_lowercase());
        }
        let mut planes = vec![0];
        let mut open = Vec::new();
        for &axis in &axes {
            let by_key = want.stated_channel().filter(|_| axis.letter == 'C' && self.along('C').is_none());
            facts.has_channels |= by_key.is_some();
            let last = axis.length.saturating_sub(1);
            let indices = match self.along(axis.letter).or(by_key) {
                Some(index) if index < axis.length => index..index + 1,
                Some(_) if by_key.is_some() => {
                    refuse!("it has {}; set data.channel to a number from 0 to {last}", axis.describe())
                }
                Some(_) => refuse!("it has {}, counted from 0 to {last}", axis.describe()),
                None => {
                    open.push(axis);
                    0..axis.length
                }
            };
            planes =
                planes.iter().flat_map(|plane| indices.clone().map(move |index| plane * axis.length + index)).collect();
        }
        let describe = |axes: &[Axis]| axes.iter().map(Axis::describe).collect::<Vec<_>>().join(" × ");
        facts.axes = (!axes.is_empty()).then(|| describe(&axes));
        let has_channels = open.iter().any(|axis| axis.letter == 'C');
        let all = describe(&open);
        match open.len() {
// Where the wavelengths differ no channel is asked for, and each may be a measurement.
2.. if has_channels && want != Want::RealImage => refuse!(
"it is a hyperstack of {all}; for frames, name the channel that the light falls in with data.channel, or write FILE:c=0"
),
2.. => facts.remarks.push(format!(
"it is a hyperstack of shape {all}, which are all read as frames, the last axis fastest; FILE:z=0 or FILE:t=0 picks one"
)),
1 if has_channels => facts.remarks.push(format!("its {all} are read as frames; data.channel picks one")),
_ => {}
}
        Ok(planes)
    }
}
