//! One channel of a picture that has several.

use super::{Stack, Want};
use crate::base::{Array, Rect, Result, refuse};

/// What the planes of a picture are.
#[derive(Clone, Copy)]
pub struct Channels {
    /// Any further plane is transparency.
    pub count: usize,
    /// Whether they are red, green and blue.
    pub are_colours: bool,
    /// How far the channels of a grey picture may differ.
    pub slack: f64,
}

impl Channels {
    pub const GREY: Self = Self { count: 1, are_colours: false, slack: 0.0 };
    pub const COLOURS: Self = Self { count: 3, are_colours: true, slack: 0.0 };
    /// Rounding in another colour space parts the channels of a grey picture a little.
    pub const CONVERTED: Self = Self { slack: 3.0, ..Self::COLOURS };

    /// Of grey or RGB pixels with so many samples, one of which may be transparency.
    pub fn of_samples(samples: usize) -> Self {
        if samples < 3 { Self::GREY } else { Self::COLOURS }
    }

    /// One plane of `[y, x, channel]`.
    pub fn of_pixels(self, pixels: Array, want: Want) -> Result<Stack> {
        match *pixels.shape() {
            [h, w, 1] => Ok(pixels.with_shape(&[h, w]).into()),
            _ => self.of_planes(&pixels.permuted(&[2, 0, 1]), want),
        }
    }

    /// One plane of `[channel, y, x]`. If the channels agree it is grey, and otherwise the wanted one is taken.
    pub fn of_planes(self, planes: &Array, want: Want) -> Result<Stack> {
        let Self { count, are_colours, slack } = self;
        let differs = |channel| planes.frame(0).zip(planes.frame(channel)).any(|(a, b)| (a - b).l1_norm() > slack);
        let has_channels = (1..count).any(differs);
        let index = match want {
            _ if !has_channels => 0,
            Want::Channel { index, is_stated } if index < count && (is_stated || are_colours) => index,
            Want::Channel { index, is_stated: true } => {
                refuse!("it has no channel {index}; set data.channel to a number from 0 to {}", count - 1)
            }
            _ if are_colours => {
                refuse!(
                    "it is a colour picture, whose channels differ; save one as grey, or for frames set data.channel"
                )
            }
            _ => refuse!(
                "its pixels have {count} channels, which differ; save one alone, or for frames set data.channel"
            ),
        };
        let plane = planes.plane();
        let taken = planes.cut(index..index + 1, Rect::whole(plane)).with_shape(&[plane.h, plane.w]);
        let varies = |extra: usize| planes.frame(extra).any(|value| value != planes.get(extra * plane.area()));
        Ok(Stack::from(taken).stating(|facts| {
            facts.has_channels = has_channels;
            if (count..planes.frames()).any(varies) {
                facts.remarks.push("it is partly transparent, which is ignored".into());
            }
        }))
    }
}
