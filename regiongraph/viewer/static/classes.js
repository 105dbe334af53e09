// Classifying by clicks. A sample is {id, class, colour, at: [x, y]}.

let chosenClass = null;
let classMap = null;        // {stamp, colours, kinds, confidence}; see the route /classes
let proposedSample = null;  // a point
const skippedSamples = [];

// Each name with its colour and its samples. One without a sample is known to this tab alone.
function classList() {
  const found = new Map(remembered.classes.map((name) => [name, { count: 0 }]));
  for (const sample of listed("samples")) {
    if (!found.has(sample.class)) remembered.classes.push(sample.class);
    const { count = 0, colour } = found.get(sample.class) ?? {};
    found.set(sample.class, { count: count + 1, colour: colour ?? sample.colour });
  }
  return found;
}

function showClasses() {
  const classes = [...classList()], button = (name, colour, more, onclick) => {
    const swatch = element("i", []);
    swatch.style.background = colour ?? "none";
    return element("button", [swatch, element("span", name), ...more], { onclick, title: name });
  };
  $("classes").replaceChildren(...classes.map(([name, { colour, count }]) => Object.assign(
    button(name, colour, [element("small", whole(count))], () => chooseClass(name)),
    { ariaPressed: name === chosenClass },
  )));
  const answers = classes.map(([name, { colour }]) => button(name, colour, [], () => answerSample(name)));
  $("answers").replaceChildren(...answers);
  $("propose-sample").disabled = !classMap;
  repaint("lines");
}

function chooseClass(name) {
  chosenClass = name;
  if (tool !== "sample") useTool("sample");
  showClasses();
}

function addSample(name, [x, y], replaced) {
  const sample = { id: newId(), class: name, at: [Math.floor(x) + 0.5, Math.floor(y) + 0.5] };
  return change("samples", [sample], replaced);
}

// A click on a sample gives it the chosen class, or removes it.
async function sampleAt(point, removes) {
  const reach = Math.max(7 / camera.scale, 0.71);
  const near = listed("samples").filter(({ at }) => Math.hypot(at[0] - point[0], at[1] - point[1]) <= reach);
  if (removes) return near.length && change("samples", [], near);
  if (!chosenClass) return say("Name a class first, in the Classify panel.");
  if (state.tree.placeAt(...point) < 0) return;
  choose(point);
  await addSample(chosenClass, point, near);
}

function samplesChanged() {
  if (state.tree) showClasses();
  if (onDisk.samples.samples.length) prepare("map");
  refreshClasses();  // not awaited, so that the next sample is saved meanwhile
}

const refreshClasses = coalesced(async () => {
  const { stamp, samples } = onDisk.samples, inside = samples.filter(({ at }) => valueAt(labels, at) >= 0);
  if (classMap?.stamp === stamp) return;
  if (new Set(inside.map((sample) => sample.class)).size < 2) {
    classMap = null;
    $("classified").textContent = "Name two classes or more, and click a region of each.";
  } else {
    $("classified").textContent = classMap ? "Classifying…" : "Describing the image, once…";
    const answer = await ask("classes", null, "arrayBuffer").catch((error) => {
      $("classified").textContent = error.message;
      throw error;
    });
    const bytes = new Uint8Array(answer), start = 1 + 3 * bytes[0], isFirst = !classMap;
    const colourOf = (_, kind) => kind && packed(...bytes.subarray(3 * kind - 2, 3 * kind + 1));
    const [kinds, confidence] = [start, start + labels.length].map((first) => bytes.subarray(first));
    classMap = { stamp, colours: Uint32Array.from({ length: bytes[0] + 1 }, colourOf), kinds, confidence };
    $("classified").textContent = `The map is from ${counted(inside.length, "sample")}.`;
    if (isFirst && state.fill === "none") [$("fill").value, $("opacity").value] = ["classes", 150];
  }
  $("fill").querySelector("[value=classes]").disabled = !classMap;
  if (state.tree) showClasses();
  await loadFill();
});

function paintClasses(out, across, down) {
  if (!classMap) return;
  const { colours, kinds, confidence } = classMap, w = across.length;
  const opacity = $("opacity").value << 24, least = 255 * $("min-confidence").value;
  for (let y = 0; y < down.length; y++) {
    for (let x = 0, row = down[y] * width; x < w && row >= 0; x++) {
      const i = row + across[x];
      if (across[x] >= 0 && kinds[i] && confidence[i] >= least) out[y * w + x] = colours[kinds[i]] | opacity;
    }
  }
}

function paintSamples(context) {
  for (const { at, colour, unsaved } of $("show-marks").checked ? listed("samples") : []) {
    drawLine(context, `M${toScreen(at)}h.01`, "#fff", 11);
    Object.assign(context, { strokeStyle: unsaved ? "#bbb" : colour, lineWidth: 8 });
    context.stroke(new Path2D(`M${toScreen(at)}h.01`));
  }
  const cross = "m-12 0h8m8 0h8m-12 -12v8m0 8v8";
  if (proposedSample) drawLine(context, `M${toScreen(proposedSample)}${cross}`, "#ffe600", 2);
}

async function proposeSample(saving) {
  const { at } = await askAfter(saving, "sample", { skipped: skippedSamples });
  if (tool !== "sample") useTool("sample");
  if (!at) return choose(), say("No region is left to ask about.");
  choose(at);
  proposedSample = at;
  showQuestion();
  lookAround(state.level.box(state.spans[0]));
}

async function skipOrProposeSample() {
  if (asking) return;
  if (proposedSample) skippedSamples.push(proposedSample);
  await proposeSample();
}

const answerSample = (name) => asking || proposeSample(addSample(name, proposedSample, []));

function listenToClasses() {
  $("classify").hidden = $("tools").querySelector("[data-tool=sample]").hidden = !facts.server.pixels;
  $("add-class").onclick = () => {
    const name = $("class-name").value.trim();
    if (!name) return $("class-name").focus();
    if (!classList().has(name)) remembered.classes.push(name);
    $("class-name").value = "";
    $("class-name").blur();  // so that keys work again
    chooseClass(name);
  };
  $("class-name").onfocus = () => prepare("map");
  $("class-name").onkeydown = (event) => event.key === "Enter" && $("add-class").click();
  $("propose-sample").onclick = $("skip-sample").onclick = skipOrProposeSample;
}
