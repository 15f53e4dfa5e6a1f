//! The files of a depth scan, written as it goes.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;

use super::{DepthScan, Part, Particle};
use crate::base::{Error, Result};
use crate::imaging::Grid;
use crate::io::tiff::{Calibration, StackWriter};
use crate::output::canvas::{Palette, Panel, Picture, Scale, lay_out};
use crate::output::{check_free, stream_files};
use crate::run::Progress;

const NAMES: [&str; 5] = ["stack.tif", "all-in-focus.tif", "depth.tif", "particles.csv", "preview.png"];

/// Counts and times keep all their digits.
fn line(particle: &Particle) -> String {
    let cell = |(&column, value): (&&str, f64)| match column {
        "frame" | "particle" | "time_s" => value.to_string(),
        _ => (value as f32).to_string(),
    };
    Particle::COLUMNS.iter().zip(particle.row()).map(cell).collect::<Vec<_>>().join(",")
}

impl DepthScan {
    /// Scans every frame into a folder, and returns the number of particles. `docs/depth.md` lists the files.
    ///
    /// Earlier files are replaced only with `replace`, and only once the new ones are whole.
    pub fn save(
        &mut self,
        folder: impl AsRef<Path>,
        replace: bool,
        mut progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<usize> {
        let folder = folder.as_ref();
        let holograms = &self.refocuser.holograms;
        check_free(folder, &NAMES, replace, &holograms.files)?;
        let plane = holograms.frames.sensor();
        // A point source gives each plane a pitch of its own.
        let pitch = holograms.instrument.source.is_none().then_some(holograms.instrument.pixel);
        let failed = |cause| Error::output(folder, cause);

        let mut count = 0;
        stream_files(folder, &NAMES, |files| {
            let [stack, pictures, depths, table, preview] = files else { unreachable!("there is one for each name") };
            let open = |file, slice| StackWriter::new(file, plane, Calibration { pitch, slice }).map_err(failed);
            let mut stack = open(stack, Some(self.step()))?;
            let mut pictures = open(pictures, None)?;
            let mut depths = open(depths, None)?;
            writeln!(table, "{}", Particle::COLUMNS.join(",")).map_err(failed)?;
            let mut first = None;
            self.scan(&mut progress, &mut |part| match part {
                Part::Plane(amplitude) => stack.frame(&amplitude.values).map_err(failed),
                Part::Frame { all_in_focus, depth, particles } => {
                    let depth = depth.map(|metres| metres * 1e6);
                    pictures.frame(&all_in_focus.values).map_err(failed)?;
                    depths.frame(&depth.values).map_err(failed)?;
                    first.get_or_insert([all_in_focus, depth]);
                    count += particles.len();
                    particles.iter().try_for_each(|particle| writeln!(table, "{}", line(particle))).map_err(failed)
                }
            })?;
            preview.write_all(&self.preview(first.expect("a recording has a frame"), pitch)).map_err(failed)?;
            [stack, pictures, depths].into_iter().try_for_each(|writer| writer.finish().map(drop)).map_err(failed)
        })?;
        Ok(count)
    }

    /// Of a frame's all-in-focus picture, and its depths in µm.
    fn preview(&self, [amplitude, depth]: [Grid<f32>; 2], pitch: Option<f64>) -> Vec<u8> {
        let panel = |title: &str, Grid { plane, values }, scale| Panel {
            title: title.into(),
            picture: Picture { plane, values },
            scale,
            pitch,
            stretch: 1.0,
        };
        let grey = Scale::covering(amplitude.values.clone(), Palette::Grey);
        let [low, high] = [0, self.distances.len() - 1].map(|plane| self.distances[plane] * 1e6);
        let depths = Scale { low, high, palette: Palette::Viridis };
        lay_out(&[panel("all in focus", amplitude, grey), panel("distance (µm)", depth, depths)], 2, 512, 256).png()
    }
}
