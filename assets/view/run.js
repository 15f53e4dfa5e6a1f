// Running the job, and what its result says.

function showCosts(costs) {
  byId("converging").hidden = costs.length < 2;
  plot("cost", costs, { name: "iteration" }, { name: "", logarithmic: costs.every(([, cost]) => cost > 0) });
}

const renderFindings = whenNew((findings) => {
  const { verdict = null, fitted = [], assumed = [], hints = [], warnings = [], costs = [], comparison = null } = findings ?? {};
  Object.assign(byId("verdict"), { className: verdict?.word ?? "", textContent: verdict ? `Verdict: ${verdict.line}` : "" });
  const led = (word, lines) => lines.map((line) => `${word}: ${line}`);
  setList("fitted", [...led("Fitted", fitted), ...led("Assumed", assumed), ...led("Hint", hints)]);
  setList("result-warnings", warnings.filter((warning) => !verdict?.line.includes(warning)));
  showCosts(costs);
  byId("comparison").replaceChildren();
  for (const { title, images, range } of comparison ?? []) {
    const figure = add(byId("comparison"), "figure");
    add(figure, "img", { src: images[0], alt: title });
    add(figure, "figcaption", { textContent: `${title}, ${range.join(" to ")}` });
  }
  byId("comparing").hidden = !comparison;
});

const running = () => samples.find((own) => own.run);

function describe({ phase, is_stopping: isStopping, trials, iteration, iterations }) {
  if (isStopping) return "Stopping…";
  if (phase === "preparing") return `Checking the setup and choosing the weights${trials ? `: trial ${trials}` : "…"}`;
  return `Iteration ${iteration} of at most ${iterations}`;
}

function renderResults() {
  const label = ({ path, written, verdict }) => {
    const time = new Date(written).toLocaleString([], { dateStyle: "short", timeStyle: "short" });
    return [path, [path.split("/").at(-1), verdict?.word ?? verdict, time].filter(Boolean).join(", ")];
  };
  const isListed = view.results.some(({ path }) => path === view.result?.path);
  const own = view.result ? (isListed ? [] : [label(view.result)]) : [["", "choose one to look at"]];
  setOptions(byId("results"), [...own, ...view.results.map(label)], view.result?.path ?? "");
  set("results", { disabled: view.isLive });
  set("earlier", { hidden: !view.result && !view.results.length });
}

renderers.push(() => {
  const { run, message } = view;
  const hadFocus = ["run", "stop"].includes(document.activeElement.id);
  set("run", { disabled: Boolean(running()) });
  set("stop", { disabled: !run });
  if (hadFocus) byId(run ? "stop" : "run").focus();
  set("progress", { hidden: !run });
  if (run?.iterations) byId("progress").value = run.iteration / run.iterations;
  else byId("progress").removeAttribute("value");
  const busy = run ? describe(run) : running() && !message.className && `${titleOf(running())} is running.`;
  set("status", { textContent: busy || message.text, className: busy ? "" : message.className });
  set("output", { value: view.output });
  set("outcome", { hidden: !view.result && !view.isLive });
  set("hints", { hidden: !byId("outcome").hidden });
  renderResults();
  renderFindings(view.isLive ? run : view.result);
});

async function listResults(own) {
  const { results = own.results, next = own.output } = await own.ask("results").catch(() => ({}));
  Object.assign(own, { results, output: own.isOutputTyped || own.run ? own.output : next });
  render();
}

// Regions outlive a run, as long as the result keeps its size.
async function openResult(own, path) {
  try {
    const result = await own.ask("result", { path });
    const isAlike = !own.result || String(own.result.shape.slice(1)) === String(result.shape.slice(1));
    if (!isAlike) TOOLS.forEach((tool) => (own.shapes[tool] = ""));
    Object.assign(own, { result, track: null, cellFault: "", isLive: false, aspect: "", frame: result.is_volume ? result.shape[0] >> 1 : own.frame });
  } catch ({ message }) {
    own.say(message, "error");
  }
  await show(own, "result");
}

// Until the run ends. Its document's earlier result stays, and is shown again unless a new one comes.
async function watchRun(own) {
  const isRunning = ({ phase }) => ["preparing", "iterating"].includes(phase);
  let status = { phase: "preparing" };
  let pictures = 0;
  try {
    while (isRunning((status = await ask("status")))) {
      own.run = status;
      const isFirst = !own.isLive;
      if (status.pictures > pictures) {
        if (isFirst) Object.assign(own, { isLive: true, isLiveComplex: undefined, aspect: "" });
        if (isFirst || own.source === "result") await show(own, "result");
      }
      pictures = status.pictures;
      render();
      await pause(pictures ? 150 : 30);
    }
  } catch (error) {
    status = { phase: "failed", error: error.message };
  }
  if (status.phase === "done") await openResult(own, status.output);
  // A result is wanted for its phase, unless it has next to none.
  const hasBoth = status.phase === "done" && own.result?.quantity === "transmittance";
  if (hasBoth) await showTheStrongerAspect(own, "result", "levelled", 4).catch(({ message }) => notify(message));
  Object.assign(own, { run: null, isLive: false });
  if (status.phase === "done") own.say(home.afterRunning(own, status.output));
  else own.say(status.error ?? "Stopped. Change the job, and run it again.", status.error ? "error" : "");
  if (status.phase !== "done") show(own);
  await listResults(own);
}

async function runJob(own) {
  Object.assign(own, { isPlaying: false, run: { phase: "preparing" } });
  render();
  try {
    await keepDistance(own);
    own.runsAs = own.name;
    await own.ask("run", { output: own.output.trim() });
  } catch ({ message }) {
    own.run = null;
    return own.say(message, "error");
  }
  await watchRun(own);
}

on("run", "click", () => runJob(view));
on("stop", "click", () => ask("stop", { document: view.runsAs }).catch(({ message }) => notify(message)));
on("output", "input", () => Object.assign(view, { output: byId("output").value, isOutputTyped: byId("output").value !== "" }));
on("results", "change", () => byId("results").value && openResult(view, byId("results").value));
