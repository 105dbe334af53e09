// The regions on screen. The work grows with the screen's pixels, not with the image's.

const state = {
  tree: null,
  level: null,    // the regions on screen: the tree, or a `Corrected`
  fill: "none",   // or "colour", "classes", or the number of a column
  spans: [],      // of the chosen region, and of its partner
  spansOf: null,  // the level that they are of, since a mark may join the two on screen
};
const BORDER = packed(255, 0, 255), EDITED = packed(255, 255, 255) | (255 << 24);
const HATCH = [150 << 24, packed(255, 92, 122) | (200 << 24)];  // of what is deleted or filtered out
const CHOSEN = [packed(70, 200, 255), packed(255, 230, 0)];
let shownPixels;  // the colour of each pixel of the image
let sums;         // for `meanColours`
let layer;        // the ImageData of the regions
let colours;      // of the fill
let reference;    // the Path2D of the reference polygons

function showBands(red, green, blue) {
  const image = new ImageData(width, height), pixels = (shownPixels = new Uint32Array(image.data.buffer));
  for (let i = 0; i < labels.length; i++) {
    if (labels[i] >= 0) pixels[i] = packed(red[i], green[i], blue[i]) | (255 << 24);
  }
  sums = colourSums(labels, superpixels, pixels);
  picture.getContext("2d").putImageData(image, 0, 0);
  repaint("view", "fill");
}

painters.fill = () => {
  const { level, fill } = state;
  if (!level) return;
  $("legend").hidden = typeof fill !== "number";
  colours = fill === "colour" ? level.meanColours() : null;
  if (typeof fill === "number") {
    const found = featureColours(level, fill);
    colours = found.colours;
    [$("low").value, $("high").value] = [found.low, found.high].map(figure);
  }
  stale.add("regions").add("lines");
};

// For each column or row of a canvas, that of the image, or -1.
function imageAxis(length, start, size) {
  const found = Int32Array.from({ length }, (_, i) => Math.floor(start + (i + 0.5) / (camera.scale * density)));
  return found.map((at) => (at >= 0 && at < size ? at : -1));
}

painters.regions = () => {
  if (!state.level) return;
  const { width: w, height: h } = $("regions");
  if (layer?.width !== w || layer.height !== h) layer = new ImageData(w, h);
  const out = new Uint32Array(layer.data.buffer).fill(0);
  const across = imageAxis(w, camera.x, width), down = imageAxis(h, camera.y, height);
  if (state.fill === "classes") paintClasses(out, across, down);
  paintLevel(out, across, down, state.level);
  state.spans.forEach((span, which) => outline(out, across, down, span, CHOSEN[which]));
  $("regions").getContext("2d").putImageData(layer, 0, 0);
};

function paintLevel(out, across, down, { places, region, count, edited }) {
  const w = across.length, fill = colours, opacity = $("opacity").value << 24, borders = $("borders").checked;
  // Borders fade where they lie so close that they would hide the image.
  const apart = Math.sqrt((width * height) / count) * camera.scale * density;
  const ink = ["none", "colour"].includes(state.fill) ? BORDER : 0;  // the others have bright colours
  const border = ink | (clamp(18 * apart, 50, state.fill === "classes" ? 90 : 240) << 24);
  const above = new Int32Array(w).fill(-1), valid = labels;
  for (let y = 0; y < down.length; y++) {
    for (let x = 0, i = y * w, left = -1, row = down[y] * width; x < w && row >= 0; x++, i++) {
      if (across[x] < 0) continue;
      const at = places[row + across[x]], r = at < 0 ? -1 : region[at], up = above[x];
      if (r < 0) {
        if (valid[row + across[x]] >= 0) out[i] = HATCH[+((x + y) % 9 === 0)];
      } else if (borders && ((r !== left && left >= 0) || (r !== up && up >= 0))) {
        out[i] = edited && (edited[r] || edited[left] || edited[up]) ? EDITED : border;
      } else if (fill) out[i] = fill[r] | opacity;
      left = above[x] = r;
    }
  }
}

// Inside the region, so that both of a pair show along their common border.
function outline(out, across, down, [first, end], colour) {
  const w = across.length, reach = Math.round(2.5 * density), { places } = state.spansOf;
  const [x0, y0, x1, y1] = state.spansOf.box([first, end]), tint = colours ? 0 : colour | (34 << 24);
  const outside = (x, y) => {
    const at = across[x] < 0 || down[y] < 0 ? -1 : places[down[y] * width + across[x]];
    return at < first || at >= end;
  };
  for (let y = 0; y < down.length; y++) {
    for (let x = 0; x < w && down[y] >= y0 && down[y] < y1; x++) {
      if (across[x] < x0 || across[x] >= x1 || outside(x, y)) continue;
      if (outside(x - reach, y) || outside(x + reach, y) || outside(x, y - reach) || outside(x, y + reach)) {
        out[y * w + x] = colour | (255 << 24);
      } else out[y * w + x] ||= tint;
    }
  }
}

async function loadReference() {
  const xy = await array("reference", Float32Array);
  reference = new Path2D();
  for (let i = 0; i < xy.length; i += 2) {
    if (!Number.isNaN(xy[i])) reference[i && !Number.isNaN(xy[i - 2]) ? "lineTo" : "moveTo"](xy[i], xy[i + 1]);
  }
  $("show-reference").parentNode.hidden = false;
  repaint("reference");
}

painters.reference = () => {
  if (!reference) return;
  const context = sheet("reference"), { x, y, scale } = camera;
  if (!$("show-reference").checked) return;
  context.transform(scale, 0, 0, scale, -x * scale, -y * scale);
  Object.assign(context, { strokeStyle: "#00ffff", lineWidth: 1.5 / scale });
  context.stroke(reference);
};

painters.lines = () => {
  if (!served || !state.level) return;
  const context = sheet("lines");
  for (const painter of [paintMarks, paintSamples, paintGesture]) painter(context);
};
