// Where the reader was. The browser cannot restore that, since the page is empty until the daemon answers.

const FOCUSABLE = "main a, main button, main summary, main .chart";
let [place, wanted] = [null, null];

// A browser may refuse to store anything.
export function recall(key, otherwise) {
  try {
    return JSON.parse(sessionStorage.getItem(key)) ?? otherwise;
  } catch {
    return otherwise;
  }
}

export function remember(key, value) {
  try {
    sessionStorage.setItem(key, JSON.stringify(value));
  } catch {}
}

const nameOf = (node) => [node.className, node.getAttribute("href") ?? node.dataset.chart ?? node.textContent].join(" ");

function note() {
  if (place === null || wanted) return;
  const focus = document.activeElement.matches(FOCUSABLE) ? nameOf(document.activeElement) : null;
  remember(`place${place}`, { top: scrollY, focus });
}

// This is called before each drawing, with the part of the address that it is of.
export function comeTo(hash) {
  if (hash === place) return;
  note();
  document.activeElement.blur();
  [place, wanted] = [hash, recall(`place${hash}`, { top: 0, focus: null })];
}

// This is called after each. Parts of the page come late, so it goes on until all are there.
export function restore(isWhole) {
  if (!wanted) return;
  [...document.querySelectorAll(FOCUSABLE)].find((node) => nameOf(node) === wanted.focus)?.focus({ preventScroll: true });
  scrollTo(0, wanted.top);
  if (isWhole) wanted = null;
}

history.scrollRestoration = "manual";
addEventListener("pagehide", note);
for (const kind of ["wheel", "pointerdown", "keydown"]) addEventListener(kind, () => (wanted = null), { passive: true });
// A link to a device leads to its top. Only the way back leads to where one was.
addEventListener("click", (event) => {
  const hash = event.target.closest("a[href^='#']")?.hash;
  if (hash) remember(`place${hash}`, null);
});
