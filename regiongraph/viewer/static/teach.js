// Marking pairs, asking for proposals, and fitting.

let proposed = false;  // whether the chosen pair is a proposal, which may be of another level
let asking = false;
const skipped = [];

function showQuestion() {
  $("question").hidden = !served || state.spans.length < 2;
  $("which").hidden = !proposedSample;
  if ($("question").hidden) return;
  const [mark] = chosenMarks();
  $("asked").textContent = mark ? `Marked as ${mark.same ? "same" : "different"}` : "One object?";
  [$("skip").hidden, $("remove").hidden] = [!proposed, !mark];
}

// Where marks have joined regions, in the part that was clicked.
function hearts() {
  const { spans, spansOf, tree } = state;
  return spans.map((span, which) => {
    if (spansOf === tree) return tree.heart(span);
    const clicked = tree.regionAt(anchors[which]);
    return spansOf.heart(span, (i) => tree.region[tree.places[i]] === clicked);
  });
}

// A new answer replaces the old ones for the same pair.
async function answer(same) {
  if (asking) return;
  if (state.spans.length < 2) return say("Choose a pair first: click, then shift-click.");
  const saving = change("marks", [{ id: newId(), same, ends: hearts() }], chosenMarks());
  prepare("fit");
  await (proposed ? propose(saving) : saving);
}

async function removeMark() {
  const old = state.spans.length ? chosenMarks() : [];
  if (old.length) await change("marks", [], old);
}

// Among proposals, it leads back to the question, since that is again the most uncertain.
async function takeBack() {
  if (!asking) await (proposed ? propose(undo()) : proposedSample ? proposeSample(undo()) : undo());
}

async function skipOrPropose() {
  if (asking) return;
  if (tool === "sample") return skipOrProposeSample();
  if (proposed) skipped.push(hearts());
  await propose();
}

// Keys that answer are ignored until the next question is there.
async function askAfter(saving, name, body) {
  asking = true;
  try {
    await saving;
    await refreshLevel();
    return await ask(route(name), body);
  } finally {
    asking = false;
  }
}

async function propose(saving) {
  const { tree } = state, { spans } = await askAfter(saving, "proposal", { skipped });
  if (tree !== state.tree) return;
  choose();
  if (!spans) return say("No pair is left to ask about.");
  [state.spans, state.spansOf, proposed] = [spans, tree, true];
  showQuestion();
  // The smaller region, since the larger one may span the image.
  const sides = ([x0, y0, x1, y1]) => x1 - x0 + y1 - y0;
  lookAround(spans.map((span) => tree.box(span)).sort((a, b) => sides(a) - sides(b))[0]);
}

const fit = () => busy($("fit"), async () => {
  say("Fitting to the marks…");
  await send();
  const wasProposing = proposed;
  await learnOf(await ask("fit", {}));
  await showTree("fitted");
  say("");
  prepare("edit");
  if (wasProposing) await propose();
});

async function saveModel() {
  await learnOf(await ask(`hierarchies/${known.fitted.id}/model`, {}));
  say(`Saved as ${known.fitted.model}`);
}

function listenToTeaching() {
  $("same").onclick = () => answer(true);
  $("different").onclick = () => answer(false);
  $("skip").onclick = skipOrPropose;
  $("propose").onclick = () => {
    if (tool === "sample") useTool("inspect");
    return skipOrPropose();
  };
  $("remove").onclick = removeMark;
  $("fit").onclick = fit;
  $("save-model").onclick = saveModel;
  $("show-marks").onchange = () => repaint("lines");
  Object.assign(keys, {
    s: () => answer(true), d: () => answer(false), n: skipOrPropose, f: fit,
    delete: removeMark, backspace: removeMark, m: () => $("show-marks").click(),
  });
}
