// Every element is made here, and text goes in only as text nodes. The page's policy forbids parsing any as HTML.

/** Control characters and direction marks, with which one machine's name could be made to look like another's. */
const UNPRINTABLE = /(?![\n\t])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

export const byId = (id) => document.getElementById(id);

export function plain(text) {
  return String(text).replace(UNPRINTABLE, (char) => `\\u{${char.codePointAt(0).toString(16)}}`);
}

/** `h("td.quiet", { title }, "text")`. Children that are false or absent are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  if (rest[0]?.constructor === Object) Object.assign(element, rest.shift());
  element.append(...nodes(rest));
  return element;
}

/** Redraws an element only if its data has changed, so that selected text and open drop-downs are kept. */
export function show(element, data, draw) {
  const key = JSON.stringify(data);
  if (element.shown === key) return;
  element.shown = key;
  element.replaceChildren(...nodes([draw(data)]));
}

export function say(element, text) {
  element.hidden = !text;
  show(element, text, () => text);
}

export function badge(stage) {
  return stage ? h(`span.badge.${stage}`, stage) : h("span.quiet", "not seen");
}

export function count(number) {
  return number.toLocaleString("en");
}

export function countHosts(number) {
  return `${count(number)} host${number === 1 ? "" : "s"}`;
}

export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(bytes || 1) / 3));
  return power ? `${(bytes / 1000 ** power).toFixed(1)} ${"kMGT"[power - 1]}B` : `${bytes} B`;
}

export function ago(time) {
  const minutes = Math.floor((Date.now() - time) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 120) return `${minutes} min ago`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}

/** Events, newest first. */
export function timeline(events, withMachine = false) {
  if (events.length === 0) return h("p.quiet", "Nothing yet.");
  return h(
    "ol.timeline",
    events.toReversed().map(({ time, level, kind, host, mac, address, message }) =>
      h(
        `li.${level}`,
        h("time", { title: time }, new Date(time).toTimeString().slice(0, 8)),
        h("span.kind", kind),
        h("span", withMachine && (host ?? mac ?? address) && h("b", `${host ?? mac ?? address} `), message),
      )
    ),
  );
}

function nodes(children) {
  return children.flat(Infinity).filter((child) => child || child === 0)
    .map((child) => child instanceof Node ? child : plain(child));
}
