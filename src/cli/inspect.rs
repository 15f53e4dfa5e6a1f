//! The commands that only look: `plan` and `devices`.

use serde_json::json;

use super::{Result, say};
use crate::units::show_bytes;
use crate::{Job, Options};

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
