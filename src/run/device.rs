//! Choosing where a job runs.

use std::sync::Arc;

use crate::base::{Result, refuse};
use crate::engine::Backend;
use crate::engine::cpu::Cpu;
use crate::engine::gpu::{Adapter, adapters};

/// Where a job runs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Device {
    /// A hardware GPU if there is one, and otherwise the CPU.
    #[default]
    Auto,
    /// Any GPU adapter, a software one too. It never falls back.
    Gpu,
    /// The tuned single-precision CPU path.
    Cpu,
    /// Double precision and slow, for checking the others.
    Reference,
    /// The first adapter whose name contains this text, in any letter case.
    Named(String),
}

impl From<&str> for Device {
    fn from(name: &str) -> Self {
        match name.to_lowercase().as_str() {
            "auto" => Self::Auto,
            "gpu" => Self::Gpu,
            "cpu" => Self::Cpu,
            "reference" => Self::Reference,
            _ => Self::Named(name.into()),
        }
    }
}

/// How to run a job. Start from `Options::default()` and set fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where it runs.
    pub device: Device,
    /// The CPU threads to use; by default, all.
    pub threads: Option<usize>,
    /// The bytes that the solver's arrays may take; by default, 60% of the computer's.
    pub memory: Option<u64>,
}

impl Options {
    /// The CPU path as these options would have it, such as `AVX2, 8 threads`.
    pub fn describe_cpu(&self) -> Result<String> {
        Ok(self.cpu()?.describe())
    }

    /// The device, for work that needs no host beside it.
    pub(crate) fn backend(&self) -> Result<Backend> {
        self.open(&self.cpu()?)
    }

    pub(crate) fn cpu(&self) -> Result<Cpu> {
        if self.threads.is_some_and(|threads| !(1..=1024).contains(&threads)) {
            refuse!("--threads must be from 1 to 1024");
        }
        Cpu::new(self.threads)
    }

    /// Where small preparations run.
    pub(crate) fn host(&self) -> Result<Backend> {
        self.cpu().map(Backend::Cpu)
    }

    pub(crate) fn open(&self, cpu: &Cpu) -> Result<Backend> {
        let open = |adapter: &Adapter| {
            let mut gpu = adapter.open()?;
            gpu.host = Some(cpu.clone());
            Ok(Backend::Gpu(Arc::new(gpu)))
        };
        match &self.device {
            Device::Cpu => Ok(Backend::Cpu(cpu.clone())),
            Device::Reference => Ok(Backend::Reference),
            Device::Auto => {
                let hardware =
                    adapters().iter().filter(|adapter| !adapter.software).find_map(|adapter| open(adapter).ok());
                Ok(hardware.unwrap_or_else(|| Backend::Cpu(cpu.clone())))
            }
            Device::Gpu => match adapters().first() {
                Some(adapter) => open(adapter),
                None => refuse!(
                    "--device gpu: no GPU adapter was found; install a Vulkan, Metal or DirectX 12 driver, or use --device cpu"
                ),
            },
            Device::Named(name) => {
                let all = adapters();
                let wanted = name.to_lowercase();
                let label = |adapter: &Adapter| format!("{} ({})", adapter.name, adapter.api);
                match all.iter().find(|adapter| label(adapter).to_lowercase().contains(&wanted)) {
                    Some(adapter) => open(adapter),
                    None => {
                        let names: String = all.iter().map(|adapter| format!(", {:?}", label(adapter))).collect();
                        refuse!("--device {name}: no adapter has that name; use auto, gpu, cpu, reference{names}")
                    }
                }
            }
        }
    }
}

/// A GPU adapter of this computer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AdapterInfo {
    /// What [`Device::Named`] is matched against.
    pub name: String,
    /// `vulkan`, `metal` or `dx12`.
    pub api: String,
    /// The driver's name and version.
    pub driver: String,
    /// Whether it only emulates a GPU on the CPU.
    pub software: bool,
    /// The most invocations in a workgroup.
    pub invocations: usize,
    /// The bytes of a workgroup's memory.
    pub workgroup_bytes: usize,
    /// The storage buffers that one shader may bind, as far as phasecube uses them.
    pub storage_buffers: usize,
    /// The bytes of one of those, likewise.
    pub binding_bytes: u64,
}

/// The GPU adapters, best first.
pub fn devices() -> Vec<AdapterInfo> {
    adapters()
        .into_iter()
        .map(|Adapter { name, api, driver, software, limits, .. }| AdapterInfo {
            name,
            api,
            driver,
            software,
            invocations: limits.invocations,
            workgroup_bytes: limits.workgroup_bytes,
            storage_buffers: limits.storage_buffers,
            binding_bytes: limits.binding,
        })
        .collect()
}
