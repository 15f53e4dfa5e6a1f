// The picture on the screen: its colours, zoom and pan, and what is dragged on it.

const stage = {
  // As `ask` gives it, with a `title` and a `unit`.
  picture: null,
  // The picture in colour, and the values at the two ends of its scale.
  sheet: document.createElement("canvas"),
  pixels: null,
  ends: [0, 1],
  // Screen pixels for each of the picture's, and the point of the picture in the middle.
  zoom: 1,
  middle: [0, 0],
  isFitted: true,
  // The point of the screen whose value is shown.
  pointer: null,
  // By tool: [x, y, width, height], or a line's [x, y, x, y].
  shapes: {},
  // Is given the tool and its shape when a drag ends, or null when Escape clears it.
  dragged: () => {},
  // Is given the pixel [x, y] of a click.
  clicked: () => {},
  // Is given a pen that draws in the picture's pixels.
  drawOver: () => {},
};

const MARKS = { region: "#ffd400", background: "#4dd0ff", line: "#ff6ec7" };

// 256 colours through these, as pixels.
function ramp(stops) {
  const bytes = new Uint8ClampedArray(1024).map((_, index) => {
    const place = ((index >> 2) / 255) * (stops.length - 1);
    const [low, high] = [Math.floor(place), Math.ceil(place)].map((stop) => stops[stop][index & 3] ?? 255);
    return low + (high - low) * (place % 1);
  });
  return new Uint32Array(bytes.buffer);
}

const GREY = ramp([[0, 0, 0], [255, 255, 255]]);
const DUSK = ramp([[20, 12, 60], [48, 80, 150], [30, 150, 150], [130, 205, 100], [253, 240, 130]]);
const coloursOf = (picture) => (picture.unit === "rad" ? DUSK : GREY);

// All but a few outliers, and at least these `ends`.
function endsOf(values, ends = []) {
  const step = Math.ceil(values.length / 15000) | 1;
  const sample = [];
  for (let index = 0; index < values.length; index += step) if (Number.isFinite(values[index])) sample.push(values[index]);
  const sorted = new Float32Array(sample).sort();
  const tail = Math.floor(sorted.length / 5000);
  const [low, high] = [Math.min(sorted[tail] ?? 0, ...ends), Math.max(sorted[sorted.length - 1 - tail] ?? 1, ...ends)];
  return [low, high > low ? high : low + 1];
}

// Down to eight decades below the top. What is not above 0 counts as the least.
function logarithms(values) {
  const top = values.reduce((most, value) => (value > most && value < Infinity ? value : most), 1e-30);
  const least = values.reduce((low, value) => (value > 0 && value < low ? value : low), top);
  return values.map((value) => Math.log10(Math.max(value, least, top * 1e-8)));
}

// The colour `scale` is the picture's "own"; or that of the one before, "held" or "widened" to take this one in.
function showPicture(picture, scale) {
  const { width, height } = picture;
  const values = picture.isLogarithmic ? logarithms(picture.values) : picture.values;
  const isLikeTheLast = stage.picture?.title === picture.title;
  if (stage.pixels?.width !== width || stage.pixels?.height !== height) {
    Object.assign(stage.sheet, { width, height });
    stage.pixels = new ImageData(width, height);
    stage.isFitted = true;
  }
  stage.picture = picture;
  if (scale !== "held" || !isLikeTheLast) stage.ends = endsOf(values, scale === "widened" && isLikeTheLast ? stage.ends : []);
  const [low, high] = stage.ends;
  const factor = 255.999 / (high - low);
  const colours = coloursOf(picture);
  const pixels = new Uint32Array(stage.pixels.data.buffer);
  for (let index = 0; index < values.length; index++) {
    const level = (values[index] - low) * factor;
    pixels[index] = colours[level > 255 ? 255 : level > 0 ? level | 0 : 0];
  }
  stage.sheet.getContext("2d").putImageData(stage.pixels, 0, 0);
  drawStage();
  readOut(stage.pointer);
  byId("stage").dispatchEvent(new CustomEvent("picture", { detail: picture }));
}

function clearStage() {
  stage.picture = null;
  byId("readout").textContent = "";
  drawStage();
}

// The colour scale and a scale bar, on a strip 40 high whose top is at `top`.
function drawLegend(pen, width, top, zoom) {
  const { title, unit, pitch, isLogarithmic } = stage.picture;
  const [low, high] = stage.ends.map((end) => digits(isLogarithmic ? 10 ** end : end));
  Object.assign(pen, { fillStyle: "#15181c", font: "12px system-ui, sans-serif", textAlign: "left" });
  pen.fillRect(0, top, width, 40);
  const bytes = new Uint8Array(coloursOf(stage.picture).buffer);
  for (let x = 0; x < 128; x++) {
    pen.fillStyle = `rgb(${bytes.subarray(8 * x, 8 * x + 3).join(" ")})`;
    pen.fillRect(12 + x, top + 8, 1.5, 9);
  }
  pen.fillStyle = "#fff";
  pen.fillText(unit ? `${title} (${unit})` : title, 150, top + 17);
  pen.fillText(low, 12, top + 31);
  pen.textAlign = "right";
  pen.fillText(high, 140, top + 31);
  const most = ((pitch ?? 1) * width) / zoom / 4;
  const power = 10 ** Math.floor(Math.log10(most));
  const length = [5, 2, 1].map((digit) => digit * power).find((round) => round <= most) ?? power;
  const across = (length / (pitch ?? 1)) * zoom;
  pen.fillRect(width - 12 - across, top + 11, across, 4);
  pen.fillText(pitch ? showLength(length) : `${digits(length)} px`, width - 12, top + 31);
}

// The middle of the room above the legend.
const screenMiddle = () => [byId("stage").clientWidth / 2, (byId("stage").clientHeight - 40) / 2];
const toScreen = (point) => point.map((at, axis) => screenMiddle()[axis] + (at - stage.middle[axis]) * stage.zoom);
const toPicture = (point) => point.map((at, axis) => stage.middle[axis] + (at - screenMiddle()[axis]) / stage.zoom);

function drawStage() {
  const canvas = byId("stage");
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  const { picture } = stage;
  if (!picture) return;
  if (stage.isFitted) {
    stage.zoom = Math.max(Math.min(width / picture.width, (height - 40) / picture.height), 1e-3);
    stage.middle = [picture.width / 2, picture.height / 2];
  }
  pen.imageSmoothingEnabled = stage.zoom * devicePixelRatio < 2;
  pen.drawImage(stage.sheet, ...toScreen([0, 0]), picture.width * stage.zoom, picture.height * stage.zoom);
  pen.save();
  pen.transform(stage.zoom, 0, 0, stage.zoom, ...toScreen([0, 0]));
  stage.drawOver(pen);
  pen.restore();
  for (const [tool, shape] of Object.entries(stage.shapes).filter(([, shape]) => shape)) {
    const [x, y, a, b] = shape;
    Object.assign(pen, { strokeStyle: MARKS[tool], lineWidth: 1.5 });
    pen.beginPath();
    if (tool === "line") {
      pen.moveTo(...toScreen([x + 0.5, y + 0.5]));
      pen.lineTo(...toScreen([a + 0.5, b + 0.5]));
    } else {
      pen.rect(...toScreen([x, y]), a * stage.zoom, b * stage.zoom);
    }
    pen.stroke();
  }
  drawLegend(pen, width, height - 40, stage.zoom);
}

// At full resolution, or a whole multiple where the legend needs the room.
function exportPicture() {
  if (!stage.picture) return;
  const { width, height, title } = stage.picture;
  const zoom = Math.ceil(400 / Math.max(width, height));
  const legend = Math.max(1, Math.round((width * zoom) / 700));
  const canvas = Object.assign(document.createElement("canvas"), { width: Math.max(width * zoom, 400), height: height * zoom + 40 * legend });
  const pen = Object.assign(canvas.getContext("2d"), { imageSmoothingEnabled: false });
  pen.drawImage(stage.sheet, 0, 0, width * zoom, height * zoom);
  pen.scale(legend, legend);
  drawLegend(pen, canvas.width / legend, (height * zoom) / legend, zoom / legend);
  canvas.toBlob((blob) => download(`${title.replace(/,? /g, "-")}.png`, blob));
}

function readOut(point) {
  stage.pointer = point;
  if (!stage.picture || !point) return;
  const { width, height, values, pitch, unit } = stage.picture;
  const [x, y] = toPicture(point).map(Math.floor);
  const place = pitch ? `  (${digits(x * pitch * 1e6, 4)}, ${digits(y * pitch * 1e6, 4)} µm)` : "";
  const isInside = x >= 0 && y >= 0 && x < width && y < height;
  byId("readout").textContent = isInside ? `x ${x}, y ${y}${place}:  ${digits(values[y * width + x], 5)} ${unit}` : "";
}

function moveView(zoom, middle) {
  Object.assign(stage, { zoom, middle, isFitted: false });
  drawStage();
}

// The point of the screen stays where it is.
function zoomBy(factor, point = screenMiddle()) {
  const zoom = clamp(stage.zoom * factor, 0.01, 100);
  moveView(zoom, toPicture(point).map((at, axis) => at - (point[axis] - screenMiddle()[axis]) / zoom));
}

const panBy = (move) => moveView(stage.zoom, stage.middle.map((at, axis) => at - move[axis] / stage.zoom));
const showActualSize = () => zoomBy(1 / devicePixelRatio / stage.zoom);

function fitView() {
  stage.isFitted = true;
  drawStage();
}

function shapeBetween(tool, from, to) {
  const sides = [stage.picture.width, stage.picture.height];
  const [[x, y], [a, b]] = [from, to].map((point) => toPicture(point).map((at, axis) => clamp(Math.floor(at), 0, sides[axis] - 1)));
  return tool === "line" ? [x, y, a, b] : [Math.min(x, a), Math.min(y, b), Math.abs(a - x) + 1, Math.abs(b - y) + 1];
}

let drag = null;
const pointOf = (event) => [event.offsetX, event.offsetY];

on("stage", "pointerdown", (event) => {
  if (!stage.picture || event.button === 2) return;
  byId("stage").setPointerCapture(event.pointerId);
  drag = { tool: event.shiftKey || event.button === 1 ? "pan" : chosen("tool"), from: pointOf(event), shape: null, travel: 0 };
});

on("stage", "pointermove", (event) => {
  const point = pointOf(event);
  const move = drag && point.map((at, axis) => at - drag.from[axis]);
  if (drag?.tool === "pan") {
    panBy(move);
    Object.assign(drag, { from: point, travel: drag.travel + Math.hypot(...move) });
  } else if (drag && stage.picture && (drag.shape || Math.hypot(...move) > 4)) {
    stage.shapes[drag.tool] = drag.shape = shapeBetween(drag.tool, drag.from, point);
    drawStage();
  }
  readOut(point);
});

on("stage", "lostpointercapture", () => {
  const ended = drag;
  drag = null;
  if (ended?.shape) stage.dragged(ended.tool, ended.shape);
  else if (ended?.travel <= 4 && stage.picture) stage.clicked(toPicture(ended.from).map(Math.floor));
});

on("stage", "wheel", (event) => {
  event.preventDefault();
  zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), pointOf(event));
});

on("stage", "keydown", (event) => {
  const step = event.shiftKey ? stage.zoom : 40;
  const tool = (name) => () => radio("tool", name).click();
  const action = {
    ArrowLeft: () => panBy([step, 0]),
    ArrowRight: () => panBy([-step, 0]),
    ArrowUp: () => panBy([0, step]),
    ArrowDown: () => panBy([0, -step]),
    "+": () => zoomBy(1.4),
    "=": () => zoomBy(1.4),
    "-": () => zoomBy(1 / 1.4),
    0: fitView,
    1: showActualSize,
    p: tool("pan"),
    r: tool("region"),
    l: tool("line"),
    b: tool("background"),
    Escape: () => chosen("tool") !== "pan" && stage.dragged(chosen("tool"), null),
  }[event.key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
  readOut(screenMiddle());
});

on("fit", "click", fitView);
on("actual", "click", showActualSize);
on("export", "click", exportPicture);
new ResizeObserver(drawStage).observe(byId("stage"));
