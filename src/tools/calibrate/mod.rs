//! Measuring the bench from its own frames, as in Section 2A of the STRIVER supplement.

mod cxi;
mod descent;
mod diffuser;
mod epie;
mod focus;
mod heights;
mod scan;
mod shifts;
mod striver;
mod wavefront;

pub use self::diffuser::{DiffuserCalibration, DiffuserScan};
pub use self::focus::{Focus, focus};
pub use self::shifts::{ShiftCalibration, ShiftSearch};
pub use self::striver::import_striver;

/// A shift table as a job reads it.
fn shift_table(shifts: &[[f64; 2]]) -> Vec<u8> {
    shifts
        .iter()
        .fold("x,y\n".to_string(), |text, [x, y]| text + &format!("{:.4},{:.4}\n", x + 0.0, y + 0.0))
        .into_bytes()
}
