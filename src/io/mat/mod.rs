//! MATLAB's format 5, which `-v6` and `-v7` write too: numeric, logical and character arrays, also within cells and
//! structs. The matrices of a cell array, or of one field in an array of structs, are the frames of one stack.

mod stream;
mod write;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use self::stream::{CHAR, DOUBLE, Head, LAST_NUMERIC, Place, SPARSE, broken, in_place, variable};
pub use self::write::{check_size, write};
use super::archive::Entry;
use super::axes::Layout;
use super::seekable::Seekable;
use super::{Request, Stack, open_file, stack_of};
use crate::base::{Array, Result, limits, refuse};

pub const IS_SPARSE: &str = "it is a sparse array; save full() of it";
pub const IS_AN_OBJECT: &str =
    "it is a MATLAB object, such as a table or a gpuArray; save its numbers as a plain array";
pub const CELLS: &str = "a cell or struct array";

/// Refuses an array of cells or structs whose matrices are in no one order, or are not all there.
pub fn check_cells(dimensions: &[usize], matrices: usize) -> Result<()> {
    let mut long = dimensions.iter().filter(|&&length| length > 1);
    match (long.next(), long.next()) {
        (Some(_), Some(_)) => refuse!("it is {CELLS} of several rows and columns; save the frames as one row"),
        (Some(&length), None) if length != matrices => {
            refuse!("it is {CELLS} of which only {matrices} of {length} are filled; leave the empty ones out")
        }
        _ => Ok(()),
    }
}

/// The matrices of one name.
#[derive(Clone)]
struct Variable {
    path: PathBuf,
    offset: u64,
    big_endian: bool,
    place: Place,
    /// Of the largest.
    head: Head,
    count: usize,
    are_alike: bool,
}

impl Variable {
    fn shape(&self) -> Vec<usize> {
        let frames = self.place.among.as_ref().map(|_| self.count);
        frames.into_iter().chain(self.head.shape()).collect()
    }

    fn whole(&self) -> Result<Array> {
        let shape = self.shape();
        let mut all: Option<Array> = None;
        variable(&self.path, self.offset, self.big_endian, &mut |place, head, stream| {
            if place.name == self.place.name && head.shape() == self.head.shape() {
                let array = stream.array(head)?;
                match &mut all {
                    Some(all) => all.append(&array, shape.iter().product()),
                    None => all = Some(array),
                }
            }
            Ok(())
        })?;
        let all = all.filter(|all| all.len() == shape.iter().product::<usize>());
        Ok(all.ok_or_else(|| broken("it changed while it was read"))?.with_shape(&shape))
    }

    fn open(&self, request: &Request) -> Result<Stack> {
        let layout = Layout::new(&self.shape(), request.want, true);
        Stack::check_shape(&layout.shape)?;
        let Some((element, start)) = in_place(&self.path, self.offset, self.big_endian)? else {
            self.head.element().check_room(&self.shape(), request.budget)?;
            return stack_of(self.whole()?, request.want, true);
        };
        let file = Seekable::new(open_file(&self.path)?)?;
        let head = self.head.clone();
        let stored = head.stored()[self.shape().len() - layout.item.len()..].to_vec();
        let budget = request.budget;
        layout.stack(request.want, move |frame| {
            let offset = start + frame as u64 * element.size(&stored);
            Ok(head.presented(element.read_at(&file, offset, &stored, budget)?))
        })
    }

    fn entry(self) -> Entry {
        let name = self.place.name.clone();
        let shape = self.shape();
        let is_text = self.head.class() == CHAR;
        let cells = check_cells(self.place.among.as_deref().unwrap_or_default(), self.count);
        match (self.head.class(), cells) {
            (SPARSE, _) => Entry::unread(name, Some(shape), IS_SPARSE),
            (CHAR, _) if self.count > 1 => Entry::unread(name, Some(Vec::new()), format!("it is {CELLS} of text")),
            (CHAR | DOUBLE..=LAST_NUMERIC, Err(reason)) => Entry::unread(name, Some(shape), reason),
            (DOUBLE..=LAST_NUMERIC, _) if !self.are_alike => Entry::unread(
                name,
                Some(shape),
                format!("it is {CELLS} whose parts differ in size or type; save the frames as one array"),
            ),
            (CHAR | DOUBLE..=LAST_NUMERIC, _) => {
                let complex = self.head.is_complex();
                let kind = self.place.among.is_some().then(|| CELLS.into());
                let open = move |request: &Request| Ok(self.open(request)?.stating(|facts| facts.is_matlab = true));
                Entry { is_text, kind, ..Entry::numbers(name, shape, complex, open) }
            }
            _ => Entry::unread(name, None, IS_AN_OBJECT),
        }
    }
}

pub fn entries(path: &Path) -> Result<Vec<Entry>> {
    let file = Seekable::new(open_file(path)?)?;
    let big_endian = file.read(126, 1)? == b"M";
    let mut variables: Vec<Variable> = Vec::new();
    let mut offset = 128;
    while offset + 8 <= file.len() {
        let mut known = HashMap::new();
        offset = variable(path, offset, big_endian, &mut |place, head, _| {
            let index = *known.entry(place.name.clone()).or_insert(variables.len());
            if index == variables.len() {
                let (place, head) = (place.clone(), head.clone());
                variables.push(Variable {
                    path: path.into(),
                    offset,
                    big_endian,
                    place,
                    head,
                    count: 0,
                    are_alike: true,
                });
            }
            let own = &mut variables[index];
            own.count += 1;
            own.are_alike &= head.shape() == own.head.shape() && head.element() == own.head.element();
            if head.element().size(&head.shape()) > own.head.element().size(&own.head.shape()) {
                own.head = head.clone();
            }
            if own.count.max(index) > limits::FRAMES { Err(broken("it has over a million arrays")) } else { Ok(()) }
        })?;
    }
    Ok(variables.into_iter().map(Variable::entry).collect())
}
