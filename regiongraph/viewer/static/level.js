// The level on screen. With marks, edits or filters it is no cut of the tree, and the server makes it.

// Its regions are their own places. See `as_runs` in viewer/levels.py.
class Corrected extends Level {
  constructor(numbers) {
    super();
    const count = (this.count = numbers[0]), runs = (numbers.length - 1 - count) / 2;
    const starts = numbers.subarray(1 + count, 1 + count + runs), values = numbers.subarray(1 + count + runs);
    const places = (this.places = new Int32Array(width * height));
    for (let run = 0, i = 0; run < runs; run++) {
      const end = run + 1 < runs ? starts[run + 1] : places.length, value = values[run];
      while (i < end) places[i++] = value;
    }
    this.edited = numbers.slice(1, 1 + count);
    this.region = this.edited.map((_, region) => region);
    this.columns = new Map();
  }

  numbers() {
    return this.region.map((region) => region + 1);
  }

  span(region) {
    return [region, region + 1];
  }

  box([region]) {
    this.boxes ??= boxesOf(this.places, this.count);
    return [...this.boxes.subarray(4 * region, 4 * region + 4)];
  }

  meanColours() {
    const starts = Int32Array.from({ length: this.count + 1 }, (_, region) => region);
    const own = colourSums(this.places, this.count, shownPixels);
    return meanColours({ order: starts, starts, count: this.count }, own);
  }

  // For a fill by a feature. A superpixel that an edit has cut counts for one of its regions.
  get row() {
    if (!this.sorted) {
      const owner = new Int32Array(superpixels), starts = new Int32Array(this.count + 2);
      for (let i = 0; i < labels.length; i++) if (labels[i] >= 0) owner[labels[i]] = this.places[i];
      for (const region of owner) if (region >= 0) starts[region + 2]++;
      for (let region = 2; region < starts.length; region++) starts[region] += starts[region - 1];
      const order = new Int32Array(superpixels);
      owner.forEach((region, node) => region >= 0 && (order[starts[region + 1]++] = node));
      this.sorted = { order, starts };
    }
    return this.sorted;
  }

  get order() {
    return this.row.order;
  }

  get starts() {
    return this.row.starts;
  }
}

let shownPath, shownStamp;  // of the level on screen

// The arguments of `segment`, and of the level's routes, that the filters set.
function filters() {
  const area = Number($("min-area").value), least = Number($("min-confidence").value), set = {};
  const digits = area.toLocaleString("en-US", { useGrouping: false, maximumFractionDigits: 9 });
  if (area > 0) set.min_area = digits + $("area-unit").value;
  if (least > 0 && state.tree.about.confidence) set.min_confidence = least;
  return set;
}

const wantedPath = () =>  // with # for the name of a route
  `hierarchies/${state.tree.about.id}/${state.tree.count}/#?${new URLSearchParams(filters())}`;
const route = (name) => shownPath.replace("#", name);
const isPlain = () => !served || !(hasCorrections() || Object.keys(filters()).length);

function showLevel(level, path, stamp) {
  const onlyMarks = path === shownPath && stamp !== shownStamp;
  [state.level, shownPath, shownStamp] = [level, path, stamp];
  $("corrected").textContent = level === state.tree ? "" : `${whole(level.count)} shown`;
  followLevel(onlyMarks);
  repaint("fill");
}

const fetchLevel = coalesced(async () => {
  const path = wantedPath(), { stamp } = onDisk.marks;
  if (isPlain() || (path === shownPath && stamp === shownStamp)) return;
  const numbers = new Int32Array(await ask(path.replace("#", "labels"), null, "arrayBuffer"));
  if (!isPlain()) showLevel(new Corrected(numbers), path, stamp);
});

// Until a corrected level arrives, the last one stays, so that no edit is seen to vanish.
async function refreshLevel() {
  if (!state.tree) return;
  if (!isPlain()) return fetchLevel();
  const path = wantedPath(), { stamp } = onDisk.marks;
  if (state.level !== state.tree || path !== shownPath) showLevel(state.tree, path, stamp);
}

function showFilters() {
  const { confidence } = state.tree.about, least = $("min-confidence");
  least.disabled = !confidence && state.fill !== "classes";
  least.parentNode.title = least.disabled ? "It needs --criterion general, or the map of classes" : "";
  $("least").value = Number(least.value).toFixed(2);
}

function listenToFilters() {
  const units = { ...(hasMetres && { m2: "m²", ha: "ha" }), "": "pixels" };
  $("area-unit").append(...Object.entries(units).map(([value, name]) => element("option", name, { value })));
  for (const id of ["min-area", "area-unit", "min-confidence"]) {
    $(id).value = remembered.view[id] ?? $(id).value;
    $(id)[id === "min-confidence" ? "oninput" : "onchange"] = () => {
      remembered.view[id] = $(id).value;
      setLevel(state.tree.count);
      repaint("regions");
    };
  }
}
