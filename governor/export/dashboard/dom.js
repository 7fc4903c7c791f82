// Builds elements from text alone. No markup is ever parsed, so names stay text.

function fill(node, attributes, children) {
  const { style = {}, ...rest } = attributes;
  Object.assign(node.style, style);
  for (const [name, value] of Object.entries(rest)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Changes `old` to match `fresh` in place, so that focus, selection and clicks survive a refresh.
export function patch(old, fresh) {
  const [before, after] = [[...old.childNodes], [...fresh.childNodes]];
  before.slice(after.length).forEach((node) => node.remove());
  after.forEach((node, index) => {
    const twin = before[index];
    if (!twin) old.append(node);
    else if (twin.nodeName !== node.nodeName) twin.replaceWith(node);
    else if (twin.nodeType === Node.TEXT_NODE) twin.data === node.data || twin.replaceWith(node);
    else {
      copyAttributes(twin, node);
      patch(twin, node);
    }
  });
}

function copyAttributes(old, fresh) {
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value) continue;
    // The page's security policy forbids setting a style as an attribute.
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
}

export const link = (device) => `#${encodeURIComponent(device)}`;

// A name keeps its own direction. It is never cut, since two may differ in any one letter.
export const named = (name) => html("bdi", {}, name.split(/(?<=_)/).map((part, index) => [index > 0 && html("wbr"), part]));

// Each folder of a mount point keeps its direction, and the path its own.
export const path = (text) => text.split(/(\/|, )/).map((part, index) => (index % 2 ? [part, html("wbr")] : part && named(part)));

// The daemon puts commands and keys between backticks.
export const prose = (text) => text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? html("code", {}, part) : part));

export const sentence = (parts) =>
  parts.map((part) => (typeof part === "string" ? prose(part) : html("a", { href: link(part.device) }, named(part.device))));

export const facts = (rows) =>
  html("dl", {}, rows.map(([name, value]) => [html("dt", {}, name), html("dd", {}, typeof value === "string" ? prose(value) : value)]));

export const panel = (title, note, ...body) =>
  html("section", { class: "panel" }, html("h3", {}, title), html("small", {}, note), body);

export function bar(share, label) {
  const filled = html("i", { style: { width: `${Math.min(Math.max(share, 0), 1) * 100}%` } });
  return html("div", { class: "bar" }, html("span", {}, filled), html("span", {}, label));
}
