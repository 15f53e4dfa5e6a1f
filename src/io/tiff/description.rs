//! What ImageJ and tifffile say about a stack on its first page.

use super::directory::{Directory, Tag};
use super::hyperstack::Axis;
use super::page::Pixels;
use crate::base::units::{metres_in, seconds_in};
use crate::base::{Result, refuse};

pub struct Description {
    pub ome: Option<String>,
    imagej: Option<String>,
    /// tifffile's: the array's shape, and perhaps a letter for each axis.
    shaped: Option<(Vec<usize>, String)>,
    /// Whether its writer stores the measured numbers, whatever table it shows them through.
    pub keeps_numbers: bool,
    /// Metres from pixel to pixel, across and down.
    pub pitches: Option<[f64; 2]>,
}

fn shaped(text: &str) -> Option<(Vec<usize>, String)> {
    let json: serde_json::Value = serde_json::from_str(text).ok()?;
    let shape = json["shape"].as_array()?.iter().map(|length| length.as_u64().map(|length| length as usize));
    Some((shape.collect::<Option<_>>()?, json["axes"].as_str().unwrap_or_default().to_uppercase()))
}

impl Description {
    pub fn of(directory: &Directory) -> Result<Self> {
        let texts = directory.texts(Tag::Description)?;
        let imagej = texts.iter().find(|text| text.starts_with("ImageJ=") || text.starts_with("SCIFIO=")).cloned();
        let ome =
            texts.iter().find(|text| text.trim_start().starts_with('<') && text.trim_end().ends_with("OME>")).cloned();
        let shaped = texts.iter().find_map(|text| shaped(text));
        let by_tifffile = directory.texts(Tag::Software)?.iter().any(|name| name.starts_with("tifffile"));
        let keeps_numbers = imagej.is_some() || ome.is_some() || shaped.is_some() || by_tifffile;
        let mut this = Self { ome, imagej, shaped, keeps_numbers, pitches: None };
        this.pitches = this.resolution(directory);
        Ok(this)
    }

    pub fn format(&self) -> &'static str {
        if self.imagej.is_some() { "ImageJ TIFF" } else { "TIFF" }
    }

    fn stated<T: std::str::FromStr>(&self, key: &str) -> Option<T> {
        self.imagej.as_ref()?.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('=')?.trim().parse().ok())
    }

    /// ImageJ's seconds from frame to frame.
    pub fn interval(&self) -> Option<f64> {
        let unit =
            self.stated::<String>("tunit").map_or(Some(1.0), |unit| seconds_in(&unit.replace("\\u00B5", "u")))?;
        Some(self.stated::<f64>("finterval")? * unit)
    }

    /// A resolution that is meant for printing, or is one pixel to the unit, says nothing.
    fn resolution(&self, directory: &Directory) -> Option<[f64; 2]> {
        let across = directory.fraction(Tag::XResolution).filter(|&count| count != 1.0)?;
        let down = directory.fraction(Tag::YResolution).unwrap_or(across);
        let stated = self.stated::<String>("unit").and_then(|unit| metres_in(&unit.replace("\\u00B5", "u")));
        let unit = match (stated, directory.number(Tag::ResolutionUnit, 2).ok()?) {
            (Some(unit), _) if unit < 0.01 => return Some([unit / across, unit / down]),
            (_, 2) if across % 100.0 != 0.0 => 0.0254,
            (_, 3) => 0.01,
            _ => return None,
        };
        (unit / across < 25e-6).then_some([unit / across, unit / down])
    }

    /// tifffile's axes before those of a page, the slowest first.
    fn leading(&self, pixels: Pixels) -> Option<Vec<Axis>> {
        let (shape, letters) = self.shaped.as_ref()?;
        let mut rest = pixels.plane.area() * pixels.samples;
        let mut end = shape.len();
        while rest > 1 {
            end = end.checked_sub(1)?;
            rest = rest.checked_div(shape[end]).filter(|part| part * shape[end] == rest)?;
        }
        let letters = letters.chars().chain(std::iter::repeat('Q'));
        Some(shape[..end].iter().zip(letters).map(|(&length, letter)| Axis { letter, length }).collect())
    }

    /// The pages that it declares.
    pub fn pages(&self, pixels: Pixels) -> Option<usize> {
        self.stated("images").or_else(|| Some(Axis::product(&self.leading(pixels)?)))
    }

    /// Whether tifffile wrote it from an array whose axes it was not told.
    pub fn is_bare_array(&self) -> bool {
        self.shaped.as_ref().is_some_and(|(_, letters)| !letters.contains(['S', 'C']))
    }

    /// What `count` pages run through, the slowest first.
    pub fn axes(&self, pixels: Pixels, count: usize) -> Result<Vec<Axis>> {
        let mut of_imagej = [('T', "frames"), ('Z', "slices"), ('C', "channels")]
            .map(|(letter, key)| Axis { letter, length: self.stated(key).unwrap_or(1).max(1) });
        let channels = of_imagej[2];
        // Its `order` has the fastest first.
        let order = self.stated::<String>("order").map(|order| order.to_uppercase());
        if let Some(order) = order.filter(|order| ['C', 'Z', 'T'].iter().all(|&letter| order.contains(letter))) {
            of_imagej.sort_by_key(|axis| std::cmp::Reverse(order.find(axis.letter)));
        }
        let plain = Axis { letter: 'Q', length: count };
        match self.leading(pixels).unwrap_or(of_imagej.into()) {
            axes if Axis::product(&axes) == count => Ok(axes),
            _ if count == 1 || channels.length == 1 => Ok(vec![plain]),
            _ if of_imagej[2].letter == 'C' && count.is_multiple_of(channels.length) => {
                Ok(vec![Axis { length: count / channels.length, ..plain }, channels])
            }
            _ => refuse!("the file is cut short: its pages are not whole sets of {} channels", channels.length),
        }
    }

    /// ImageJ's calibration, as a scale and an offset. That is how it stores signed numbers, too.
    pub fn calibration(&self) -> Result<Option<(f64, f64)>> {
        match (self.stated::<usize>("cf"), self.stated::<f64>("c1"), self.stated::<f64>("c0")) {
            (None, ..) => Ok(None),
            (Some(0), Some(scale), Some(offset)) if (scale + offset).is_finite() => Ok(Some((scale, offset))),
            _ => refuse!("its numbers have an ImageJ calibration that is no straight line; save it as 32-bit"),
        }
    }
}
