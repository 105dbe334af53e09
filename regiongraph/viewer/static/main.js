// The slider, the display's controls, the keys, and starting up.

let known = facts.hierarchies;  // `first`, and after a fit `fitted`
const trees = {};               // those that have been loaded, by the same names
let shown = "first";

// The slider is logarithmic, from fine to coarse.
const range = () => Math.log(superpixels / state.tree.fewest) || 1;
const countAt = (share) => Math.round(superpixels / Math.exp(share * range()));

function setLevel(count, fromSlider = false) {
  const { tree } = state;
  tree.cut(count);
  if (!fromSlider) $("slider").value = (1000 * Math.log(superpixels / tree.count)) / range();
  $("count").value = tree.count;
  $("slider").ariaValueText = counted(tree.count, "region");
  $("cost").textContent =
    tree.merges < tree.costs.length ? `the next merge costs ${figure(tree.costs[tree.merges])}` : "";
  remembered.view.regions = tree.count;
  showFilters();
  showCommand();
  return refreshLevel();
}

function stepLevel(way) {
  setLevel(state.tree.count - way * Math.max(Math.round(state.tree.count / 25), 1));
}

// The highest cost so far, along the slider; a step in it is a level that holds.
function paintCurve() {
  const canvas = Object.assign($("curve"), { width: 1000, height: 52 }), { costs } = state.tree;
  const context = canvas.getContext("2d"), highest = [];
  for (let x = 0, merge = 0, cost = 0; x <= 1000; x++) {
    for (; merge < superpixels - countAt(x / 1000); merge++) {
      if (Number.isFinite(costs[merge])) cost = Math.max(cost, costs[merge]);
    }
    highest.push(Math.sqrt(cost));
  }
  context.fillStyle = "#3b4553";
  highest.forEach((value, x) => context.fillRect(x, 52, 1, (-52 * value) / highest[1000] || 0));
}

// With as many regions as were on screen.
async function showTree(name) {
  if (trees[name]?.about.id !== known[name].id) trees[name] = await Tree.load(known[name]);
  [shown, state.tree] = [name, trees[name]];
  if (state.level) choose();
  $("finest").textContent = whole(superpixels);
  $("coarsest").textContent = whole(state.tree.fewest);
  paintCurve();
  showHierarchies();
  await setLevel(remembered.view.regions ?? known[name].regions);
}

function showHierarchies() {
  const { first, fitted } = known;
  if (state.tree.about.id === known[shown]?.id) state.tree.about = known[shown];
  $("trees").hidden = !fitted;
  $("show-first").textContent = first.name || "first";
  [$("show-first").ariaPressed, $("show-fitted").ariaPressed] = [shown === "first", shown === "fitted"];
  $("about").textContent = [facts.about, first.name].filter(Boolean).join(" · ");
  $("save-model").disabled = !fitted?.unsaved;
  $("fitted").textContent = fitted ? fitted.report : "";
  showCommand();
}

// From the server's status, which another tab's fit or a restart may have changed.
async function learnOf({ hierarchies }) {
  known = hierarchies;
  if (known[shown]?.id !== state.tree.about.id) await showTree(known[shown] ? shown : "first");
  showHierarchies();
}

async function keepInTouch(failed = false) {
  try {
    const before = known, { scene, build, overview, window: own } = facts.server;
    let status = await ask("status");
    // After a restart, the server no longer has this window.
    if (status.scene !== scene && own && status.overview === overview && (!status.window || waiting.length)) {
      say("Segmenting this window again…");
      failed = true;  // which clears the message
      status = await ask("window", { scene: overview, window: own });
    }
    if (status.scene !== scene || status.build !== build) return location.reload();
    if (known === before) await learnOf(status);
    await catchUp(status);
    await refreshLevel();
    if (failed) say(""), refreshClasses();
    failed = false;
  } catch (error) {
    say(error.message, (failed = true));
  }
  setTimeout(keepInTouch, 1000, failed);
}

async function loadBands() {
  const chosen = () => ["red", "green", "blue"].map((id) => $(id).value), wanted = chosen();
  const bands = await Promise.all(wanted.map((number) => array(`band/${number}`, Uint8Array)));
  if (String(wanted) === String(chosen())) showBands(...bands);
}

async function loadFill() {
  const { value } = $("fill"), fill = /\d/.test(value) ? Number(value) : value;
  if (typeof fill === "number") await loadColumn(fill);
  if (value === $("fill").value) state.fill = fill;
  $("opacity").disabled = fill === "none";
  if (state.tree) showFilters();
  repaint("fill");
}

function listenToDisplay() {
  ["red", "green", "blue"].forEach((id, channel) => {
    $(id).append(...facts.bands.map(({ name, number }) => element("option", name, { value: number })));
    Object.assign($(id), { value: facts.rgb[channel], onchange: loadBands });
  });
  $("fill").append(...facts.columns.map(({ name }, value) => element("option", name, { value })));
  $("fill").onchange = loadFill;
  $("opacity").oninput = $("borders").onchange = () => repaint("regions");
  $("show-reference").onchange = () => repaint("reference");
  const legend = new Uint8ClampedArray(ramp.map((colour) => colour | (255 << 24)).buffer);
  $("ramp").getContext("2d").putImageData(new ImageData(legend, 256, 1), 0, 0);
}

const keys = {
  arrowleft: () => stepLevel(-1), arrowright: () => stepLevel(1),
  arrowup: () => nextNeighbour(-1), arrowdown: () => nextNeighbour(1),
  "+": () => zoom(1.5), "=": () => zoom(1.5), "-": () => zoom(1 / 1.5), 0: lookAtAll,
  b: () => $("borders").click(), r: () => $("show-reference").click(), escape: () => choose(),
};

function onKey(event) {
  const pressed = event.key.toLowerCase(), key = pressed === "z" && event.shiftKey ? "y" : pressed;
  const { target } = event, arrow = key.startsWith("arrow");
  const typing = target.type === "text" || (target.type === "number" && !/^[a-z]$/.test(key));
  const taken = typing || (arrow && target.matches("select, aside [type=range]"));
  const combined = event.altKey || ((event.ctrlKey || event.metaKey) && !["z", "y"].includes(key));
  if (taken || combined || !Object.hasOwn(keys, key)) return;
  event.preventDefault();
  if (!event.repeat || arrow || "+=-".includes(key)) keys[key]();  // a held key must not mark
}

async function start() {
  document.title = `${facts.title} · regiongraph`;
  $("title").textContent = facts.title;
  document.body.classList.toggle("has-server", served);
  listenToDisplay();
  listenToExport();
  await loadLabels();
  await Promise.all([loadBands(), loadFill(), facts.server?.reference && loadReference()]);
  if (served) {
    listenToFilters();
    onDisk.marks = await ask("marks").catch(() => onDisk.marks);  // so that the first level has them
  }
  await showTree(known.fitted ? "fitted" : "first");

  $("slider").oninput = () => setLevel(countAt($("slider").value / 1000), true);
  $("count").onchange = () => setLevel(Number($("count").value) || state.tree.count);
  $("home").onclick = () => setLevel(state.tree.about.regions);
  $("show-first").onclick = () => showTree("first");
  $("show-fitted").onclick = () => showTree("fitted");
  listenToMap(clickWithTool, startStroke);
  addEventListener("keydown", onKey);
  say(superpixels ? "" : "The image has no valid pixel, so there are no regions.");
  if (served) {
    Object.assign($("to-overview"), { hidden: !facts.server.overview, href: `overview${location.search}` });
    listenToTools();
    listenToTeaching();
    listenToClasses();
    showSaved();
    await keepInTouch();
  }
  showReady();
}

start();
