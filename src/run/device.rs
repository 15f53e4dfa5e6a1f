//! Choosing where a job runs.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::base::{Error, Result, Warnings, refuse};
use crate::engine::Backend;
use crate::engine::cpu::Cpu;
use crate::engine::gpu::{Adapter, adapters};
use crate::platform::Instant;

/// Where a job runs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Device {
    /// The first hardware GPU that passes its self-test, and otherwise the CPU.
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
    /// Is given a line to show when nothing else would say what is going on, as while a GPU's kernels are compiled.
    pub notify: Option<fn(&str)>,
    /// How often a run's [`Progress`](crate::Progress) brings a picture; by default, never. The result stays the same.
    pub picture_every: Option<Duration>,
    pub(crate) kept: Option<Arc<Kept>>,
}

/// The threads and the device that one run hands to the next.
pub(crate) struct Kept {
    cpu: Cpu,
    opened: Mutex<Option<Opened>>,
}

impl Kept {
    /// A GPU that has failed is let go, so that the next run opens it anew.
    fn opened(&self) -> MutexGuard<'_, Option<Opened>> {
        let mut opened = self.opened.lock().unwrap_or_else(PoisonError::into_inner);
        opened.take_if(|opened| matches!(&opened.backend, Backend::Gpu(gpu) if gpu.check().is_err()));
        opened
    }
}

impl std::fmt::Debug for Kept {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Kept")
    }
}

/// A device, why any before it was passed over, and how long it took to open.
pub struct Opened {
    pub backend: Backend,
    pub warnings: Vec<String>,
    pub seconds: f64,
}

impl Opened {
    /// For another run, which has counts of its own.
    fn again(&self) -> Self {
        let backend = match &self.backend {
            Backend::Gpu(gpu) => Backend::Gpu(Arc::new(gpu.with_new_counts())),
            other => other.clone(),
        };
        Self { backend, warnings: self.warnings.clone(), seconds: 0.0 }
    }
}

impl Options {
    /// The same options, with which only the first run opens the device.
    pub(crate) fn keeping_the_device(&self) -> Result<Self> {
        let plain = Self { kept: None, ..self.clone() };
        Ok(Self { kept: Some(Arc::new(Kept { cpu: plain.cpu()?, opened: Mutex::default() })), ..plain })
    }

    /// The CPU path as these options would have it, such as `AVX2, 8 threads`.
    pub fn describe_cpu(&self) -> Result<String> {
        Ok(self.cpu()?.describe())
    }

    /// The device, for work that needs no host beside it.
    pub(crate) fn backend(&self) -> Result<Backend> {
        let Opened { backend, warnings, .. } = self.opened(&self.cpu()?)?;
        if let Some(notify) = self.notify {
            warnings.iter().for_each(|warning| notify(&format!("warning: {warning}")));
        }
        Ok(backend)
    }

    pub(crate) fn cpu(&self) -> Result<Cpu> {
        if self.threads.is_some_and(|threads| !(1..=1024).contains(&threads)) {
            refuse!("--threads must be from 1 to 1024");
        }
        self.kept.as_ref().map_or_else(|| Cpu::new(self.threads), |kept| Ok(kept.cpu.clone()))
    }

    /// Where small preparations run.
    pub(crate) fn host(&self) -> Result<Backend> {
        self.cpu().map(Backend::Cpu)
    }

    /// The adapter that is asked for, if one is.
    fn named_adapter(&self) -> Result<Option<Adapter>> {
        let wanted = match &self.device {
            Device::Gpu => "",
            Device::Named(name) => name,
            _ => return Ok(None),
        };
        let mut all = adapters();
        match all.iter().position(|adapter| adapter.label().to_lowercase().contains(&wanted.to_lowercase())) {
            Some(index) => Ok(Some(all.swap_remove(index))),
            None if self.device == Device::Gpu => refuse!(
                "--device gpu: no GPU adapter was found; install a Vulkan, Metal or DirectX 12 driver, or use --device cpu"
            ),
            None => {
                let names: String = all.iter().map(|adapter| format!(", {:?}", adapter.label())).collect();
                refuse!("--device {wanted}: no adapter has that name; use auto, gpu, cpu, reference{names}")
            }
        }
    }

    /// Refuses a device that is not there, before any work.
    pub(crate) fn check_device(&self) -> Result<()> {
        if self.kept.as_ref().is_some_and(|kept| kept.opened().is_some()) {
            return Ok(());
        }
        self.named_adapter().map(drop)
    }

    pub(crate) fn opened(&self, cpu: &Cpu) -> Result<Opened> {
        let mut kept = self.kept.as_ref().map(|kept| kept.opened());
        if let Some(Some(opened)) = kept.as_deref() {
            return Ok(opened.again());
        }
        let (clock, warnings) = (Instant::now(), Warnings::default());
        let backend = self.open(cpu, &warnings)?;
        let opened = Opened { backend, warnings: warnings.list(), seconds: clock.elapsed().as_secs_f64() };
        kept.iter_mut().for_each(|kept| **kept = Some(opened.again()));
        Ok(opened)
    }

    /// A GPU is tested first.
    fn open(&self, cpu: &Cpu, warnings: &Warnings) -> Result<Backend> {
        let open = |adapter: &Adapter| {
            let mut gpu = adapter.open()?;
            gpu.host = Some(cpu.clone());
            gpu.notify = self.notify;
            let backend = Backend::Gpu(Arc::new(gpu));
            backend.self_test().map(|()| backend)
        };
        match &self.device {
            Device::Cpu => Ok(Backend::Cpu(cpu.clone())),
            Device::Reference => Ok(Backend::Reference),
            Device::Auto => {
                let pass_over = |error: Error| warnings.add(format!("{}. It is not used", without_advice(&error)));
                let mut hardware = adapters().into_iter().filter(|adapter| !adapter.software);
                let sound = hardware.find_map(|adapter| open(&adapter).map_err(pass_over).ok());
                Ok(sound.unwrap_or_else(|| Backend::Cpu(cpu.clone())))
            }
            Device::Gpu | Device::Named(_) => open(&self.named_adapter()?.expect("it names one")),
        }
    }
}

/// Of a device's error, which ends by advising another device.
pub(super) fn without_advice(error: &Error) -> String {
    let message = error.to_string();
    message.rsplit_once(';').map_or(&message[..], |(cause, _)| cause).into()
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
