// Opening and saving.

// The viewer's folder, and the way from it to the one that is listed.
let root = "";
let browsed = [];

const titleOf = (own) => ({ "": "no file", ".": root })[own.name] ?? own.name;

renderers.push(() => {
  const label = (own, index) => [String(index), `${titleOf(own)}${own.isChanged ? " (not saved)" : ""}`];
  setOptions(byId("opened"), samples.map(label), String(samples.indexOf(view)));
  set("discard", { hidden: !view.isChanged });
  set(document, { title: `${titleOf(view)} – phasecube` });
});

function turnTo(own) {
  view = own;
  clearStage();
  showFigures();
  showProfile();
  set("playing", { hidden: true });
  checkJob();
  return show(own).then(() => void follow());
}

// One that is open already keeps what has been typed in it.
async function load(path, { isFresh = false } = {}) {
  const { name, text, is_result: isResult, is_frames: isFrames } = await ask("open", { path });
  let own = samples.find((other) => other.name === name);
  const isNew = !own;
  if (isNew) samples.push((own = new Sample(name, text)));
  if (isFresh || (!own.isChanged && !isFrames)) Object.assign(own, { text, saved: text, typed: {} });
  // New frames are likely to come from the same bench.
  const keys = ["wavelength", "pixel", "magnification", "medium_index", "source_distance"].map((key) => `optics.${key}`);
  const kept = isNew && isFrames && isPlainHologram(view) ? keys.filter((key) => view.valueAt(key)) : [];
  await editJob(own, kept.map((key) => [key, JSON.stringify(view.valueAt(key))]));
  if (isNew) own.saved = own.text;
  await listResults(own);
  if (isResult) await openResult(own, name);
  return Object.assign(own, { isFrames });
}

function turnToOpened(own) {
  turnTo(own);
  (own.valueAt("optics.wavelength") ? byId("stage") : byId("key-optics.wavelength")).focus();
}

async function openPath(parts) {
  try {
    const own = await load(parts.join("/") || ".");
    byId("browser").close();
    turnToOpened(own);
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

function offerEntries(parts) {
  byId("browser").showModal();
  browse(parts);
}

const canShowFrames = (own) => own.ask(...requestFor(own, "recorded", "amplitude")).then(() => true, () => false);

on("open", "click", () => offerEntries(browsed));
on("take-folder", "click", () => openPath(browsed));
on("close-browser", "click", () => byId("browser").close());

on("entries", "keydown", (event) => {
  const item = event.target.closest("li");
  const next = { ArrowDown: item?.nextElementSibling, ArrowUp: item?.previousElementSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.querySelector("button")?.focus();
});

on("opened", "change", () => turnTo(samples[byId("opened").value]));

on("discard", "click", () => {
  const own = view;
  if (!confirm(`Discard the changes to the job of ${titleOf(own)}?`)) return;
  load(own.name, { isFresh: true }).catch(({ message }) => own.say(message, "error"));
});

// Replacing has a button of its own, away from where a second click on Save would land.
function offerToSave(error = "", mayReplace = false) {
  byId("save-error").textContent = error;
  byId("replace").hidden = !mayReplace;
}

on("save", "click", async () => {
  const { path = "job.toml" } = await view.ask("place").catch(() => ({}));
  byId("job-name").value = path;
  offerToSave();
  byId("saver").showModal();
});
on("job-name", "input", () => offerToSave());
on("close-saver", "click", () => byId("saver").close());

// The document becomes the file that it is saved as.
async function save(own, replace) {
  try {
    const { name, text } = await own.ask("save", { path: byId("job-name").value.trim(), saved: own.saved, replace });
    const twin = samples.findIndex((other) => other !== own && other.name === name && !other.isChanged && !other.run);
    if (twin >= 0) samples.splice(twin, 1);
    Object.assign(own, { name, text, saved: text, isFrames: false });
    byId("saver").close();
    own.say(home.afterSaving(own));
    editJob(own);
  } catch ({ status, message }) {
    offerToSave(message, status === 409);
  }
}

// In turn with the changes to its text.
function saveShown(replace) {
  const own = view;
  own.edits = own.edits.then(() => byId("saver").open && save(own, replace));
}

on("save-form", "submit", (event) => {
  event.preventDefault();
  saveShown(false);
});
on("replace", "click", (event) => event.detail < 2 && saveShown(true));

addEventListener("beforeunload", (event) => samples.some((own) => own.isChanged) && event.preventDefault());
