// Running the job, and what its result says.

const say = (text, className = "") => Object.assign(byId("status"), { textContent: text, className });

function showCosts(costs) {
  byId("converging").hidden = costs.length < 2;
  plot("cost", costs, { name: "iteration" }, { name: "", logarithmic: costs.every(([, cost]) => cost > 0) });
}

function showFindings({ verdict = null, fitted = [], hints = [], warnings = [], costs = [], comparison = null }) {
  Object.assign(byId("verdict"), { className: verdict?.word ?? "", textContent: verdict ? `Verdict: ${verdict.line}` : "" });
  setList("fitted", [...fitted.map((finding) => `Fitted: ${finding}`), ...hints.map((hint) => `Hint: ${hint}`)]);
  setList("result-warnings", warnings.filter((warning) => !verdict?.line.includes(warning)));
  showCosts(costs);
  byId("comparison").replaceChildren();
  for (const { title, images, range } of comparison ?? []) {
    const figure = add(byId("comparison"), "figure");
    add(figure, "img", { src: images[0], alt: title });
    add(figure, "figcaption", { textContent: `${title}, ${range.join(" to ")}` });
  }
  byId("comparing").hidden = !comparison;
}

// Regions outlive a run, as long as the result keeps its size.
let measuredSize = "";

function setResult(result) {
  if (result && String(result.shape.slice(1)) !== measuredSize) {
    measuredSize = String(result.shape.slice(1));
    ["region", "background", "line"].forEach((id) => (byId(id).value = ""));
  }
  view.result = result;
  byId("outcome").hidden = !result && !view.isLive;
  byId("hints").hidden = !byId("outcome").hidden;
  showFindings(result ?? {});
}

async function openResult(path) {
  const result = { ...(await ask("result", { path })), path };
  view.isLive = false;
  setResult(result);
  const hasMask = valueAt("optics.path", result.table)?.some((step) => step.mask);
  byId("caveat").hidden = !result.has_mass || !IN_LINE.includes(result.table.model) || hasMask;
  byId("table").textContent = `All ${result.is_volume ? "slices" : "frames"} as CSV`;
  if (result.is_volume) Object.assign(byId("frame"), { max: result.shape[0] - 1, value: result.shape[0] >> 1 });
  await show("result");
}

function describe({ phase, is_stopping: isStopping, iteration, iterations }) {
  if (isStopping) return phase === "preparing" ? "Stopping, once the bench is fitted…" : "Stopping…";
  return phase === "preparing" ? "Fitting the bench and choosing the weights…" : `Iteration ${iteration} of at most ${iterations}`;
}

// Until the run ends. It also takes up one that was started before the page was loaded.
async function watchRun() {
  let status = await ask("status");
  let pictures = 0;
  const isRunning = () => ["preparing", "iterating"].includes(status.phase);
  const setBusy = (isBusy) => {
    const hadFocus = ["run", "stop"].includes(document.activeElement.id);
    byId("run").disabled = isBusy;
    byId("stop").disabled = byId("progress").hidden = !isBusy;
    if (hadFocus) byId(isBusy ? "stop" : "run").focus();
  };
  setBusy(true);
  try {
    for (; isRunning(); status = await ask("status")) {
      say(describe(status));
      if (status.iterations) byId("progress").value = status.iteration / status.iterations;
      else byId("progress").removeAttribute("value");
      if (status.pictures > pictures) {
        const isFirst = pictures === 0;
        pictures = status.pictures;
        if (isFirst) {
          Object.assign(view, { isLive: true, isLiveComplex: undefined });
          setResult(null);
        }
        if (isFirst || chosen("source") === "result") await show("result");
      }
      if (pictures) showFindings(status);
      await pause(pictures ? 150 : 30);
    }
    if (status.phase === "done") await openResult(status.output);
    if (status.phase === "failed") throw new Error(status.error);
    say(status.phase === "done" ? `The result is in ${status.output}/` : "Stopped. Change the job, and run it again.");
  } finally {
    setBusy(false);
  }
}

function failRun({ message }) {
  view.isLive = false;
  say(message, "error");
  setResult(view.result);
  show();
}

on("run", "click", async () => {
  await keepDistance();
  await edits;
  setPlaying(false);
  await ask("run", { job: job.text, output: byId("output").value.trim() }).then(watchRun).catch(failRun);
});

on("stop", "click", () => ask("stop").catch(failRun));
