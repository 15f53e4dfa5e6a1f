// Opening and saving, and the page's start.

// The viewer's folder, and the way from it to the one that is listed.
let root = "";
let browsed = [];

async function take({ name, job: text, is_result: isResult, is_frames: isFrames }) {
  byId("opened").textContent = name === "." ? root : name;
  document.title = `${name} – phasecube`;
  Object.assign(view, { isLive: false, seen: null, stated: undefined });
  setResult(null);
  byId("confidence").textContent = "";
  byId("frame").value = 0;
  radio("source", "recorded").checked = true;
  // New frames are likely to come from the same bench.
  const hasBench = !isFrames || !isPlainHologram();
  const kept = ["wavelength", "pixel", "magnification", "medium_index", "source_distance"].map((key) => `optics.${key}`);
  const changes = hasBench ? [] : kept.filter((key) => valueAt(key)).map((key) => [key, JSON.stringify(valueAt(key))]);
  await editJob(changes, text);
  await chooseOutput();
  if (isResult) await openResult(name);
}

// The first name that is free.
async function chooseOutput() {
  const { entries } = await ask("list", { path: "." });
  const taken = new Set(entries.map(({ name }) => name));
  let name = "result";
  for (let number = 2; taken.has(name); number++) name = `result-${number}`;
  byId("output").value = name;
}

async function openPath(parts) {
  try {
    await take(await ask("open", { path: parts.join("/") || "." }));
    byId("browser").close();
    (valueAt("optics.wavelength") ? byId("stage") : byId("key-optics.wavelength")).focus();
  } catch (error) {
    byId("browser-error").textContent = error.message;
  }
}

async function browse(parts) {
  const { entries, count, message = "" } = await ask("list", { path: parts.join("/") || "." }).catch((error) => error);
  byId("browser-error").textContent = message;
  if (!entries) return;
  browsed = parts;
  byId("where").textContent = [root, ...parts].join("/");
  byId("entries").replaceChildren();
  const entry = (textContent, onclick) => add(add(byId("entries"), "li"), "button", { textContent, onclick });
  if (parts.length) entry("../", () => browse(parts.slice(0, -1)));
  for (const { name, kind } of entries) {
    const label = { folder: `${name}/`, result: `${name}/ (result)` }[kind] ?? name;
    entry(label, () => (kind === "folder" ? browse : openPath)([...parts, name]));
  }
  if (count > entries.length) add(byId("entries"), "li", { textContent: `and ${count - entries.length} more` });
  byId("entries").querySelector("button")?.focus();
}

on("open", "click", () => {
  byId("browser").showModal();
  browse(browsed);
});
on("take-folder", "click", () => openPath(browsed));
on("close-browser", "click", () => byId("browser").close());

on("entries", "keydown", (event) => {
  const item = event.target.closest("li");
  const next = { ArrowDown: item?.nextElementSibling, ArrowUp: item?.previousElementSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.querySelector("button")?.focus();
});

function offerToSave(error = "", label = "Save") {
  byId("save-error").textContent = error;
  byId("confirm-save").textContent = label;
}

on("save", "click", () => {
  offerToSave();
  byId("saver").showModal();
});
on("job-name", "input", () => offerToSave());
on("close-saver", "click", () => byId("saver").close());

on("save-form", "submit", async (event) => {
  event.preventDefault();
  await edits;
  const path = byId("job-name").value.trim();
  try {
    await ask("save", { job: job.text, path, replace: byId("confirm-save").textContent === "Replace" });
    byId("saver").close();
    say(`Saved. To repeat it: phasecube run ${path} -o FOLDER`);
  } catch ({ status, message }) {
    if (status === 409) offerToSave(`${message}. Replacing it loses any comments in it.`, "Replace");
    else offerToSave(message);
  }
});

// The job outlives a reload of the page.
addEventListener("pagehide", () => sessionStorage.setItem(location.search, job.text));

// A folder may hold jobs or several recordings, and not the frames of one. An empty one may be waiting for a camera.
async function offerEntries() {
  const opens = await ask(...requestFor("recorded", "amplitude")).catch(() => false);
  if (!opens && (await ask("list", { path: "." })).count) byId("open").click();
}

async function start() {
  const { folder, opened } = await ask("start");
  root = folder;
  await (opened ? take(opened) : editJob([], 'model = "holography"\n').then(chooseOutput));
  const earlier = sessionStorage.getItem(location.search);
  if (earlier) await editJob([], earlier);
  else if (opened?.is_frames && opened.name === ".") await offerEntries();
  const { phase, output } = await ask("status");
  if (["preparing", "iterating", "done"].includes(phase)) {
    byId("output").value = output;
    await watchRun();
  }
}

start().catch(({ message }) => notify(message));
