//! Measuring the bench from its own frames, as in Section 2A of the STRIVER supplement.

pub mod diffuser;
mod epie;
pub mod focus;
mod heights;
mod register;
pub mod request;
pub mod shifts;
pub mod striver;

/// A shift table as a job reads it.
pub fn shift_table(shifts: &[[f64; 2]]) -> Vec<u8> {
    shifts
        .iter()
        .fold("x,y\n".to_string(), |text, [x, y]| text + &format!("{:.4},{:.4}\n", x + 0.0, y + 0.0))
        .into_bytes()
}
