// Regions, lines and their figures. Each shape is also a field, so that it can be typed.

const isMeasuring = () => chosen("source") === "result" && !view.isLive && view.result !== null;
const shapeIn = (id) => fourNumbers(byId(id).value);

// On frames the region is the job's; on a result it is the one that is measured.
function showShapes() {
  const own = chosen("source") === "result" ? null : fourNumbers(String(valueAt("data.roi")));
  stage.shapes = {
    region: isMeasuring() ? shapeIn("region") : own,
    background: isMeasuring() ? shapeIn("background") : null,
    line: shapeIn("line"),
  };
  byId("measuring").hidden = !isMeasuring();
  byId("profiling").hidden = chosen("tool") !== "line" && !stage.shapes.line;
  drawStage();
}

function shapeChanged(tool) {
  showShapes();
  if (tool === "line") showProfile();
  if (tool === "region") measureRegion();
  if (tool === "background") show();
}

stage.dragged = (tool, shape) => {
  if (tool === "region" && chosen("source") !== "result") return editJob([["data.roi", shape && `[${shape}]`]]);
  byId(tool).value = shape?.join(", ") ?? "";
  shapeChanged(tool);
};

// The distance and the value at each pixel's length along the line, and the names of both.
function profile() {
  const line = shapeIn("line");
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
function measuring() {
  const { path, shape: [, height, width] } = view.result;
  for (const id of ["region", "background"].filter((id) => byId(id).value.trim() && !shapeIn(id))) {
    throw new Error(`the ${id} is four whole numbers: x, y, width and height`);
  }
  const increment = Number(byId("increment").value.replace(",", ".")) || 0;
  return { path, region: shapeIn("region") ?? [0, 0, width, height], background: shapeIn("background"), increment };
}

const measureRegion = latest(async () => {
  if (!isMeasuring()) return;
  let rows = [];
  try {
    const frame = Math.min(Number(byId("frame").value), view.result.shape[0] - 1);
    const found = await ask("measure", { ...measuring(), frame });
    rows = [
      ["Area", found.area_um2 === null ? `${found.pixels} px` : `${digits(found.area_um2, 4)} µm²`],
      ["Mean phase", `${digits(found.mean_phase_rad)} rad`],
      [view.result.is_volume ? "Mass in slice" : "Dry mass", found.dry_mass_pg === null ? "none" : `${digits(found.dry_mass_pg, 4)} pg`],
    ];
    byId("measure-error").textContent = "";
  } catch (error) {
    byId("measure-error").textContent = error.message;
  }
  byId("figures").replaceChildren();
  for (const [name, value] of rows) {
    add(byId("figures"), "dt", { textContent: name });
    add(byId("figures"), "dd", { textContent: value });
  }
});

const measureAll = latest(async () => {
  const { shape: [frames], is_volume: isVolume } = view.result;
  const columns = ["area_um2", "mean_phase_rad", "dry_mass_pg"];
  const rows = [[isVolume ? "slice" : "frame", ...columns]];
  const label = byId("table").textContent;
  try {
    const request = measuring();
    for (let frame = 0; frame < frames; frame++) {
      byId("table").textContent = `${frame} of ${frames}…`;
      const found = await ask("measure", { ...request, frame });
      rows.push([frame, ...columns.map((column) => found[column])]);
    }
    downloadTable("region.csv", rows);
  } catch (error) {
    byId("measure-error").textContent = error.message;
  }
  byId("table").textContent = label;
});

["region", "background", "line"].forEach((tool) => on(tool, "change", () => shapeChanged(tool)));
document.querySelectorAll('input[name="tool"]').forEach((input) => input.addEventListener("change", showShapes));
on("increment", "change", measureRegion);
on("table", "click", measureAll);
on("profile-table", "click", () => {
  const { points, names } = profile();
  downloadTable("profile.csv", [names, ...points]);
});
