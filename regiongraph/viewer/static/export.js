// The level on screen as a file, and the command that gives the same.

const FORMATS = served ? {
  gpkg: "GeoPackage", geojson: "GeoJSON", shp: "Shapefile", fgb: "FlatGeobuf",
  parquet: "GeoParquet", tif: "Label raster", csv: "Features, CSV", png: "Picture", html: "This page",
} : { png: "Picture", csv: "Features, CSV" };

const hasPolygons = (format) => !["tif", "csv", "png", "html"].includes(format);
const fileName = (format) => `${facts.stem}-${state.tree.count}.${format}`;
const tolerance = (format) => (hasPolygons(format) && Math.max(Number($("simplify").value), 0)) || 0;

function showCommand() {
  const { count, about } = state.tree, format = served ? $("format").value : "gpkg";
  const simplify = tolerance(format) ? ` --simplify ${tolerance(format)}` : "";
  $("simplify").disabled = !hasPolygons(format);
  $("unsaved").hidden = !about.unsaved;
  const line = about.command
    ? `${about.command} --regions ${count || 1}${simplify} -o ${fileName(format)}`
    : `rg.write(tree.cut(regions=${count || 1}), "${fileName(format)}")`;
  // Word by word, so that no line ends inside a flag.
  $("command").replaceChildren(...line.split(/( )/).map((w) => (w.trim() ? element("span", w) : w)));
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
  const name = fileName(format === "shp" ? "zip" : format);
  let file;
  say("Exporting…");
  if (served) {
    const path = `hierarchies/${tree.about.id}/${tree.count}/export`;
    file = await (await request(path, { format, simplify: tolerance(format) })).blob();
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
  $("command").oncopy = (event) => {
    event.clipboardData.setData("text/plain", $("command").textContent);
    event.preventDefault();
  };
  $("copy").onclick = () => {  // a notebook's frame may not use navigator.clipboard
    getSelection().selectAllChildren($("command"));
    say(document.execCommand("copy") ? "Copied." : "Press Ctrl+C to copy it.");
  };
}
