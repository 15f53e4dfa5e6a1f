// The engine within the browser: the files that the page holds, and the workers that answer its requests.
//
// The page alone keeps the files, so a worker can be ended at any time. One answers all that is asked about them.
// Each run has another, and that is how Stop works at once, and how a run's memory is given back.

const FOLDER = "/dropped";
const folderRecord = () => ({ blob: null, modified: Date.now() });

// By path; see disk.js. A change makes a new map, so that a worker can tell whether it has the present one.
let records = new Map([["/", folderRecord()], [FOLDER, folderRecord()]]);

function changeRecords(changes) {
  if (changes.length) records = new Map([...records, ...changes]);
  for (const [path, record] of changes) if (!record) records.delete(path);
}

// All that the page ever asks of the network.
const build = new URL(document.currentScript.src).search;
async function fetched(name) {
  const response = await fetch(name + build);
  if (!response.ok) throw new Error(`${name} is missing`);
  return response;
}
const loaded = Promise.all([
  fetched("engine.wasm").then(async (response) => WebAssembly.compile(await response.arrayBuffer())),
  fetched("worker.js").then(async (response) => URL.createObjectURL(new Blob([await response.text()], { type: "text/javascript" }))),
]);

const jsonReply = (value, status = 200) => ({ status, kind: "application/json", body: JSON.stringify(value) });
const parsed = ({ body }) => JSON.parse(typeof body === "string" ? body : new TextDecoder().decode(body));

function crashReply({ cause, isPanic }) {
  const guess = isPanic ? "a damaged file, or a fault of its own" : "too little memory";
  return jsonReply({ error: `phasecube stopped, probably for ${guess} (${cause}); try the \`phasecube\` command` }, 500);
}

class Engine {
  worker = null;
  // The files as its worker last got them.
  records = null;
  // Requests wait for this, and for no reply that will not come.
  turn = Promise.resolve();
  settle = null;
  isEnded = false;

  // `hear` gets all that a run tells as it goes.
  constructor(device, hear = () => {}) {
    Object.assign(this, { device, hear });
  }

  ask(name, request) {
    const reply = this.turn.then(() => this.post(`/${name}`, JSON.stringify(request)));
    this.turn = reply.catch(() => {});
    return reply;
  }

  async post(name, body) {
    const [module, script] = await loaded;
    if (this.isEnded) return null;
    const isNew = !this.worker;
    if (isNew) {
      this.worker = new Worker(script, { type: "module" });
      this.worker.onmessage = ({ data }) => this.receive(data);
      this.worker.onerror = ({ message }) => this.receive({ what: "crash", cause: message ?? "its worker failed", isPanic: true });
    }
    const files = isNew || this.records !== records ? (this.records = records) : null;
    this.worker.postMessage({ name, body, device: this.device, module: isNew ? module : null, records: files });
    return new Promise((settle) => (this.settle = settle));
  }

  receive(message) {
    const { what, given, changes } = message;
    if (this.isEnded) return;
    if (what === "reply") {
      changeRecords(changes);
      this.settle(given);
    } else if (what === "crash") {
      // The next request starts a new one.
      this.worker.terminate();
      this.worker = null;
      this.settle(crashReply(message));
    } else this.hear(what, given);
  }

  // What is being asked is answered with null.
  end() {
    this.isEnded = true;
    this.worker?.terminate();
    this.settle?.(null);
  }
}

const looker = new Engine("cpu");

// The last run: its engine while it goes on, and the last that it has told.
const lastRun = { engine: null, status: jsonReply({ phase: "idle" }), amplitude: null, phase: null };

function endRun(changes) {
  lastRun.engine?.end();
  Object.assign(lastRun, { engine: null, status: jsonReply({ ...parsed(lastRun.status), ...changes }) });
}

// Answers once the run has begun or been refused.
function startRun(request, device) {
  const { promise, resolve: answer } = Promise.withResolvers();
  const engine = new Engine(device, (what, given) => {
    lastRun[what] = given;
    answer(jsonReply({}));
  });
  Object.assign(lastRun, { engine, status: jsonReply({ phase: "preparing", document: request.document }) });
  const finish = async () => {
    const reply = await engine.ask("run", request);
    const last = reply?.status === 200 ? await engine.ask("status", {}) : reply;
    if (lastRun.engine === engine) endRun(last.status === 200 ? parsed(last) : { phase: "failed", ...parsed(last) });
    answer(reply ?? jsonReply({}));
  };
  finish();
  return promise;
}

// The same requests as the server takes.
async function answerTo(name, request, device) {
  if (name === "run") return startRun(request, device);
  if (name === "live") return lastRun[request.aspect];
  if (name === "stop" && lastRun.engine) endRun({ phase: "stopped" });
  return name === "stop" || name === "status" ? lastRun.status : looker.ask(name, request);
}
