//! How a job says where an array is, and the paths behind that.

use std::path::{Component, Path, PathBuf};

use toml::Value;

use super::{Form, any_number};
use crate::base::{Result, refuse};
use crate::io::Format;
use crate::platform::{PathExt, fs};

/// Where an array is.
#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    /// Files, folders or patterns, each perhaps with `:name` after it; or one of the job's arrays in memory.
    Names(Vec<String>),
    /// Written out in the job.
    Numbers(Value),
    /// A word with a meaning of its own. `./` before it names a file.
    Word(String),
}

impl Source {
    pub fn named(name: &str) -> Self {
        Self::Names(vec![name.into()])
    }

    /// The name, if there is just one.
    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Names(names) if names.len() == 1 => Some(&names[0]),
            _ => None,
        }
    }
}

/// The form of a [`Source`].
pub struct File;

impl Form<Source> for File {
    fn parse(&self, value: &Value) -> Result<Source> {
        let name = |name: &Value| match name {
            Value::String(name) => Ok(name.clone()),
            _ => refuse!("{name} is not a file name"),
        };
        match value {
            Value::String(name) => Ok(Source::named(name)),
            Value::Array(list) if list.first().is_some_and(Value::is_str) => {
                list.iter().map(name).collect::<Result<_>>().map(Source::Names)
            }
            Value::Array(_) => Ok(Source::Numbers(value.clone())),
            _ => refuse!("{value} is not an array; name a file, such as \"frames.tif\""),
        }
    }

    fn write(&self, source: &Source) -> Value {
        match source {
            Source::Names(names) => source.name().map_or_else(|| names.clone().into(), Value::from),
            Source::Numbers(numbers) => numbers.clone(),
            Source::Word(word) => word.as_str().into(),
        }
    }

    fn sources(&self, source: &Source, key: &str) -> Vec<(String, Source)> {
        vec![(key.into(), source.clone())]
    }
}

/// One number for every pixel, or an array.
#[derive(Clone, Debug, PartialEq)]
pub enum PerPixel {
    Number(f64),
    Array(Source),
}

impl PerPixel {
    /// The word that stands in place of an array, if one does.
    pub fn word(&self) -> Option<&str> {
        if let Self::Array(Source::Word(word)) = self { Some(word) } else { None }
    }
}

pub struct NumberOrFile;

impl Form<PerPixel> for NumberOrFile {
    fn parse(&self, value: &Value) -> Result<PerPixel> {
        match any_number(value) {
            Ok(number) if !number.is_nan() => Ok(PerPixel::Number(number)),
            _ => File.parse(value).map(PerPixel::Array),
        }
    }

    fn write(&self, value: &PerPixel) -> Value {
        match value {
            PerPixel::Number(number) => (*number).into(),
            PerPixel::Array(source) => File.write(source),
        }
    }

    fn sources(&self, value: &PerPixel, key: &str) -> Vec<(String, Source)> {
        match value {
            PerPixel::Number(_) => Vec::new(),
            PerPixel::Array(source) => File.sources(source, key),
        }
    }
}

/// The form of a [`PerPixel`] for which one of these words may stand.
pub struct WordOrFile(pub &'static [&'static str]);

impl Form<PerPixel> for WordOrFile {
    fn parse(&self, value: &Value) -> Result<PerPixel> {
        match value.as_str().filter(|word| self.0.contains(word)) {
            Some(word) => Ok(PerPixel::Array(Source::Word(word.into()))),
            None => NumberOrFile.parse(value),
        }
    }

    fn write(&self, value: &PerPixel) -> Value {
        NumberOrFile.write(value)
    }

    fn sources(&self, value: &PerPixel, key: &str) -> Vec<(String, Source)> {
        NumberOrFile.sources(value, key)
    }
}

/// An absolute path, and the name of an array within that file.
pub struct Location {
    pub path: PathBuf,
    pub variable: Option<String>,
}

impl Location {
    /// Of a name in a job that lies in `folder`.
    pub fn new(name: &str, folder: &Path) -> Self {
        let name = &without_verbatim_prefix(name);
        let is_there = folder.join(name).is_present();
        let name = if is_there { name.to_string() } else { with_slashes(name) };
        // A colon after one letter is a drive's.
        let mut cuts = name
            .match_indices(':')
            .filter(|&(at, _)| at > 1 && !is_there)
            .map(|(at, _)| (&name[..at], &name[at + 1..]));
        let cut = cuts.find(|(file, part)| {
            let path = folder.join(file);
            Format::of(&path).is_some() || path.is_plain_file() || path.is_folder() && !part.contains('/')
        });
        Self {
            path: real_path(&folder.join(cut.map_or(&name[..], |(file, _)| file))),
            variable: cut.map(|(_, variable)| variable.into()),
        }
    }

    /// As a job in `folder` names it: by a relative path if there is one. Without a folder, by its absolute path.
    pub fn name(&self, folder: Option<&Path>) -> String {
        let relative = folder.and_then(|folder| relative_path(&self.path, &real_path(folder)));
        let path = relative.unwrap_or_else(|| self.path.display().to_string());
        self.variable.as_ref().map_or(path.clone(), |variable| format!("{path}:{variable}"))
    }
}

/// Job files travel between systems. Between double quotes, TOML takes the `\f` of `data\frames.tif` for one character.
fn with_slashes(name: &str) -> String {
    let escapes =
        [('\\', "/"), ('\u{8}', "/b"), ('\u{1b}', "/e"), ('\u{c}', "/f"), ('\n', "/n"), ('\r', "/r"), ('\t', "/t")];
    escapes.iter().fold(name.into(), |name, (escape, meant)| name.replace(*escape, meant))
}

/// Windows starts a canonical path with `\\?\`. Users do not write that, `/` parts nothing in it, and its `?` would
/// pass for a pattern.
fn without_verbatim_prefix(path: &str) -> String {
    match path.strip_prefix(r"\\?\") {
        Some(rest) if rest.get(1..2) == Some(":") => rest.into(),
        Some(rest) if let Some(share) = rest.strip_prefix(r"UNC\") => format!(r"\\{share}"),
        _ => path.into(),
    }
}

/// Absolute, and through no link as far as it exists. The rest may be a pattern, or a folder that is yet to be made.
pub fn real_path(path: &Path) -> PathBuf {
    let path = fs::absolute(Path::new(".").join(path)).unwrap_or(path.into());
    let real = |start: &Path| {
        let real = fs::canonicalize(start).ok()?;
        let mut real = real.to_str().map(without_verbatim_prefix).map_or(real, PathBuf::from);
        real.extend(path.strip_prefix(start).ok()?);
        Some(real)
    };
    path.ancestors().find_map(real).unwrap_or(path.clone())
}

/// With `/` between its parts. There is none between places that share only a root, since no folder moves both.
fn relative_path(path: &Path, folder: &Path) -> Option<String> {
    let shared = path.components().zip(folder.components()).take_while(|(a, b)| a == b).count();
    if !path.components().take(shared).any(|part| matches!(part, Component::Normal(_))) {
        return None;
    }
    let up = folder.components().skip(shared).map(|_| "..".into());
    let down = path.components().skip(shared).map(|part| part.as_os_str().to_string_lossy());
    let parts: Vec<_> = up.chain(down).collect();
    Some(if parts.is_empty() { ".".into() } else { parts.join("/") })
}

#[test]
fn relative_paths_exist_below_a_shared_folder() {
    let relative = |path: &str, folder: &str| relative_path(Path::new(path), Path::new(folder));
    assert_eq!(relative("/lab/a/frames/*.png", "/lab/b/out").unwrap(), "../../a/frames/*.png");
    assert_eq!(relative("/lab/out/mask.npy", "/lab/out").unwrap(), "mask.npy");
    assert_eq!(relative("/lab/frames", "/lab/frames").unwrap(), ".");
    assert_eq!(relative("/data/frames.tif", "/home/out"), None);
}

#[test]
fn canonical_windows_paths_become_those_that_users_write() {
    assert_eq!(without_verbatim_prefix(r"\\?\C:\Données 1\*.bmp"), r"C:\Données 1\*.bmp");
    assert_eq!(without_verbatim_prefix(r"\\?\UNC\lab\share\a.tif"), r"\\lab\share\a.tif");
    assert_eq!(without_verbatim_prefix(r"\\?\Volume{1}\a.tif"), r"\\?\Volume{1}\a.tif");
}
