// What is shown: recorded or refocused frames, a run's latest picture, or a result.

const view = {
  // What the server says of the result, and its `path`. While a run goes on, it is `isLive`.
  result: null,
  isLive: false,
  isLiveComplex: undefined,
  // While the slider is ahead of the job.
  sliding: null,
  // The distances at the slider's ends, and the one that is shown.
  range: null,
  distance: null,
  // Of the newest frame that has been seen.
  stamp: "",
  isPlaying: false,
  // Whether the next picture is another frame of the same result.
  isStepping: false,
  // What the job said of its frames and optics, and of its distance, when they were last shown.
  seen: null,
  stated: undefined,
};

const canRefocus = () => isPlainHologram() && ["optics.wavelength", "optics.pixel"].every((key) => valueAt(key));
const statedDistance = () => (valueAt(DISTANCE) === "auto" ? undefined : valueAt(DISTANCE));
const notify = (text) => (byId("notice").textContent = text);

// Each is what the server calls it, its title and its unit.
function aspectsOf(source) {
  const complex = [["amplitude", "amplitude", ""], ["phase", "phase", "rad"]];
  if (source === "recorded") return job.table.model === "tomography" && !valueAt("data.values") ? complex : [["amplitude", "recorded", ""]];
  if (source === "refocused") return complex;
  const { quantity, is_complex: isComplex } = view.result ?? {};
  if (view.isLive) return view.isLiveComplex === false ? [["amplitude", "result so far", ""]] : complex.toReversed();
  if (quantity === "transmittance") return [["levelled", "phase", "rad"], complex[0], ["phase", "wrapped phase", "rad"]];
  if (quantity === "phase") return [["levelled", "phase", "rad"]];
  return isComplex ? complex : [["amplitude", quantity, ""]];
}

// Brings the controls into line with what there is to show.
function offer(wanted = chosen("source")) {
  radio("source", "refocused").disabled = !canRefocus();
  radio("source", "result").disabled = !view.result && !view.isLive;
  const source = radio("source", wanted).disabled ? "recorded" : wanted;
  radio("source", source).checked = true;

  const aspects = aspectsOf(source);
  const select = byId("aspect");
  if (select.dataset.offered !== String(aspects)) {
    select.dataset.offered = aspects;
    select.replaceChildren(...aspects.map(([name, title]) => new Option(title, name)));
  }
  select.disabled = aspects.length < 2;
  byId("focusing").hidden = !isPlainHologram();
  byId("focus").disabled = byId("autofocus").disabled = !canRefocus();
  byId("follow").disabled = source === "result" || !valueAt("data.frames");
  byId("follow").checked &&= source !== "result";
  radio("tool", "background").disabled = !isMeasuring();
  if (chosen("tool") === "background" && !isMeasuring()) radio("tool", "region").checked = true;
  byId("sharpness").hidden = source === "result" || !byId("confidence").textContent;
  showShapes();
}

function requestFor(source, aspect) {
  const frame = Number(byId("frame").value);
  if (source === "result" && view.isLive) return ["live", { aspect }];
  if (source === "result") {
    const last = view.result.shape[0] - 1;
    return ["slice", { path: view.result.path, frame: Math.min(frame, last), aspect, background: shapeIn("background") }];
  }
  const distance = source === "refocused" ? (view.sliding ?? statedDistance() ?? "0 mm") : null;
  const stamp = byId("follow").checked ? view.stamp : null;
  return ["picture", { job: job.text, frame, distance, aspect, is_rough: view.sliding !== null, newer_than: stamp }];
}

function showFrameNumber(frames, source) {
  byId("playing").hidden = frames < 2 || byId("follow").checked;
  if (frames > 1) byId("frame").max = frames - 1;
  const unit = source === "result" && view.result?.is_volume ? "slice" : "frame";
  byId("frame-number").textContent = `${unit} ${byId("frame").value} / ${frames - 1}`;
}

function showDistance({ distance, range }) {
  // The slider also reaches a stated distance that lies beyond the usual ones.
  const size = Math.abs(distance) || Math.sqrt(range[0] * range[1]);
  if (view.sliding === null || !view.range) {
    view.range = [Math.min(range[0] / 4, size), Math.max(range[1], size)];
    const [near, far] = view.range;
    byId("focus").value = distance ? (2000 * Math.log(size / near)) / Math.log(far / near) : 0;
  }
  view.distance = distance;
  byId("distance").textContent = showLength(distance);
  byId("focus").setAttribute("aria-valuetext", showLength(distance));
}

const fetchPicture = latest(async () => {
  const source = chosen("source");
  if (source !== "result" && !valueAt("data.frames")) {
    clearStage();
    return notify("Open a hologram, a video, a folder of frames, a job or a result.");
  }
  const aspects = aspectsOf(source);
  const [aspect, title, unit] = aspects.find(([name]) => name === byId("aspect").value) ?? aspects[0];
  const picture = await ask(...requestFor(source, aspect)).catch((error) => ({ failure: error.message }));
  if (source !== chosen("source")) return;
  if (picture.failure) {
    clearStage();
    return notify(picture.failure);
  }
  view.stamp = picture.stamp ?? view.stamp;
  if (!picture.values) {
    if (picture.waiting || !stage.picture) notify(`Waiting for a whole frame. ${picture.waiting ?? ""}`);
    return;
  }
  if (source === "result" && view.isLive && view.isLiveComplex !== picture.complex) {
    view.isLiveComplex = picture.complex;
    if (!picture.complex) return void show();
  }
  notify(source === "result" && view.isLive ? "Unfinished" : (picture.name ?? ""));
  showFrameNumber(picture.frames, source);
  if (picture.range) showDistance(picture);
  const keepsContrast = byId("lock").checked || view.isPlaying || view.isStepping;
  view.isStepping = false;
  const draw = () => {
    showPicture({ ...picture, title, unit }, keepsContrast);
    showProfile();
  };
  // While the slider moves, the next picture is asked for before this one is drawn.
  if (picture.levels) setTimeout(draw);
  else draw();
});

function show(source) {
  view.stamp = "";
  offer(source);
  if (isMeasuring()) measureRegion();
  return fetchPicture();
}

// The job's frames are shown again only if they look different now.
function jobChanged() {
  const { data: { roi, ...data } = {}, optics, model } = job.table;
  const seen = JSON.stringify([data, optics, model]);
  const couldRefocus = !radio("source", "refocused").disabled;
  const isNew = seen !== view.seen;
  const isNowRefocused = canRefocus() && (!couldRefocus || statedDistance() !== view.stated);
  Object.assign(view, { seen, stated: statedDistance() });
  if (!isNew || chosen("source") === "result") return offer();
  show(isNowRefocused ? "refocused" : chosen("source"));
}

on("focus", "input", () => {
  if (view.range) {
    const [near, far] = view.range;
    view.stamp = "";
    view.sliding = showLength(Math.sign(view.distance || 1) * near * (far / near) ** (byId("focus").value / 2000));
  }
  if (chosen("source") === "refocused") fetchPicture();
  else show("refocused");
});

// Arrow keys give many changes in a row, of which the last counts.
const keepDistance = latest(async () => {
  const kept = view.sliding;
  if (kept !== null) await setDistance(kept);
  if (kept === null || view.sliding !== kept) return;
  view.sliding = null;
  // In full precision.
  show();
});
on("focus", "change", keepDistance);

async function goTo(distance) {
  await setDistance(showLength(distance));
  return show("refocused");
}

// The rest of a folder that is followed may not be whole yet.
async function jobToFocus() {
  if (!byId("follow").checked) return job.text;
  if (!stage.picture?.file) throw new Error("there is no whole frame to focus on yet");
  const changes = [["data.frames", JSON.stringify(stage.picture.file)], ["data.range", null]];
  return (await ask("edit", { job: job.text, changes })).job;
}

// In focus, a clear sample vanishes from the amplitude.
async function showTheStrongerAspect() {
  const pictures = await Promise.all(["amplitude", "phase"].map((aspect) => ask(...requestFor("refocused", aspect))));
  if (chosen("source") !== "refocused" || !pictures.every(({ values }) => values)) return;
  const [amplitude, phase] = pictures.map(({ values }) => endsOf(values)).map(([low, high]) => high - low);
  byId("aspect").value = phase > amplitude ? "phase" : "amplitude";
  await show();
}

on("autofocus", "click", async () => {
  if (byId("autofocus").ariaBusy) return;
  Object.assign(byId("autofocus"), { ariaBusy: "true", textContent: "Focusing…" });
  await edits;
  try {
    const { distance, confidence, others, curve, warnings } = await ask("focus", { job: await jobToFocus() });
    const [unit, size] = distance < 1e-3 ? ["µm", 1e-6] : ["mm", 1e-3];
    const points = curve.map(([along, blur]) => [along / size, blur]);
    plot("curve", points, { name: `distance (${unit})`, logarithmic: true }, { name: "blur" }, distance / size);
    const doubt = confidence < 0.5 ? ` Doubtful: ${warnings.at(-1)}.` : "";
    byId("confidence").textContent = `Sharpest at ${showLength(distance)}, with confidence ${confidence.toFixed(2)}.${doubt}`;
    byId("confidence").className = doubt ? "caveat" : "";
    byId("planes").replaceChildren();
    for (const plane of others.length ? [distance, ...others] : []) {
      add(byId("planes"), "button", { textContent: showLength(plane, 3), onclick: () => goTo(plane) });
    }
    await goTo(distance);
    await showTheStrongerAspect();
  } catch (error) {
    showJobError(error.message);
  }
  Object.assign(byId("autofocus"), { ariaBusy: null, textContent: "Autofocus" });
});

function setPlaying(isPlaying) {
  view.isPlaying = isPlaying;
  byId("play").textContent = isPlaying ? "Pause" : "Play";
}

const play = latest(async () => {
  while (view.isPlaying && !byId("playing").hidden) {
    byId("frame").value = (Number(byId("frame").value) + 1) % (Number(byId("frame").max) + 1);
    await Promise.all([show(), pause(100)]);
  }
  setPlaying(false);
});

on("play", "click", () => {
  setPlaying(!view.isPlaying);
  play();
});

on("frame", "input", () => {
  setPlaying(false);
  // An empty slice would otherwise show its noise at full contrast.
  view.isStepping = chosen("source") === "result";
  show();
});

const follow = latest(async () => {
  await show();
  while (byId("follow").checked) await Promise.all([fetchPicture(), pause(120)]);
});

on("follow", "change", async () => {
  // One numbered frame stands for its folder.
  const frames = valueAt("data.frames");
  const folder = /^(.*\/)?[^/*?]*\d[^/*?]*\.(tiff?|png|bmp|jpe?g|pgm|npy)$/i.exec(frames);
  if (byId("follow").checked && folder) await editJob([["data.frames", JSON.stringify(folder[1] ?? ".")]]);
  follow();
});

on("sources", "change", () => show());
on("aspect", "change", () => show());
