// Draws each kind of part that a scene of the subject's page is made of. `bcid/views/parts.py` defines them.
import { drawDevices, movingDevice } from "./devices.js";
import { html, percent, svg } from "./dom.js";

const SYMBOLS = {
  cross: "M50 32V68M32 50H68",
  left: "M88 50H12M42 20 12 50 42 80",
  right: "M12 50H88M58 20 88 50 58 80",
  up: "M50 88V12M20 42 50 12 80 42",
  down: "M50 12V88M20 58 50 88 80 58",
  circle: "M50 22a28 28 0 1 0 .01 0",
  wave: "M11 50q13-24 26 0t26 0t26 0",
  open: "M31 56 22 24M43 52 39 12M55 52 57 10M67 56 75 20M31 56Q29 90 50 90Q66 90 72 78L92 52M67 56V62",
  fist: "M22 44a7 7 0 0 1 14-2a7 7 0 0 1 14-2a7 7 0 0 1 14 0a7 7 0 0 1 14 4V64Q78 86 50 86T22 64ZM36 42V52M50 40V50M64 40V50M78 64H48",
  none: "",
};

const WHITE = "#f2f4f8";

const classes = (...names) => names.filter(Boolean).join(" ");

function symbol(name, color, cssClass = name) {
  return svg("svg", { viewBox: "0 0 100 100", class: cssClass, style: { color }, "aria-hidden": true },
    svg("path", { d: SYMBOLS[name] }));
}

// The hands are drawn as the left one, seen from its back.
function cueSymbol({ symbol: name, colour, side }) {
  const shown = name === "none" && side ? side : name;
  const isMirrored = side === "right" && ["fist", "open"].includes(name);
  return symbol(shown, colour, isMirrored ? "mirrored" : shown);
}

// With a share of null, it only keeps its place.
function bar(share, cssClass = "") {
  return html("div", { class: classes("gauge", share === null && "blank", cssClass) },
    html("i", { style: { width: percent(share ?? 0) } }));
}

function title({ text, style = "" }) {
  return html("h1", { class: style }, text);
}

function note({ text, style = "" }) {
  return html("p", { class: style }, text);
}

// A cue's symbol stays in the middle, so that the eyes can stay still. An arrow beside it shows the side.
function sign({ cue, side_text: sideText }) {
  function beside(side) {
    const needsArrow = cue?.side === side && !["none", side].includes(cue.symbol);
    if (!needsArrow) return html("div");
    return html("div", { class: "side", style: { color: cue.colour } }, symbol(side, cue.colour), sideText);
  }
  return html("div", { class: "sign" }, beside("left"), cue ? cueSymbol(cue) : symbol("cross", WHITE), beside("right"));
}

// The ball stays in the middle too.
function ring({ progress, style }) {
  const radius = 8 + (progress > 0 ? 22 : 5) * progress;
  const drawing = svg("svg", { viewBox: "0 0 100 100", class: `ring ${style}` },
    svg("circle", { cx: 50, cy: 50, r: 32 }),
    svg("circle", { class: "ball", cx: 50, cy: 50, r: radius }));
  const row = html("div", { class: "sign" }, html("div"), drawing);
  return style === "below" ? html("div", { class: "under-cue" }, row) : row;
}

function scores(part) {
  const cards = part.scores.map(({ run, result }) => html("div", {}, run, html("b", {}, result)));
  return html("div", { class: "scores" }, ...cards);
}

function devices({ is_small: isSmall }, { actuators, busy }) {
  const target = html("div", { class: classes("devices", isSmall && "small") });
  drawDevices(target, actuators, busy);
  return target.querySelector("figure") ? target : null;
}

function ways(part) {
  const cards = part.ways.map(({ cue, action, text, evidence }) =>
    html("div", { class: "way" }, cueSymbol(cue), html("b", {}, action), note({ text }), bar(evidence)));
  return html("div", { class: classes("ways", part.is_compact && "many") }, ...cards);
}

function tile(tag, { text, is_lit: isLit, is_target: isTarget }) {
  return html(tag, { class: classes(isLit && "lit", isTarget && "wanted") }, text);
}

function tiles(part) {
  const items = part.tiles.map((each) => tile("div", each));
  if (part.style === "list") return html("div", { class: "menu" }, ...items);
  const grid = html("div", { class: classes("tiles", part.style === "reading" && "reading") }, ...items);
  const shape = innerWidth > innerHeight ? 1.3 : 0.7;
  grid.style.setProperty("--columns", items.length <= 4 ? 2 : Math.ceil(Math.sqrt(items.length * shape)));
  return grid;
}

function groups(part) {
  const columns = part.groups.map((group) => html("div", {},
    title({ text: group.title }),
    html("ul", {}, ...group.tiles.map((each) => tile("li", each))),
    bar(group.evidence)));
  return html("div", { class: "groups" }, ...columns);
}

function nearness({ text, share }, frame) {
  return html("div", { class: "near" }, note({ text }), bar(share), devices({ is_small: true }, frame));
}

const DRAW = {
  title,
  note,
  sign,
  ring,
  gauge: ({ share }) => bar(share, "time"),
  scores,
  devices,
  moving_device: ({ device }) => movingDevice(device, performance.now() / 1000),
  ways,
  tiles,
  groups,
  nearness,
};

// `frame` has the devices' status.
export function drawParts(target, parts, frame) {
  target.replaceChildren(...parts.map((part) => DRAW[part.kind](part, frame)).filter(Boolean));
}
