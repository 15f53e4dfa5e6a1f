//! What ties a checkpoint to its job and inputs, wherever those have been moved.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use toml::Value;
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use crate::base::{Result, refuse};
use crate::io::{damaged, open_file};
use crate::job::Job;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Fingerprint {
    /// Every key that the job states, but those that do not change the object.
    keys: BTreeMap<String, String>,
    /// Each input's file name and the hash of its contents, in the order of reading.
    pub inputs: Vec<(String, String)>,
}

/// For whatever has changed.
pub const ADVICE: &str = "put it back, or start afresh with --force";

fn flatten(key: &str, value: &Value, keys: &mut BTreeMap<String, String>) {
    let within = |name: &dyn std::fmt::Display| if key.is_empty() { name.to_string() } else { format!("{key}.{name}") };
    match value {
        _ if ["output.checkpoint_seconds", "output.unwrap", "output.mat"].contains(&key) => {}
        _ if ["output.cells", "output.smallest_cell", "output.culture_index"].contains(&key) => {}
        Value::Table(table) => table.iter().for_each(|(name, value)| flatten(&within(name), value, keys)),
        Value::Array(list) => list.iter().enumerate().for_each(|(index, value)| flatten(&within(&index), value, keys)),
        Value::String(text) => drop(keys.insert(key.into(), text.clone())),
        Value::Integer(number) => drop(keys.insert(key.into(), number.to_string())),
        Value::Float(number) => drop(keys.insert(key.into(), number.to_string())),
        other => drop(keys.insert(key.into(), other.to_string())),
    }
}

impl Fingerprint {
    pub fn new(job: &Job, files: &[PathBuf]) -> Result<Self> {
        let mut this = Self::default();
        let mut buffer = vec![0; 1 << 18];
        flatten("", &job.table.clone().into(), &mut this.keys);
        for path in files.iter().filter(|&path| Some(path) != job.file.as_ref()) {
            let mut file = open_file(path).map_err(|error| error.about(path.display()))?;
            let mut hash = Xxh3::new();
            while let count @ 1.. =
                file.read(&mut buffer).map_err(|cause| damaged("readable", cause).about(path.display()))?
            {
                hash.update(&buffer[..count]);
            }
            this.inputs.push((
                path.file_name().unwrap_or_default().to_string_lossy().into(),
                format!("{:032x}", hash.digest128()),
            ));
        }
        for (name, array) in &job.arrays {
            this.inputs.push((name.clone(), format!("{:032x}", xxh3_128(crate::io::npy::typed_bytes(array).1))));
        }
        Ok(this)
    }

    pub fn digest(&self) -> String {
        format!("{:032x}", xxh3_128(&serde_json::to_vec(self).unwrap_or_default()))
    }

    pub fn check_same(&self, stored: &Self) -> Result<()> {
        if let Some(key) =
            self.keys.keys().chain(stored.keys.keys()).find(|&key| self.keys.get(key) != stored.keys.get(key))
        {
            let [was, is] = [stored, self].map(|side| side.keys.get(key).map_or("left out", String::as_str));
            refuse!("the job has changed: {key} was {was} and is now {is}; {ADVICE}");
        }
        let differing = (0..self.inputs.len().max(stored.inputs.len()))
            .find(|&index| self.inputs.get(index) != stored.inputs.get(index));
        let Some(index) = differing else { return Ok(()) };
        match [stored, self].map(|side| side.inputs.get(index).map(|(name, _)| name)) {
            [Some(was), Some(is)] if was != is => {
                refuse!("the input {was} has changed: {is} is read in its place; {ADVICE}")
            }
            [was, is] => refuse!("the input {} has changed; {ADVICE}", was.or(is).expect("one of them has it")),
        }
    }
}
