//! The checkpoint file. `docs/promises.md` gives its format.

use crate::base::limits::Budget;
use crate::platform::fs::{self, File};
use crate::platform::{Instant, PathExt};
use std::collections::BTreeMap;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::ledger::Ledger;
use super::origin::Origin;
use crate::base::{Array, C64, Error, ErrorKind, Kind, Result, refuse};
use crate::engine::Executor;
use crate::io::ElementType;
use crate::solve::{Carry, State};

const MAGIC: &[u8; 16] = b"phasecube state\n";
const FORMAT: u32 = 1;

/// What the names of a stage's arrays start with. The other arrays are carried between pieces.
const OF_STAGE: &str = "stage/";

/// One array. Its little-endian floats follow the header, in the order of the list.
#[derive(Serialize, Deserialize)]
struct Entry {
    name: String,
    shape: [usize; 3],
    complex: bool,
    double: bool,
}

impl Entry {
    fn number(&self) -> ElementType {
        ElementType {
            kind: if self.complex { 'c' } else { 'f' },
            bytes: (if self.complex { 2 } else { 1 }) * (if self.double { 8 } else { 4 }),
            big_endian: false,
        }
    }

    fn encode(&self, values: impl Iterator<Item = C64>, bytes: &mut Vec<u8>) {
        bytes.clear();
        for part in values.flat_map(|value| [value.re, value.im].into_iter().take(1 + usize::from(self.complex))) {
            if self.double { bytes.extend(part.to_le_bytes()) } else { bytes.extend((part as f32).to_le_bytes()) }
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Header {
    #[serde(flatten)]
    pub origin: Origin,
    pub ledger: Ledger,
    sums: BTreeMap<String, f64>,
    arrays: Vec<Entry>,
}

pub struct Checkpoint {
    path: PathBuf,
    every: f64,
    saved: Instant,
    origin: Origin,
}

fn broken(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the checkpoint is damaged ({cause}); start afresh with --force"))
}

/// The header, and the file at its first array.
fn open(path: &Path) -> Result<(Header, BufReader<File>)> {
    let mut file = BufReader::new(File::open(path).map_err(broken)?);
    let mut start = [0; 24];
    file.read_exact(&mut start).map_err(broken)?;
    let [format, length] =
        [16, 20].map(|at| u32::from_le_bytes([start[at], start[at + 1], start[at + 2], start[at + 3]]));
    match format {
        _ if !start.starts_with(MAGIC) => Err(broken("it is no checkpoint")),
        FORMAT => Ok((serde_json::from_reader((&mut file).take(length.into())).map_err(broken)?, file)),
        _ => refuse!(
            "the checkpoint has format {format}, from a later phasecube than this; update, or start afresh with --force"
        ),
    }
}

/// The header, once the whole file has been found sound.
pub fn checked_header(path: &Path) -> Result<Header> {
    let (header, mut file) = open(path)?;
    let length = file.seek(SeekFrom::End(-8)).and_then(|length| file.rewind().map(|()| length)).map_err(broken)?;
    let mut hash = Xxh3::new();
    let mut buffer = vec![0; 1 << 18];
    let mut stored = [0; 8];
    let mut body = file.take(length);
    while let count @ 1.. = body.read(&mut buffer).map_err(broken)? {
        hash.update(&buffer[..count]);
    }
    body.into_inner().read_exact(&mut stored).map_err(broken)?;
    if hash.digest().to_le_bytes() == stored { Ok(header) } else { Err(broken("its checksum is wrong")) }
}

impl Checkpoint {
    /// `every` is in seconds.
    pub fn new(path: PathBuf, every: f64, origin: Origin) -> Self {
        Self { path, every, saved: Instant::now(), origin }
    }

    pub fn exists(&self) -> bool {
        self.path.is_present()
    }

    pub fn is_due(&self) -> bool {
        self.saved.elapsed().as_secs_f64() >= self.every
    }

    /// Says how to go on after a file could not be written.
    pub fn with_advice(&self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::Output if self.exists() => Error::new(
                error.kind(),
                format!("{error}; the last checkpoint is whole, so make room and add --resume"),
            ),
            _ => error,
        }
    }

    /// Writes beside the last checkpoint, and takes its place only when whole. `double` keeps the stage's f64.
    pub fn save(
        &mut self,
        ledger: &Ledger,
        carry: &Carry,
        mut device: Option<(&mut dyn Executor, &State)>,
        double: bool,
    ) -> Result<()> {
        let mut header = Header { origin: self.origin.clone(), ledger: ledger.clone(), ..Header::default() };
        for (name, array) in carry {
            let shape = [array.frames(), array.plane().h, array.plane().w];
            header.arrays.push(Entry { name: name.clone(), shape, complex: array.is_complex(), double: false });
        }
        for (name, _, shape) in device.iter().flat_map(|(_, state)| &state.arrays) {
            let complex = shape.kind == Kind::Complex;
            header.arrays.push(Entry { name: format!("{OF_STAGE}{name}"), shape: shape.lengths(), complex, double });
        }
        if let Some((executor, state)) = &mut device {
            let sums = executor.sums()?;
            header.sums = state.sums.iter().map(|(name, sum)| (name.to_string(), sums[sum.0])).collect();
        }

        let partial = self.path.with_extension("partial");
        let outcome = Self::write(&partial, &header, carry, device)
            .and_then(|()| fs::rename(&partial, &self.path).map_err(|cause| Error::output(&self.path, cause)));
        let _ = fs::remove_file(&partial);
        self.saved = Instant::now();
        outcome
    }

    fn write(path: &Path, header: &Header, carry: &Carry, device: Option<(&mut dyn Executor, &State)>) -> Result<()> {
        let failed = |cause| Error::output(path, cause);
        let mut file = BufWriter::new(File::create(path).map_err(failed)?);
        let mut hash = Xxh3::new();
        let mut bytes = Vec::new();
        let mut put = |bytes: &[u8]| {
            hash.update(bytes);
            file.write_all(bytes)
        };
        let text = serde_json::to_vec(header).map_err(|cause| failed(cause.into()))?;
        put(&[&MAGIC[..], &FORMAT.to_le_bytes(), &(text.len() as u32).to_le_bytes(), &text].concat())
            .map_err(failed)?;
        for (entry, array) in header.arrays.iter().zip(carry.values()) {
            for frame in 0..array.frames() {
                entry.encode(array.frame(frame), &mut bytes);
                put(&bytes).map_err(failed)?;
            }
        }
        if let Some((executor, state)) = device {
            for (entry, &(_, array, shape)) in header.arrays[carry.len()..].iter().zip(&state.arrays) {
                let (mut written, mut finite): (io::Result<()>, _) = (Ok(()), true);
                for frame in 0..shape.frames {
                    executor.read_rows(array, frame, &mut |_, row| {
                        finite &= row.iter().all(|value| value.is_finite());
                        entry.encode(row.iter().copied(), &mut bytes);
                        written = std::mem::replace(&mut written, Ok(())).and_then(|()| put(&bytes));
                    })?;
                }
                written.map_err(failed)?;
                if !finite {
                    return Err(Error::new(
                        ErrorKind::Diverged,
                        "the iteration diverged; most likely solver.step is too large, so lower it or leave it out",
                    ));
                }
            }
        }
        file.write_all(&hash.digest().to_le_bytes()).and_then(|()| file.into_inner()?.sync_all()).map_err(failed)
    }

    /// Hands each array that is `wanted` to `take`, one at a time.
    fn each(&self, wanted: impl Fn(&str) -> bool, mut take: impl FnMut(&str, Array) -> Result<()>) -> Result<Header> {
        let (header, mut file) = open(&self.path)?;
        for entry in &header.arrays {
            if wanted(&entry.name) {
                take(&entry.name, entry.number().read(&mut file, &entry.shape, Budget::UNLIMITED).map_err(broken)?)?;
            } else {
                file.seek_relative(entry.number().size(&entry.shape) as i64).map_err(broken)?;
            }
        }
        Ok(header)
    }

    pub fn load(&self) -> Result<(Ledger, Carry)> {
        let mut carry = Carry::new();
        let keep = |name: &str, array| {
            carry.insert(name.into(), array);
            Ok(())
        };
        Ok((self.each(|name| !name.starts_with(OF_STAGE), keep)?.ledger, carry))
    }

    pub fn restore(&self, executor: &mut dyn Executor, state: &State) -> Result<()> {
        let mut restored = 0;
        let header = self.each(
            |name| name.starts_with(OF_STAGE),
            |name, array| {
                let fits = state.arrays.iter().find(|(own, _, shape)| {
                    name[OF_STAGE.len()..] == **own && (shape.frames, shape.plane) == (array.frames(), array.plane())
                });
                restored += 1;
                executor.write(fits.ok_or_else(|| broken(format!("{name} does not fit the job")))?.1, &array.fill())
            },
        )?;
        for &(name, sum) in &state.sums {
            executor.set_sum(sum, *header.sums.get(name).ok_or_else(|| broken(format!("{name} is missing")))?);
        }
        if restored == state.arrays.len() { Ok(()) } else { Err(broken("an array is missing")) }
    }
}
