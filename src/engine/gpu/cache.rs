//! The driver's compiled kernels, kept on disk from run to run. wgpu offers that on Vulkan; Metal and DirectX drivers
//! keep their own. It only saves time, so no failure here is an error.

use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_64;

use crate::platform::fs;

/// A cache only grows, so one beyond this size is started afresh.
const MOST_BYTES: usize = 32 << 20;

pub struct DiskCache {
    path: PathBuf,
    pipelines: wgpu::PipelineCache,
}

/// `PHASECUBE_CACHE`, or else the user's own folder for caches. None if that variable is empty.
fn folder() -> Option<PathBuf> {
    match std::env::var_os("PHASECUBE_CACHE") {
        Some(folder) => (!folder.is_empty()).then(|| folder.into()),
        None if cfg!(windows) => Some(Path::new(&std::env::var_os("LOCALAPPDATA")?).join("phasecube")),
        None => {
            let stated = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| fs::is_absolute(path));
            Some(stated.or_else(|| Some(std::env::home_dir()?.join(".cache")))?.join("phasecube"))
        }
    }
}

/// What [`write`] wrote, if it is whole.
fn read(path: &Path) -> Option<Vec<u8>> {
    let bytes = fs::read(path).ok()?;
    let (data, hash) = bytes.split_last_chunk()?;
    (data.len() <= MOST_BYTES && xxh3_64(data).to_le_bytes() == *hash).then(|| data.to_vec())
}

/// All at once, since other runs read it.
fn write(path: &Path, data: &[u8]) -> std::io::Result<()> {
    let folder = path.parent().expect("a cache is in a folder");
    fs::create_dir_all(folder)?;
    fs::replace(path, [data, &xxh3_64(data).to_le_bytes()].concat())
}

impl DiskCache {
    pub fn open(device: &wgpu::Device) -> Option<Self> {
        let name = wgpu::util::pipeline_cache_key(&device.adapter_info());
        let path = folder()?.join(name.filter(|_| device.features().contains(wgpu::Features::PIPELINE_CACHE))?);
        let data = read(&path);
        let descriptor = wgpu::PipelineCacheDescriptor { label: None, data: data.as_deref(), fallback: true };
        // SAFETY: these bytes go to the driver. It gave them itself, under this key, and their checksum still holds.
        let pipelines = unsafe { device.create_pipeline_cache(&descriptor) };
        Some(Self { path, pipelines })
    }

    pub fn pipelines(&self) -> &wgpu::PipelineCache {
        &self.pipelines
    }

    pub fn save(&self) {
        if let Some(data) = self.pipelines.get_data().filter(|data| read(&self.path).as_ref() != Some(data)) {
            let _ = write(&self.path, &data);
        }
    }
}

#[test]
fn only_a_whole_cache_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new/cache");
    write(&path, b"kernels").unwrap();
    assert_eq!(read(&path).unwrap(), b"kernels");
    let whole = std::fs::read(&path).unwrap();
    for damaged in [&whole[1..], &whole[..whole.len() - 1], &whole[..3]] {
        std::fs::write(&path, damaged).unwrap();
        assert_eq!(read(&path), None);
    }
}
