// A hierarchy, and the regions of one of its levels.
//
// The superpixels stand in a row in which every region of every level is one stretch, a `span` of
// [first place, place after the last]. So a cut is one pass along the row. See rag/dendrogram.py.

const { width, height, superpixels } = facts;
let labels;  // each pixel's superpixel, or -1
let boxes;   // each superpixel's x0, y0, x1, y1

async function loadLabels() {
  labels = await array("labels", Int32Array);
  boxes = new Int32Array(4 * superpixels);
  for (let i = 0; i < boxes.length; i += 4) boxes[i] = boxes[i + 1] = width + height;
  for (let y = 0, i = 0; y < height; y++) {
    for (let x = 0; x < width; x++, i++) {
      const at = 4 * labels[i];
      if (at < 0) continue;
      boxes[at] = Math.min(boxes[at], x);
      boxes[at + 1] = Math.min(boxes[at + 1], y);
      boxes[at + 2] = Math.max(boxes[at + 2], x + 1);
      boxes[at + 3] = y + 1;
    }
  }
}

class Tree {
  static async load(about) {
    const [place, joined, costs] = await Promise.all([
      array(`${about.id}/place`, Int32Array),
      array(`${about.id}/joined`, Int32Array),
      array(`${about.id}/costs`, Float32Array),
    ]);
    return new Tree(about, place, joined, costs);
  }

  constructor(about, place, joined, costs) {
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

  placeAt(x, y) {
    const inside = x >= 0 && y >= 0 && x < width && y < height;
    return inside ? this.places[Math.floor(y) * width + Math.floor(x)] : -1;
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

  // For each region that touches this one: the border's length, and the merge that removes it.
  neighbours(own) {
    const { places, region, joined } = this, found = new Map();
    const [first, end] = this.span(own), [x0, y0, x1, y1] = this.box([first, end]);
    const meet = (at) => {
      if (at < 0 || (at >= first && at < end)) return;
      if (!found.has(region[at])) found.set(region[at], { region: region[at], length: 0 });
      found.get(region[at]).length++;
    };
    for (let y = y0; y < y1; y++) {
      for (let x = x0, i = y * width + x0; x < x1; x++, i++) {
        if (places[i] < first || places[i] >= end) continue;
        if (x > 0) meet(places[i - 1]);
        if (x < width - 1) meet(places[i + 1]);
        if (y > 0) meet(places[i - width]);
        if (y < height - 1) meet(places[i + width]);
      }
    }
    // Two regions meet at the latest of the merges between them in the row.
    for (const step of [-1, 1]) {
      for (let other = own + step, latest = 0; other >= 0 && other < this.count; other += step) {
        latest = Math.max(latest, joined[this.starts[step > 0 ? other : other + 1]]);
        if (found.has(other)) found.get(other).merge = latest;
      }
    }
    return [...found.values()];
  }

  // The centre of the pixel that lies deepest inside, so that a mark holds for other superpixels.
  heart([first, end]) {
    const [x0, y0, x1, y1] = this.box([first, end]), w = x1 - x0 + 2, h = y1 - y0 + 2;
    const depth = new Uint16Array(w * h);  // chamfer distance, 3 to a pixel
    const from = (i, way) => Math.min(
      depth[i + way] + 3, depth[i + way * w] + 3,
      depth[i + way * w - 1] + 4, depth[i + way * w + 1] + 4,
    );
    for (let y = 1; y < h - 1; y++) {
      for (let x = 1; x < w - 1; x++) {
        const at = this.places[(y0 + y - 1) * width + x0 + x - 1];
        if (at >= first && at < end) depth[y * w + x] = from(y * w + x, -1);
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
