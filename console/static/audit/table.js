// The rows of a batch, sorted, filtered and shown a page at a time.

import { button, byId, element, quoted, setUpPager, showPage } from "../dom.js";
import { STATES, cautions, number, percent, sentence, strength, vendorsOf } from "../wording.js";

const PAGE = 50;
const collator = new Intl.Collator("en", { numeric: true });

export const nameOf = (row) => row.id ?? row.place;
const vendors = (row) => (row.verdict ? vendorsOf(row.verdict).join(", ") : "");
const best = (row) => Math.min(0, ...(row.verdict?.attributions ?? []).map((one) => one.log10_p));

function notes(row) {
  const skipped = (row.skipped ?? []).map((note) => `Not read: ${note}`);
  const all = [row.reason, row.verdict?.reason, ...(row.verdict ? cautions(row.verdict) : []), ...skipped];
  return all.filter(Boolean).map(sentence).join(" ");
}

// What each column sorts by. Numbers are negated, so that the first press puts the most telling rows on top.
const COLUMNS = {
  Id: nameOf,
  Outcome: (row) => Object.keys(STATES).indexOf(row.state),
  Vendor: vendors,
  Evidence: best,
  Highlighted: (row) => (row.covered ? -row.covered[0] / row.covered[1] : 0),
  Notes: notes,
};
const NEGATED = ["Evidence", "Highlighted"];

let rows = [];
let view = {};
let onOpen;
const drawn = new WeakMap();

function compare(one, other) {
  if (typeof one === "number") return view.direction * (one - other);
  return !one - !other || view.direction * collator.compare(one, other); // blanks come last either way
}

/** Those that pass the filters, in the chosen order. */
export function listed() {
  const terms = byId("batch-search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const found = rows.filter((row) => {
    if (view.state && row.state !== view.state) return false;
    if (!terms.length) return true;
    const words = [nameOf(row), row.origin, vendors(row), notes(row), row.text].join(" ").toLowerCase();
    return terms.every((term) => words.includes(term));
  });
  if (!view.column) return found;
  const keyed = found.map((row) => [COLUMNS[view.column](row), row]);
  return keyed.sort(([one], [other]) => compare(one, other)).map(([, row]) => row);
}

/** A row's first cell stays for good, so that a verdict which comes in does not take the keyboard's focus. */
function line(row) {
  if (!drawn.has(row)) {
    const name = quoted(nameOf(row));
    const opener = row.text === undefined ? name : button({ class: "link" }, () => onOpen(row), name);
    const saysMore = row.origin && !row.origin.replaceAll(" > ", "/").endsWith(row.id);
    const from = saysMore && element("div", { class: "quiet" }, quoted(row.origin));
    drawn.set(row, element("tr", {}, element("td", {}, opener, from)));
  }
  const node = drawn.get(row);
  if (node.dataset.state !== row.state) {
    node.dataset.state = row.state;
    const cells = [
      element("span", { class: `outcome ${row.state}` }, STATES[row.state]),
      vendors(row),
      row.covered && strength(best(row)),
      row.covered && [percent(...row.covered), element("span", { class: "narrow" }, " highlighted")],
      notes(row) && quoted(notes(row)),
    ];
    while (node.cells.length > 1) node.deleteCell(1);
    node.append(...cells.map((cell) => element("td", {}, cell)));
  }
  return node;
}

function drawFilters() {
  for (const chip of byId("batch-states").children) {
    const { state } = chip.dataset;
    const count = state ? rows.filter((row) => row.state === state).length : rows.length;
    chip.hidden = Boolean(state) && !count && view.state !== state;
    chip.ariaPressed = String(view.state === state);
    chip.lastChild.textContent = number(count);
  }
  for (const heading of byId("batch-columns").children) {
    const isAscending = view.direction > 0 !== NEGATED.includes(view.column);
    heading.ariaSort = heading.textContent !== view.column ? null : isAscending ? "ascending" : "descending";
  }
}

export function drawTable() {
  const found = listed();
  if (view.start >= found.length) view.start = 0;
  const [body, lines] = [byId("batch-rows"), found.slice(view.start, view.start + PAGE).map(line)];
  if (lines.length !== body.rows.length || lines.some((node, at) => node !== body.rows[at])) {
    const focused = document.activeElement;
    body.replaceChildren(...lines);
    if (body.contains(focused)) focused.focus({ preventScroll: true });
  }
  byId("batch-none").hidden = found.length > 0 || !rows.length;
  showPage("batch-pager", view.start, PAGE, found.length);
  drawFilters();
}

export function focusRow(row) {
  const at = listed().indexOf(row);
  view.start = Math.max(0, at - (at % PAGE));
  drawTable();
  (at < 0 ? byId("batch-search") : line(row).querySelector("button")).focus();
}

export function showRows(newRows) {
  rows = newRows;
  view = { state: "", column: null, direction: 1, start: 0 };
  byId("batch-search").value = "";
  drawTable();
}

export function setUpTable(open) {
  onOpen = open;
  const change = (changes) => {
    Object.assign(view, { start: 0 }, changes);
    drawTable();
  };
  const sortBy = (column) => change({ column, direction: view.column === column ? -view.direction : 1 });
  const heading = (name) => element("th", { scope: "col" }, button({ class: "link" }, () => sortBy(name), name));
  const chip = ([state, name]) =>
    button({ class: `chip ${state}`, "data-state": state }, () => change({ state }), name, " ", element("strong"));
  byId("batch-columns").append(...Object.keys(COLUMNS).map(heading));
  byId("batch-states").append(...Object.entries({ "": "All", ...STATES }).map(chip));
  byId("batch-search").addEventListener("input", () => change({}));
  setUpPager("batch-pager", (step) => change({ start: view.start + step * PAGE }));
}
