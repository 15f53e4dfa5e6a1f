// The page's one model. A document is a file, its job's text and its results, with all that has been chosen on them.
//
// Work that waits for the server holds on to its own document, changes only that, and then calls `render`, which draws
// whichever is shown. So no answer can land under another sample.

class Sample {
  // Its path from the viewer's folder. A job file, a result, frames, or "" for none.
  name;
  isFrames = false;
  // The job as it is now, and as it was opened or last saved.
  text;
  saved;
  // The keys of the last text that parsed, and whether that is the present one.
  table = {};
  parses = true;
  // By key: what stands in a field and has not been entered yet.
  typed = {};
  // The same when it was last entered. A field goes on showing what was typed until the job has it.
  entered = {};
  // What checking the job has said.
  fault = "";
  warnings = [];
  // Changes are made in turn. Whatever needs the job waits for this.
  edits = Promise.resolve();

  // Those of its frames, the newest first; the one that is looked at; and the folder that is wanted for the next.
  results = [];
  result = null;
  output = "";
  isOutputTyped = false;
  // While it runs: the server's status, and whether there is a picture of it.
  run = null;
  // Its name when that began, which saving it may have changed since.
  runsAs = null;
  isLive = false;
  isLiveComplex = undefined;
  message = { text: "", className: "" };

  source = "recorded";
  aspect = "";
  frame = 0;
  // By tool, as they are typed.
  shapes = { region: "", background: "", line: "" };
  // While a table of all frames is made: how far it has come.
  tabling = null;
  // The rows and the daughters of the result's chosen cell, and what went wrong about its cells.
  track = null;
  cellFault = "";
  isFindingCells = false;
  follows = false;
  // Of the newest frame that has been seen.
  stamp = "";
  isPlaying = false;

  // While the slider is ahead of the job.
  sliding = null;
  // The distances at the slider's ends, and the one that is shown.
  range = null;
  distance = null;
  // What autofocus has found.
  focus = null;
  isFocusing = false;
  // What the job said of its frames and optics, and of its distance, when they were last shown.
  seen = null;
  stated = undefined;
  couldRefocus = false;

  constructor(name, text) {
    Object.assign(this, { name, text, saved: text });
  }

  get isChanged() {
    return this.text !== this.saved || Object.keys(this.typed).length > 0;
  }

  valueAt(key) {
    return valueIn(this.table, key);
  }

  ask(name, request = {}) {
    return ask(name, { document: this.name, job: this.text, ...request });
  }

  say(text, className = "") {
    this.message = { text, className };
    render();
  }
}

const valueIn = (table, key) => key.split(".").reduce((within, part) => within?.[part], table);

// Those that have been opened, and the one that is shown.
const samples = [];
let view = new Sample("", "");

// Each part of the page adds the function that brings its controls into line with `view`.
const renderers = [];
const render = () => renderers.forEach((part) => part());

// Changes an element only where it differs, so that typing and an open list are not disturbed.
function set(id, properties) {
  const element = typeof id === "string" ? byId(id) : id;
  for (const [name, value] of Object.entries(properties)) if (element[name] !== value) element[name] = value;
}

// `options` are pairs of a value and its label.
function setOptions(select, options, value) {
  if (select.dataset.offered !== JSON.stringify(options)) {
    select.dataset.offered = JSON.stringify(options);
    select.replaceChildren(...options.map(([own, label]) => new Option(label, own)));
  }
  set(select, { value });
}

// Makes a function that calls `draw` only when it is given something else than before.
function whenNew(draw) {
  let last = {};
  return (subject) => subject !== last && draw((last = subject));
}
