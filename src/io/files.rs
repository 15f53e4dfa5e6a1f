//! Recordings that are many files: folders, globs and lists.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use super::names::{self, Name, shown, stem};
use super::{Facts, Format, Request, Stack, open, outline};
use crate::base::{Error, Result, as_frames, refuse};
use crate::platform::{PathExt, fs};

/// The files that a name stands for.
#[derive(Default)]
pub struct Found {
    pub files: Vec<PathBuf>,
    /// What was left out, and what is doubtful.
    pub remarks: Vec<String>,
    /// The folders that it stands for, where it has no files.
    pub folders: usize,
}

const EACH_FOLDER: &str =
    "if each folder is a recording of its own, give the folders to --each, as in --each \"plate/*\"";

fn folders_among(paths: &[PathBuf]) -> usize {
    paths.iter().filter(|path| !stem(path).starts_with('.') && path.is_folder()).count()
}

/// The frames of a folder are its files of the first of these kinds that it has.
const KINDS: [&[Format]; 5] = [
    &[Format::Picture, Format::Tiff, Format::Npy],
    &[Format::Pnm],
    &[Format::Archive],
    &[Format::Avi, Format::Ser, Format::Video],
    &[Format::Raw],
];

fn of_kind(paths: &[PathBuf], formats: &[Format]) -> Vec<PathBuf> {
    let is_readable = |path: &&PathBuf| {
        Format::of(path).is_some_and(|own| formats.contains(&own))
            && !stem(path).starts_with('.')
            && path.is_plain_file()
    };
    paths.iter().filter(is_readable).cloned().collect()
}

/// A series is two or more files whose names differ only in their numbers.
fn series_among(files: &[PathBuf]) -> Vec<Vec<PathBuf>> {
    let mut groups: BTreeMap<String, Vec<PathBuf>> = BTreeMap::new();
    files.iter().for_each(|file| groups.entry(Name::pattern(file)).or_default().push(file.clone()));
    groups.into_values().filter(|files| files.len() > 1).collect()
}

fn folder(path: &Path) -> Result<Found> {
    let entries = fs::read_dir(path).map_err(|cause| Error::input(format!("cannot list the folder: {cause}")))?;
    let mut all: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
    all.sort();
    let mut kinds = KINDS.iter().map(|formats| of_kind(&all, formats)).filter(|files| !files.is_empty());
    let mut found = Found { files: kinds.next().unwrap_or_default(), ..Found::default() };
    if found.files.is_empty() {
        found.folders = folders_among(&all);
    }
    match &series_among(&found.files)[..] {
        [] if found.files.len() > 1 => found
            .remarks
            .push("its files are no numbered series, and are all read as frames, in the order of their names".into()),
        [] => {}
        [only] => {
            let pattern = Name::pattern(&only[0]);
            let strays: Vec<String> = found
                .files
                .iter()
                .filter(|file| Name::pattern(file) != pattern)
                .take(5)
                .map(|file| shown(file))
                .collect();
            found.remarks.extend(
                (!strays.is_empty())
                    .then(|| format!("{strays:?} are not part of the numbered series, and are left out")),
            );
            found.files = only.clone();
        }
        [a, b, ..] => refuse!(
            "it holds two series, {} … and {} …; pick one with a pattern such as \"frames/img_*.png\"",
            shown(&a[0]),
            shown(&b[0])
        ),
    }
    if let Some(other) = kinds.flat_map(|files| series_among(&files)).next() {
        found.remarks.push(format!("the series {} … is left out; a pattern with * picks it", shown(&other[0])));
    }
    found.remarks.extend(names::sort(&mut found.files));
    if let Some([a, b]) = found.files.array_windows().find(|[a, b]| stem(a) == stem(b)) {
        refuse!("it holds both {} and {}; pick one type with a pattern such as \"frames/*.png\"", shown(a), shown(b));
    }
    Ok(found)
}

/// Every file and folder that matches.
pub fn expand(pattern: &Path) -> Result<Vec<PathBuf>> {
    // Brackets in the names of folders that exist are no pattern.
    let base = pattern.ancestors().find(|ancestor| ancestor.is_folder()).unwrap_or(Path::new(""));
    let escaped =
        Path::new(&glob::Pattern::escape(&base.to_string_lossy())).join(pattern.strip_prefix(base).unwrap_or(pattern));
    let options = glob::MatchOptions { case_sensitive: false, ..Default::default() };
    fs::glob(base, &escaped.to_string_lossy(), options)
        .map_err(|cause| Error::input(format!("this is no valid pattern: {cause}")))
}

fn glob(pattern: &Path) -> Result<Found> {
    let paths = expand(pattern)?;
    let usual = [KINDS[0], KINDS[2]].concat();
    let kinds = [&usual[..], KINDS[1], KINDS[3], KINDS[4], &[Format::Text]];
    let mut files =
        kinds.iter().map(|formats| of_kind(&paths, formats)).find(|files| !files.is_empty()).unwrap_or_default();
    let mut remarks = names::sort(&mut files);
    if let [a, b, ..] = &series_among(&files)[..] {
        remarks.push(format!(
            "it matches two series, {} … and {} …, which are all read as frames",
            shown(&a[0]),
            shown(&b[0])
        ));
    }
    let parents: HashSet<_> = files.iter().map(|file| file.parent()).collect();
    let folders = folders_among(&paths);
    if parents.len() > 1 {
        remarks.insert(
            0,
            format!("its files lie in {} folders, and are all read as one recording; {EACH_FOLDER}", parents.len()),
        );
    } else if folders > files.len() {
        remarks.push(format!("the {folders} folders that it matches are left out; {EACH_FOLDER}"));
    }
    Ok(Found { files, remarks, folders })
}

pub fn is_pattern(path: &Path) -> bool {
    !path.is_present() && path.to_string_lossy().contains(['*', '?', '['])
}

/// The files of a folder or a pattern, in the order of their numbers. There may be none.
pub fn list(path: &Path) -> Result<Found> {
    if is_pattern(path) { glob(path) } else { folder(path) }.map_err(|error| error.about(path.display()))
}

/// The same, but at least one; or else the file itself.
pub fn find(path: &Path) -> Result<Found> {
    if !path.is_folder() && !is_pattern(path) {
        return Ok(Found { files: vec![path.into()], ..Found::default() });
    }
    match list(path)? {
        found if found.files.is_empty() && found.folders > 0 => {
            refuse!(
                "{}: there are no pictures or arrays here, only folders; name one, or {EACH_FOLDER}",
                path.display()
            )
        }
        found if found.files.is_empty() => {
            refuse!("{}: there are no pictures or arrays here; check the path", path.display())
        }
        found => Ok(found),
    }
}

/// The frames of several files, one after another. Only one file is open at a time.
pub fn open_all(files: Vec<PathBuf>, request: &Request) -> Result<Stack> {
    if let [only] = &files[..] {
        return open(only, request);
    }
    let request = Request { is_one_of_many: true, ..request.clone() };
    let mut counts = Vec::new();
    let mut times = Vec::new();
    let mut first = None;
    let mut all_facts = Vec::new();
    for file in &files {
        let (shape, facts) = outline(file, &request)?;
        let (frames, plane) = as_frames(&shape);
        times.extend(facts.times_of(frames));
        all_facts.push((shown(file), facts));
        let first = *first.get_or_insert(plane);
        if plane != first {
            refuse!("the frames are of two sizes: {} is {first} and {} is {plane}", files[0].display(), file.display());
        }
        counts.push(frames);
    }
    let name = format!("{} …", files[0].display());
    let has_jpeg = files.iter().any(|file| ["jpg", "jpeg"].contains(&super::format::extension(file).as_str()));
    let budget = request.budget;
    let mut stack = Stack::joined(&counts, move |index| open(&files[index], &request))?;
    stack.facts.lossy = stack.facts.lossy.or(has_jpeg.then(|| "JPEG".into()));
    (stack.facts.times, stack.facts.counts) = (times, counts);
    add_later_facts(&mut stack.facts, all_facts);
    Ok(stack.within(budget).named(name))
}

/// Adds what only a later file of a series has to tell. A remark names the first file that it is true of.
fn add_later_facts(series: &mut Facts, files: Vec<(String, Facts)>) {
    let mut told: HashSet<String> = series.remarks.iter().cloned().collect();
    for (name, facts) in files.into_iter().skip(1) {
        let new = facts.remarks.into_iter().filter(|remark| told.insert(remark.clone()));
        series.remarks.extend(new.map(|remark| format!("it is followed by {name}: {remark}")));
        series.lossy = series.lossy.take().or(facts.lossy);
        series.companions.extend(facts.companions);
    }
}
