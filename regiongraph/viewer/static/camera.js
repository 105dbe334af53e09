// The image on screen, with pan and zoom, a scale bar, and the coordinates of the pointer.

const { width, height } = facts;
const camera = { x: 0, y: 0, scale: 1 };  // the pixel at the top left, and screen pixels to a pixel
const picture = element("canvas", [], facts.picture ?? { width, height });  // smaller on the overview
let density = 1;   // of the canvases, to a CSS pixel
let moved = false; // by the user, so that a new size of the window keeps the view
let sized = false;

const stale = new Set();
const painters = { view: paintImage };  // other scripts add theirs, in the order of painting

// Each part is painted once a frame at most. A painter may make later parts stale.
function repaint(...parts) {
  if (!stale.size) requestAnimationFrame(paint);
  parts.forEach((part) => stale.add(part));
}

function paint() {
  for (const [part, painter] of Object.entries(painters)) {
    if (stale.delete(part) && sized) painter();
  }
  stale.clear();
}

function paintImage() {
  const context = $("image").getContext("2d"), scale = camera.scale * density;
  context.reset();
  context.imageSmoothingEnabled = (scale * width) / picture.width < 2;
  context.imageSmoothingQuality = "medium";
  context.drawImage(picture, -camera.x * scale, -camera.y * scale, width * scale, height * scale);
  const percent = 100 * camera.scale;
  $("zoom-all").textContent = `${percent < 10 ? percent.toPrecision(2) : Math.round(percent)}%`;
  paintScale();
  for (const part of ["regions", "reference", "lines"]) stale.add(part);
}

// A cleared canvas, on which to draw in CSS pixels.
function sheet(id) {
  const context = $(id).getContext("2d");
  context.reset();
  context.scale(density, density);
  context.lineCap = context.lineJoin = "round";
  return context;
}

// With a dark edge, so that it shows on any image.
function drawLine(context, path, colour, thickness) {
  for (const [strokeStyle, more] of [["#000a", 2], [colour, 0]]) {
    Object.assign(context, { strokeStyle, lineWidth: thickness + more });
    context.stroke(new Path2D(path));
  }
}

const toScreen = ([x, y]) => [(x - camera.x) * camera.scale, (y - camera.y) * camera.scale];

function toImage(event) {
  const { left, top } = $("map").getBoundingClientRect(), { x, y, scale } = camera;
  return [x + (event.clientX - left) / scale, y + (event.clientY - top) / scale];
}

// Between the 9 by 9 values of `facts.place`.
function interpolated(values, [x, y]) {
  const [u, v] = [x / width, y / height].map((share) => 8 * clamp(share, 0, 1));
  const [i, j] = [u, v].map((at) => Math.min(Math.floor(at), 7));
  const along = (row) => values[9 * row + i] * (1 - u + i) + values[9 * row + i + 1] * (u - i);
  return along(j) * (1 - v + j) + along(j + 1) * (v - j);
}

const hasMetres = facts.place.metres.length > 0;

// It holds across the middle of the view.
function paintScale() {
  const most = (130 / camera.scale) * (hasMetres ? interpolated(facts.place.metres, middle()) : 1);
  const power = 10 ** Math.floor(Math.log10(most));
  const length = power * [5, 2, 1].find((step) => step * power <= most || step === 1);
  const metric = length >= 1000 ? [1000, "km"] : length < 1 ? [0.01, "cm"] : [1, "m"];
  const [size, unit] = hasMetres ? metric : [1, "px"];
  $("scale").textContent = `${figure(length / size)} ${unit}`;
  $("scale").style.width = `${(130 * length) / most}px`;
}

const isInside = ([x, y]) => x >= 0 && y >= 0 && x < width && y < height;

function showCoordinates(point) {
  const { x, y, degrees } = facts.place, pixel = Math.hypot(x[8] - x[0], y[8] - y[0]) / width;
  const digits = clamp(Math.ceil(-Math.log10(pixel) - 1e-9), 0, 12);
  const shown = [x, y].map((values) => interpolated(values, point).toFixed(digits) + (degrees ? "°" : ""));
  $("coordinates").textContent = isInside(point) ? shown.join(", ") : "";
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
  const all = fitting(width, height), [mx, my] = middle(), closest = (64 * picture.width) / width;
  const scale = clamp(camera.scale * factor, Math.min(all / 2, 1), Math.max(closest, all));
  const kept = camera.scale / scale;
  look([x + (mx - x) * kept, y + (my - y) * kept], scale);
}

function resize() {
  const { clientWidth: w, clientHeight: h } = $("map");
  if (!w || !h) return;  // in a hidden tab of a notebook
  // At most 4 megapixels, or a step would take too long. A whole factor is quick to enlarge by.
  density = devicePixelRatio / Math.ceil(devicePixelRatio * Math.sqrt((w * h) / 4e6));
  for (const canvas of $("map").querySelectorAll("canvas")) {
    Object.assign(canvas, { width: Math.ceil(w * density), height: Math.ceil(h * density) });
  }
  sized = true;
  moved ? repaint("view") : lookAtAll();
}

// Both get a point and the event. `draw` may take a drag, by returning what follows it.
function listenToMap(click, draw) {
  const canvas = $("lines");
  new ResizeObserver(resize).observe($("map"));
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.addEventListener("pointermove", (event) => showCoordinates(toImage(event)));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-clamp(event.deltaY * (event.deltaMode ? 30 : 1), -200, 200) / 400), toImage(event));
  }, { passive: false });
  canvas.onpointerdown = (down) => {
    const start = toImage(down);
    let dragged = false, drawing;
    canvas.setPointerCapture(down.pointerId);
    canvas.onpointermove = (event) => {
      if (!dragged && Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) > 4) {
        [dragged, drawing] = [true, down.button === 0 && draw(start, down)];
      }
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

function showReady() {
  requestAnimationFrame(() => requestAnimationFrame(() => (document.body.dataset.ready = "yes")));
}
