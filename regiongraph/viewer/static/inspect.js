// The chosen region, its partner, and the panel that describes it.

let anchors = [];     // a place in either region, which keeps them chosen from level to level
let neighbours = [];  // of the chosen one, as listed
let inspection = 0;   // so that a late answer is dropped
let inspectionTimer;

function choose(...places) {
  const { tree } = state, regions = [...new Set(places.map((at) => tree.region[at]))];
  anchors = places.slice(0, regions.length);
  state.spans = regions.map((region) => tree.span(region));
  proposed = false;
  showQuestion();
  repaint("regions");
  describeSoon(0);
}

// After a cut. A partner is dropped, since the two may no longer touch.
function followLevel() {
  if (proposed || !anchors.length) return;
  choose(anchors[0]);
  describeSoon(150);
}

function describeSoon(delay) {
  inspection++;
  clearTimeout(inspectionTimer);
  inspectionTimer = setTimeout(describe, delay);
}

async function describe() {
  const { tree } = state, mine = inspection, chosen = anchors.length > 0;
  [$("hint").hidden, $("chosen").hidden] = [chosen, !chosen];
  if (!chosen) return void ($("region").textContent = "Region");
  const region = tree.region[anchors[0]], numbers = tree.numbers();
  const found = tree.neighbours(region);
  let features, costs;
  if (served) {
    const path = `hierarchies/${tree.about.id}/${tree.count}/regions/${numbers[region]}`;
    ({ features, costs } = await ask(path));
  } else features = (await allFeatures(tree)).map(([name, values]) => [name, values[region]]);
  if (mine !== inspection) return;

  $("region").textContent = `Region ${numbers[region]}`;
  $("features").replaceChildren(...features.map(([name, value]) => element("div", [
    element("dt", name, { title: name }), element("dd", figure(Number(value))),
  ])));
  $("cost-head").hidden = !costs;
  for (const one of found) one.cost = costs && Number(costs[numbers[one.region]]);
  neighbours = found.sort((a, b) => (costs ? a.cost - b.cost : 0) || a.merge - b.merge);
  const rows = neighbours.slice(0, 200).map((one) => {
    const cells = [String(numbers[one.region]), whole(one.length)];
    if (costs) cells.push(figure(one.cost));
    cells.push(one.merge < tree.costs.length ? figure(tree.costs[one.merge]) : "never");
    return element("tr", cells.map((text) => element("td", text)), {
      className: tree.region[anchors[1]] === one.region ? "picked" : "",
      onclick: () => choose(anchors[0], tree.starts[one.region]),
    });
  });
  if (found.length > rows.length) {
    rows.push(element("tr", element("td", `and ${whole(found.length - rows.length)} more`)));
  }
  $("neighbours").replaceChildren(...rows);
}

function clickAt([x, y], wantsPartner) {
  const { tree } = state, at = tree.placeAt(x, y), first = tree.region[anchors[0]];
  if (at < 0) return choose();
  if (!wantsPartner || first === undefined || first === tree.region[at]) return choose(at);
  const touches = tree.neighbours(first).some(({ region }) => region === tree.region[at]);
  if (touches) return choose(anchors[0], at);
  say("Those two do not touch, so a new pair starts here.");
  choose(at);
}

function nextNeighbour(step) {
  if (!anchors.length || !neighbours.length) return;
  const now = neighbours.findIndex(({ region }) => region === state.tree.region[anchors[1]]);
  const next = neighbours.at(now < 0 ? Math.min(step, 0) : (now + step) % neighbours.length);
  choose(anchors[0], state.tree.starts[next.region]);
}
