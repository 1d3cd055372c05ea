export const byId = (id) => document.getElementById(id);

/** Strings among the children become text nodes, so nothing that a submitter wrote is ever parsed as markup. */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    // The content security policy forbids style attributes, but not properties.
    if (name === "style") Object.assign(node.style, value);
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child) node.append(child);
  return node;
}

/** Others' words, kept from turning the direction of ours. */
export const quoted = (text) => element("bdi", {}, text);

export function button(attributes, onClick, ...children) {
  const node = element("button", { type: "button", ...attributes }, ...children);
  // `aria-disabled`, since `disabled` would drop the keyboard's focus.
  node.addEventListener("click", () => node.ariaDisabled === "true" || onClick());
  return node;
}

/** A screen reader repeats a live region whenever it is written to. */
export function tell(id, message) {
  if (byId(id).textContent !== message) byId(id).textContent = message;
}

export function table(headings, rows) {
  const head = element("tr", {}, headings.map((name) => element("th", { scope: "col" }, name)));
  const body = rows.map((cells) => element("tr", {}, cells.map((cell) => element("td", {}, cell))));
  return element("table", {}, element("thead", {}, head), element("tbody", {}, body));
}

/** Fills the `.pager` with that id, and hides it if one page holds all. */
export function showPage(id, start, size, total) {
  const [previous, place, next] = byId(id).children;
  byId(id).hidden = total <= size;
  const [first, last, all] = [start + 1, Math.min(start + size, total), total].map((one) => one.toLocaleString("en"));
  place.textContent = `${first} to ${last} of ${all}`;
  previous.ariaDisabled = start > 0 ? null : "true";
  next.ariaDisabled = start + size < total ? null : "true";
}

export function setUpPager(id, onTurn) {
  const turn = (step, name) => button({}, () => onTurn(step), name);
  byId(id).append(turn(-1, "Previous page"), element("span", { role: "status" }), turn(1, "Next page"));
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
