// The features of a level's regions, from those of the superpixels, by the rules of rag/schema.py.

const columns = new Map();

async function loadColumn(number) {
  const { weight, mean } = facts.columns[number];
  await Promise.all([weight, mean].filter((other) => other !== null).map(loadColumn));
  if (!columns.has(number)) columns.set(number, await array(`column/${number}`, Float32Array));
}

// A loaded column in the order of the tree's row, where a region is one stretch. A few are kept.
function inRow(tree, number) {
  if (number === null) return null;
  if (tree.columns.size > 8) tree.columns.clear();
  if (!tree.columns.has(number)) {
    const values = columns.get(number), { order } = tree;
    tree.columns.set(number, values.map((_, at) => values[order[at]]));
  }
  return tree.columns.get(number);
}

function featureOf(tree, number) {
  const { kind, weight, mean } = facts.columns[number], { starts, count } = tree;
  if (kind === "perimeter") return perimeters(tree);
  const [values, weights, means] = [number, weight, mean].map((one) => inRow(tree, one));
  const out = new Float64Array(count), rule = kind === "min" ? lowest : kind === "max" ? highest
    : means ? deviation : weights ? average : total;
  for (let r = 0; r < count; r++) out[r] = rule(starts[r], starts[r + 1], values, weights, means);
  return out;
}

function lowest(first, end, values) {
  let found = Infinity;
  for (let at = first; at < end; at++) found = Math.min(found, values[at]);
  return found;
}

function highest(first, end, values) {
  let found = -Infinity;
  for (let at = first; at < end; at++) found = Math.max(found, values[at]);
  return found;
}

function total(first, end, values) {
  let sum = 0;
  for (let at = first; at < end; at++) sum += values[at];
  return sum;
}

function average(first, end, values, weights) {
  let sum = 0;
  for (let at = first; at < end; at++) sum += weights[at] * values[at];
  return sum / (total(first, end, weights) || 1);
}

function deviation(first, end, values, weights, means) {
  const centre = average(first, end, means, weights);
  let sum = 0;
  for (let at = first; at < end; at++) {
    const gap = means[at] - centre;
    sum += weights[at] * (values[at] * values[at] + gap * gap);
  }
  return Math.sqrt(sum / (total(first, end, weights) || 1));
}

function perimeters({ places, region, count }) {
  const out = new Float64Array(count), above = new Int32Array(width).fill(-1);
  for (let y = 0, i = 0; y < height; y++) {
    for (let x = 0, left = -1; x < width; x++, i++) {
      const r = places[i] < 0 ? -1 : region[places[i]];
      // A region has as many right sides as left ones, and as many bottoms as tops.
      if (r >= 0 && (r !== left || r !== above[x])) out[r] += 2 * ((r !== left) + (r !== above[x]));
      left = above[x] = r;
    }
  }
  return out;
}

async function allFeatures(tree) {
  for (const number of facts.columns.keys()) await loadColumn(number);
  return facts.columns.map(({ name }, number) => [name, featureOf(tree, number)]);
}

// Fills give each region a colour, as the bytes red, green and blue of one little-endian number.

const packed = (red, green, blue) => red | (green << 8) | (blue << 16);

// Four numbers for each of the `count` parts of a map: the red, green and blue, and its pixels.
function colourSums(map, count, pixels) {
  const out = new Float64Array(4 * count);
  for (let i = 0; i < map.length; i++) {
    const at = 4 * map[i], colour = pixels[i];
    if (at < 0) continue;
    out[at] += colour & 255, out[at + 1] += (colour >> 8) & 255;
    out[at + 2] += (colour >> 16) & 255, out[at + 3]++;
  }
  return out;
}

function meanColours({ order, starts, count }, sums) {
  const out = new Uint32Array(count);
  for (let r = 0; r < count; r++) {
    let red = 0, green = 0, blue = 0, area = 0;
    for (let at = starts[r]; at < starts[r + 1]; at++) {
      const i = 4 * order[at];
      red += sums[i], green += sums[i + 1], blue += sums[i + 2], area += sums[i + 3];
    }
    out[r] = packed(red / area + 0.5, green / area + 0.5, blue / area + 0.5);
  }
  return out;
}

const ramp = Uint32Array.from(facts.ramp, (colour) => packed(...colour));

// The scale spans what 96% of the image has, or a few large regions would all look alike.
function featureColours(tree, number) {
  const values = featureOf(tree, number), sample = [];
  for (let i = 0; i < 4096; i++) {
    const at = tree.places[Math.floor(((i * 0.6180339887) % 1) * labels.length)];
    if (at >= 0 && Number.isFinite(values[tree.region[at]])) sample.push(values[tree.region[at]]);
  }
  sample.sort((a, b) => a - b);
  const [low, high] = [0.02, 0.98].map((share) => sample[Math.floor(share * sample.length)] ?? 0);
  return { colours: onRamp(values, low, 255 / (high - low || 1e-300)), low, high };
}

// A function of its own, which the browser optimises better. A typed array clamps quickest.
function onRamp(values, low, gain) {
  const steps = new Uint8ClampedArray(values.length), colours = new Uint32Array(values.length);
  for (let r = 0; r < values.length; r++) {
    steps[r] = (values[r] - low) * gain;
    colours[r] = ramp[steps[r]];
  }
  return colours;
}
