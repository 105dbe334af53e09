// The tools, and the edits that they make. viewer/editing.py works out each edit.

let tool = "inspect";
let stroke = [];  // the points of one that is being drawn
let editing = Promise.resolve();

function useTool(name) {
  tool = $("map").dataset.tool = name;
  for (const button of $("tools").children) {
    button.ariaPressed = button.dataset.tool === name;
    if (button.dataset.tool === name) $("how").textContent = button.title;
  }
  prepare(name === "sample" ? "map" : "edit");
  if (state.level) choose();
}

// The server then starts slow work early. If that fails, the request that needs it will say so.
const prepare = (work) => void ask(`prepare/${work}`, {}).catch(() => {});

// One after another, since each is made on the result of the last.
function edit(gesture, points) {
  if (state.spans.length) choose();
  say("");
  const made = editing.then(async () => {
    if (waiting.length || sending) await send();
    await refreshLevel();
    const { add, remove } = await ask(route("edit"), { gesture, points });
    await change("marks", add, remove);
  });
  editing = made.catch(() => {});
  return made;
}

function clickWithTool(point, event) {
  const { level } = state, own = level.regionAt(point), first = anchors[0] && level.regionAt(anchors[0]);
  const second = own !== undefined && first !== undefined;
  if (tool === "sample") return sampleAt(point, event.shiftKey);
  if (tool === "delete" || tool === "revert") return edit(tool, [point]);
  if (tool === "split") return second && own === first ? edit("split", [anchors[0], point]) : choose(point);
  if (tool !== "merge") return clickAt(point, event.shiftKey || (tool === "pair" && anchors.length === 1));
  if (second && level.neighbours(first).has(own)) return edit("merge", [anchors[0], point]);
  if (second && own !== first) say("Those two do not touch, so a new merge starts here.");
  choose(point);
}

function startStroke(point) {
  const gesture = { merge: "stroke", split: "cut" }[tool];
  if (!gesture) return null;
  stroke = [point];
  return {
    move(next) {
      stroke.push(next);
      repaint("lines");
    },
    async end(finished) {
      const points = stroke;
      stroke = [];
      repaint("lines");
      if (finished) await edit(gesture, points);
    },
  };
}

function paintGesture(context) {
  const colour = getComputedStyle(document.body).getPropertyValue(tool === "split" ? "--different" : "--same");
  if (stroke.length) drawLine(context, `M${stroke.map(toScreen).join("L")}`, colour, tool === "split" ? 2 : 4);
  if (tool === "split" && anchors.length) drawLine(context, `M${toScreen(anchors[0])}h.1`, colour, 8);
}

function listenToTools() {
  useTool("inspect");
  [...$("tools").children].forEach((button, number) => {
    keys[number + 1] = button.onclick = () => useTool(button.dataset.tool);
  });
  keys.z = $("undo").onclick = takeBack;
  keys.y = $("redo").onclick = redo;
  $("saved").title = `${facts.server.pairs}\n${facts.server.samples}`;
}
