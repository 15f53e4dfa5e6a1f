//! Finds the frames in an array whose axes have no names.

use super::channels::Channels;
use super::{Stack, Want};
use crate::base::{Array, Plane, Rect, Result, as_frames};

#[derive(Clone, Copy, PartialEq)]
enum ChannelAxis {
    None,
    First,
    Last,
}

/// An array as frames, each of which is one run of its numbers.
#[derive(Clone)]
pub struct Layout {
    /// Of the stack.
    pub shape: Vec<usize>,
    /// Of one frame as it is stored, with any channels.
    pub item: Vec<usize>,
    channels: ChannelAxis,
}

impl Layout {
    /// A MATLAB array's `[y, x, channel, K]` is given as `[K, channel, y, x]`.
    pub fn new(shape: &[usize], want: Want, is_matlab: bool) -> Self {
        let is_stated = want.stated_channel().is_some();
        let has_frames = |before: &[usize]| before.iter().any(|&length| length > 1);
        let is_channel_last = |before: &[usize], count: usize| {
            let are_colours = (3..=4).contains(&count) && (is_stated || has_frames(before));
            !is_matlab && !matches!(want, Want::Table(_)) && (count == 1 || are_colours)
        };
        match *shape {
            [ref before @ .., h, w, count] if h.min(w) > 4 && is_channel_last(before, count) => {
                Self { shape: [before, &[h, w]].concat(), item: vec![h, w, count], channels: ChannelAxis::Last }
            }
            [ref before @ .., count @ (2..), h, w] if is_stated && (has_frames(before) || is_matlab && count == 3) => {
                Self { shape: [before, &[h, w]].concat(), item: vec![count, h, w], channels: ChannelAxis::First }
            }
            _ => {
                let item = shape[shape.len().saturating_sub(2)..].to_vec();
                Self { shape: shape.to_vec(), item, channels: ChannelAxis::None }
            }
        }
    }

    pub fn frames(&self) -> usize {
        as_frames(&self.shape).0
    }

    /// `read` gives a frame in the shape of `item`.
    pub fn stack(self, want: Want, read: impl Fn(usize) -> Result<Array> + Send + Sync + 'static) -> Result<Stack> {
        let Self { shape, item, channels } = self;
        Stack::of_frames(&shape, move |frame| {
            let stored = read(frame)?;
            match channels {
                ChannelAxis::None => Ok(stored.into()),
                ChannelAxis::Last => Channels::of_samples(item[2]).of_pixels(stored, want),
                ChannelAxis::First => Channels { count: item[0], ..Channels::GREY }.of_planes(&stored, want),
            }
        })
    }
}

/// The frames of an array that is in memory.
pub fn stack_of(array: Array, want: Want, is_matlab: bool) -> Result<Stack> {
    let layout = Layout::new(array.shape(), want, is_matlab);
    Stack::check_shape(&layout.shape)?;
    if layout.channels == ChannelAxis::None {
        return Ok(array.into());
    }
    let item = layout.item.clone();
    let run = Plane::new(1, item.iter().product());
    let runs = array.with_shape(&[layout.frames(), 1, run.w]);
    layout.stack(want, move |frame| Ok(runs.cut(frame..frame + 1, Rect::whole(run)).with_shape(&item)))
}
