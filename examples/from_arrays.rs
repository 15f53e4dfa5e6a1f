//! Reconstructs a hologram that is in memory, watching the cost fall: `cargo run --release --example from_arrays`.

use std::ops::ControlFlow;

use phasecube::{Array, Job, Options};

const SIDE: usize = 128;

/// What a camera sees 1 mm behind a speck of dust: Fresnel rings.
fn camera_frame() -> Vec<u16> {
    let (pixel, wavelength, distance) = (2.2e-6, 532e-9, 1e-3);
    let intensity = |index: usize| {
        let radius = pixel * (((index / SIDE) as f64 - 64.0).hypot((index % SIDE) as f64 - 64.0));
        let rings = (std::f64::consts::PI * radius * radius / (wavelength * distance)).sin();
        20_000.0 * (1.0 - 0.3 * rings * (-(radius / 50e-6).powi(2)).exp())
    };
    (0..SIDE * SIDE).map(|index| intensity(index) as u16).collect()
}

fn main() -> phasecube::Result<()> {
    let mut job = Job::from_toml(
        r#"
        model = "holography"

        [optics]
        wavelength = "532 nm"
        pixel = "2.2 um"
        path = [{ propagate = "1 mm" }]
        "#,
    )?;
    job.set_array("data.frames", Array::new(&[SIDE, SIDE], camera_frame())?)?;

    let result = phasecube::run_with_progress(&job, &Options::default(), |progress| {
        if let (0, Some(cost)) = (progress.iteration % 50, progress.objective) {
            println!("iteration {} of {}: cost {cost:.3}", progress.iteration, progress.iterations);
        }
        // `ControlFlow::Break(())` would cancel the run.
        ControlFlow::Continue(())
    })?;

    let object = result.object().to_complex();
    println!(
        "on {}: amplitude {:.2} at the speck, {:.2} beside it",
        result.device(),
        object[64 * SIDE + 64].norm(),
        object[64 * SIDE].norm()
    );
    Ok(())
}
