// The focus slider, and autofocus.

const canRefocus = (own) => isPlainHologram(own) && ["optics.wavelength", "optics.pixel"].every((key) => own.valueAt(key));

function statedDistance(own) {
  const stated = own.valueAt(DISTANCE);
  return stated === undefined || stated === "auto" ? undefined : String(stated);
}

const renderCurve = whenNew((focus) => {
  byId("planes").replaceChildren();
  if (!focus) return set("confidence", { textContent: "" });
  const { distance, confidence, others, curve, warnings } = focus;
  const [unit, size] = distance < 1e-3 ? ["µm", 1e-6] : ["mm", 1e-3];
  const points = curve.map(([along, blur]) => [along / size, blur]);
  plot("curve", points, { name: `distance (${unit})`, logarithmic: true }, { name: "blur" }, distance / size);
  const doubt = confidence < 0.5 ? ` Doubtful: ${warnings.at(-1)}.` : "";
  const textContent = `Sharpest at ${showLength(distance)}, with confidence ${confidence.toFixed(2)}.${doubt}`;
  set("confidence", { textContent, className: doubt ? "caveat" : "" });
  for (const plane of others.length ? [distance, ...others] : []) {
    add(byId("planes"), "button", { textContent: showLength(plane, 3), onclick: () => goTo(view, plane) });
  }
});

renderers.push(() => {
  const disabled = !canRefocus(view) || !view.parses;
  set("focusing", { hidden: !isPlainHologram(view) });
  set("focus", { disabled, ariaValueText: view.distance === null ? "" : showLength(view.distance) });
  set("distance", { textContent: byId("focus").ariaValueText });
  set("autofocus", { disabled, ariaBusy: view.isFocusing ? "true" : null, textContent: view.isFocusing ? "Focusing…" : "Autofocus" });
  set("sharpness", { hidden: view.source === "result" || !view.focus });
  renderCurve(view.focus);
});

function showDistance(own, { distance, range }) {
  // The slider also reaches a stated distance that lies beyond the usual ones.
  const size = Math.abs(distance) || Math.sqrt(range[0] * range[1]);
  if (own.sliding === null || !own.range) {
    own.range = [Math.min(range[0] / 4, size), Math.max(range[1], size)];
    const [near, far] = own.range;
    byId("focus").value = distance ? (2000 * Math.log(size / near)) / Math.log(far / near) : 0;
  }
  own.distance = distance;
  byId("distance").textContent = byId("focus").ariaValueText = showLength(distance);
}

on("focus", "input", () => {
  if (view.range) {
    const [near, far] = view.range;
    view.stamp = "";
    view.sliding = showLength(Math.sign(view.distance || 1) * near * (far / near) ** (byId("focus").value / 2000));
  }
  if (view.source === "refocused") fetchPicture();
  else show(view, "refocused");
});

// Arrow keys give many changes in a row, of which the last counts.
async function keepDistance(own) {
  await own.edits;
  const kept = own.sliding;
  if (kept !== null && kept !== statedDistance(own)) await setDistance(own, kept);
  if (kept === null || own.sliding !== kept) return;
  own.sliding = null;
  // In full precision.
  show(own);
}
on("focus", "change", () => keepDistance(view));

async function goTo(own, distance) {
  await setDistance(own, showLength(distance));
  return show(own, "refocused");
}

on("autofocus", "click", async () => {
  const own = view;
  if (own.isFocusing) return;
  own.isFocusing = true;
  render();
  await own.edits;
  try {
    own.focus = await own.ask("focus", { follows: own.follows });
    await goTo(own, own.focus.distance);
    await showTheStrongerAspect(own, "refocused", "phase");
  } catch (error) {
    own.fault = error.message;
  }
  own.isFocusing = false;
  render();
});
