//! `phasecube-web ENGINE.wasm FOLDER`: writes the static folder. `scripts/web` calls it.

#[path = "../../src/view/page.rs"]
mod page;

use std::error::Error;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::PathBuf;

use wasm_bindgen_cli_support::Bindgen;

const HOME: &str = concat!(
    include_str!("../../assets/web/engine.js"),
    include_str!("../../assets/web/drops.js"),
    include_str!("../../assets/web/home.js"),
);
const WORKER: &str = concat!(include_str!("../../assets/web/disk.js"), include_str!("../../assets/web/worker.js"));

/// The browser itself then keeps the page, and its workers, from sending anything to another site.
const POLICY: &str = "default-src 'none'; base-uri 'none'; form-action 'none'; connect-src 'self'; img-src data:; \
                      style-src 'self'; script-src 'self' 'wasm-unsafe-eval'; worker-src blob:";

/// The module that `src/platform/browser/gpu.rs` imports from.
const WAITING: &str = "\"phasecube-waiting\"";

/// Workers are started from memory, where they can import nothing. So each import of [`WAITING`] becomes a name for the
/// worker's own `waiting`.
fn without_imports(glue: &str) -> String {
    let line = |line: &str| match line.strip_prefix("import * as ").and_then(|rest| rest.split_once(" from ")) {
        Some((name, module)) if module.starts_with(WAITING) => format!("const {name} = waiting;\n"),
        _ => format!("{line}\n"),
    };
    glue.lines().map(line).collect()
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [engine, folder] = &arguments[..] else { return Err("usage: phasecube-web ENGINE.wasm FOLDER".into()) };
    let mut bound = Bindgen::new().input_path(engine).web(true)?.remove_name_section(true).generate_output()?;
    let files = [
        ("page.css", page::STYLE.into()),
        ("page.js", [page::SCRIPT, HOME].concat().into_bytes()),
        ("worker.js", [WORKER, &without_imports(bound.js())].concat().into_bytes()),
        ("engine.wasm", bound.wasm_mut().emit_wasm()),
    ];
    // With it in their addresses, a browser's cache mixes no two builds.
    let build = BuildHasherDefault::<DefaultHasher>::default().hash_one(&files);
    let html = page::html(
        &format!(
            "<meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
             <link rel=\"stylesheet\" href=\"page.css?{build:x}\">"
        ),
        &format!("<script src=\"page.js?{build:x}\"></script>"),
    );
    std::fs::create_dir_all(folder)?;
    for (name, bytes) in files.into_iter().chain([("index.html", html.into_bytes())]) {
        std::fs::write(folder.join(name), bytes)?;
    }
    Ok(())
}
