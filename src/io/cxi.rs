//! What the CXI format (Maia 2012) keeps beside its frames.

use super::{Archive, Request, Stack, Want};
use crate::base::units::metres_in;
use crate::base::{Array, Result, refuse};

const DETECTOR: &str = "entry_1/instrument_1/detector_1";
const SOURCE: &str = "entry_1/instrument_1/source_1";

/// After a file's name, or after that of its translations: their x and y as they are stored.
pub const AS_STORED: &str = "x,y";

/// The bits of a mask that say something of a sound pixel: that it has a signal, or lies inside the support.
const HARMLESS: u64 = 0x1000 | 0x1_0000;

/// Planck's constant times the speed of light, and the electronvolt, in SI units.
const HC: f64 = 1.986_445_857e-25;
const ELECTRONVOLT: f64 = 1.602_176_634e-19;

fn member(archive: &Archive, group: &str, name: &str) -> Result<Option<Stack>> {
    let name = format!("{group}/{name}");
    let pick = || archive.pick(&Request::named(Want::Image, &name)).map_err(|error| error.about(&name));
    archive.has(&name).then(pick).transpose()
}

/// In metres, from the source's wavelength or else its energy.
pub fn wavelength(archive: &Archive) -> Result<Option<f64>> {
    let stated = |stack: Stack| -> Result<_> { Ok((stack.whole_finite()?.get(0).re, stack.facts.unit)) };
    if let Some((length, unit)) = member(archive, SOURCE, "wavelength")?.map(stated).transpose()? {
        let unit = unit.as_deref().unwrap_or("m");
        let Some(metres) = metres_in(unit) else { refuse!("its wavelength is in {unit}; state the wavelength") };
        return Ok(Some(length * metres));
    }
    let Some((energy, unit)) = member(archive, SOURCE, "energy")?.map(stated).transpose()? else { return Ok(None) };
    let joules = match unit.as_deref().unwrap_or("J").to_lowercase().as_str() {
        "ev" => energy * ELECTRONVOLT,
        "kev" => energy * 1e3 * ELECTRONVOLT,
        // No photon has a nanojoule.
        "j" if energy < 1e-9 => energy,
        _ => refuse!("its source's energy, {energy}, is not in joules, eV or keV; state the wavelength"),
    };
    Ok(Some(HC / joules))
}

pub fn dark(archive: &Archive) -> Result<Option<Stack>> {
    member(archive, DETECTOR, "data_dark")
}

/// 0 where the detector's mask flags a fault, and 1 elsewhere.
pub fn weights(archive: &Archive) -> Result<Option<Stack>> {
    let sound = |flags: Array| {
        Array::of(flags.shape(), flags.values().map(|flags| flags.re as i64 as u64 & !HARMLESS == 0).collect())
    };
    member(archive, DETECTOR, "mask")?.map(|mask| mask.changed(sound)).transpose()
}

/// The directions in the laboratory of a frame's x and y. By default it is stored as the source sees it, from the top left.
fn axes(archive: &Archive) -> Result<[[f64; 3]; 2]> {
    let Some(stack) = member(archive, DETECTOR, "basis_vectors")? else {
        return Ok([[-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]]);
    };
    let stored = stack.frame(0)?;
    let vectors = match (stored.plane().h, stored.plane().w) {
        (2, 3) => stored,
        (3, 2) => stored.transposed(),
        _ => refuse!("its basis_vectors have the shape {:?}, not [2, 3]", stack.shape),
    };
    let directions = [1, 0].map(|row| {
        let length = vectors.row(0, row).map(|part| part.norm_sqr()).sum::<f64>().sqrt();
        [0, 1, 2].map(|axis| vectors.get(3 * row + axis).re / length)
    });
    if !directions.as_flattened().iter().all(|part| part.is_finite()) {
        refuse!("its basis_vectors have no length; FILE:{AS_STORED} takes the translations as they are stored");
    }
    Ok(directions)
}

/// The sample's translations as shifts along a frame's x and y, if those are what is asked for.
pub(super) fn shifts(archive: &Archive, request: &Request) -> Result<Option<Stack>> {
    let stored = |name: Option<&str>| Request { want: Want::Table(3), part: name.map(Into::into), ..request.clone() };
    if let Some(name) = request.part.as_deref().and_then(|part| part.strip_suffix(AS_STORED)) {
        return archive.pick(&stored(name.strip_suffix(':'))).map(Some);
    }
    let name = archive.choose(request)?.name;
    if !(name.starts_with("entry_") && name.ends_with("/translation")) {
        return Ok(None);
    }
    let stack = archive.pick(&stored(Some(&name)))?;
    let (table, axes) = (stack.whole_finite()?, axes(archive)?);
    if !(2..=3).contains(&table.plane().w) {
        refuse!("{name} has the shape {:?}, and not x, y and z for each frame", stack.shape);
    }
    let along = |row: usize| axes.map(|axis| table.row(0, row).zip(axis).map(|(by, part)| by.re * part).sum::<f64>());
    let shifts = Array::of(&[table.plane().h, 2], (0..table.plane().h).flat_map(along).collect());
    Ok(Some(Stack::from(shifts).stating(|facts| {
        *facts = *stack.facts;
        facts.unit.get_or_insert("m".into());
    })))
}
