//! Writes stacks in ImageJ's form.

use std::io::{self, Seek, Write};

use crate::base::Plane;

/// What ImageJ should know about a stack.
#[derive(Clone, Copy)]
pub struct Calibration {
    /// Metres from pixel to pixel.
    pub pitch: Option<f64>,
    /// Metres from slice to slice, if the frames are a volume's.
    pub slice: Option<f64>,
}

/// Writes frames of 32-bit floats or labels. ImageJ takes the frames of a stack to be contiguous, which the `tiff` crate's are not, so
/// this writes one directory, all the frames, and then the other directories while 32-bit offsets reach them.
pub struct StackWriter<W: Write + Seek> {
    to: W,
    frames: usize,
    plane: Plane,
    calibration: Calibration,
    format: SampleFormat,
}

/// With the numbers that TIFF has for them.
#[derive(Clone, Copy)]
enum SampleFormat {
    Unsigned = 1,
    Float = 3,
}

/// The room for the description, whose length depends on the count of frames.
const DESCRIPTION: usize = 130;

/// What comes before the frames, and what comes after them.
fn around(frames: usize, plane: Plane, calibration: Calibration, format: SampleFormat) -> [Vec<u8>; 2] {
    const DIRECTORY: u64 = 2 + 12 * 14 + 4;
    let axis = calibration
        .slice
        .map_or(format!("frames={frames}"), |slice| format!("slices={frames}\nspacing={}", (slice * 1e6) as f32));
    let unit = if calibration.pitch.is_some() { "unit=micron\n" } else { "" };
    let mut description = format!("ImageJ=1.54f\nimages={frames}\n{axis}\n{unit}\0").into_bytes();
    let text_at = 8 + DIRECTORY + 8;
    let text_length = description.len() as u64;
    description.resize(DESCRIPTION, 0);
    let data_at = text_at + description.len() as u64;
    let frame_bytes = 4 * plane.area() as u64;
    let end = data_at + frames as u64 * frame_bytes;
    let listed = if end + frames as u64 * DIRECTORY <= u32::MAX.into() { frames as u64 } else { 1 };

    let directory = |frame: u64| {
        let ascii = 2u16;
        let short = 3;
        let long = 4;
        let rational = 5;
        let entries = [
            (256u16, long, 1, plane.w as u64),
            (257, long, 1, plane.h as u64),
            (258, short, 1, 32),
            (259, short, 1, 1),
            (262, short, 1, 1),
            (270, ascii, text_length as u32, text_at),
            (273, long, 1, data_at + frame * frame_bytes),
            (277, short, 1, 1),
            (278, long, 1, plane.h as u64),
            (279, long, 1, frame_bytes),
            (282, rational, 1, 8 + DIRECTORY),
            (283, rational, 1, 8 + DIRECTORY),
            (296, short, 1, 1),
            (339, short, 1, format as u64),
        ];
        let mut bytes = (entries.len() as u16).to_le_bytes().to_vec();
        for (tag, kind, count, value) in entries {
            bytes.extend(
                [&tag.to_le_bytes()[..], &kind.to_le_bytes(), &count.to_le_bytes(), &(value as u32).to_le_bytes()]
                    .concat(),
            );
        }
        bytes.extend((if frame + 1 < listed { (end + frame * DIRECTORY) as u32 } else { 0 }).to_le_bytes());
        bytes
    };
    let per_micron = calibration.pitch.map_or(1.0, |pitch| 1e-6 / pitch);
    let denominator = (1e9 / per_micron.max(1.0)).floor().max(1.0);
    let resolution = [(per_micron * denominator).round() as u32, denominator as u32].map(u32::to_le_bytes);
    let header = [b"II*\0\x08\0\0\0", &directory(0)[..], resolution.as_flattened(), &description].concat();
    [header, (1..listed).flat_map(directory).collect()]
}

impl<W: Write + Seek> StackWriter<W> {
    /// For [`frame`](Self::frame).
    pub fn new(to: W, plane: Plane, calibration: Calibration) -> io::Result<Self> {
        Self::of(SampleFormat::Float, to, plane, calibration)
    }

    /// For [`labels`](Self::labels).
    pub fn of_labels(to: W, plane: Plane, calibration: Calibration) -> io::Result<Self> {
        Self::of(SampleFormat::Unsigned, to, plane, calibration)
    }

    fn of(format: SampleFormat, mut to: W, plane: Plane, calibration: Calibration) -> io::Result<Self> {
        to.write_all(&around(1, plane, calibration, format)[0])?;
        Ok(Self { to, frames: 0, plane, calibration, format })
    }

    pub fn frame(&mut self, values: &[f32]) -> io::Result<()> {
        self.words(bytemuck::cast_slice(values))
    }

    pub fn labels(&mut self, labels: &[u32]) -> io::Result<()> {
        self.words(labels)
    }

    fn words(&mut self, words: &[u32]) -> io::Result<()> {
        self.frames += 1;
        match cfg!(target_endian = "little") {
            true => self.to.write_all(bytemuck::cast_slice(words)),
            false => self.to.write_all(&words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>()),
        }
    }

    /// Only now is the count of frames written.
    pub fn finish(mut self) -> io::Result<W> {
        let [header, trailer] = around(self.frames, self.plane, self.calibration, self.format);
        self.to.write_all(&trailer)?;
        self.to.rewind()?;
        self.to.write_all(&header).map(|()| self.to)
    }
}
