// The level on screen as a file, and the command that gives the same.

const FORMATS = served ? {
  gpkg: "GeoPackage", geojson: "GeoJSON", shp: "Shapefile", fgb: "FlatGeobuf",
  parquet: "GeoParquet", tif: "Label raster", csv: "Features, CSV", png: "Picture", html: "This page",
  ...(facts.server.pixels && {
    labels: "Training labels", "classes.gpkg": "Classes, GeoPackage", "classes.tif": "Classes, GeoTIFF",
    "classes.png": "Classes, picture",
  }),
} : { png: "Picture", csv: "Features, CSV" };

const ofClasses = (format) => format.startsWith("classes.");
const hasPolygons = (format) => ["gpkg", "geojson", "shp", "fgb", "parquet"].includes(format);
const fileName = (format) => `${facts.stem}-${ofClasses(format) ? "" : `${state.tree.count}.`}${format}`;
const tolerance = (format) => (hasPolygons(format) && Math.max(Number($("simplify").value), 0)) || 0;

// A little over the highest cost of the level's merges, since the page has them in fewer digits.
function threshold({ costs, merges }) {
  const most = highest(0, merges, costs);
  if (!Number.isFinite(most)) return most < 0 ? "-inf" : "inf";
  return Number((most + 1e-5 * Math.abs(most)).toPrecision(6));
}

const asFlags = (options) => Object.entries(options)
  .map(([name, value]) => ` --${name.replace("_", "-")} ${value}`).join("");

// For a hierarchy or an image that was made in Python.
function pythonCall(format, options) {
  const regions = state.tree.count || 1, output = JSON.stringify(fileName(format));
  const keywords = (given) => Object.entries(given)
    .map(([name, value]) => `, ${name}=${JSON.stringify(Number(value) || value)}`).join("");
  if (ofClasses(format)) return `rg.classify(image, ${output}${keywords({ samples: facts.server.samples })})`;
  if (isPlain()) return `rg.write(tree.cut(regions=${regions}), ${output}${keywords(options)})`;
  const pairs = hasCorrections() && { pairs: facts.server.pairs };
  return `rg.segment(tree, ${output}${keywords({ regions, ...options, ...pairs })})`;
}

function showCommand() {
  const { count, about } = state.tree, chosen = served ? $("format").value : "gpkg";
  const format = chosen === "labels" ? "tif" : chosen;
  const options = { ...(served && filters()), ...(tolerance(format) && { simplify: tolerance(format) }) };
  const start = ofClasses(format) ? facts.server.classify
    : about.command && about.command + asFlags({ regions: count || 1, ...options });
  showLine("command", start ? `${start} -o ${fileName(format)}` : pythonCall(format, options));
  [$("simplify").disabled, $("unsaved").hidden] = [!hasPolygons(format), !about.unsaved];
  $("whole").hidden = !(facts.server?.window && about.command) || ofClasses(format);
  if (!$("whole").hidden) showSceneCommand(format === "html" ? "gpkg" : format, options);
}

function showSceneCommand(format, options) {
  const { scene, takes_level } = state.tree.about, stem = facts.stem.replace(/(_\d+){2}$/, "");
  const level = takes_level && { threshold: threshold(state.tree) };
  $("whole-note").textContent = !scene ? "This criterion cannot run on the whole scene in tiles."
    : `The whole scene in tiles, ${level ? "at this level" : "by the criterion's own stopping rule"}:`;
  $("scene-command").parentNode.hidden = !scene;
  showLine("scene-command", `${scene}${asFlags({ ...level, ...options })} -o ${stem}-segments.${format}`);
}

// Word by word, so that no line ends inside a flag.
function showLine(id, line) {
  $(id).replaceChildren(...line.split(/( )/).map((word) => (word.trim() ? element("span", word) : word)));
}

async function tableOf(tree) {
  const features = await allFeatures(tree), rows = [["region", ...features.map(([name]) => name)]];
  tree.numbers().forEach((number, region) => {
    rows[number] = [number, ...features.map(([, values]) => Number(values[region].toPrecision(8)))];
  });
  return new Blob([rows.join("\n"), "\n"], { type: "text/csv" });
}

function pictureOf({ places, region }) {
  const canvas = element("canvas", [], { width, height }), context = canvas.getContext("2d");
  const image = picture.getContext("2d").getImageData(0, 0, width, height);
  const pixels = new Uint32Array(image.data.buffer);
  for (let i = 0; i < pixels.length; i++) {
    const right = (i + 1) % width ? i + 1 : i, below = i + width < pixels.length ? i + width : i;
    const own = region[places[i]];
    if (own !== region[places[right]] || own !== region[places[below]]) pixels[i] = BORDER | (255 << 24);
  }
  context.putImageData(image, 0, 0);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

const download = () => busy($("export"), async () => {
  const { tree } = state, format = $("format").value;
  const name = fileName(["shp", "labels"].includes(format) ? "zip" : format);
  let file;
  say("Exporting…");
  if (served) {
    await editing;
    await send();
    await refreshLevel();
    const asked = { format: format.split(".").at(-1), simplify: tolerance(format) };
    file = await ask(ofClasses(format) ? "classes/export" : route("export"), asked, "blob");
  } else file = await (format === "csv" ? tableOf : pictureOf)(tree);
  const link = element("a", [], { href: URL.createObjectURL(file), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  say("");
});

function listenToExport() {
  $("format").append(...Object.entries(FORMATS).map(([value, name]) => element("option", name, { value })));
  $("format").onchange = $("simplify").oninput = showCommand;
  $("export").onclick = download;
  for (const [line, copy] of [...document.querySelectorAll(".command")].map((one) => one.children)) {
    line.oncopy = (event) => {
      event.clipboardData.setData("text/plain", line.textContent);
      event.preventDefault();
    };
    copy.onclick = () => {  // a notebook's frame may not use navigator.clipboard
      getSelection().selectAllChildren(line);
      say(document.execCommand("copy") ? "Copied." : "Press Ctrl+C to copy it.");
    };
  }
}
