// The marks: what is on disk, what is on its way there, and how to take it back.
//
// A mark is {id, same, ends: [[x, y], [x, y]]}, and a change {add: marks, remove: marks}. The server
// gets changes, never the whole list, so two tabs cannot overwrite each other. Sending one twice
// does no harm.

let onDisk = { stamp: null, marks: [] };
let sending = null;
let stroke = [];  // the points of one that is being drawn

// Both outlive a reload of this tab.
const memory = `regiongraph ${facts.server?.scene}`;
const { waiting = [], done = [] } = (served && JSON.parse(sessionStorage.getItem(memory))) || {};

function allMarks() {
  const marks = new Map(onDisk.marks.map((mark) => [mark.id, mark]));
  for (const { add, remove } of waiting) {
    remove.forEach(({ id }) => marks.delete(id));
    add.forEach((mark) => marks.set(mark.id, { ...mark, unsaved: true }));
  }
  return [...marks.values()];
}

const newMark = (same, ends) => ({ id: crypto.randomUUID().slice(-12), same, ends });

function change(add, remove) {
  waiting.push({ add, remove });
  done.push({ add, remove });
  return send();
}

function undo() {
  const last = done.pop();
  if (!last) return;
  waiting.push({ add: last.remove, remove: last.add });
  return send();
}

// Ends once all is saved, or when that has failed.
function send() {
  sending ??= sendAll().finally(() => {
    sending = null;
    marksChanged();
  });
  marksChanged();
  return sending;
}

async function sendAll() {
  while (waiting.length) {
    const { add, remove } = waiting[0];
    onDisk = await ask("marks", { add, remove: remove.map(({ id }) => id) });
    waiting.shift();
  }
}

// Try again what is not saved, and fetch what another tab or program has changed.
async function catchUp(stamp) {
  if (waiting.length) return send();
  if (stamp === onDisk.stamp) return;
  const before = onDisk, found = await ask("marks");
  if (onDisk === before) onDisk = found;
  marksChanged();
}

function marksChanged() {
  const failed = waiting.length && !sending;
  $("saved").className = failed ? "different" : waiting.length ? "quiet" : "same";
  $("saved").textContent =
    failed ? "not saved" : waiting.length ? "saving…" : onDisk.marks.length ? "saved" : "";
  $("undo").disabled = !done.length;
  showQuestion();
  repaint("lines");
  try {
    sessionStorage.setItem(memory, JSON.stringify({ waiting, done: done.slice(-200) }));
  } catch {
    sessionStorage.removeItem(memory);  // it is full, and an older state must not come back
  }
}

addEventListener("beforeunload", (event) => waiting.length && event.preventDefault());

// Those that lead from one of these spans to another.
function marksAmong(spans) {
  return allMarks().filter(({ ends }) => {
    const places = ends.map((end) => state.tree.placeAt(...end));
    const [a, b] = places.map((at) => spans.findIndex(([first, end]) => at >= first && at < end));
    return a >= 0 && b >= 0 && a !== b;
  });
}

function paintLines() {
  if (!served) return;
  const context = $("lines").getContext("2d"), { tree } = state, tally = [0, 0];
  const style = getComputedStyle(document.body);
  const tints = ["--different", "--same"].map((name) => style.getPropertyValue(name));
  let agreed = 0;
  context.reset();
  context.scale(density, density);
  context.lineCap = context.lineJoin = "round";
  const draw = (path, colour, thickness) => {
    for (const [tint, more] of [["#000a", 2], [colour, 0]]) {
      Object.assign(context, { strokeStyle: tint, lineWidth: thickness + more });
      context.stroke(path);
    }
  };
  for (const { ends, same, unsaved } of allMarks()) {
    const [a, b] = ends.map((end) => tree.region[tree.placeAt(...end)]);
    if (a === undefined || b === undefined) continue;
    const agrees = (a === b) === same;
    agreed += agrees, tally[+same]++;
    if (!$("show-marks").checked) continue;
    const [[x0, y0], [x1, y1]] = ends.map(toScreen), colour = unsaved ? "#bbb" : tints[+same];
    context.setLineDash(agrees ? [] : [3, 6]);
    draw(new Path2D(`M${x0} ${y0}L${x1} ${y1}`), colour, 2);
    context.setLineDash([]);
    // Dots or crosses, for those who cannot tell the colours apart.
    const tip = (x, y) => `M${x} ${y}` + (same ? "h.1" : "m-3 -3l6 6m0 -6l-6 6");
    draw(new Path2D(tip(x0, y0) + tip(x1, y1)), colour, same ? 7 : 2);
  }
  if (stroke.length) draw(new Path2D(`M${stroke.map(toScreen).join("L")}`), tints[1], 4);

  const total = tally[0] + tally[1];
  $("tally").replaceChildren(...(total ? [
    element("span", `${whole(tally[1])} same`, { className: "same" }), ", ",
    element("span", `${whole(tally[0])} different`, { className: "different" }),
    `; this level keeps ${whole(agreed)}`,
  ] : ["Click a region, shift-click its neighbour, and press S or D. Or ask for a pair."]));
}
