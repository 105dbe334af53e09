// What is on disk, what is on its way there, and how to take it back.
//
// A change is {file, add, remove}, with lists of marks and edits, or of samples. The server gets
// changes, never a whole list, so two tabs cannot overwrite each other. Sending one twice does no harm.

const onDisk = { marks: { stamp: null, marks: [], edits: [] }, samples: { stamp: null, samples: [] } };
const hasCorrections = () => onDisk.marks.marks.length + onDisk.marks.edits.length > 0;
let sending = null;

// These outlive a reload of this tab.
const memory = `regiongraph ${facts.server?.scene}`;
const recall = (key) => (served && JSON.parse(sessionStorage.getItem(key))) || {};
const { waiting = [] } = recall(memory);
const remembered = { done: [], undone: [], classes: [], view: {}, ...recall(`${memory} history`) };

function store(key, value) {
  try {
    sessionStorage.setItem(key, JSON.stringify(value));
    return true;
  } catch {
    sessionStorage.removeItem(key);  // it is full, and an older state must not come back
  }
}

addEventListener("pagehide", () => {
  for (let most = 256; served && most >= 1; most /= 2) {
    const [done, undone] = [remembered.done, remembered.undone].map((list) => list.slice(-most));
    if (store(`${memory} history`, { ...remembered, done, undone })) break;
  }
});
addEventListener("beforeunload", (event) => waiting.length && event.preventDefault());

// The marks or the samples, as they will be once all is saved.
function listed(name) {
  const found = new Map(onDisk[name][name].map((one) => [one.id, one]));
  for (const { file = "marks", add, remove } of waiting) {
    if (file !== name) continue;
    remove.forEach(({ id }) => found.delete(id));
    add.forEach((one) => one.edit || found.set(one.id, { ...one, unsaved: true }));
  }
  return [...found.values()];
}

const newId = () => crypto.randomUUID().slice(-12);

function change(file, add, remove) {
  waiting.push({ file, add, remove });
  remembered.done.push({ file, add, remove });
  remembered.undone.length = 0;
  return send();
}

// Send the opposite of the last change of one list, and keep that in the other.
function reverse(from, to) {
  if (!from.length) return;
  const { file, add, remove } = from.pop();
  for (const list of [waiting, to]) list.push({ file, add: remove, remove: add });
  return send();
}

const undo = () => reverse(remembered.done, remembered.undone);
const redo = () => reverse(remembered.undone, remembered.done);

// Ends once all is saved and shown, or when that has failed.
function send() {
  sending ??= sendAll().finally(() => {
    sending = null;
    showSaved();
  });
  showSaved();
  return sending;
}

async function sendAll() {
  while (waiting.length) {
    const { file = "marks", add, remove } = waiting[0];
    const found = await ask(file, { add, remove: remove.map(({ id }) => id) });
    waiting.shift();
    await learnOfFile(file, found);
  }
}

async function learnOfFile(file, found) {
  const had = hasCorrections();
  onDisk[file] = found;
  if (file === "samples") return samplesChanged();
  await refreshLevel();
  if (state.tree && had !== hasCorrections()) await learnOf(await ask("status"));  // for the commands
}

// Try again what is not saved, and fetch what another tab or program has changed.
async function catchUp(stamps) {
  if (waiting.length) return send();
  for (const [file, before] of Object.entries(onDisk)) {
    if (stamps[file] === before.stamp) continue;
    const found = await ask(file).catch((error) => {
      if (file === "marks") throw error;
      $("classified").textContent = error.message;  // the rest of the page does not need them
    });
    if (found && onDisk[file] === before) await learnOfFile(file, found);
    showSaved();
  }
}

function showSaved() {
  const failed = waiting.length && !sending, any = hasCorrections() || onDisk.samples.samples.length;
  $("saved").className = failed ? "different" : sending ? "quiet" : "same";
  $("saved").textContent = failed ? "not saved" : sending ? "saving…" : any ? "saved" : "";
  [$("undo").disabled, $("redo").disabled] = [!remembered.done.length, !remembered.undone.length];
  $("edits").textContent = onDisk.marks.edits.length ? counted(onDisk.marks.edits.length, "edit") : "";
  showQuestion();
  repaint("lines");
  store(memory, { waiting });
}
