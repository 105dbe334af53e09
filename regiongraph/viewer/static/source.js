// Where the page's data come from: the server, or the file itself. The scripts share one scope.

const $ = (id) => document.getElementById(id);
const facts = JSON.parse($("facts").textContent);
const served = Boolean(facts.server);

class Failure extends Error {}  // of a request, as opposed to a fault in these scripts

// With a `body` it is a POST. `kind` is the method of a Response that reads the answer.
async function ask(path, body, kind = "json") {
  const token = new URLSearchParams(location.search).get("token");
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const post = body && { method: "POST", body: JSON.stringify({ scene: facts.server.scene, ...body }) };
  const lost = () => {
    throw new Failure("The server does not answer; start regiongraph view again.");
  };
  const response = await fetch(path, { headers, ...post }).catch(lost);
  const answer = await response[response.ok ? kind : "json"]().catch(lost);
  if (!response.ok) throw new Failure(answer.error);
  return answer;
}

async function array(name, Type) {
  if (served) return new Type(await ask(`arrays/${name}`, null, "arrayBuffer"));
  const text = atob($(`array/${name}`).textContent), packed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  // All first bytes come first, then all second ones, which packs better.
  const size = Type.BYTES_PER_ELEMENT, count = planes.length / size;
  const bytes = new Uint8Array(planes.length);
  for (let byte = 0; byte < size; byte++) {
    for (let i = 0; i < count; i++) bytes[i * size + byte] = planes[byte * count + i];
  }
  return new Type(bytes.buffer);
}

// Users' text only ever becomes a text node.
function element(tag, content, properties = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...[content].flat());
  return made;
}

const whole = (count) => count.toLocaleString("en-US");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function figure(value) {
  if (!Number.isFinite(value)) return String(value).replace("Infinity", "∞");
  const size = Math.abs(value);
  if (size >= 1e9 || (size < 1e-4 && size > 0)) return value.toExponential(2);
  return size >= 1000 ? whole(Math.round(value)) : String(Number(value.toPrecision(4)));
}

let messageTimer;

function say(text, fault = false) {
  $("message").textContent = text;
  $("message").className = fault ? "fault" : "";
  clearTimeout(messageTimer);
  if (!text.endsWith("…")) messageTimer = setTimeout(() => ($("message").textContent = ""), 9000);
}

addEventListener("unhandledrejection", (event) => {
  say(event.reason.message, true);
  if (event.reason instanceof Failure) event.preventDefault();
});

// A button that rests while its work is done.
async function busy(button, work) {
  if (button.disabled) return;
  button.disabled = true;
  try {
    await work();
  } finally {
    button.disabled = false;
  }
}

// Calls during the work lead to one more run. Each ends when nothing is left to do.
function coalesced(work) {
  let running = null, again = false;
  const run = async () => {
    while (again) {
      again = false;
      await work();
    }
  };
  return () => {
    again = true;
    return (running ??= run().finally(() => (running = null)));
  };
}
