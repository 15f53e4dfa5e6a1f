// The job: its text, and the form that shows and changes its commonest keys.

const job = { text: "", table: {} };

const DISTANCE = "optics.path.0.propagate";
const IN_LINE = ["holography", "inline"];
const WITH_LIGHT = [...IN_LINE, "offaxis", "tomography"];

// A bare number in a field with a `unit` gets that unit.
const FIELDS = [
  { key: "model", label: "Model", choices: [...WITH_LIGHT, "farfield"] },
  { key: "data.frames", label: "Frames", hint: "a file or a folder", isFile: true },
  { key: "optics.wavelength", label: "Wavelength", hint: "such as 532 nm", unit: "nm", models: WITH_LIGHT },
  { key: "optics.pixel", label: "Sensor pixel", hint: "such as 2.2 µm", unit: "µm", models: WITH_LIGHT },
  { key: "optics.magnification", label: "Magnification", hint: "1", models: WITH_LIGHT },
  { key: "optics.medium_index", label: "Medium index", hint: "1", models: WITH_LIGHT },
  { key: DISTANCE, label: "Distance", hint: "such as 1.5 mm", unit: "mm", models: IN_LINE },
  { key: "data.roi", label: "Region", hint: "drag, or x, y, w, h", isList: true },
  { key: "sample.kind", label: "Sample", choices: ["", "phase", "absorbing"], models: ["inline"] },
  { key: "data.background", label: "Empty frame", hint: "a file, or video", isFile: true, isRare: true, models: WITH_LIGHT },
  { key: "data.dark", label: "Dark frame", hint: "a file or a number", isRare: true, models: [...IN_LINE, "farfield"] },
  { key: "data.range", label: "Frames used", hint: "first, last", isList: true, isRare: true },
  { key: "optics.source_distance", label: "Point source at", hint: "such as 20 mm", unit: "mm", isRare: true, models: IN_LINE },
  { key: "solver.iterations", label: "Iterations", hint: "automatic", isRare: true },
];

const valueAt = (key, table = job.table) => key.split(".").reduce((within, part) => within?.[part], table);

// Whether the light goes straight from the sample to the sensor, over one distance.
function isPlainHologram() {
  const path = valueAt("optics.path") ?? [];
  const isOneDistance = path.length === 1 && typeof path[0].propagate === "string";
  return IN_LINE.includes(job.table.model) && (path.length === 0 || isOneDistance);
}

function showField(field) {
  const value = valueAt(field.key);
  const applies = field.key === DISTANCE ? isPlainHologram() : (field.models?.includes(job.table.model) ?? true);
  field.input.hidden = field.caption.hidden = !applies && (value === undefined || field.key === DISTANCE);
  // What the user is typing stays.
  if (field.isTyping) return;
  const isPlain = typeof value !== "object" || field.isList;
  field.input.value = isPlain ? [value ?? ""].flat().join(", ") : JSON.stringify(value);
}

// Puts an error beside the field whose key it starts with, and any other below them.
function showJobError(message) {
  const about = (key) => message.startsWith(`${key}:`) || message.startsWith(`${key} `);
  const field = FIELDS.find(({ key, input }) => !input.hidden && (about(key) || (key === DISTANCE && about("optics.path"))));
  for (const { input, error } of FIELDS) {
    input.setAttribute("aria-invalid", input === field?.input);
    error.textContent = "";
  }
  byId("job-error").textContent = field ? "" : message;
  if (!field) return;
  const advice = field.key === DISTANCE ? "Drag Focus, or press Autofocus." : `Enter it, ${field.hint}.`;
  const isMissing = message.includes("this key is missing") && field.unit;
  field.error.textContent = isMissing ? advice : message.replace(/^[\w.]+: /, "");
  if (field.isRare) byId("more").open = true;
}

const checkJob = latest(async () => {
  const { warnings = [], message = "" } = await ask("check", { job: job.text }).catch((error) => error);
  showJobError(message);
  setList("job-warnings", warnings);
});

// Changes are made in turn. Whatever needs the job waits for this.
let edits = Promise.resolve();

// `changes` are pairs of a key and a value, or null to remove it. `text` first replaces the whole job.
function editJob(changes, text = null) {
  edits = edits.then(async () => {
    try {
      const edited = await ask("edit", { job: text ?? job.text, changes });
      Object.assign(job, { text: edited.job, table: edited.table });
    } catch (error) {
      return showJobError(error.message);
    }
    byId("text").value = job.text;
    FIELDS.forEach(showField);
    jobChanged();
    checkJob();
  });
  return edits;
}

function setDistance(text) {
  if (text === null) return editJob([["optics.path", null]]);
  const hasStep = valueAt("optics.path.0") !== undefined;
  return editJob(hasStep ? [[DISTANCE, text], ["optics.path.0.range", null]] : [["optics.path", `[{ propagate = ${JSON.stringify(text)} }]`]]);
}

function changeField(field) {
  field.isTyping = false;
  let text = field.input.value.trim();
  if (field.unit && /^[-+]?[\d.,]+$/.test(text)) text = `${text.replace(",", ".")} ${field.unit}`;
  if (field.key === DISTANCE) return setDistance(text || null);
  if (!text) return editJob([[field.key, null]]);
  if (field.isList) text = `[${text.split(/[\s,;[\]]+/).filter(Boolean).join(", ")}]`;
  if (field.isFile && !text.startsWith("[")) text = JSON.stringify(text);
  return editJob([[field.key, text]]);
}

for (const field of FIELDS) {
  const parent = byId(field.isRare ? "more-fields" : "fields");
  const id = `key-${field.key}`;
  field.caption = add(parent, "label", { htmlFor: id, textContent: field.label, title: field.key });
  field.input = add(parent, field.choices ? "select" : "input", { id, placeholder: field.hint, spellcheck: false });
  field.choices?.forEach((choice) => add(field.input, "option", { textContent: choice }));
  field.error = add(parent, "p", { id: `error-${field.key}`, className: "error" });
  field.input.setAttribute("aria-describedby", field.error.id);
  field.input.addEventListener("input", () => (field.isTyping = true));
  field.input.addEventListener("blur", () => (field.isTyping = false));
  field.input.addEventListener("change", () => changeField(field));
}

on("text", "change", () => editJob([], byId("text").value));
