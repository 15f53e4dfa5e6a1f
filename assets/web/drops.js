// Files and folders that are dropped on the page, or picked. Each is a pair of its path within the drop and its `File`.

const called = (method) => new Promise(method);

// A folder's entries come in batches, until one is empty.
async function filesBelow(entry) {
  if (entry.isFile) return [[entry.fullPath.slice(1), await called(entry.file.bind(entry))]];
  const reader = entry.createReader();
  const files = [];
  for (let batch; (batch = await called(reader.readEntries.bind(reader))).length; ) {
    files.push(...(await Promise.all(batch.map(filesBelow))));
  }
  return files.flat();
}

function filesOfItem(item) {
  const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
  return entry ? filesBelow(entry) : file ? [[file.name, file]] : [];
}

function freeFolder() {
  for (let number = 1; ; number++) if (!records.has(`${FOLDER}/files-${number}`)) return `files-${number}`;
}

// Keeps the files, and returns the path of what is to be opened.
function keepFiles(files) {
  const names = [...new Set(files.map(([path]) => path.split("/")[0]))];
  const jobs = names.filter((name) => /\.toml$/i.test(name));
  const areFrames = names.length > 1 && !jobs.length;
  // Nothing is replaced, and a recording's frames get no others among them.
  const within = areFrames || names.some((name) => records.has(`${FOLDER}/${name}`)) ? [freeFolder()] : [];
  const changes = new Map();
  for (const [path, blob] of files) {
    const parts = [FOLDER, ...within, ...path.split("/")];
    for (let count = 2; count < parts.length; count++) changes.set(parts.slice(0, count).join("/"), folderRecord());
    changes.set(parts.join("/"), { blob, modified: blob.lastModified });
  }
  changeRecords([...changes]);
  if (names.length === 1 || jobs.length === 1) return [...within, jobs[0] ?? names[0]];
  // With a pattern, a downloaded job finds the frames in whatever folder they came from.
  const endings = new Set(names.map((name) => /\.[^.]*$/.exec(name)?.[0].toLowerCase()));
  const [ending] = endings;
  return areFrames && endings.size === 1 && ending ? [...within, `*${ending}`] : within;
}

async function takeFiles(found) {
  const files = (await found).filter(([path]) => !path.split("/").at(-1).startsWith("."));
  await started;
  if (!files.length) return view.say("There are no files in that.", "error");
  const parts = keepFiles(files);
  const own = await load(parts.join("/") || ".");
  byId("browser").close();
  turnToOpened(own);
  // A folder may hold jobs or several recordings, and not the frames of one.
  const isFolder = records.get([FOLDER, ...parts].join("/"))?.blob === null;
  if (isFolder && own.isFrames && !(await canShowFrames(own))) offerEntries(parts);
}

const take = (found) => takeFiles(found).catch(({ message }) => view.say(message, "error"));

const hasFiles = ({ dataTransfer }) => dataTransfer.types.includes("Files");

addEventListener("dragover", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  document.body.classList.add("is-dropping");
});
addEventListener("dragleave", () => document.body.classList.remove("is-dropping"));
addEventListener("drop", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  document.body.classList.remove("is-dropping");
  take(Promise.all([...event.dataTransfer.items].map(filesOfItem)).then((lists) => lists.flat()));
});

for (const kind of ["files", "folder"]) {
  const input = byId(`picked-${kind}`);
  document.querySelectorAll(`.pick-${kind}`).forEach((button) => button.addEventListener("click", () => input.click()));
  input.addEventListener("change", () => {
    take([...input.files].map((file) => [file.webkitRelativePath || file.name, file]));
    input.value = "";
  });
}
