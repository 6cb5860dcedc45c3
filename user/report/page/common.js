// The data, and small helpers. Text reaches the page only as text nodes, so a name is never parsed as markup.

const data = JSON.parse(document.getElementById("data").textContent);
const processes = new Map(data.processes.map(each => [each.id, each]));
const sites = new Map(data.sites.map(each => [each.id, each]));

// Control characters and direction overrides would hide or reorder the words around a name.
function visible(text) {
  return String(text).replace(
    /[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
    each => `\\u${each.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    node.setAttribute(name, value);
  }
  for (const child of children.flat(2)) {
    if (child instanceof Node) node.append(child);
    else if (child || child === 0) node.append(visible(child));
  }
  return node;
}

function html(tag, className, ...children) {
  return fill(document.createElement(tag), className ? {class: className} : {}, children);
}

function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function button(label, title, action) {
  const node = fill(html("button", "", label), {type: "button", title, "aria-label": title}, []);
  node.addEventListener("click", action);
  return node;
}

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const grouped = count => count.toLocaleString("en-US");
const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : noun.endsWith("s") ? "es" : "s"}`;
const sentence = text => `${text[0].toUpperCase()}${text.slice(1)}.`;
const processName = id => processes.get(id).name;

function shortened(text, length) {
  const letters = Array.from(visible(text));
  return letters.length > length ? `${letters.slice(0, length - 1).join("")}…` : letters.join("");
}

// Cut towards zero, as in the terminal, so that both show the same figure.
function duration(ns, digits = 4) {
  const size = Math.round(Math.abs(ns));
  const [unit, scale] = [
    ["s", 1e9],
    ["ms", 1e6],
    ["µs", 1e3],
  ].find(each => size >= each[1]) ?? ["ns", 1];
  const step = Math.min(scale, 10 ** Math.max(0, String(size).length - digits));
  return `${ns < 0 ? "−" : ""}${(Math.floor(size / step) * step) / scale}\u00a0${unit}`;
}

const offset = ns => (ns ? `${ns > 0 ? "+" : ""}${duration(ns, 12)}` : "0");

// Takes a BigInt. A time before 2001 comes from a made-up clock.
function instant(ns, withDate = false) {
  if (ns < 10n ** 18n) return `t=${ns}`;
  const text = new Date(Number(ns / 1000000n)).toISOString();
  return `${text.slice(withDate ? 0 : 11, 19)}.${String(ns % 1000000000n).padStart(9, "0")}Z`;
}

const tips = new WeakMap();

// `describe` gives a heading and then lines, and is called when the pointer comes.
function withTip(node, describe) {
  tips.set(node, describe);
  return node;
}

function showTip(event) {
  const tip = document.getElementById("tip");
  let node = event.buttons && event.type === "pointermove" ? null : event.target;
  while (node && !tips.has(node)) node = node.parentNode;
  tip.hidden = !node;
  if (!node) return;
  const [heading, ...lines] = tips.get(node)(event);
  tip.replaceChildren(html("b", "", heading), ...lines.filter(Boolean).map(line => html("div", "", line)));
  const below = event.clientY + 18 + tip.offsetHeight < innerHeight;
  tip.style.left = `${clamp(event.clientX + 12, 0, document.documentElement.clientWidth - tip.offsetWidth - 8)}px`;
  tip.style.top = `${below ? event.clientY + 18 : event.clientY - tip.offsetHeight - 10}px`;
}

addEventListener("pointermove", showTip);
addEventListener("pointerdown", showTip);
addEventListener("scroll", () => {
  document.getElementById("tip").hidden = true;
});
