// A worker's files, for `src/platform/browser/fs.rs`. The page holds them all, as records of `{ blob, modified }` by
// path, where a folder has no blob. A dropped file is read from the user's disk only as far as it is needed.

const BLOCK = 1 << 20;

// The blocks that were last read, the newest first.
let recentBlocks = [];

function storedBlock(blob, index) {
  const known = recentBlocks.find((block) => block.blob === blob && block.index === index);
  if (known) return known.bytes;
  try {
    const bytes = new Uint8Array(new FileReaderSync().readAsArrayBuffer(blob.slice(index * BLOCK, (index + 1) * BLOCK)));
    recentBlocks = [{ blob, index, bytes }, ...recentBlocks.slice(0, 15)];
    return bytes;
  } catch {
    throw new Error("it has been changed or moved since this page was given it");
  }
}

class Entry {
  // The blocks that differ from the record's blob, by their index.
  written = new Map();
  isChanged = false;

  constructor(record) {
    Object.assign(this, record, { record, isFolder: !record.blob, size: record.blob?.size ?? 0 });
  }

  // It may be shorter than a block. The rest is zeros.
  block(index) {
    return this.written.get(index) ?? (index * BLOCK < this.blob.size ? storedBlock(this.blob, index) : new Uint8Array());
  }

  blockToWrite(index) {
    if (!this.written.has(index)) {
      const bytes = new Uint8Array(BLOCK);
      bytes.set(this.block(index));
      this.written.set(index, bytes);
    }
    return this.written.get(index);
  }

  // Cuts the bytes of `array`, which lie at `offset` in the file, at the blocks' ends.
  *partsOf(array, offset) {
    for (let done = 0; done < array.length; ) {
      const at = (offset + done) % BLOCK;
      const part = array.subarray(done, done + BLOCK - at);
      yield { index: Math.floor((offset + done) / BLOCK), at, part };
      done += part.length;
    }
  }

  read(offset, into) {
    const wanted = into.subarray(0, Math.max(0, this.size - offset));
    for (const { index, at, part } of this.partsOf(wanted, offset)) {
      part.fill(0).set(this.block(index).subarray(at, at + part.length));
    }
    return wanted.length;
  }

  write(offset, bytes) {
    for (const { index, at, part } of this.partsOf(bytes, offset)) this.blockToWrite(index).set(part, at);
    this.resize(Math.max(this.size, offset + bytes.length));
  }

  resize(size) {
    if (size < this.size) {
      this.blob = this.blob.slice(0, size);
      for (const [index, bytes] of this.written) bytes.fill(0, Math.max(0, size - index * BLOCK));
    }
    Object.assign(this, { size, modified: Date.now(), isChanged: true });
    disk.isChanged = true;
  }

  // Hands what has been written over to the browser, which can keep it on disk.
  toRecord() {
    if (!this.isChanged) return this.record;
    const blocks = Array.from({ length: Math.ceil(this.size / BLOCK) }, (_, index) => this.blockToWrite(index));
    return { blob: new Blob(blocks).slice(0, this.size), modified: this.modified };
  }
}

const disk = {
  records: new Map(),
  entries: new Map(),
  isChanged: false,

  load(records) {
    const entries = new Map([...records].map(([path, record]) => [path, new Entry(record)]));
    Object.assign(disk, { records, entries, isChanged: false });
  },

  get: (path) => disk.entries.get(path),

  set(path, entry) {
    if (entry) disk.entries.set(path, entry);
    else disk.entries.delete(path);
    disk.isChanged = true;
  },

  make(path, isFolder) {
    disk.set(path, new Entry({ blob: isFolder ? null : new Blob(), modified: Date.now() }));
    return disk.get(path);
  },

  list(folder) {
    const start = folder.replace(/\/?$/, "/");
    const below = [...disk.entries.keys()].filter((path) => path.startsWith(start)).map((path) => path.slice(start.length));
    return below.filter((name) => name && !name.includes("/")).sort();
  },

  // Since it was loaded: pairs of a path and its new record, or null where it has been removed.
  changes() {
    if (!disk.isChanged) return [];
    const now = [...disk.entries].map(([path, entry]) => [path, entry.toRecord()]);
    const gone = [...disk.records.keys()].filter((path) => !disk.entries.has(path)).map((path) => [path, null]);
    const changes = [...now.filter(([path, record]) => record !== disk.records.get(path)), ...gone];
    disk.load(new Map(now));
    return changes;
  },
};
