// The page's home in a static folder: its device, examples and downloads, and its start.

document.body.classList.add("static");

const baseName = (path) => path.split("/").at(-1);

// The results that would be lost with the page, and the folders of the examples.
const unkept = new Set();
const examples = new Set();
const exampleOf = (path) => [...examples].find((folder) => path.startsWith(`${folder}/`));

const home = {
  async send(name, request) {
    const { status, kind, body } = await answerTo(name, request, byId("device").value);
    return new Response(body, { status, headers: { "Content-Type": kind } });
  },
  afterSaving(own) {
    download(baseName(own.name), records.get(`${FOLDER}/${own.name}`).blob);
    return `Downloaded. To repeat it, put it beside the frames, and use: phasecube run ${quoted(baseName(own.name))} -o FOLDER`;
  },
  afterRunning(own, output) {
    if (!exampleOf(output)) unkept.add(output);
    return `The result is in this page only, until you download it. Device: ${own.result?.device}.`;
  },
};

addEventListener("beforeunload", (event) => (unkept.size > 0 || running()) && event.preventDefault());

let isSimulating = false;
let isPacking = false;

renderers.push(() => {
  set("welcome", { hidden: view.name !== "" || Boolean(view.valueAt("data.frames")) });
  set("keep", { disabled: !view.result || view.isLive || isPacking });
  set("example", { disabled: isSimulating || Boolean(running()) });
  set("device", { disabled: Boolean(running()) });
});

// An example comes with its job and its recording, which the user has nowhere else.
on("keep", "click", async () => {
  const own = view;
  const { path: result } = own.result;
  const path = exampleOf(result) ?? result;
  isPacking = true;
  own.say("Packing the result…");
  try {
    const { archive } = await ask("pack", { path });
    download(`${baseName(path)}.zip`, records.get(archive).blob);
    changeRecords([[archive, null]]);
    unkept.delete(result);
    own.say(`Downloaded. Unpack it${path === result ? " beside the frames" : ""}, and open its report.html.`);
  } catch ({ message }) {
    own.say(message, "error");
  }
  isPacking = false;
  render();
});

on("example", "click", async () => {
  const before = view;
  isSimulating = true;
  before.say("Simulating a recording…");
  try {
    await started;
    const { path } = await ask("example", { model: byId("model-of-example").value });
    examples.add(path);
    const own = await load(path);
    before.say("");
    await turnTo(own);
    if (!running()) runJob(own);
  } catch ({ message }) {
    before.say(message, "error");
  }
  isSimulating = false;
  render();
});

// The devices as `--device` names them, the default first. The GPU has its self-test when a run starts.
async function offerDevices() {
  const { info } = (await navigator.gpu?.requestAdapter({ powerPreference: "high-performance" }).catch(() => null)) ?? {};
  const cpu = ["cpu", "CPU"];
  const gpu = `WebGPU (${info?.description || [info?.vendor, info?.architecture].filter(Boolean).join(" ") || "unnamed"})`;
  const offer = (devices, reason) => {
    setOptions(byId("device"), devices, devices[0][0]);
    byId("why-cpu").textContent = reason;
  };
  if (!info) offer([cpu], "This browser offers no WebGPU here, so one CPU core does the work.");
  else if (!WebAssembly.Suspending) offer([cpu], "This browser lacks JSPI, which the GPU needs, so one CPU core does the work.");
  else if (info.isFallbackAdapter) offer([cpu, ["gpu", gpu]], "This browser only emulates a GPU, which is slower than the CPU.");
  else offer([["auto", gpu], cpu], "");
}

async function start() {
  view.say("Loading the engine…");
  await offerDevices();
  await ask("start");
  root = "Files in this page";
  turnTo(await load(""));
}

const started = start().catch(({ message }) => {
  const advice = location.protocol === "file:" ? "It has to come from a web server." : "Reload it, or try a newer browser.";
  const text = `This page cannot start its engine (${message}). ${advice}`;
  byId("welcome").replaceChildren(text);
  view.say(text, "error");
});
