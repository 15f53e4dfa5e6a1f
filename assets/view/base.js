// What all parts of the page share. They are joined into one script. Text from files is only ever set as text.
"use strict";

const byId = (id) => document.getElementById(id);
const on = (id, event, handler) => byId(id).addEventListener(event, handler);
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function setList(id, lines) {
  byId(id).replaceChildren();
  lines.forEach((line) => add(byId(id), "li", { textContent: line }));
}

function setFigures(id, rows) {
  byId(id).replaceChildren();
  for (const [name, value] of rows) {
    add(byId(id), "dt", { textContent: name });
    add(byId(id), "dd", { textContent: value });
  }
}

const radio = (name, value) => document.querySelector(`input[name="${name}"][value="${value}"]`);
const chosen = (name) => document.querySelector(`input[name="${name}"]:checked`).value;

// Returns the viewer's JSON. A picture also has `values`, row by row.
async function ask(name, request = {}) {
  const response = await home.send(name, request);
  if (response.headers.get("Content-Type") === "application/octet-stream") {
    const bytes = await response.arrayBuffer();
    const [length] = new Uint32Array(bytes, 0, 1);
    const facts = JSON.parse(new TextDecoder().decode(new Uint8Array(bytes, 4, length)));
    if (!facts.levels) return { ...facts, values: new Float32Array(bytes, 4 + length) };
    const [low, high] = facts.levels;
    const values = new Float32Array(new Uint8Array(bytes, 4 + length));
    for (let index = 0; index < values.length; index++) values[index] = low + (values[index] * (high - low)) / 255;
    return { ...facts, values };
  }
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

// Makes a function that runs `work` once at a time. Calls that come meanwhile are served by one more run.
function latest(work) {
  let running = null;
  let isWanted = false;
  const drain = async () => {
    try {
      while (isWanted) {
        isWanted = false;
        await work();
      }
    } finally {
      running = null;
    }
  };
  return () => {
    isWanted = true;
    return (running ??= drain());
  };
}

function digits(value, count = 3) {
  const size = Math.abs(value);
  return size >= 1e6 || (size < 1e-3 && size > 0) ? value.toExponential(count - 1) : String(Number(value.toPrecision(count)));
}

function showLength(metres, count = 4) {
  const [unit, size] = [["m", 1], ["mm", 1e-3], ["µm", 1e-6]].find(([, size]) => Math.abs(metres) >= size * 0.9999) ?? ["nm", 1e-9];
  return `${digits(metres / size, count)} ${unit}`;
}

// Four whole numbers, or null.
function fourNumbers(text) {
  const numbers = text.split(/[\s,;[\]]+/).filter(Boolean).map(Number);
  return numbers.length === 4 && numbers.every((number) => Number.isInteger(number) && number >= 0) ? numbers : null;
}

function download(name, blob) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// As a shell needs it.
const quoted = (name) => (/^[\w./-]+$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`);

function downloadTable(name, rows) {
  download(name, new Blob(rows.map((row) => `${row.join(",")}\n`), { type: "text/csv" }));
}
