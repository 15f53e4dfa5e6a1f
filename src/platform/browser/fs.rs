//! What phasecube uses of `std::fs`, on the files that the page holds (`assets/web/disk.js`). There are no links.

use std::cell::Cell;
use std::ffi::OsString;
pub use std::fs::TryLockError;
use std::io::{Error, ErrorKind, Read, Result, Seek, SeekFrom, Write};
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, SystemTime};

use wasm_bindgen::prelude::*;

/// Places within a larger file would not fit the 32 bits of a `usize`.
const FILE_BYTES: u64 = 2_000_000_000;

#[wasm_bindgen]
extern "C" {
    /// A file or a folder.
    type Entry;
    #[wasm_bindgen(method, getter, js_name = isFolder)]
    fn is_folder(this: &Entry) -> bool;
    #[wasm_bindgen(method, getter)]
    fn size(this: &Entry) -> f64;
    /// In milliseconds since 1970.
    #[wasm_bindgen(method, getter)]
    fn modified(this: &Entry) -> f64;
    /// Returns how many bytes it has read.
    #[wasm_bindgen(method, catch, js_name = read)]
    fn read_at(this: &Entry, offset: f64, into: &mut [u8]) -> std::result::Result<usize, js_sys::Error>;
    #[wasm_bindgen(method, catch, js_name = write)]
    fn write_at(this: &Entry, offset: f64, bytes: &[u8]) -> std::result::Result<(), js_sys::Error>;
    #[wasm_bindgen(method, catch)]
    fn resize(this: &Entry, size: f64) -> std::result::Result<(), js_sys::Error>;

    #[wasm_bindgen(js_namespace = disk, js_name = get)]
    fn get_entry(path: &str) -> Option<Entry>;
    /// With none, the path is removed.
    #[wasm_bindgen(js_namespace = disk, js_name = set)]
    fn set_entry(path: &str, entry: Option<Entry>);
    #[wasm_bindgen(js_namespace = disk, js_name = make)]
    fn make_entry(path: &str, is_folder: bool) -> Entry;
    #[wasm_bindgen(js_namespace = disk, js_name = list)]
    fn names_in(folder: &str) -> Vec<String>;
}

fn failure(error: js_sys::Error) -> Error {
    Error::other(String::from(error.message()))
}

pub fn is_absolute(path: &Path) -> bool {
    path.has_root()
}

pub fn absolute(path: impl AsRef<Path>) -> Result<PathBuf> {
    Ok(Path::new("/").join(path).components().collect())
}

/// What the page calls a path.
fn key(path: &Path) -> String {
    let mut plain = PathBuf::from("/");
    for part in path.components() {
        match part {
            Component::ParentDir => drop(plain.pop()),
            Component::Normal(name) => plain.push(name),
            _ => {}
        }
    }
    plain.to_string_lossy().into()
}

fn entry(path: &Path) -> Result<Entry> {
    get_entry(&key(path)).ok_or(ErrorKind::NotFound.into())
}

fn folder(path: &Path) -> Result<Entry> {
    Some(entry(path)?).filter(Entry::is_folder).ok_or(ErrorKind::NotADirectory.into())
}

pub fn canonicalize(path: impl AsRef<Path>) -> Result<PathBuf> {
    entry(path.as_ref()).map(|_| key(path.as_ref()).into())
}

pub struct Metadata {
    is_folder: bool,
    size: u64,
    modified: SystemTime,
}

impl Metadata {
    fn of(entry: &Entry) -> Self {
        let modified = SystemTime::UNIX_EPOCH + Duration::from_millis(entry.modified() as u64);
        Self { is_folder: entry.is_folder(), size: entry.size() as u64, modified }
    }

    pub fn is_dir(&self) -> bool {
        self.is_folder
    }

    pub fn is_file(&self) -> bool {
        !self.is_folder
    }

    pub fn len(&self) -> u64 {
        self.size
    }

    pub fn modified(&self) -> Result<SystemTime> {
        Ok(self.modified)
    }
}

pub fn metadata(path: impl AsRef<Path>) -> Result<Metadata> {
    Ok(Metadata::of(&entry(path.as_ref())?))
}

pub use self::metadata as symlink_metadata;

pub struct DirEntry(PathBuf);

impl DirEntry {
    pub fn path(&self) -> PathBuf {
        self.0.clone()
    }

    pub fn file_name(&self) -> OsString {
        self.0.file_name().unwrap_or_default().into()
    }
}

pub fn read_dir(path: impl AsRef<Path>) -> Result<std::vec::IntoIter<Result<DirEntry>>> {
    let path = path.as_ref();
    folder(path)?;
    let entries: Vec<_> = names_in(&key(path)).into_iter().map(|name| Ok(DirEntry(path.join(name)))).collect();
    Ok(entries.into_iter())
}

/// All that lies below a folder, each folder before what it holds.
pub fn all_below(folder: &Path) -> Vec<PathBuf> {
    let own = read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.0);
    own.flat_map(|path| [vec![path.clone()], all_below(&path)].concat()).collect()
}

/// Every file and folder that matches a pattern, which starts with the escaped name of `base`.
pub fn glob(
    base: &Path,
    pattern: &str,
    options: glob::MatchOptions,
) -> std::result::Result<Vec<PathBuf>, glob::PatternError> {
    let (pattern, options) =
        (glob::Pattern::new(pattern)?, glob::MatchOptions { require_literal_separator: true, ..options });
    Ok(all_below(base).into_iter().filter(|path| pattern.matches_path_with(path, options)).collect())
}

pub fn create_dir_all(path: impl AsRef<Path>) -> Result<()> {
    for place in Path::new(&key(path.as_ref())).ancestors() {
        if entry(place).is_err() {
            make_entry(&key(place), true);
        }
        folder(place)?;
    }
    Ok(())
}

pub fn remove_file(path: impl AsRef<Path>) -> Result<()> {
    File::open(&path).map(|_| set_entry(&key(path.as_ref()), None))
}

pub fn remove_dir(path: impl AsRef<Path>) -> Result<()> {
    match read_dir(&path)?.next() {
        Some(_) => Err(ErrorKind::DirectoryNotEmpty.into()),
        None => remove_dir_all(path),
    }
}

pub fn remove_dir_all(path: impl AsRef<Path>) -> Result<()> {
    let path = path.as_ref();
    folder(path)?;
    all_below(path).iter().for_each(|below| set_entry(&key(below), None));
    set_entry(&key(path), None);
    Ok(())
}

/// Of a file.
pub fn rename(from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<()> {
    let file = File::open(&from)?;
    set_entry(&key(from.as_ref()), None);
    set_entry(&key(to.as_ref()), Some(file.entry));
    Ok(())
}

pub fn read(path: impl AsRef<Path>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.read_to_end(&mut bytes).map(|_| bytes)
}

pub fn read_to_string(path: impl AsRef<Path>) -> Result<String> {
    std::io::read_to_string(File::open(path)?)
}

pub fn write(path: impl AsRef<Path>, bytes: impl AsRef<[u8]>) -> Result<()> {
    File::create(path)?.write_all(bytes.as_ref())
}

/// Nothing else runs meanwhile.
pub use self::write as replace;

#[derive(Default)]
pub struct OpenOptions {
    creates: bool,
    truncates: bool,
}

impl OpenOptions {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn write(self, _: bool) -> Self {
        self
    }

    pub fn create(self, creates: bool) -> Self {
        Self { creates, ..self }
    }

    pub fn truncate(self, truncates: bool) -> Self {
        Self { truncates, ..self }
    }

    pub fn open(self, path: impl AsRef<Path>) -> Result<File> {
        let path = path.as_ref();
        let entry = match entry(path) {
            Err(_) if self.creates => folder(&path.join("..")).map(|_| make_entry(&key(path), false))?,
            found => found?,
        };
        if entry.is_folder() {
            return Err(ErrorKind::IsADirectory.into());
        }
        if entry.size() as u64 > FILE_BYTES {
            let advice = "it is over the 2 GB that can be read in a browser; use the `phasecube` command";
            return Err(Error::new(ErrorKind::FileTooLarge, advice));
        }
        let file = File { entry, position: Cell::new(0) };
        if self.truncates {
            file.set_len(0)?;
        }
        Ok(file)
    }
}

pub struct File {
    entry: Entry,
    position: Cell<u64>,
}

impl File {
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::new().open(path)
    }

    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::new().create(true).truncate(true).open(path)
    }

    pub fn metadata(&self) -> Result<Metadata> {
        Ok(Metadata::of(&self.entry))
    }

    pub fn set_len(&self, size: u64) -> Result<()> {
        self.entry.resize(size as f64).map_err(failure)
    }

    pub fn sync_all(&self) -> Result<()> {
        Ok(())
    }

    /// The page starts one run at a time.
    pub fn try_lock(&self) -> std::result::Result<(), TryLockError> {
        Ok(())
    }
}

impl Read for &File {
    fn read(&mut self, into: &mut [u8]) -> Result<usize> {
        let count = self.entry.read_at(self.position.get() as f64, into).map_err(failure)?;
        self.position.update(|position| position + count as u64);
        Ok(count)
    }
}

impl Write for &File {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        self.entry.write_at(self.position.get() as f64, bytes).map_err(failure)?;
        self.position.update(|position| position + bytes.len() as u64);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}

impl Seek for &File {
    fn seek(&mut self, to: SeekFrom) -> Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(step) => self.position.get().checked_add_signed(step),
            SeekFrom::End(step) => (self.entry.size() as u64).checked_add_signed(step),
        };
        self.position.set(position.ok_or(ErrorKind::InvalidInput)?);
        Ok(self.position.get())
    }
}

impl Read for File {
    fn read(&mut self, into: &mut [u8]) -> Result<usize> {
        (&*self).read(into)
    }
}

impl Write for File {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        (&*self).write(bytes)
    }

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}

impl Seek for File {
    fn seek(&mut self, to: SeekFrom) -> Result<u64> {
        (&*self).seek(to)
    }
}
