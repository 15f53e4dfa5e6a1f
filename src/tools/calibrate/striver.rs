//! `import striver`: a job for a recording in the layout of the STRIVER authors' own data.

use std::path::Path;

use toml::Value;

use super::shift_table;
use crate::base::{Error, Result, refuse};
use crate::io;
use crate::io::{Archive, Request, Want};
use crate::job::{Location, real_path};
use crate::output::{check_free, write_files};
use crate::platform::{PathExt, fs};

/// The job's shifts, with gaps bridged, and the first and last frame that were calibrated.
fn bridged(stored: &[[f64; 2]], notes: &mut Vec<String>) -> Result<(Vec<[f64; 2]>, [usize; 2])> {
    let known: Vec<usize> = (0..stored.len()).filter(|&k| stored[k].iter().all(|by| by.is_finite())).collect();
    let (Some(&first), Some(&last)) = (known.first(), known.last()) else { refuse!("no frame has a shift") };
    let at = |k: usize| {
        let after = known[known.partition_point(|&known| known < k).min(known.len() - 1)];
        let before = known[known.partition_point(|&known| known <= k).saturating_sub(1)];
        let share = if after > before { (k - before) as f64 / (after - before) as f64 } else { 0.0 };
        // The authors' shift moves a frame back onto the sample.
        [0, 1].map(|axis| -(stored[before][axis] * (1.0 - share) + stored[after][axis] * share))
    };
    if known.len() < last + 1 - first {
        notes.push(format!(
            "{} frames within the recording have no shift; theirs are interpolated",
            last + 1 - first - known.len()
        ));
    }
    if last + 1 - first < stored.len() {
        notes.push(format!("only frames {} to {} have shifts, so data.range keeps to those", first + 1, last + 1));
    }
    Ok(((0..stored.len()).map(at).collect(), [first, last]))
}

/// Writes `job.toml` and `shifts.csv` into `output`, for a recording in the layout of the STRIVER authors' own data.
/// Files of those names are replaced only with `replace`. Returns remarks on the recording.
pub fn import_striver(folder: impl AsRef<Path>, output: impl AsRef<Path>, replace: bool) -> Result<Vec<String>> {
    let folder = folder.as_ref();
    let output = output.as_ref();
    // A file as a TOML string in the job.
    let quoted = |path: &Path, variable: Option<&str>| {
        Value::from(Location { path: path.into(), variable: variable.map(String::from) }.name(Some(output))).to_string()
    };
    fs::metadata(folder).map_err(|cause| Error::input(format!("{}: {cause}", folder.display())))?;
    let folder = real_path(folder);
    let bench = folder.join("calib/calib_diffuser.mat");
    let shift_file = folder.join("calib/calib_shift.mat");
    let archive = Archive::open(&bench).map_err(|error| error.about(bench.display()))?;
    let number =
        |name: &str| match archive.pick(&Request::named(Want::Image, name)).and_then(|stack| stack.whole_finite()) {
            Ok(array) => Ok(array.get(0).re),
            Err(error) => Err(error.about(format!("{}:{name}", bench.display()))),
        };
    let prefix = archive.text("prefix")?.unwrap_or_default();
    let pattern = format!("{}*.bmp", glob::Pattern::escape(&prefix));
    let found = io::files::find(&folder.join(&pattern))?.files;
    let numbered = |file: &Path| file.file_stem()?.to_str()?.get(prefix.len()..)?.parse::<usize>().ok();
    let frames: Vec<_> = found.iter().filter(|file| numbered(file).is_some()).collect();
    if let Some(gap) = frames
        .iter()
        .zip(1..)
        .position(|(file, number)| numbered(file) != Some(number))
        .or(frames.is_empty().then_some(0))
    {
        refuse!(
            "{} is missing; the frames must be numbered from 1 without a gap",
            folder.join(format!("{prefix}{}.bmp", gap + 1)).display()
        );
    }
    let listed = || format!("[{}]", frames.iter().map(|file| quoted(file, None)).collect::<Vec<_>>().join(", "));
    let source = if frames.len() == found.len() { quoted(&folder.join(&pattern), None) } else { listed() };

    let mut notes = Vec::new();
    let mut stored = vec![[f64::NAN; 2]; frames.len()];
    let (shifts, [first, last]) = if shift_file.is_present() {
        let table = io::open(&shift_file, &Request::named(Want::Table(2), "shifts"))?.whole()?;
        if table.plane().h != 2 {
            refuse!("{}: shifts must have two rows, x and y", shift_file.display());
        }
        stored.iter_mut().zip(table.row(0, 0).zip(table.row(0, 1))).for_each(|(to, (x, y))| *to = [x.re, y.re]);
        bridged(&stored, &mut notes).map_err(|error| error.about(shift_file.display()))?
    } else {
        notes.push(
            "there is no calib/calib_shift.mat, so every shift is 0; `phasecube calibrate shifts` finds them".into(),
        );
        (vec![[0.0; 2]; frames.len()], [0, frames.len() - 1])
    };
    let job = format!(
        "model = \"holography\"\n\n[data]\nframes = {source}\nrange = [{first}, {last}]\n\n[optics]\nwavelength = \"{} mm\"\npixel = \"{} mm\"\n\
         path = [\n  {{ shift = \"shifts.csv\" }},\n  {{ propagate = \"{} mm\" }},\n  {{ mask = {}, origin = [{}, {}] }},\n  \
         {{ propagate = \"{} mm\" }},\n]\n\n[sample]\nframes = \"each\"\n\n[output]\ncoordinates = \"sensor\"\n",
        number("params.wavlen")?,
        number("params.pxsize")?,
        number("params.dist_1")?,
        quoted(&bench, Some("diffuser")),
        number("bias_2")?,
        number("bias_1")?,
        number("params.dist_2")?,
    );
    check_free(output, &["job.toml", "shifts.csv"], replace, &[])?;
    write_files(output, &[("job.toml", job.into_bytes()), ("shifts.csv", shift_table(&shifts))])?;
    Ok(notes)
}
