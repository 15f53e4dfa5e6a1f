//! Datasets from HDF5 1.6 and before, whose layout message (versions 1 and 2) the crate does not take.
//!
//! Such files have only the first version of every structure, and the crate decodes each of those. This leads from one
//! to the next, as section III of the HDF5 File Format Specification has it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use rust_hdf5::format::FormatContext;
use rust_hdf5::format::btree_v1::{BTreeV1Node, ChunkBTreeV1Node};
use rust_hdf5::format::local_heap::{LocalHeapHeader, local_heap_get_string};
use rust_hdf5::format::messages::attribute::AttributeMessage;
use rust_hdf5::format::messages::dataspace::DataspaceMessage;
use rust_hdf5::format::messages::filter::reverse_filters_masked_bounded;
use rust_hdf5::format::messages::{
    MSG_ATTRIBUTE, MSG_DATA_LAYOUT, MSG_DATASPACE, MSG_DATATYPE, MSG_FILTER_PIPELINE, MSG_OBJ_HEADER_CONTINUATION,
    MSG_SYMBOL_TABLE,
};
use rust_hdf5::format::superblock::SuperblockV0V1;
use rust_hdf5::format::symbol_table::SymbolTableNode;
use rust_hdf5::{DatatypeMessage, FilterPipeline};

use super::dataset::{Dataset, Storage, check_filters, last_number};
use super::{Hdf5, broken};
use crate::base::limits::Budget;
use crate::base::{Error, Result};
use crate::io::format::start_of_hdf5;
use crate::io::seekable::{Seekable, field};
use crate::io::{ElementType, damaged, open_file};

/// More than any node of a tree has.
const NODE_BYTES: u64 = 1 << 16;

struct OldFile {
    file: Seekable,
    base: u64,
    sizes: FormatContext,
}

/// The type of each, and its body.
struct Messages(Vec<(u8, Vec<u8>)>);

fn faulty(what: &str) -> Error {
    damaged("HDF5", what)
}

impl Messages {
    fn all(&self, wanted: u8) -> impl Iterator<Item = &[u8]> {
        self.0.iter().filter(move |(kind, _)| *kind == wanted).map(|(_, body)| &body[..])
    }

    fn one(&self, wanted: u8) -> Result<&[u8]> {
        self.all(wanted).next().ok_or_else(|| faulty("an object's header is incomplete"))
    }
}

/// Takes the addresses that are yet to be read from `next`, and refuses one that comes twice.
fn walk(root: u64, mut next: impl FnMut(u64) -> Result<Vec<u64>>) -> Result<()> {
    let mut waiting = vec![root];
    let mut seen = HashSet::new();
    while let Some(address) = waiting.pop() {
        if !seen.insert(address) {
            return Err(faulty("its structures go round in a circle"));
        }
        waiting.extend(next(address)?);
    }
    Ok(())
}

impl OldFile {
    fn address_size(&self) -> usize {
        self.sizes.sizeof_addr.into()
    }

    fn length_size(&self) -> usize {
        self.sizes.sizeof_size.into()
    }

    fn read(&self, address: u64, length: u64) -> Result<Vec<u8>> {
        self.file.read(self.base.saturating_add(address), length)
    }

    fn node(&self, address: u64) -> Result<Vec<u8>> {
        self.file.read_at_most(self.base.saturating_add(address), NODE_BYTES)
    }

    fn messages(&self, header: u64) -> Result<Messages> {
        let first = header.saturating_add(16);
        let mut lengths = HashMap::from([(first, field(&self.read(header, 16)?, 8, 4))]);
        let mut messages = Vec::new();
        walk(first, |address| {
            let block = self.read(address, lengths[&address])?;
            let mut further = Vec::new();
            let mut rest = &block[..];
            while let Some((message, after)) = rest.split_at_checked(8 + field(rest, 2, 2) as usize) {
                let body = &message[8..];
                if message[0] == MSG_OBJ_HEADER_CONTINUATION {
                    let address = field(body, 0, self.address_size());
                    lengths.insert(address, field(body, self.address_size(), self.length_size()));
                    further.push(address);
                }
                messages.push((message[0], body.to_vec()));
                rest = after;
            }
            Ok(further)
        })?;
        Ok(Messages(messages))
    }

    /// The header of a group's member.
    fn member(&self, group: u64, name: &str) -> Result<u64> {
        let (addresses, lengths) = (self.address_size(), self.length_size());
        let messages = self.messages(group)?;
        let table = messages.one(MSG_SYMBOL_TABLE)?;
        let heap = LocalHeapHeader::decode(&self.node(field(table, addresses, addresses))?, addresses, lengths)
            .map_err(broken)?;
        let names = self.read(heap.data_addr, heap.data_size)?;
        let mut found = None;
        walk(field(table, 0, addresses), |address| {
            let node = self.node(address)?;
            if !node.starts_with(b"SNOD") {
                return Ok(BTreeV1Node::decode(&node, addresses, lengths, u16::MAX).map_err(broken)?.children);
            }
            for entry in SymbolTableNode::decode(&node, addresses, lengths, u16::MAX).map_err(broken)?.entries {
                if local_heap_get_string(&names, entry.name_offset).is_ok_and(|own| own == name) {
                    found = Some(entry.obj_header_addr);
                }
            }
            Ok(Vec::new())
        })?;
        found.ok_or_else(|| faulty("a group has lost a member"))
    }

    /// `shape` and `chunk` have the bytes of an element as their last axis.
    fn chunks(&self, root: u64, shape: &[usize], chunk: &[usize], filters: &FilterPipeline) -> Result<Vec<u8>> {
        let rank = shape.len() - 1;
        let chunk_bytes: usize = chunk.iter().product();
        let mut all = vec![0; shape.iter().product()];
        walk(root, |address| {
            let node =
                ChunkBTreeV1Node::decode(&self.node(address)?, self.address_size(), rank, u16::MAX).map_err(broken)?;
            if node.level > 0 {
                return Ok(node.children);
            }
            for (key, &address) in node.keys.iter().zip(&node.children) {
                let packed = self.read(address, key.chunk_size.into())?;
                let bytes =
                    reverse_filters_masked_bounded(filters, &packed, key.filter_mask, chunk_bytes).map_err(broken)?;
                if bytes.len() != chunk_bytes || (0..rank).any(|axis| key.offsets[axis] >= u64::from(u32::MAX)) {
                    return Err(faulty("a chunk has the wrong size or place"));
                }
                let corner: Vec<usize> = key.offsets.iter().map(|&offset| offset as usize).collect();
                place_chunk(&bytes, chunk, &corner, &mut all, shape);
            }
            Ok(Vec::new())
        })?;
        Ok(all)
    }

    /// `shape` has the bytes of an element as its last axis.
    fn data(&self, messages: &Messages, shape: &[usize], budget: Budget) -> Result<Vec<u8>> {
        let size = |lengths: &[usize]| ElementType::unsigned(1, false).size(lengths);
        let layout = messages.one(MSG_DATA_LAYOUT)?;
        let axes = field(layout, 1, 1) as usize;
        let address = field(layout, 8, self.address_size());
        match field(layout, 2, 1) {
            0 => layout
                .get(12 + 4 * axes..)
                .and_then(|data| data.get(..size(shape) as usize))
                .map(<[u8]>::to_vec)
                .ok_or_else(|| faulty("its data are cut short")),
            1 => self.read(address, size(shape)),
            _ => {
                let length = |axis: usize| field(layout, 8 + self.address_size() + 4 * axis, 4) as usize;
                let chunk: Vec<usize> = (0..axes).map(length).collect();
                if chunk.len() != shape.len() || chunk.contains(&0) || chunk.last() != shape.last() {
                    return Err(faulty("its chunks do not fit its shape"));
                }
                budget.check_whole(size(&chunk))?;
                let filters =
                    messages.all(MSG_FILTER_PIPELINE).next().map(FilterPipeline::decode).transpose().map_err(broken)?;
                let filters = filters.map_or(FilterPipeline { filters: Vec::new() }, |(filters, _)| filters);
                check_filters(&filters.filters)?;
                self.chunks(address, shape, &chunk, &filters)
            }
        }
    }
}

/// Copies what lies within an array of `shape`, of a chunk that starts at `corner`.
fn place_chunk(from: &[u8], chunk: &[usize], corner: &[usize], to: &mut [u8], shape: &[usize]) {
    if shape.len() == 1 {
        return to.copy_from_slice(from);
    }
    let to = to.chunks_mut(to.len() / shape[0]).skip(corner[0]);
    for (from, to) in from.chunks(from.len() / chunk[0]).zip(to) {
        place_chunk(from, &chunk[1..], &corner[1..], to, &shape[1..]);
    }
}

/// By a name with no links in it.
pub fn dataset(owner: &Hdf5, name: &str) -> Result<Dataset> {
    let file = Seekable::new(open_file(&owner.path)?)?;
    let base = start_of_hdf5(&file).unwrap_or(0);
    let superblock = SuperblockV0V1::decode(&file.read_at_most(base, 1024)?).map_err(broken)?;
    let sizes = FormatContext { sizeof_addr: superblock.sizeof_offsets, sizeof_size: superblock.sizeof_lengths };
    let file = OldFile { file, base, sizes };
    let root = superblock.root_symbol_table_entry.obj_header_addr;
    let messages = file.messages(name.split('/').try_fold(root, |group, part| file.member(group, part))?)?;
    let space = DataspaceMessage::decode(messages.one(MSG_DATASPACE)?, &sizes).map_err(broken)?.0;
    let datatype = DatatypeMessage::decode(messages.one(MSG_DATATYPE)?, &sizes).map_err(broken)?.0;
    let shape: Vec<usize> = space.dims.iter().map(|&length| length as usize).collect();
    let mut texts = HashMap::new();
    let mut numbers = HashMap::new();
    for (attribute, _) in messages.all(MSG_ATTRIBUTE).filter_map(|body| AttributeMessage::decode(body, &sizes).ok()) {
        if let DatatypeMessage::FixedString { .. } = attribute.datatype {
            texts.insert(attribute.name, String::from_utf8_lossy(&attribute.data).trim_end_matches(['\0', ' ']).into());
        } else if let Some(number) = last_number(&attribute.datatype, attribute.data) {
            numbers.insert(attribute.name, number);
        }
    }
    let in_bytes = [&shape[..], &[datatype.element_size() as usize]].concat();
    let storage = Storage::Whole(Arc::new(move |budget| file.data(&messages, &in_bytes, budget)));
    Ok(Dataset { file: owner.clone(), name: name.into(), shape, datatype, storage, texts, numbers })
}
