//! The forward model by itself: for simulating, for normalising, and for the calibrations.

use num_complex::Complex32;

use super::Holography;
use crate::base::{Array, Fill, Result, Warnings};
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::optics::Piece;
use crate::solve::solve;

/// The measurements to either side that predict one which is left out.
const NEIGHBOURS: usize = 5;

impl Holography {
    /// The frames that a sample would give. Measurement `k` of the piece sees its frame `owners[k]`.
    pub(super) fn intensities(
        &self,
        piece: &Piece,
        owners: &[usize],
        sample: Fill,
        backend: &Backend,
    ) -> Result<Array> {
        self.path.intensities(piece, self.response.as_ref(), owners, sample, backend)
    }

    /// The sample frame that each measurement sees.
    pub fn owners(&self) -> &[usize] {
        &self.layout.owners
    }

    /// The amplitudes that its neighbours predict for measurement `k` of a still sample, and its own.
    pub fn left_out(&self, k: usize, host: &Backend) -> Result<[Grid<Complex32>; 2]> {
        let measurements = k.saturating_sub(NEIGHBOURS)..self.frames.count().min(k + NEIGHBOURS + 1);
        let own = k - measurements.start;
        let piece = Piece { measurements, ..self.path.whole() };
        let data = self.data(&piece, host, &Warnings::default())?;
        let weights = (0..data.count())
            .flat_map(|frame| data.frame(frame).map(move |(_, weight)| if frame == own { 0.0 } else { weight }));
        let others = data.clone().with_weights(Array::stack(data.plane(), weights.collect()));
        let sample = host.install(|| solve(self.record(&piece, Some(others))?.0, host))?.object.fill();
        let predicted = self.intensities(&Piece { measurements: k..k + 1, ..piece }, &[0], sample, host)?;
        let measured = data
            .frame(own)
            .zip(predicted.values())
            .map(|((value, weight), model)| if weight > 0.0 { value } else { model.re });
        let measured = Array::stack(data.plane(), measured.collect());
        Ok([predicted, measured].map(|frame| Grid::of(&frame, 0).map(|value| value.re.max(0.0).sqrt().into())))
    }
}
