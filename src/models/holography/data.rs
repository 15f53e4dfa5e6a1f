//! Brings the frames to the scale on which a clear sample is 1.

use super::{Holography, Piece};
use crate::array::Array;
use crate::engine::{Backend, unique};
use crate::error::Result;
use crate::models::Warnings;
use crate::models::frames::{Loaded, clear_level};
use crate::models::place::constant;

impl Holography {
    /// A piece's frames, corrected and scaled.
    pub(super) fn data(&self, piece: &Piece, host: &Backend, warnings: &Warnings) -> Result<Loaded> {
        let mut data = self.frames.load(piece.measurements.clone(), piece.window, warnings)?;
        data.check_usable()?;
        if self.frames.has_background() {
            data.clear = self.clear(piece, host)?;
        } else if self.frames.normalize {
            let clear = self.clear(piece, host)?;
            // Each colour has its own source and its own sensitivity.
            let colours = &self.path.bench.wavelengths[piece.measurements.clone()];
            for colour in unique(colours) {
                let frames: Vec<usize> = (0..colours.len()).filter(|&k| colours[k] == *colour).collect();
                let scale = 1.0 / clear_level(&data, &frames, clear.as_ref());
                frames.into_iter().for_each(|frame| data.scales[frame] = scale);
            }
        }
        Ok(data)
    }

    /// The frames that a clear sample gives; none if they are 1 everywhere.
    fn clear(&self, piece: &Piece, host: &Backend) -> Result<Option<Array>> {
        let predict = || self.intensities_of(piece, &vec![0; piece.measurements.len()], constant(1.0), host);
        self.path.has_masks().then(predict).transpose()
    }
}
