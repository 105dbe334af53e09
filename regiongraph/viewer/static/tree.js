// A hierarchy, and the regions of one of its levels.
//
// The superpixels stand in a row in which every region of every level is one stretch, a `span` of
// [first place, place after the last]. So a cut is one pass along the row. See rag/dendrogram.py.

const { superpixels } = facts;
let labels;  // each pixel's superpixel, or -1
let boxes;   // each superpixel's x0, y0, x1, y1

async function loadLabels() {
  labels = await array("labels", Int32Array);
  boxes = boxesOf(labels, superpixels);
}

const valueAt = (map, [x, y]) => (isInside([x, y]) ? map[Math.floor(y) * width + Math.floor(x)] : -1);

function boxesOf(map, count) {
  const found = new Int32Array(4 * count);
  for (let i = 0; i < found.length; i += 4) found[i] = found[i + 1] = width + height;
  for (let y = 0; y < height; y++) {
    for (let x = 0, row = y * width; x < width; ) {
      const first = x, own = map[row + x], at = 4 * own;
      while (x < width && map[row + x] === own) x++;
      if (own < 0) continue;
      found[at] = Math.min(found[at], first);
      found[at + 1] = Math.min(found[at + 1], y);
      found[at + 2] = Math.max(found[at + 2], x);
      found[at + 3] = y + 1;
    }
  }
  return found;
}

// A level has `count` regions, the `places` of the pixels, and the `region` of each place.
class Level {
  placeAt(x, y) {
    return valueAt(this.places, [x, y]);
  }

  regionAt(point) {
    return this.region[this.placeAt(...point)];
  }

  // For each region that touches this one: the border's length, and a point beyond it.
  neighbours(own) {
    const { places, region } = this, found = new Map();
    const [first, end] = this.span(own), [x0, y0, x1, y1] = this.box([first, end]);
    const meet = (i) => {
      const at = places[i];
      if (at < 0 || (at >= first && at < end)) return;
      if (!found.has(region[at])) {
        found.set(region[at], { region: region[at], length: 0, point: [i % width, Math.floor(i / width)] });
      }
      found.get(region[at]).length++;
    };
    for (let y = y0; y < y1; y++) {
      for (let x = x0, i = y * width + x0; x < x1; x++, i++) {
        if (places[i] < first || places[i] >= end) continue;
        if (x > 0) meet(i - 1);
        if (x < width - 1) meet(i + 1);
        if (y > 0) meet(i - width);
        if (y < height - 1) meet(i + width);
      }
    }
    return found;
  }

  // The centre of the pixel that lies deepest inside, so that a mark holds for other superpixels.
  // `allows` may limit it to some pixels, by their index.
  heart([first, end], allows = () => true) {
    const [x0, y0, x1, y1] = this.box([first, end]), w = x1 - x0 + 2, h = y1 - y0 + 2;
    const depth = new Uint16Array(w * h);  // chamfer distance, 3 to a pixel
    const from = (i, way) => Math.min(
      depth[i + way] + 3, depth[i + way * w] + 3,
      depth[i + way * w - 1] + 4, depth[i + way * w + 1] + 4,
    );
    for (let y = 1; y < h - 1; y++) {
      for (let x = 1; x < w - 1; x++) {
        const i = (y0 + y - 1) * width + x0 + x - 1, at = this.places[i];
        if (at >= first && at < end && allows(i)) depth[y * w + x] = from(y * w + x, -1);
      }
    }
    let best = 0;
    for (let i = depth.length - 1; i >= 0; i--) {
      if (depth[i]) depth[i] = Math.min(depth[i], from(i, 1));
      if (depth[i] > depth[best]) best = i;
    }
    return [x0 + (best % w) - 0.5, y0 + Math.floor(best / w) - 0.5];
  }
}

class Tree extends Level {
  static async load(about) {
    const [place, joined, costs] = await Promise.all([
      array(`${about.id}/place`, Int32Array),
      array(`${about.id}/joined`, Int32Array),
      array(`${about.id}/costs`, Float32Array),
    ]);
    return new Tree(about, place, joined, costs);
  }

  constructor(about, place, joined, costs) {
    super();
    Object.assign(this, { about, place, joined, costs, fewest: superpixels - costs.length });
    this.order = new Int32Array(superpixels);  // the superpixel at each place
    place.forEach((at, node) => (this.order[at] = node));
    this.places = labels.map((node) => (node < 0 ? -1 : place[node]));  // of each pixel
    this.region = new Int32Array(superpixels);  // of each place
    this.starts = new Int32Array(superpixels + 1);  // of each region
    this.columns = new Map();  // for `inRow`
    this.cut(about.regions);
  }

  cut(count) {
    const { joined, region, starts } = this;
    this.count = clamp(Math.round(count), this.fewest, superpixels);
    const merges = (this.merges = superpixels - this.count);
    for (let at = 0, current = -1; at < superpixels; at++) {
      if (joined[at] >= merges) starts[++current] = at;
      region[at] = current;
    }
    starts[this.count] = superpixels;
    this.numbered = null;
  }

  // Each region's number in the exported files, which count by the lowest superpixel.
  numbers() {
    if (!this.numbered) {
      this.numbered = new Int32Array(this.count);
      for (let node = 0, last = 0; node < superpixels; node++) {
        this.numbered[this.region[this.place[node]]] ||= ++last;
      }
    }
    return this.numbered;
  }

  span(region) {
    return [this.starts[region], this.starts[region + 1]];
  }

  box([first, end]) {
    const box = [width, height, 0, 0];
    for (let at = first; at < end; at++) {
      for (let side = 0; side < 4; side++) {
        box[side] = (side < 2 ? Math.min : Math.max)(box[side], boxes[4 * this.order[at] + side]);
      }
    }
    return box;
  }

  // Also with the merge that removes each border: the latest between the two in the row.
  neighbours(own) {
    const found = super.neighbours(own);
    for (const step of [-1, 1]) {
      for (let other = own + step, latest = 0; other >= 0 && other < this.count; other += step) {
        latest = Math.max(latest, this.joined[this.starts[step > 0 ? other : other + 1]]);
        if (found.has(other)) found.get(other).merge = latest;
      }
    }
    return found;
  }

  meanColours() {
    return meanColours(this, sums);
  }
}
