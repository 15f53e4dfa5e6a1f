// Regions, lines and their figures. Each shape is also a field, so that it can be typed.

const TOOLS = ["region", "background", "line"];
const isMeasuring = (own) => own.source === "result" && !own.isLive && own.result !== null;
const shapeOf = (own, tool) => fourNumbers(own.shapes[tool]);

// On frames the region is the job's; on a result it is the one that is measured.
renderers.push(() => {
  const isOn = isMeasuring(view);
  TOOLS.forEach((tool) => set(tool, { value: view.shapes[tool] }));
  radio("tool", "background").disabled = !isOn;
  if (chosen("tool") === "background" && !isOn) radio("tool", "region").checked = true;
  const ofJob = view.source === "result" ? null : fourNumbers(String(view.valueAt("data.roi")));
  const shapes = { region: isOn ? shapeOf(view, "region") : ofJob, background: isOn ? shapeOf(view, "background") : null, line: shapeOf(view, "line") };
  set("measuring", { hidden: !isOn });
  set("profiling", { hidden: chosen("tool") !== "line" && !shapes.line });
  for (const element of document.querySelectorAll(".of-mass")) element.hidden = !view.result?.has_mass;
  const table = view.result?.table ?? {};
  const hasMask = valueIn(table, "optics.path")?.some((step) => step.mask);
  const restoresIt = (stage) => stage.transport || (stage.unknown === "phase" && stage.prior?.sparsity > 0);
  const hasBroadPhase = !IN_LINE.includes(table.model) || hasMask || [table.solver ?? []].flat().some(restoresIt);
  set("caveat", { hidden: Boolean(hasBroadPhase) });
  set("table", { textContent: view.tabling ?? `All ${view.result?.is_volume ? "slices" : "frames"} as CSV` });
  if (drag || JSON.stringify(shapes) === JSON.stringify(stage.shapes)) return;
  stage.shapes = shapes;
  drawStage();
});

function shapeChanged(tool, text) {
  view.shapes[tool] = text;
  render();
  if (tool === "line") showProfile();
  if (tool === "region") measureRegion();
  if (tool === "background") show(view);
}

stage.dragged = (tool, shape) => {
  if (tool === "region" && view.source !== "result") return editJob(view, [["data.roi", shape && `[${shape}]`]]);
  shapeChanged(tool, shape?.join(", ") ?? "");
};

// The distance and the value at each pixel's length along the line, and the names of both.
function profile() {
  const line = shapeOf(view, "line");
  if (!line || !stage.picture) return null;
  const { width, height, values, pitch, title, unit } = stage.picture;
  const [x, y, a, b] = line;
  if (Math.max(x, a) >= width || Math.max(y, b) >= height) return null;
  const length = Math.hypot(a - x, b - y);
  const between = (at, value) => value(Math.floor(at)) * (1 - (at % 1)) + value(Math.ceil(at)) * (at % 1);
  const steps = Math.max(Math.round(length), 1);
  const points = Array.from({ length: steps + 1 }, (_, step) => {
    const [across, down] = [x + ((a - x) * step) / steps, y + ((b - y) * step) / steps];
    const value = between(down, (row) => between(across, (column) => values[row * width + column]));
    return [((length * step) / steps) * (pitch ? pitch * 1e6 : 1), value];
  });
  return { points, names: [`distance (${pitch ? "µm" : "px"})`, unit ? `${title} (${unit})` : title] };
}

function showProfile() {
  const { points = [], names = [] } = profile() ?? {};
  plot("profile", points, { name: names[0] }, { name: names[1] });
  byId("profile-table").hidden = !points.length;
}

// Of the region, or of the whole picture.
function measuring(own) {
  const { path, written, shape: [, height, width] } = own.result;
  for (const tool of ["region", "background"].filter((tool) => own.shapes[tool].trim() && !shapeOf(own, tool))) {
    throw new Error(`the ${tool} is four whole numbers: x, y, width and height`);
  }
  const region = shapeOf(own, "region") ?? [0, 0, width, height];
  return { path, written, region, background: shapeOf(own, "background"), increment: byId("increment").value };
}

function showFigures(rows = [], fault = "") {
  byId("measure-error").textContent = fault;
  setFigures("figures", rows);
}

const measureRegion = latest(async () => {
  const own = view;
  const { result } = own;
  if (!isMeasuring(own)) return showFigures();
  const measure = async () => {
    const request = { ...measuring(own), frame: Math.min(own.frame, result.shape[0] - 1) };
    return own.ask("measure", { ...request, judged: result.has_mass && !request.background });
  };
  const found = await measure().catch((error) => ({ fault: error.message }));
  if (own !== view || result !== own.result) return;
  if (found.fault) return showFigures([], found.fault);
  const mass = result.has_mass ? [[result.is_volume ? "Mass in slice" : "Dry mass", `${digits(found.dry_mass_pg, 4)} pg`]] : [];
  showFigures([
    ["Area", found.area_um2 === null ? `${found.pixels} px` : `${digits(found.area_um2, 4)} µm²`],
    ["Mean phase", `${digits(found.mean_phase_rad)} rad`],
    ...mass,
  ], found.doubt ? `The mass is in doubt: ${found.doubt}.` : "");
});

// Of the result and the regions that there were at the click, whatever is opened meanwhile.
on("table", "click", async () => {
  const own = view;
  if (own.tabling) return;
  const { path, shape: [frames], first_frame: first, is_volume: isVolume, has_mass: hasMass } = own.result;
  const columns = hasMass ? ["area_um2", "mean_phase_rad", "dry_mass_pg"] : ["pixels", "mean_phase_rad"];
  const rows = [[isVolume ? "slice" : "frame", ...columns]];
  try {
    const request = measuring(own);
    for (let frame = 0; frame < frames; frame++) {
      own.tabling = `${frame} of ${frames}…`;
      render();
      const found = await own.ask("measure", { ...request, frame });
      rows.push([first + frame, ...columns.map((column) => found[column])]);
    }
    downloadTable(`${path === "." ? "result" : path.replaceAll("/", "-")}-region.csv`, rows);
  } catch (error) {
    own.say(`No table was written: ${error.message}`, "error");
  }
  own.tabling = null;
  render();
});

for (const tool of TOOLS) {
  on(tool, "input", () => (view.shapes[tool] = byId(tool).value));
  on(tool, "change", () => shapeChanged(tool, byId(tool).value));
}
document.querySelectorAll('input[name="tool"]').forEach((input) => input.addEventListener("change", render));
on("increment", "change", measureRegion);
on("profile-table", "click", () => {
  const { points, names } = profile();
  downloadTable("profile.csv", [names, ...points]);
});
