// A worker: it has the engine answer the page's requests, one at a time. wasm-bindgen's glue follows this file.

let request = null;
let reply = null;
let panic = "";
// The engine's `answer`.
let engine = null;

// For `src/view/worker`.
const page = {
  asked: (part) => request[part],
  give(what, status, kind, bytes) {
    const given = { status, kind, body: bytes.slice().buffer };
    if (what === "reply") reply = given;
    else postMessage({ what, given }, [given.body]);
  },
  panicked: (message) => (panic = message),
};

// For `src/platform/browser/gpu.rs`. A browser that cannot suspend is never asked to use its GPU.
let resumption = Promise.withResolvers();
const resumed = () => resumption.promise.then(() => (resumption = Promise.withResolvers()));
const waiting = {
  suspend: WebAssembly.Suspending ? new WebAssembly.Suspending(resumed) : resumed,
  resume: () => resumption.resolve(),
};

// A message has `module` only the first time, and `records` only when the files have changed.
onmessage = async ({ data }) => {
  request = data;
  try {
    if (data.records) disk.load(data.records);
    if (data.module) {
      const { answer } = await __wbg_init({ module_or_path: data.module });
      engine = WebAssembly.promising?.(answer) ?? answer;
    }
    await engine();
    postMessage({ what: "reply", given: reply, changes: disk.changes() }, [reply.body]);
  } catch (error) {
    postMessage({ what: "crash", cause: panic || String(error), isPanic: panic !== "" });
  }
};
