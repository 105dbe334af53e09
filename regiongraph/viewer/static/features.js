// The features of a level's regions, from those of the superpixels, by the rules of rag/features.py.

const columns = new Map();

async function loadColumn(number) {
  const { weight, mean } = facts.columns[number];
  await Promise.all([weight, mean].filter((other) => other !== null).map(loadColumn));
  if (!columns.has(number)) columns.set(number, await array(`column/${number}`, Float32Array));
}

// Of a column that has been loaded.
function featureOf(tree, number) {
  const { kind, weight, mean } = facts.columns[number], { region, place, count } = tree;
  if (kind === "perimeter") return perimeters(tree);
  const values = columns.get(number), out = new Float64Array(count);
  if (kind === "min" || kind === "max") {
    out.fill(kind === "min" ? Infinity : -Infinity);
    for (let node = 0; node < superpixels; node++) {
      const r = region[place[node]];
      out[r] = kind === "min" ? Math.min(out[r], values[node]) : Math.max(out[r], values[node]);
    }
    return out;
  }
  const weights = columns.get(weight), means = columns.get(mean), total = new Float64Array(count);
  const centre = means && featureOf(tree, mean);
  for (let node = 0; node < superpixels; node++) {
    const r = region[place[node]], share = weights ? weights[node] : 1;
    const value = values[node], gap = means ? means[node] - centre[r] : 0;
    out[r] += share * (means ? value * value + gap * gap : value);
    total[r] += share;
  }
  for (let r = 0; r < count && weights; r++) {
    out[r] = means ? Math.sqrt(out[r] / (total[r] || 1)) : out[r] / (total[r] || 1);
  }
  return out;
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

// `sums` has four numbers for each superpixel: the red, green and blue on screen, and its pixels.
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
  const colours = new Uint32Array(tree.count), gain = 255 / (high - low || 1e-300);
  for (let r = 0; r < tree.count; r++) {
    colours[r] = ramp[Math.round(clamp((values[r] - low) * gain, 0, 255))];
  }
  return { colours, low, high };
}
