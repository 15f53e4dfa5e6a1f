// A result's cells: their outlines over the picture, and the figures and the curve of the one that is clicked.

const knownResult = ({ result: { path, written } }) => ({ path, written });
const showsCells = (own) => isMeasuring(own) && own.result.has_cells;

// The number of the cell at each pixel of the result's present frame, or null.
async function labelsOf(own) {
  if (!showsCells(own) || !byId("outlines").checked) return null;
  const frame = Math.min(own.frame, own.result.shape[0] - 1);
  const { values = null } = await own.ask("outlines", { ...knownResult(own), frame }).catch((error) => {
    own.cellFault = error.message;
    return {};
  });
  return values;
}

// Along the sides of the pixels between which the label changes: of all cells, and of the chosen one.
function outlinesOf({ labels, width, height }, cell) {
  const paths = [new Path2D(), new Path2D()];
  const side = (x, y, across, own, other) => {
    if (own === other) return;
    const path = paths[Number(own === cell || other === cell)];
    path.moveTo(x, y);
    path.lineTo(x + across, y + 1 - across);
  };
  for (let y = 0, at = 0; y < height; y++) {
    for (let x = 0; x < width; x++, at++) {
      if (x > 0) side(x, y, 0, labels[at], labels[at - 1]);
      if (y > 0) side(x, y, 1, labels[at], labels[at - width]);
    }
  }
  return paths;
}

stage.drawOver = (pen) => {
  const { picture } = stage;
  const cell = view.track?.rows[0].cell;
  if (!picture.labels) return;
  if (!picture.outlines || picture.outlined !== cell) Object.assign(picture, { outlines: outlinesOf(picture, cell), outlined: cell });
  [["#ffffffc0", 1], ["#ff5a3c", 2.5]].forEach(([strokeStyle, width], index) => {
    Object.assign(pen, { strokeStyle, lineWidth: width / stage.zoom, lineCap: "square" });
    pen.stroke(picture.outlines[index]);
  });
};

async function chooseCell(own, cell) {
  const { result } = own;
  const track = cell ? await own.ask("track", { ...knownResult(own), cell }).catch((error) => ({ fault: error.message })) : null;
  if (result !== own.result) return;
  Object.assign(own, { track: track?.rows ? track : null, cellFault: track?.fault ?? "" });
  render();
  drawStage();
}

stage.clicked = ([x, y]) => {
  const { labels, width, height } = stage.picture;
  if (labels && x >= 0 && y >= 0 && x < width && y < height) chooseCell(view, labels[y * width + x]);
};

function figuresOf(row, daughters) {
  const figure = (name, value, unit, count = 4) => [name, value === null ? null : `${digits(value, count)} ${unit}`];
  return [
    figure("Dry mass", row.mass_pg, "pg"),
    figure("Area", row.area_um2, "µm²"),
    figure("Volume", row.volume_um3, "µm³"),
    figure("Mean phase", row.mean_phase_rad, "rad", 3),
    figure("Peak phase", row.peak_phase_rad, "rad", 3),
    ["Size", `${digits(row.length_um)} × ${digits(row.width_um)} µm`],
    figure("Mean index", row.mean_index, ""),
    ["Parent", row.parent],
    ["Daughters", daughters.join(", ")],
    ["Cut", row.at_edge && "by the edge"],
  ].filter(([, value]) => value);
}

// The mass, or else the area, against the time, or else the frame.
function showTrack(rows, now) {
  const [unit, seconds] = [["h", 3600], ["min", 60]].find(([, size]) => rows.at(-1)?.time_s >= 2 * size) ?? ["s", 1];
  const [across, when] = rows[0]?.time_s === null ? ["frame", (row) => row.frame] : [`time (${unit})`, (row) => row.time_s / seconds];
  const [up, column] = rows[0]?.mass_pg === null ? ["area (µm²)", "area_um2"] : ["dry mass (pg)", "mass_pg"];
  plot("track", rows.map((row) => [when(row), row[column]]), { name: across }, { name: up }, now ? when(now) : null);
}

function renderCells() {
  const { result, track } = view;
  set("cells", { hidden: !isMeasuring(view) || !result.can_have_cells });
  if (byId("cells").hidden) return;
  set("find-cells", { hidden: result.has_cells, disabled: view.isFindingCells, textContent: view.isFindingCells ? "Finding cells…" : "Find cells" });
  set("found-cells", { hidden: !result.has_cells });
  if (document.activeElement !== byId("cell")) set("cell", { value: String(track?.rows[0].cell ?? "") });
  const frame = result.is_volume ? 0 : result.first_frame + Math.min(view.frame, result.shape[0] - 1);
  const now = track?.rows.find((row) => row.frame === frame);
  const absent = track ? [["Seen in", `frames ${track.rows[0].frame} to ${track.rows.at(-1).frame}, but not in this one`]] : [];
  setFigures("cell-figures", now ? figuresOf(now, track.daughters) : absent);
  set("cell-error", { textContent: view.cellFault });
  showTrack(track?.rows ?? [], now);
}

renderers.push(renderCells);

on("find-cells", "click", async () => {
  const own = view;
  const { result } = own;
  own.isFindingCells = true;
  render();
  const { warnings = [], fault } = await own.ask("find-cells", knownResult(own)).catch((error) => ({ fault: error.message }));
  own.isFindingCells = false;
  if (!fault && result === own.result && !own.isLive) await openResult(own, result.path);
  own.cellFault = fault ?? warnings.join(" ");
  await listResults(own);
});

on("outlines", "change", () => show(view));
on("cell", "change", () => {
  const text = byId("cell").value.trim();
  if (/^\d*$/.test(text)) return chooseCell(view, Number(text));
  view.cellFault = "a cell goes by its number in cells.csv";
  render();
});
