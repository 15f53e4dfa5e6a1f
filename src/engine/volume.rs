//! The two operations that take whole arrays: the TV step, and resampling.

use nalgebra::{Matrix3, Vector3};

use super::{ArrayId, InputId, Scalar};

/// The convex set that a TV step projects onto.
#[derive(Clone, Debug, Default)]
pub struct Set {
    /// The largest modulus of a complex array.
    pub limit: Option<f64>,
    /// The range of a real array.
    pub bounds: Option<[f64; 2]>,
    /// Zeros and ones that multiply the result: one frame, or one for each.
    pub support: Option<ArrayId>,
}

/// Which dual entries are clipped together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Norm {
    /// Each alone.
    Anisotropic,
    /// Those along y and x; frames stand apart.
    Planar,
    /// All three.
    Volume,
}

/// The proximal step of total variation, by fast gradient projection on the dual:
///
/// ```text
/// w ← clip(z + D P(v − γ Dᵀz) / (4 n γ));   z ← w + i/(i+3) (w − w_previous);   result P(v − γ Dᵀw)
/// ```
///
/// `n` is 3 when the arrays have more than one frame, and otherwise 2.
#[derive(Clone, Debug)]
pub struct Tv {
    pub input: ArrayId,
    pub output: ArrayId,
    /// Also writes `result + β (result − old output)` to this array.
    pub extrapolate: Option<(ArrayId, Scalar)>,
    pub gamma: Scalar,
    /// The clip radius within a frame.
    pub radius: Scalar,
    /// The clip radius across frames.
    pub frame_radius: Scalar,
    pub norm: Norm,
    pub subiterations: usize,
    /// A warm start reads the first array and writes the second; frames are `[x, y, frame]` axes of `input`'s frames.
    pub dual: Option<[ArrayId; 2]>,
    /// Lets an executor keep a complex dual in 16 bits a part while it rests in memory between subiterations.
    pub packs_the_dual: bool,
    pub set: Set,
}

/// The `n` of a TV step on so many frames.
pub fn tv_axes(frames: usize) -> usize {
    if frames > 1 { 3 } else { 2 }
}

/// The momentum after step `i`, counted from 1.
pub fn momentum(i: usize) -> f64 {
    i as f64 / (i as f64 + 3.0)
}

/// Resamples a real volume: trilinear, and zero outside. It is fastest with maps that leave x alone.
///
/// Item `k` has the frames of `views` from `k` times the volume's count. Its element at `(frame, y, x)` from the centre
/// takes the volume's value at `M (frame, y, x)`, where the matrix `M` is the nine entries of `matrices` from `9 k`, by rows.
#[derive(Clone, Debug)]
pub struct Resample {
    pub volume: ArrayId,
    pub views: ArrayId,
    pub count: usize,
    pub matrices: InputId,
    /// Goes the other way, and adds every item to the volume.
    pub adjoint: bool,
}

/// A linear map about a centre.
#[derive(Clone, Copy)]
pub struct Linear {
    pub matrix: Matrix3<f64>,
    centre: [f64; 3],
}

impl Resample {
    /// `size` is the volume's frames, rows and columns.
    pub fn map(&self, item: usize, size: [usize; 3], inputs: &[f64]) -> Linear {
        let matrix = Matrix3::from_row_slice(&inputs[self.matrices.0 + 9 * item..][..9]);
        Linear { matrix, centre: size.map(|length| (length - 1) as f64 / 2.0) }
    }
}

impl Linear {
    pub fn apply(&self, at: [usize; 3]) -> [f64; 3] {
        let [u, v, w] = [0, 1, 2].map(|axis| at[axis] as f64 - self.centre[axis]);
        let entry = |row: usize, column: usize| self.matrix[(row, column)];
        [0, 1, 2].map(|row| entry(row, 0) * u + entry(row, 1) * v + entry(row, 2) * w + self.centre[row])
    }

    pub fn inverse(&self) -> Self {
        Self { matrix: self.matrix.try_inverse().unwrap_or_default(), ..*self }
    }

    /// How far the image of a cube of ±1 reaches along each axis.
    pub fn reach(&self) -> [f64; 3] {
        self.matrix.abs().column_sum().into()
    }

    /// Whether it takes whole rows to whole rows.
    pub fn leaves_x_alone(&self) -> bool {
        self.matrix.column(2) == Vector3::z() && self.matrix.row(2).transpose() == Vector3::z()
    }
}
