// Marking pairs and strokes, asking for proposals, and fitting.

let tool = "inspect";
let proposed = false;  // whether the chosen pair is a proposal, which may be of another level
let asking = false;
const skipped = [];

function useTool(name) {
  tool = $("map").dataset.tool = name;
  for (const button of $("tools").children) button.ariaPressed = button.dataset.tool === name;
}

function showQuestion() {
  $("question").hidden = !served || state.spans.length < 2;
  if ($("question").hidden) return;
  const [mark] = marksAmong(state.spans);
  $("asked").textContent = mark ? `Marked as ${mark.same ? "same" : "different"}` : "One object?";
  [$("skip").hidden, $("remove").hidden] = [!proposed, !mark];
}

const hearts = () => state.spans.map((span) => state.tree.heart(span));

// A new answer replaces the old ones for the same pair.
async function answer(same) {
  if (asking) return;
  if (state.spans.length < 2) return say("Choose a pair first: click, then shift-click.");
  const saving = change([newMark(same, hearts())], marksAmong(state.spans));
  await (proposed ? propose(saving) : saving);
}

async function removeMark() {
  const old = marksAmong(state.spans);
  if (old.length) await change([], old);
}

// Among proposals, it leads back to the pair, since that is again the most doubtful.
async function takeBack() {
  if (!asking) await (proposed ? propose(undo()) : undo());
}

async function skipOrPropose() {
  if (asking) return;
  if (proposed) skipped.push(hearts());
  await propose();
}

async function propose(saving) {
  const { tree } = state;
  let spans;
  asking = true;
  try {
    await saving;
    ({ spans } = await ask(`hierarchies/${tree.about.id}/${tree.count}/proposal`, { skipped }));
  } finally {
    asking = false;
  }
  if (tree !== state.tree) return;
  choose();
  if (!spans) return say("No pair is left to ask about.");
  [state.spans, proposed] = [spans, true];
  showQuestion();
  // The smaller region and its surroundings, since the larger one may span the image.
  const sides = ([x0, y0, x1, y1]) => x1 - x0 + y1 - y0;
  const [x0, y0, x1, y1] = spans.map((span) => tree.box(span)).sort((a, b) => sides(a) - sides(b))[0];
  const scale = Math.max(fitting(2.5 * (x1 - x0) + 120, 2.5 * (y1 - y0) + 120), fitting(width, height));
  const within = (centre, screen, size) => {
    const half = Math.min((screen / 2 - 60) / scale, size / 2);
    return clamp(centre, half, size - half);
  };
  const { clientWidth: w, clientHeight: h } = $("map");
  look([within((x0 + x1) / 2, w, width), within((y0 + y1) / 2, h, height)], scale);
}

function startStroke(point) {
  if (tool !== "stroke") return null;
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
      if (finished) await markStroke(points);
    },
  };
}

// Each region that the stroke enters is marked as one with the region that it came from.
async function markStroke(points) {
  const { tree } = state, met = new Map(), add = [];
  let [x, y] = points[0].map(Math.floor), last;
  const visit = () => {
    const region = tree.region[tree.placeAt(x, y)];
    if (region === undefined) return;
    if (!met.has(region)) {
      met.set(region, tree.heart(tree.span(region)));
      if (last !== undefined) add.push(newMark(true, [met.get(last), met.get(region)]));
    }
    last = region;
  };
  visit();
  for (const point of points) {  // by sides, not corners, so that the regions touch
    const dx = Math.floor(point[0]) - x, dy = Math.floor(point[1]) - y;
    for (let i = 0, j = 0; i < Math.abs(dx) || j < Math.abs(dy); visit()) {
      if ((i + 0.5) * Math.abs(dy) < (j + 0.5) * Math.abs(dx)) x += Math.sign(dx), i++;
      else y += Math.sign(dy), j++;
    }
  }
  choose();
  if (!add.length) return say("Draw across two regions or more.");
  const known = marksAmong([...met.keys()].map((region) => tree.span(region)));
  const key = ({ ends }) => String(ends.map((end) => tree.region[tree.placeAt(...end)]).sort());
  const redrawn = new Set(add.map(key));
  await change(add, known.filter((mark) => !mark.same || redrawn.has(key(mark))));
}

const fit = () => busy($("fit"), async () => {
  say("Fitting to the marks…");
  await send();
  const wasProposing = proposed;
  await learnOf(await ask("fit", {}));
  await showTree("fitted", true);
  say("");
  if (wasProposing) await propose();
});

async function saveModel() {
  await learnOf(await ask(`hierarchies/${known.fitted.id}/model`, {}));
  say(`Saved as ${known.fitted.model}`);
}

function listenToTeaching() {
  useTool("inspect");
  for (const button of $("tools").children) button.onclick = () => useTool(button.dataset.tool);
  $("same").onclick = () => answer(true);
  $("different").onclick = () => answer(false);
  $("skip").onclick = $("propose").onclick = skipOrPropose;
  $("remove").onclick = removeMark;
  $("undo").onclick = takeBack;
  $("fit").onclick = fit;
  $("save-model").onclick = saveModel;
  $("show-marks").onchange = () => repaint("lines");
  $("saved").title = facts.server.pairs;
  Object.assign(keys, {
    1: () => useTool("inspect"), 2: () => useTool("pair"), 3: () => useTool("stroke"),
    s: () => answer(true), d: () => answer(false), n: skipOrPropose, z: takeBack, f: fit,
    delete: removeMark, backspace: removeMark, m: () => $("show-marks").click(),
  });
}
