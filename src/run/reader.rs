//! Frames on disk, one at a time.

use super::Options;
use crate::base::{Array, Rect, Result, refuse};
use crate::data::{Channel, ChannelForm, Selection, SelectionKeys};
use crate::io::{Stack, Want};
use crate::job::{Form, Job, Length, Lengths, Nested, Number, Reading, section};
use crate::output::Summary;

/// Decides the channel of a colour picture where the job has no wavelength.
const GREEN: f64 = 535e-9;

section! {
    /// What every model's `[data]` has.
    pub struct StoredKeys(selection: SelectionKeys) {
        channel: Channel = ChannelForm,
    }
}

/// The frames of a recording or of a [`SavedResult`](crate::SavedResult), each read when it is asked for.
#[derive(Clone)]
pub struct FrameReader {
    stack: Stack,
    frames: std::ops::Range<usize>,
    window: Rect,
    first: usize,
    pitch: Option<f64>,
    times: Vec<f64>,
}

impl FrameReader {
    /// The numbers that the camera stored, as far as a job of any model selects them. It needs only `data.frames`.
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        let job = Job { memory: options.memory, ..job.clone() };
        let mut keys: StoredKeys = job.get("data").map_or(Ok(Default::default()), |data| Nested.read(data, "data"))?;
        let stated = job.get("optics.wavelength").and_then(|stated| Lengths(Number::Positive).parse(stated).ok());
        let host = options.host()?;
        let reading = Reading::new(&job, &host);
        let wavelengths: Vec<f64> = stated.unwrap_or(vec![GREEN]);
        let selection = match Selection::of_one_colour(&keys.selection, &mut keys.channel, &wavelengths, &reading) {
            Ok((selection, _)) => selection,
            // Fields are complex.
            Err(error) => Selection::resolve(&keys.selection, Want::ComplexImage, &reading).map_err(|_| error)?,
        };
        let times = selection.times();
        let Selection { stack, range, roi, .. } = selection;
        let pixel = job.get("optics.pixel").and_then(|pixel| Length(Number::Positive).parse(pixel).ok());
        let magnification = job.get("optics.magnification").and_then(|factor| Number::Positive.parse(factor).ok());
        let pitch = pixel.map(|pixel| pixel / magnification.unwrap_or(1.0)).or(stack.facts.pitch);
        Ok(Self { stack, first: range.start, frames: range, window: roi, pitch, times })
    }

    pub(super) fn of_result(stack: Stack, summary: &Summary) -> Self {
        let (first, pitch, times) = (summary.first_frame, summary.pitch, summary.times.clone());
        Self { frames: 0..stack.frames(), window: Rect::whole(stack.plane()), stack, first, pitch, times }
    }

    /// The number in the recording of its frame 0, as `data.range` sets it.
    pub fn first_frame(&self) -> usize {
        self.first
    }

    /// Metres from one pixel to the next in the sample's space, where the job or the file says.
    pub fn pitch(&self) -> Option<f64> {
        self.pitch
    }

    /// The seconds from the recording's first frame to each of these, as [`Summary::times`] has them.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// `[frames, y, x]`.
    pub fn shape(&self) -> [usize; 3] {
        [self.frames.len(), self.window.size.h, self.window.size.w]
    }

    /// Reads `[y, x]`.
    pub fn frame(&self, frame: usize) -> Result<Array> {
        let [count, h, w] = self.shape();
        if frame >= count {
            refuse!("there is no frame {frame}: there are {count}, counted from 0");
        }
        let stored = self.frames.start + frame;
        Ok(self.stack.read(stored..stored + 1, self.window)?.with_shape(&[h, w]))
    }
}
