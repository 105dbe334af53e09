// The marks on screen. A mark is {id, same, ends: [[x, y], [x, y]]}.

// Those that lead from one chosen region to the other.
function chosenMarks() {
  return listed("marks").filter(({ ends }) => {
    const places = ends.map((end) => state.spansOf.placeAt(...end));
    const [a, b] = places.map((at) => state.spans.findIndex(([first, end]) => at >= first && at < end));
    return a >= 0 && b >= 0 && a !== b;
  });
}

function paintMarks(context) {
  const { level, tree } = state, tally = [0, 0], style = getComputedStyle(document.body);
  const tints = ["--different", "--same"].map((name) => style.getPropertyValue(name));
  let agreed = 0;
  for (const { ends, same, unsaved } of listed("marks")) {
    const [[a, b], [first, second]] = [level, tree].map((one) => ends.map((end) => one.regionAt(end)));
    if (first === undefined || second === undefined) continue;
    agreed += (first === second) === same, tally[+same]++;
    const holds = (a === b) === same, settled = holds && level.edited?.[a] && level.edited[b] && tool !== "pair";
    if (!$("show-marks").checked || settled || a === undefined || b === undefined) continue;
    const [[x0, y0], [x1, y1]] = ends.map(toScreen), colour = unsaved ? "#bbb" : tints[+same];
    context.setLineDash(holds ? [] : [3, 6]);
    drawLine(context, `M${x0} ${y0}L${x1} ${y1}`, colour, 2);
    context.setLineDash([]);
    // Dots or crosses, for those who cannot tell the colours apart.
    const tip = (x, y) => `M${x} ${y}` + (same ? "h.1" : "m-3 -3l6 6m0 -6l-6 6");
    drawLine(context, tip(x0, y0) + tip(x1, y1), colour, same ? 7 : 2);
  }
  $("tally").replaceChildren(...(tally[0] + tally[1] ? [
    element("span", `${whole(tally[1])} same`, { className: "same" }), ", ",
    element("span", `${whole(tally[0])} different`, { className: "different" }),
    `; the criterion alone keeps ${whole(agreed)}`,
  ] : ["Click a region, shift-click its neighbour, and press S or D. Or ask for a pair."]));
}
