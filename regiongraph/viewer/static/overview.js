// The overview of a scene, on which a window is picked.

const FIELDS = ["column", "row", "columns", "rows"].map($);
const chosenWindow = () => FIELDS.map((field) => Number(field.value));

function setWindow([x, y, w, h]) {
  [w, h] = [clamp(Math.round(w), 1, width), clamp(Math.round(h), 1, height)];
  [x, y] = [clamp(Math.round(x), 0, width - w), clamp(Math.round(y), 0, height - h)];
  [x, y, w, h].forEach((value, i) => (FIELDS[i].value = value));
  const { pixels, side } = facts.most, fits = w * h <= pixels && Math.max(w, h) <= side;
  $("size").textContent = `${figure((w * h) / 1e6)} megapixels` +
    (fits ? "" : `; the limit is ${pixels / 1e6}, and ${whole(side)} pixels a side`);
  [$("size").className, $("segment").disabled] = [fits ? "quiet" : "different", !fits];
  repaint("lines");
}

painters.lines = () => {
  const context = sheet("lines"), [x, y, w, h] = chosenWindow();
  const [[x0, y0], [x1, y1]] = [[x, y], [x + w, y + h]].map(toScreen);
  drawLine(context, facts.corrected.map((point) => `M${toScreen(point)}h.01`).join(""), "#3df2b4", 4);
  drawLine(context, `M${x0} ${y0}H${x1}V${y1}H${x0}Z`, "#ffd84a", 2);
};

function centreWindow([x, y]) {
  const [, , w, h] = chosenWindow();
  setWindow([x - w / 2, y - h / 2, w, h]);
}

function drawWindow(start, event) {
  const inside = ([x, y]) => [clamp(x, 0, width), clamp(y, 0, height)], [x0, y0] = inside(start);
  const move = (point) => {
    const [x1, y1] = inside(point);
    setWindow([Math.min(x0, x1), Math.min(y0, y1), Math.abs(x1 - x0), Math.abs(y1 - y0)]);
  };
  return event.shiftKey && { move, end() {} };
}

async function start() {
  document.title = `${facts.title} · regiongraph`;
  [$("title").textContent, $("about").textContent] = [facts.title, facts.about];
  setWindow(facts.window ?? [width / 2 - 1024, height / 2 - 1024, 2048, 2048]);
  for (const field of FIELDS) field.onchange = () => setWindow(chosenWindow());
  $("segment").onclick = () => busy($("segment"), async () => {
    say("Segmenting the window…");
    await ask("window", { window: chosenWindow() });
    location.href = `./${location.search}`;
  });
  const pixels = await array("overview", Uint8ClampedArray);
  picture.getContext("2d").putImageData(new ImageData(pixels, picture.width), 0, 0);
  listenToMap(centreWindow, drawWindow);
  say("");
  showReady();
}

start();
