// The page's home under `phasecube view`: a server, which has the files and does the work.

const home = {
  send: (name, request) =>
    fetch(`/${name}${location.search}`, { method: "POST", body: JSON.stringify(request) }).catch(() => {
      throw new Error("phasecube does not answer; start `phasecube view` again");
    }),
  // What the page says then.
  afterSaving: (own) => `Saved. To repeat it: phasecube run ${quoted(own.name)} -o FOLDER`,
  afterRunning: (own, output) => `The result is in ${output}/`,
};

// The documents outlive a reload of the page.
addEventListener("pagehide", () => {
  const kept = ({ name, text, saved, typed, shapes, result, runsAs }) => ({ name, text, saved, typed, shapes, runsAs, path: result?.path });
  if (samples.length) sessionStorage.setItem(location.search, JSON.stringify({ shown: view.name, documents: samples.map(kept) }));
});

async function restore({ name, text, saved, typed, shapes, runsAs, path }) {
  // Its file may be gone, which is no reason to lose its text.
  const own = await load(name).catch(() => samples[samples.push(new Sample(name, saved)) - 1]);
  if (text !== saved || own.isFrames) Object.assign(own, { text, saved });
  await editJob(own);
  for (const field of FIELDS.filter(({ key }) => key in typed)) {
    await enterField(own, field, typed[field.key], field.unit && unitFor(own, field, typed[field.key]));
  }
  if (path) await openResult(own, path);
  Object.assign(own, { shapes, runsAs });
}

async function start() {
  const { folder, first } = await ask("start");
  root = folder;
  const earlier = JSON.parse(sessionStorage.getItem(location.search));
  for (const kept of earlier?.documents ?? []) await restore(kept);
  const own = samples.find(({ name }) => name === earlier?.shown) ?? (await load(first));
  turnTo(own);
  // A folder may hold jobs or several recordings, and not the frames of one. An empty one may be waiting for a camera.
  const isUnclear = !earlier && own.isFrames && own.name === "." && !(await canShowFrames(own));
  if (isUnclear && (await ask("list", { path: "." })).count) offerEntries([]);
  // A run may have been started before the page was loaded.
  const { phase, document: name } = await ask("status");
  if (!["preparing", "iterating"].includes(phase)) return;
  const owner = samples.find(({ runsAs }) => runsAs === name) ?? (await load(name));
  await watchRun(Object.assign(owner, { runsAs: name }));
}

start().catch(({ message }) => notify(message));
