// The chosen region, its partner, and the panel that describes it.

let anchors = [];     // a point in either region, which keeps them chosen from level to level
let neighbours = [];  // of the chosen one, as listed
let inspection = 0;   // so that a late answer is dropped
let inspectionTimer;

function choose(...points) {
  const { level } = state, regions = new Set(points.map((point) => level.regionAt(point)));
  regions.delete(undefined);
  anchors = points.slice(0, regions.size);
  [state.spans, state.spansOf] = [[...regions].map((region) => level.span(region)), level];
  [proposed, proposedSample] = [false, null];
  showQuestion();
  repaint("regions", "lines");
  describeSoon(0);
}

// At another level a partner is dropped, since the two may no longer touch.
function followLevel(keepsPair) {
  if (proposed || proposedSample || !anchors.length) return;
  if (!keepsPair || anchors.length < 2) choose(anchors[0]);
  describeSoon(150);
}

function describeSoon(delay) {
  inspection++;
  clearTimeout(inspectionTimer);
  inspectionTimer = setTimeout(describe, delay);
}

function areaText(area) {
  const [size, unit] = area >= 1e6 ? [1e6, "km²"] : area >= 1e4 ? [1e4, "ha"] : [1, "m²"];
  return `${figure(area / size)} ${unit}`;
}

async function describe() {
  const { level, tree } = state, mine = inspection, region = anchors[0] && level.regionAt(anchors[0]);
  const chosen = region !== undefined && ["inspect", "pair"].includes(tool);  // an edit must not wait for it
  [$("hint").hidden, $("chosen").hidden] = [chosen, !chosen];
  if (!chosen) return void ([$("region").textContent, $("area").textContent] = ["Region", ""]);
  const numbers = level.numbers(), found = [...level.neighbours(region).values()];
  let features, costs;
  if (served) ({ features, costs } = await ask(route(`regions/${numbers[region]}`)));
  else features = (await allFeatures(tree)).map(([name, values]) => [name, values[region]]);
  if (mine !== inspection) return;

  const area = new Map(features).get("area_m2"), isCut = level === tree;
  $("region").textContent = `Region ${numbers[region]}`;
  $("area").textContent = area ? `region: ${areaText(Number(area))}` : "";
  $("features").replaceChildren(...features.map(([name, value]) => element("div", [
    element("dt", name, { title: name }), element("dd", figure(Number(value))),
  ])));
  [$("cost-head").hidden, $("merge-head").hidden] = [!costs, !isCut];
  for (const one of found) one.cost = costs && Number(costs[numbers[one.region]]);
  neighbours = found.sort((a, b) => (costs ? a.cost - b.cost : 0) || a.merge - b.merge);
  const rows = neighbours.slice(0, 200).map((one) => {
    const cells = [String(numbers[one.region]), whole(one.length)];
    if (costs) cells.push(figure(one.cost));
    if (isCut) cells.push(one.merge < tree.costs.length ? figure(tree.costs[one.merge]) : "never");
    return element("tr", cells.map((text) => element("td", text)), {
      className: anchors[1] && level.regionAt(anchors[1]) === one.region ? "picked" : "",
      onclick: () => choose(anchors[0], one.point),
    });
  });
  if (found.length > rows.length) {
    rows.push(element("tr", element("td", `and ${whole(found.length - rows.length)} more`)));
  }
  $("neighbours").replaceChildren(...rows);
}

function clickAt(point, wantsPartner) {
  const { level } = state, own = level.regionAt(point), first = anchors[0] && level.regionAt(anchors[0]);
  if (!wantsPartner || own === undefined || first === undefined || first === own) return choose(point);
  if (level.neighbours(first).has(own)) return choose(anchors[0], point);
  say("Those two do not touch, so a new pair starts here.");
  choose(point);
}

function nextNeighbour(step) {
  if (!anchors.length || !neighbours.length) return;
  const now = neighbours.findIndex(({ region }) => anchors[1] && region === state.level.regionAt(anchors[1]));
  const next = neighbours.at(now < 0 ? Math.min(step, 0) : (now + step) % neighbours.length);
  choose(anchors[0], next.point);
}

// A box and its surroundings.
function lookAround([x0, y0, x1, y1]) {
  const scale = Math.max(fitting(2.5 * (x1 - x0) + 120, 2.5 * (y1 - y0) + 120), fitting(width, height));
  const within = (centre, screen, size) => {
    const half = Math.min((screen / 2 - 60) / scale, size / 2);
    return clamp(centre, half, size - half);
  };
  const { clientWidth: w, clientHeight: h } = $("map");
  look([within((x0 + x1) / 2, w, width), within((y0 + y1) / 2, h, height)], scale);
}
