//! The commands that only look: `inspect`, `plan` and `devices`.

use std::path::Path;

use serde_json::json;

use super::{Result, say};
use crate::units::{show_bytes, show_length};
use crate::{Job, Options};

pub fn file(path: &Path, json: bool, options: &Options) -> Result<()> {
    let inspection = crate::inspect(path, options)?;
    if json {
        say(inspection.to_json());
        return Ok(());
    }
    let line = |name: &str, value: Option<String>| value.into_iter().for_each(|value| say(format!("{name:8} {value}")));
    line("format", Some(inspection.format));
    let mut names: Vec<_> =
        inspection.files.iter().map(|file| file.file_name().unwrap_or_default().to_string_lossy()).collect();
    let count = names.len();
    if count > 12 {
        names.splice(10..count - 1, ["…".into()]);
    }
    line("order", (count > 1).then(|| format!("{count} files: {}", names.join(", "))));
    for array in inspection.arrays {
        line("array", Some(array.name).filter(|name| !name.is_empty()));
        line(
            "  shape",
            match array.shape[..] {
                [] => None,
                [frames, h, w] => Some(format!("{:?}: {frames} frames of {w} × {h}", array.shape)),
                _ => Some(format!("{:?}", array.shape)),
            },
        );
        line("  axes", array.axes);
        line("  type", array.number_type);
        line("  range", array.range.map(|[low, high]| format!("{} to {}", low as f32, high as f32)));
        line("  unit", array.unit);
        line("  pixel", array.pixel_m.map(show_length));
        line("  unread", array.problem);
    }
    inspection.warnings.into_iter().for_each(|warning| line("warning", Some(warning)));
    Ok(())
}

pub fn plan(job: &Job, json: bool, options: &Options) -> Result<()> {
    let plan = crate::plan(job, options)?;
    if json {
        say(plan.to_json());
        return Ok(());
    }
    say(format!("device      {}", plan.device));
    for (name, [h, w]) in &plan.planes {
        say(format!("plane       {w} × {h}  {name}"));
    }
    if plan.pieces > 1 {
        say(format!("pieces      {}, one after another", plan.pieces));
    }
    say(format!("memory      {}", show_bytes(plan.peak_bytes)));
    say(format!(
        "iterations  {}; on a GPU, {} dispatches and {} of traffic each",
        plan.iterations,
        plan.dispatches,
        show_bytes(plan.bytes_moved)
    ));
    plan.warnings.iter().for_each(|warning| say(format!("warning     {warning}")));
    Ok(())
}

pub fn devices(json: bool, options: &Options) -> Result<()> {
    let adapters = crate::devices();
    let cpu = options.describe_cpu()?;
    let auto = adapters.iter().find(|adapter| !adapter.software).map_or("cpu", |adapter| &adapter.name);
    if json {
        let list = adapters.iter().map(|adapter| {
            json!({
                "name": adapter.name,
                "api": adapter.api,
                "driver": adapter.driver,
                "software": adapter.software,
                "invocations": adapter.invocations,
                "workgroup_bytes": adapter.workgroup_bytes,
                "storage_buffers": adapter.storage_buffers,
                "binding_bytes": adapter.binding_bytes,
            })
        });
        say(format!("{:#}", json!({ "auto": auto, "cpu": cpu, "adapters": list.collect::<Vec<_>>() })));
        return Ok(());
    }
    for adapter in &adapters {
        let kind = if adapter.software { ", software" } else { "" };
        say(format!("gpu        {} ({}, {}{kind})", adapter.name, adapter.api, adapter.driver));
        say(format!(
            "           {} invocations, {} KiB of workgroup memory, {} storage buffers of {} MiB",
            adapter.invocations,
            adapter.workgroup_bytes >> 10,
            adapter.storage_buffers,
            adapter.binding_bytes >> 20
        ));
    }
    if adapters.is_empty() {
        say("gpu        no adapter found");
    }
    say(format!("cpu        {cpu}\nreference  double precision, one thread\nauto takes {auto}"));
    Ok(())
}
