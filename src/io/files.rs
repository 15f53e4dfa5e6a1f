//! Recordings that are many files: folders, globs and lists.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::{Format, Stack, Want, open, shape};
use crate::base::{Error, Result, as_frames, refuse};

/// The files that a name stands for.
#[derive(Default)]
pub struct Found {
    pub files: Vec<PathBuf>,
    /// Pictures in a folder that are not part of its numbered series.
    pub strays: Vec<PathBuf>,
}

/// Sorts `img_2` before `img_10`, in any letter case.
fn natural(path: &Path) -> (Vec<(usize, String)>, PathBuf) {
    let letters: Vec<char> = path.to_string_lossy().to_lowercase().chars().collect();
    let piece = |run: &[char]| match run[0].is_ascii_digit() {
        true => (
            run.iter().skip_while(|&&digit| digit == '0').count(),
            run.iter().skip_while(|&&digit| digit == '0').collect(),
        ),
        false => (usize::MAX, run.iter().collect()),
    };
    (letters.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(piece).collect(), path.into())
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn sorted(paths: impl Iterator<Item = PathBuf>, formats: &[Format]) -> Vec<PathBuf> {
    let readable = |path: &PathBuf| {
        !stem(path).starts_with('.') && path.is_file() && Format::of(path).is_some_and(|own| formats.contains(&own))
    };
    let mut files: Vec<PathBuf> = paths.filter(readable).collect();
    files.sort_by_cached_key(|path| natural(path));
    files
}

fn folder(path: &Path) -> Result<Found> {
    let entries = std::fs::read_dir(path).map_err(|cause| Error::input(format!("cannot list the folder: {cause}")))?;
    let files = sorted(entries.flatten().map(|entry| entry.path()), &[Format::Picture, Format::Tiff, Format::Npy]);
    // A series is the files whose names differ only in their numbers.
    let pattern = |file: &Path| stem(file).replace(|c: char| !c.is_alphabetic(), "");
    let mut series: BTreeMap<String, Vec<PathBuf>> = BTreeMap::new();
    files.iter().for_each(|file| series.entry(pattern(file)).or_default().push(file.clone()));
    let name = |file: &Path| file.file_name().unwrap_or_default().to_string_lossy().to_string();
    let found = match &series.values().filter(|files| files.len() > 1).collect::<Vec<_>>()[..] {
        [] => Found { files, strays: Vec::new() },
        [only] => Found {
            files: only.to_vec(),
            strays: files.into_iter().filter(|file| pattern(file) != pattern(&only[0])).collect(),
        },
        [a, b, ..] => refuse!(
            "it holds two series, {} … and {} …; pick one with a pattern such as \"frames/img_*.png\"",
            name(&a[0]),
            name(&b[0])
        ),
    };
    if let Some([a, b]) = found.files.array_windows().find(|[a, b]| stem(a) == stem(b)) {
        refuse!("it holds both {} and {}; pick one type with a pattern such as \"frames/*.png\"", name(a), name(b));
    }
    Ok(found)
}

fn glob(pattern: &Path) -> Result<Found> {
    // Brackets in the names of folders that exist are no pattern.
    let base = pattern.ancestors().find(|ancestor| ancestor.is_dir()).unwrap_or(Path::new(""));
    let escaped =
        Path::new(&glob::Pattern::escape(&base.to_string_lossy())).join(pattern.strip_prefix(base).unwrap_or(pattern));
    let options = glob::MatchOptions { case_sensitive: false, ..Default::default() };
    let paths = glob::glob_with(&escaped.to_string_lossy(), options)
        .map_err(|cause| Error::input(format!("this is no valid pattern: {cause}")))?;
    let formats = [Format::Picture, Format::Tiff, Format::Npy, Format::Archive];
    Ok(Found { files: sorted(paths.flatten(), &formats), strays: Vec::new() })
}

/// The files of a folder or a pattern, in natural order; or else the file itself.
pub fn find(path: &Path) -> Result<Found> {
    let is_pattern = !path.exists() && path.to_string_lossy().contains(['*', '?', '[']);
    let found = match path.is_dir() {
        true => folder(path),
        false if is_pattern => glob(path),
        false => return Ok(Found { files: vec![path.into()], strays: Vec::new() }),
    };
    match found.map_err(|error| error.about(path.display()))? {
        found if found.files.is_empty() => {
            refuse!("{}: there are no pictures or arrays here; check the path", path.display())
        }
        found => Ok(found),
    }
}

/// The frames of several files, one after another. Only one file is open at a time.
pub fn open_all(files: Vec<PathBuf>, variable: Option<String>, want: Want) -> Result<Stack> {
    if let [only] = &files[..] {
        return open(only, variable.as_deref(), want);
    }
    let first = open(&files[0], variable.as_deref(), want)?;
    let mut ends = Vec::new();
    for file in &files {
        let own = if Format::of(file) == Some(Format::Archive) {
            open(file, variable.as_deref(), want)?.shape
        } else {
            shape(file, want)?
        };
        let (frames, plane) = as_frames(&own);
        if plane != first.plane() {
            refuse!(
                "the frames are of two sizes: {} is {} and {} is {plane}",
                first.name,
                first.plane(),
                file.display()
            );
        }
        ends.push(ends.last().unwrap_or(&0) + frames);
    }
    let shape = [ends[ends.len() - 1], first.plane().h, first.plane().w];
    let name = format!("{} …", first.name);
    let kind = (first.complex, first.ceiling);
    let is_picture = first.is_picture;
    let has_channels = first.has_channels;
    let current = Mutex::new((0, first));
    let stack = Stack::lazy(&shape, move |frame| {
        let index = ends.partition_point(|&end| end <= frame);
        let mut current = current.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        if current.0 != index {
            *current = (index, open(&files[index], variable.as_deref(), want)?);
        }
        if (current.1.complex, current.1.ceiling) != kind {
            refuse!("{} has another bit depth or type than the first file; save them alike", current.1.name);
        }
        current.1.frame(frame + current.1.frames() - ends[index])
    })?;
    Ok(if is_picture { stack.picture() } else { stack }.of_channels(has_channels).named(name))
}
