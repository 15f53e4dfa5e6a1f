//! NumPy's `.npz` archives.

use std::io::{BufReader, Read};
use std::path::Path;

use zip::{CompressionMethod, ZipArchive};

use super::archive::Entry;
use super::npy::{HOLDS_TEXT, Header};
use super::{Request, Stack, damaged, open_file, stack_of};
use crate::base::{Error, Result, refuse};
use crate::platform::fs::File;

fn broken(cause: impl std::fmt::Display) -> Error {
    damaged("a NumPy archive", cause)
}

fn archive(path: &Path) -> Result<ZipArchive<BufReader<File>>> {
    ZipArchive::new(BufReader::new(open_file(path)?)).map_err(broken)
}

fn member(path: &Path, index: usize, request: &Request) -> Result<Stack> {
    let mut archive = archive(path)?;
    let mut member = archive.by_index(index).map_err(broken)?;
    let header = Header::read(&mut member)?;
    let is_stored = member.compression() == CompressionMethod::Stored && !header.fortran;
    // Reading on to the end checks the checksum.
    if let Some(start) = member.data_start().filter(|_| is_stored) {
        let length = std::io::copy(&mut member, &mut std::io::sink()).map_err(broken)?;
        super::raw::check_length(header.number.size(&header.shape), length)?;
        let offset = start.saturating_add(member.size()).saturating_sub(length);
        return header.number.open(path, offset, &header.shape, request);
    }
    let array = header.array(&mut member, request.budget)?;
    member.read(&mut [0]).map_err(broken).and_then(|_| stack_of(array, request.want, false))
}

pub fn entries(path: &Path) -> Result<Vec<Entry>> {
    let mut archive = archive(path)?;
    if !archive.is_empty() && !archive.file_names().flatten().any(|name| name.ends_with(".npy")) {
        refuse!("it is a zip archive with no NumPy arrays in it; unpack it, and name its folder or a file");
    }
    let mut entries = Vec::new();
    for index in 0..archive.len() {
        let mut own = archive.by_index(index).map_err(broken)?;
        let name = own.name().map_err(broken)?.trim_end_matches(".npy").to_string();
        let path = path.to_path_buf();
        match Header::read(&mut own) {
            Ok(header) => {
                let complex = header.number.kind == 'c';
                entries.push(Entry::numbers(name, header.shape, complex, move |request| member(&path, index, request)));
            }
            Err(error) if error.to_string() == HOLDS_TEXT => entries.push(Entry::unread(name, Some(Vec::new()), error)),
            Err(error) => entries.push(Entry::unread(name, None, error)),
        }
    }
    Ok(entries)
}
