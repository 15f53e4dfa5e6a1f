// What is shown: recorded or refocused frames, a run's latest picture, or a result.

const notify = (text) => (byId("notice").textContent = text);

// Each is its name, its title, its unit, and what the server calls it if that differs.
function aspectsOf(own, source) {
  const complex = [["amplitude", "amplitude", ""], ["phase", "phase", "rad"]];
  if (source === "refocused") return complex;
  if (source === "recorded") {
    const recorded = ["amplitude", "recorded", ""];
    if (own.table.model === "farfield") return [["log", "recorded, log scale", "", "amplitude"], recorded];
    return own.table.model === "tomography" && !own.valueAt("data.values") ? complex : [recorded];
  }
  const { quantity, is_complex: isComplex } = own.result ?? {};
  if (own.isLive) return own.isLiveComplex === false ? [["amplitude", "result so far", ""]] : complex.toReversed();
  if (quantity === "transmittance") return [["levelled", "phase", "rad"], complex[0], ["phase", "wrapped phase", "rad"]];
  if (quantity === "phase") return [["levelled", "phase", "rad"]];
  return isComplex ? complex : [["amplitude", quantity, ""]];
}

function aspectOf(own) {
  const aspects = aspectsOf(own, own.source);
  return aspects.find(([name]) => name === own.aspect) ?? aspects[0];
}

const canShow = (own, source) => ({ refocused: canRefocus(own), result: own.result !== null || own.isLive })[source] ?? true;

renderers.push(() => {
  for (const source of ["recorded", "refocused", "result"]) {
    const isOffered = canShow(view, source) || (source === "result" && view.results.length > 0);
    set(radio("source", source), { disabled: !isOffered, checked: source === view.source });
  }
  const aspects = aspectsOf(view, view.source);
  setOptions(byId("aspect"), aspects.map(([name, title]) => [name, title]), aspectOf(view)[0]);
  set("aspect", { disabled: aspects.length < 2 });
  set("follow", { disabled: view.source === "result" || !view.valueAt("data.frames"), checked: view.follows });
  set("play", { textContent: view.isPlaying ? "Pause" : "Play" });
});

function requestFor(own, source, aspect) {
  if (source === "result" && own.isLive) return ["live", { aspect }];
  if (source === "result") {
    const { path, written, shape } = own.result;
    return ["slice", { path, written, frame: Math.min(own.frame, shape[0] - 1), aspect, background: shapeOf(own, "background") }];
  }
  const distance = source === "refocused" ? (own.sliding ?? statedDistance(own) ?? "0 mm") : null;
  const stamp = own.follows ? own.stamp : null;
  return ["picture", { frame: own.frame, distance, aspect, is_rough: own.sliding !== null, newer_than: stamp }];
}

// Frames go by their numbers in the recording.
function showFrameNumber(own, frames) {
  const isResult = own.source === "result";
  const first = (isResult ? own.result?.first_frame : Number(own.valueAt("data.range.0"))) || 0;
  if (frames > 1) own.frame = Math.min(own.frame, frames - 1);
  set("playing", { hidden: frames < 2 || own.follows });
  if (frames > 1) set("frame", { max: String(frames - 1), value: String(own.frame) });
  const unit = isResult && own.result?.is_volume ? "slice" : "frame";
  set("frame-number", { textContent: `${unit} ${first + own.frame} / ${first + frames - 1}` });
}

// Whether the next picture is another frame of the same video, whose colour scale then only widens.
let isStepping = false;

const fetchPicture = latest(async () => {
  const own = view;
  const { source, result, isLive } = own;
  if (source !== "result" && !own.valueAt("data.frames")) {
    clearStage();
    return notify(own.parses ? "Open a hologram, a video, a folder of frames, a job or a result." : "Mend the job's text.");
  }
  const [name, title, unit, aspect = name] = aspectOf(own);
  const asked = own.ask(...requestFor(own, source, aspect)).catch((error) => ({ failure: error.message }));
  const [picture, labels] = await Promise.all([asked, labelsOf(own)]);
  const isWanted = () => own === view && source === own.source && result === own.result && isLive === own.isLive;
  if (!isWanted()) return;
  if (picture.failure) {
    clearStage();
    return notify(picture.failure);
  }
  own.stamp = picture.stamp ?? own.stamp;
  if (!picture.values) {
    if (picture.waiting || !stage.picture) notify(`Waiting for a whole frame. ${picture.waiting ?? ""}`);
    return;
  }
  if (source === "result" && isLive && own.isLiveComplex !== picture.complex) {
    own.isLiveComplex = picture.complex;
    if (!picture.complex) return void show(own);
  }
  notify(source === "result" && isLive ? "Unfinished" : (picture.name ?? ""));
  showFrameNumber(own, picture.frames);
  if (picture.range) showDistance(own, picture);
  const scale = byId("lock").checked ? "held" : isStepping ? "widened" : "own";
  isStepping = false;
  const draw = () => {
    if (!isWanted()) return;
    showPicture({ ...picture, labels, title, unit, isLogarithmic: name === "log" }, scale);
    showProfile();
  };
  // While the slider moves, the next picture is asked for before this one is drawn.
  if (picture.levels) setTimeout(draw);
  else draw();
});

// Changes what a document shows, and shows it if that document is the one on the screen.
async function show(own, source = own.source) {
  const shown = canShow(own, source) ? source : "recorded";
  if (shown !== own.source) own.aspect = "";
  Object.assign(own, { source: shown, stamp: "", follows: own.follows && shown !== "result" });
  render();
  if (own !== view) return;
  measureRegion();
  await fetchPicture();
}

// In focus, a clear sample vanishes from the amplitude, and an opaque one from the phase, which then shows only noise.
// The phase's range counts `favour` times.
async function showTheStrongerAspect(own, source, phaseAspect, favour = 1) {
  const pictures = await Promise.all(["amplitude", phaseAspect].map((aspect) => own.ask(...requestFor(own, source, aspect))));
  if (own.source !== source || !pictures.every(({ values }) => values)) return;
  const [amplitude, phase] = pictures.map(({ values }) => endsOf(values)).map(([low, high]) => high - low);
  own.aspect = favour * phase > amplitude ? phaseAspect : "amplitude";
  await show(own);
}

// The job's frames are shown again only if they look different now.
function jobChanged(own) {
  const { data: { roi, ...data } = {}, optics, model } = own.table;
  const seen = JSON.stringify([data, optics, model]);
  const isNew = seen !== own.seen || own.fault !== "";
  const isNowRefocused = canRefocus(own) && (!own.couldRefocus || statedDistance(own) !== own.stated);
  Object.assign(own, { seen, stated: statedDistance(own), couldRefocus: canRefocus(own) });
  if (isNew && own.source !== "result") show(own, isNowRefocused ? "refocused" : own.source);
  if (own === view) checkJob();
}

function stepTo(own, frame) {
  own.frame = frame;
  // An empty slice would otherwise show its noise at full contrast.
  isStepping = own.source === "result" || own.isPlaying;
  return show(own);
}

const play = latest(async () => {
  const own = view;
  while (own === view && own.isPlaying && !byId("playing").hidden) {
    await Promise.all([stepTo(own, (own.frame + 1) % (Number(byId("frame").max) + 1)), pause(100)]);
  }
  own.isPlaying = false;
  render();
});

on("play", "click", () => {
  view.isPlaying = !view.isPlaying;
  play();
});

on("frame", "input", () => {
  view.isPlaying = false;
  stepTo(view, Number(byId("frame").value));
});

const follow = latest(async () => {
  while (view.follows) await Promise.all([fetchPicture(), pause(120)]);
});

on("follow", "change", () => {
  view.follows = byId("follow").checked;
  show(view).then(follow);
});

on("sources", "change", () => {
  const source = chosen("source");
  if (source === "result" && !canShow(view, source)) openResult(view, view.results[0].path);
  else show(view, source);
});

on("aspect", "change", () => {
  view.aspect = byId("aspect").value;
  show(view);
});
