//! `data.channel`: one colour of a colour picture, a hyperstack or a Bayer mosaic.

use toml::Value;

use super::{Selection, SelectionKeys};
use crate::base::{Rect, Result, Warnings, places, refuse};
use crate::io::Want;
use crate::job::{Count, Form, Reading};

const NAMES: [&str; 3] = ["red", "green", "blue"];
/// Where those filters let most light through, in metres.
const PEAKS: [f64; 3] = [610e-9, 535e-9, 460e-9];

#[derive(Clone, Copy, PartialEq)]
pub enum Channel {
    /// By its place in [`NAMES`].
    Named(usize),
    Numbered(usize),
}

pub struct ChannelForm;

impl Form<Channel> for ChannelForm {
    fn parse(&self, value: &Value) -> Result<Channel> {
        match NAMES.iter().position(|&name| value.as_str() == Some(name)) {
            Some(index) => Ok(Channel::Named(index)),
            None if value.is_str() => refuse!("{value} is not \"red\", \"green\", \"blue\" or a number from 0"),
            None => Count(0, 255).parse(value).map(Channel::Numbered),
        }
    }

    fn write(&self, channel: &Channel) -> Value {
        match *channel {
            Channel::Named(index) => NAMES[index].into(),
            Channel::Numbered(index) => (index as i64).into(),
        }
    }
}

impl Selection {
    /// Colour pictures give the channel nearest to the `wavelengths`, unless one is `stated`; and it is stated then.
    /// Beside the selection, what to ask of the camera's other files.
    pub fn of_one_colour(
        keys: &SelectionKeys,
        stated: &mut Option<Channel>,
        wavelengths: &[f64],
        reading: &Reading,
    ) -> Result<(Self, Want)> {
        let channel = stated.or(Channel::nearest(wavelengths));
        let want = channel.map_or(Want::RealImage, |channel| channel.want(stated.is_some()));
        let selection = Self::resolve(keys, want, reading)?;
        if let Some(nearest) = channel.filter(|_| stated.is_none() && selection.stack.facts.has_channels) {
            let name = ChannelForm.write(&nearest);
            reading.warnings.add(format!("data.frames: they are in colour, so the channel nearest to the wavelength is used; data.channel = {name} states that"));
            *stated = channel;
        }
        Ok((selection, want))
    }
}

impl Channel {
    /// For light of these wavelengths; none if they fall into several channels.
    fn nearest(wavelengths: &[f64]) -> Option<Self> {
        let nearest =
            |light: &f64| (0..3).min_by(|&a, &b| (PEAKS[a] - light).abs().total_cmp(&(PEAKS[b] - light).abs()));
        let first = nearest(wavelengths.first()?)?;
        wavelengths.iter().all(|light| nearest(light) == Some(first)).then_some(Self::Named(first))
    }

    fn want(self, is_stated: bool) -> Want {
        let (Self::Named(index) | Self::Numbered(index)) = self;
        Want::Channel { index, is_stated }
    }

    /// The pixels of the 2 × 2 cell, by rows, that have this colour in frames that are stored as grey.
    ///
    /// Files do not say how a mosaic lies. Its greens are the diagonal whose two pixels are more alike, and the
    /// brighter of the others is the one nearer to the light.
    pub fn in_mosaic(self, selection: &Selection, wavelengths: &[f64], warnings: &Warnings) -> Result<[bool; 4]> {
        let roi = selection.roi;
        let frame = selection.load(0..1, Rect::whole(roi.size))?;
        let mut sums = [1e-30; 4];
        let mut counts = [1e-30; 4];
        for ((_, y, x), value) in places(1, roi.size).zip(frame.values()).filter(|(_, value)| value.is_finite()) {
            let index = (roi.at.y + y) % 2 * 2 + (roi.at.x + x) % 2;
            sums[index] += value.re.abs();
            counts[index] += 1.0;
        }
        let means = [0, 1, 2, 3].map(|index| sums[index] / counts[index]);
        let unlikeness = |[a, b]: [usize; 2]| (means[a] / means[b]).ln().abs();
        let [greens, others] =
            if unlikeness([0, 3]) < unlikeness([1, 2]) { [[0, 3], [1, 2]] } else { [[1, 2], [0, 3]] };
        let [dim, bright] = if means[others[0]] < means[others[1]] { others } else { [others[1], others[0]] };
        let is_reddish = wavelengths.first().is_none_or(|&light| light > PEAKS[1]);
        let used = match self {
            _ if unlikeness(others).max(unlikeness([greens[0], bright])) < 0.1 => {
                warnings.idle("data.channel", "the frames are grey, and show no Bayer mosaic");
                return Ok([true; 4]);
            }
            Self::Numbered(4..) => refuse!("data.channel: a Bayer mosaic has the pixels 0 to 3, counted by rows"),
            Self::Numbered(index) => [index; 2],
            Self::Named(1) => greens,
            Self::Named(index) if (index == 0) == is_reddish => [bright; 2],
            Self::Named(_) => [dim; 2],
        };
        Ok([0, 1, 2, 3].map(|index| used.contains(&index)))
    }
}
