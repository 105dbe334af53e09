// The image and the regions on screen, with pan and zoom. The work grows with the screen's pixels,
// not with the image's.

const state = {
  tree: null,
  fill: "none",  // or "colour", or the number of a column
  spans: [],     // of the chosen region, and of its partner
};
const camera = { x: 0, y: 0, scale: 1 };  // the pixel at the top left, and screen pixels to a pixel
const picture = element("canvas", [], { width, height });
const BORDER = packed(255, 0, 255), CHOSEN = [packed(70, 200, 255), packed(255, 230, 0)];
let sums;          // for `meanColours`
let under;         // for each pixel of the screen, its place in the tree's row
let layer;         // the ImageData of the regions
let colours;       // of the fill
let density = 1;   // of the canvases, to a CSS pixel
let moved = false; // by the user, so that a new size of the window keeps the view

const stale = new Set();
const painters = { view: paintImage, fill: chooseColours, regions: paintRegions, lines: paintLines };

// Each part is painted once a frame at most, and the regions and lines after any earlier part.
function repaint(...parts) {
  if (!stale.size) requestAnimationFrame(paint);
  parts.forEach((part) => stale.add(part));
}

function paint() {
  if (stale.has("view") || stale.has("fill")) stale.add("regions").add("lines");
  for (const [part, painter] of Object.entries(painters)) {
    if (stale.delete(part) && state.tree && layer) painter();
  }
}

function showBands(red, green, blue) {
  const image = new ImageData(width, height), pixels = new Uint32Array(image.data.buffer);
  sums = new Float64Array(4 * superpixels);
  for (let i = 0; i < labels.length; i++) {
    const at = 4 * labels[i];
    if (at < 0) continue;
    pixels[i] = packed(red[i], green[i], blue[i]) | (255 << 24);
    sums[at] += red[i], sums[at + 1] += green[i], sums[at + 2] += blue[i], sums[at + 3]++;
  }
  picture.getContext("2d").putImageData(image, 0, 0);
  repaint("view", "fill");
}

function paintImage() {
  const context = $("image").getContext("2d"), { width: w, height: h } = layer;
  const scale = camera.scale * density, { places } = state.tree;
  context.clearRect(0, 0, w, h);
  context.imageSmoothingEnabled = scale < 2;
  context.imageSmoothingQuality = "medium";
  context.drawImage(picture, -camera.x * scale, -camera.y * scale, width * scale, height * scale);
  const across = Int32Array.from({ length: w }, (_, x) => Math.floor(camera.x + (x + 0.5) / scale));
  under.fill(-1);
  for (let y = 0; y < h; y++) {
    const row = Math.floor(camera.y + (y + 0.5) / scale);
    for (let x = 0; x < w && row >= 0 && row < height; x++) {
      if (across[x] >= 0 && across[x] < width) under[y * w + x] = places[row * width + across[x]];
    }
  }
  $("zoom-all").textContent = `${Math.round(100 * camera.scale)}%`;
}

function chooseColours() {
  $("legend").hidden = typeof state.fill !== "number";
  colours = state.fill === "colour" ? meanColours(state.tree, sums) : null;
  if (typeof state.fill === "number") {
    const found = featureColours(state.tree, state.fill);
    colours = found.colours;
    [$("low").value, $("high").value] = [found.low, found.high].map(figure);
  }
}

function paintRegions() {
  const { width: w, height: h } = layer, { region, count } = state.tree;
  const out = new Uint32Array(layer.data.buffer), fill = colours, places = under;
  const opacity = $("opacity").value << 24, borders = $("borders").checked;
  // Borders fade where they lie so close that they would hide the image.
  const apart = Math.sqrt((width * height) / count) * camera.scale * density;
  const ink = typeof state.fill === "number" ? 0 : BORDER;  // the ramp has its own yellow
  const border = ink | (clamp(18 * apart, 50, 240) << 24);
  const above = new Int32Array(w).fill(-1);
  for (let y = 0, i = 0; y < h; y++) {
    for (let x = 0, left = -1; x < w; x++, i++) {
      const r = places[i] < 0 ? -1 : region[places[i]], up = above[x];
      if (r < 0) out[i] = 0;
      else if (borders && ((r !== left && left >= 0) || (r !== up && up >= 0))) out[i] = border;
      else out[i] = fill ? fill[r] | opacity : 0;
      left = above[x] = r;
    }
  }
  state.spans.forEach((span, which) => outline(out, span, CHOSEN[which]));
  $("regions").getContext("2d").putImageData(layer, 0, 0);
}

// Inside the region, so that both of a pair show along their common border.
function outline(out, [first, end], colour) {
  const w = layer.width, reach = Math.round(2.5 * density), places = under;
  const outside = (i) => places[i] < first || places[i] >= end;
  const tint = colours ? 0 : colour | (34 << 24);
  for (let i = reach * w; i < out.length - reach * w; i++) {
    if (outside(i)) continue;
    if (outside(i - reach) || outside(i + reach) || outside(i - reach * w) || outside(i + reach * w)) {
      out[i] = colour | (255 << 24);
    } else out[i] ||= tint;
  }
}

const toScreen = ([x, y]) => [(x - camera.x) * camera.scale, (y - camera.y) * camera.scale];

function toImage(event) {
  const { left, top } = $("map").getBoundingClientRect(), { x, y, scale } = camera;
  return [x + (event.clientX - left) / scale, y + (event.clientY - top) / scale];
}

// Put this point of the image in the middle. Some of the image always stays in sight.
function look([x, y], scale) {
  camera.scale = scale;
  camera.x = clamp(x, 0, width) - $("map").clientWidth / 2 / scale;
  camera.y = clamp(y, 0, height) - $("map").clientHeight / 2 / scale;
  moved = true;
  repaint("view");
}

const middle = () => [
  camera.x + $("map").clientWidth / 2 / camera.scale,
  camera.y + $("map").clientHeight / 2 / camera.scale,
];
const fitting = (w, h) => Math.min($("map").clientWidth / w, $("map").clientHeight / h);

function lookAtAll() {
  look([width / 2, height / 2], 0.97 * fitting(width, height));
  moved = false;
}

function zoom(factor, [x, y] = middle()) {
  const all = fitting(width, height), [mx, my] = middle();
  const scale = clamp(camera.scale * factor, Math.min(all / 2, 1), Math.max(64, all));
  const kept = camera.scale / scale;
  look([x + (mx - x) * kept, y + (my - y) * kept], scale);
}

function resize() {
  const { clientWidth: w, clientHeight: h } = $("map");
  if (!w || !h) return;  // in a hidden tab of a notebook
  // At most 4 megapixels, or a step would take too long. A whole factor is quick to enlarge by.
  density = devicePixelRatio / Math.ceil(devicePixelRatio * Math.sqrt((w * h) / 4e6));
  layer = new ImageData(Math.ceil(w * density), Math.ceil(h * density));
  under = new Int32Array(layer.width * layer.height);
  for (const canvas of $("map").querySelectorAll("canvas")) {
    Object.assign(canvas, { width: layer.width, height: layer.height });
  }
  moved ? repaint("view") : lookAtAll();
}

// `click` gets a point and the event. `draw` may take a drag, by returning what follows it.
function listenToMap(click, draw) {
  const canvas = $("lines");
  new ResizeObserver(resize).observe($("map"));
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-clamp(event.deltaY * (event.deltaMode ? 30 : 1), -200, 200) / 400), toImage(event));
  }, { passive: false });
  canvas.onpointerdown = (down) => {
    const start = toImage(down), drawing = down.button === 0 && draw(start);
    let dragged = false;
    canvas.setPointerCapture(down.pointerId);
    canvas.onpointermove = (event) => {
      dragged ||= Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) > 4;
      const [x, y] = toImage(event), [mx, my] = middle();
      if (drawing) drawing.move([x, y]);
      else if (dragged) look([mx + start[0] - x, my + start[1] - y], camera.scale);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = null;
      if (drawing) drawing.end(event.type === "pointerup");
      else if (!dragged && down.button === 0 && event.type === "pointerup") click(start, event);
    };
  };
  $("zoom-in").onclick = () => zoom(1.5);
  $("zoom-out").onclick = () => zoom(1 / 1.5);
  $("zoom-all").onclick = lookAtAll;
}
