// The job: its text, and the form that shows and changes its commonest keys.

const DISTANCE = "optics.path.0.propagate";
const IN_LINE = ["holography", "inline"];
const WITH_LIGHT = [...IN_LINE, "offaxis", "tomography"];

const UNITS = ["nm", "µm", "mm", "m"];

// A field with a `unit` has it beside it, that one at first. `choices` are values, or pairs of a value and its label.
const FIELDS = [
  { key: "model", label: "Model", choices: [...WITH_LIGHT, "farfield"] },
  { key: "data.frames", label: "Frames", hint: "a file or a folder", isFile: true },
  { key: "sample.frames", label: "The sample", choices: ["", ["each", "moves"], ["1", "is still"]], models: ["holography"] },
  { key: "optics.wavelength", label: "Wavelength", hint: "e.g. 532", unit: "nm", models: WITH_LIGHT },
  { key: "optics.pixel", label: "Sensor pixel", hint: "e.g. 2.2", unit: "µm", models: WITH_LIGHT },
  { key: "optics.magnification", label: "Magnification", hint: "1", models: WITH_LIGHT },
  { key: "optics.medium_index", label: "Medium index", hint: "1", models: WITH_LIGHT },
  { key: DISTANCE, label: "Distance", hint: "e.g. 1.5", unit: "mm", models: IN_LINE },
  { key: "data.roi", label: "Region", hint: "drag, or x, y, w, h", isList: true },
  { key: "sample.kind", label: "Sample", choices: ["", "phase", "absorbing"], models: ["inline"] },
  { key: "data.background", label: "Empty frame", hint: "a file, or video", isFile: true, isRare: true, models: WITH_LIGHT },
  { key: "data.dark", label: "Dark frame", hint: "a file or a number", isRare: true, models: [...IN_LINE, "farfield"] },
  { key: "data.range", label: "Frames used", hint: "first, last", isList: true, isRare: true },
  { key: "optics.source_distance", label: "Point source at", hint: "e.g. 20", unit: "mm", isRare: true, models: IN_LINE },
  { key: "solver.iterations", label: "Iterations", hint: "automatic", isRare: true },
];

// Whether the light goes straight from the sample to the sensor, over one distance.
function isPlainHologram(own) {
  const path = own.valueAt("optics.path") ?? [];
  const isOneDistance = path.length === 1 && ["string", "number"].includes(typeof path[0].propagate);
  return IN_LINE.includes(own.table.model) && (path.length === 0 || isOneDistance);
}

// What stands in a field, and the unit beside it.
function shownIn(own, field) {
  const value = own.valueAt(field.key);
  const text = typeof value !== "object" || field.isList ? [value ?? ""].flat().join(", ") : JSON.stringify(value);
  const [, number, unit] = (field.unit && /^(.*[\d.])\s*([^\d\s"\]]*)$/.exec(text)) || [null, text, text ? "" : field.unit];
  return [number, ["um", "μm"].includes(unit) ? "µm" : unit];
}

function renderField(field) {
  const { key, input, units, caption } = field;
  const applies = key === DISTANCE ? isPlainHologram(view) : (field.models?.includes(view.table.model) ?? true);
  input.parentElement.hidden = caption.hidden = !applies && (view.valueAt(key) === undefined || key === DISTANCE);
  const [text, unit] = shownIn(view, field);
  const withOwn = (options, own) => (options.some(([value]) => value === own) ? options : [...options, [own, own]]);
  const pairs = (choices) => choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  if (field.choices) setOptions(input, withOwn(pairs(field.choices), text), text);
  else set(input, { value: view.typed[key] ?? text });
  // A unit that is chosen before there is a number stays.
  if (units && (text || units.owner !== view)) setOptions(units, withOwn(pairs(UNITS), unit), unit);
  if (units) Object.assign(units, { owner: view, disabled: !view.parses });
  input.disabled = !view.parses;
}

// Puts the job's fault beside the field whose key it starts with, and any other below them.
function renderFault() {
  // Before anything is opened, missing frames are no mistake.
  const fault = view.name || view.isChanged ? view.fault : "";
  const about = (key) => fault.startsWith(`${key}:`) || fault.startsWith(`${key} `);
  const field = FIELDS.find(({ key, caption }) => !caption.hidden && (about(key) || (key === DISTANCE && about("optics.path"))));
  const advice = { [DISTANCE]: "Drag Focus, or press Autofocus.", "sample.frames": "Say whether it moves." }[field?.key];
  const isMissing = /this key is (missing|needed)/.test(fault) && (advice || field?.unit);
  const message = isMissing ? (advice ?? `Enter it, ${field.hint}.`) : fault.replace(/^[\w.]+: /, "");
  for (const { input, error } of FIELDS) {
    input.setAttribute("aria-invalid", input === field?.input);
    set(error, { textContent: input === field?.input ? message : "" });
  }
  set("job-error", { textContent: field ? "" : fault });
  if (field?.isRare) byId("more").open = true;
  if (!view.parses || /unknown key|does not use this key/.test(fault)) byId("source").open = true;
}

const renderWarnings = whenNew((warnings) => setList("job-warnings", warnings));

renderers.push(() => {
  FIELDS.forEach(renderField);
  set("text", { value: view.text });
  renderFault();
  renderWarnings(view.warnings);
});

const checkJob = latest(async () => {
  const own = view;
  const { text } = own;
  const { warnings = [], message = "" } = await own.ask("check").catch((error) => error);
  if (own.text === text) Object.assign(own, { fault: message, warnings });
  render();
  await listResults(own);
});

// `changes` are pairs of a key and a value, or null to remove it. With none, the text is only parsed.
function editJob(own, changes = []) {
  const edit = async () => {
    const { text } = own;
    const answer = await own.ask("edit", { changes }).catch((error) => error);
    // The text has been typed in meanwhile.
    if (own.text !== text) return edit();
    if (answer.table) Object.assign(own, { text: answer.job, table: answer.table, parses: true });
    else Object.assign(own, { fault: answer.message, parses: own.parses && changes.length > 0 });
    changes.forEach(([key]) => own.entered[key] === own.typed[key] && delete own.typed[key]);
    if (answer.table) jobChanged(own);
    render();
  };
  return (own.edits = own.edits.then(edit));
}

// The step keeps its other keys, but for the range of an automatic distance.
function setDistance(own, text) {
  const step = own.valueAt("optics.path.0");
  const isAlone = Object.keys(step ?? {}).length < 2;
  if (text === null) return editJob(own, [[DISTANCE, null], ...(isAlone ? [["optics.path", null]] : [])]);
  const added = step ? [] : [["optics.path", '[{ propagate = "auto" }]']];
  return editJob(own, [...added, [DISTANCE, text], ...(text === "auto" ? [] : [["optics.path.0.range", null]])]);
}

// The job gets the text as it is typed, and its own parser says what is wrong with it.
function enterField(own, field, text, unit) {
  own.entered[field.key] = own.typed[field.key];
  text = text.trim();
  if (unit && /^[-+−]?[\d.,][-+\d.,eE]*$/.test(text)) text = `${text} ${unit}`;
  if (field.key === DISTANCE) return setDistance(own, text || null);
  if (!text) return editJob(own, [[field.key, null]]);
  if (field.isList) text = `[${text.split(/[\s,;[\]]+/).filter(Boolean).join(", ")}]`;
  if (field.isFile && !text.startsWith("[")) text = JSON.stringify(text);
  return editJob(own, [[field.key, text]]);
}

// A wavelength of a few nm or less is more likely meant in µm, so it needs its unit chosen, unless it is X-rays already.
function unitFor(own, field, text, unit = shownIn(own, field)[1] || field.unit) {
  const isTiny = (number) => /^\s*\d?([.,]\d*)?\s*$/.test(number) && /\d/.test(number);
  const [before, unitBefore] = shownIn(own, field);
  return field.key === "optics.wavelength" && unit === "nm" && isTiny(text) && !(isTiny(before) && unitBefore === "nm") ? "" : unit;
}

for (const field of FIELDS) {
  const parent = byId(field.isRare ? "more-fields" : "fields");
  const id = `key-${field.key}`;
  field.caption = add(parent, "label", { htmlFor: id, textContent: field.label, title: field.key });
  const cell = add(parent, "div", { className: "cell" });
  const input = (field.input = add(cell, field.choices ? "select" : "input", { id, placeholder: field.hint, spellcheck: false }));
  field.error = add(parent, "p", { id: `error-${field.key}`, className: "error" });
  input.setAttribute("aria-describedby", field.error.id);
  input.addEventListener("input", () => (view.typed[field.key] = input.value));
  input.addEventListener("change", () => {
    enterField(view, field, input.value, field.unit && unitFor(view, field, input.value, field.units.value || field.unit));
  });
  // Typing that ends as it began is no change.
  input.addEventListener("blur", () => input.value === shownIn(view, field)[0] && delete view.typed[field.key]);
  if (!field.unit) continue;
  field.units = add(cell, "select", { id: `unit-${field.key}`, ariaLabel: `Unit of ${field.key}` });
  field.units.addEventListener("change", () => input.value && enterField(view, field, input.value, field.units.value));
}

// What stands in the text is the job at once, whether it parses or not.
on("text", "input", () => (view.text = byId("text").value));
on("text", "change", () => editJob(view));
