// Chosen or dropped files become texts. Each file is `{ file, name, place }`, or `{ place, reason }` if it is unusable.

import * as api from "../api.js";
import { number } from "../wording.js";

const BUNDLE_BYTES = 4_000_000;
const UNOPENED = "the browser could not open it";

/** As for `credid audit FOLDER`, an id is the path inside the folder, and clutter in a folder is passed over. */
function located(file, path, limits) {
  const inside = path.split("/").slice(1);
  if (!inside.length) return [{ file, name: file.name, place: file.name }];
  return inside.some((name) => isClutter(name, limits)) ? [] : [{ file, name: inside.join("/"), place: path }];
}

const isClutter = (name, limits) => new RegExp(`^(?:${limits.clutter})$`, "is").test(name);
const byPlace = (one, other) => one.place.localeCompare(other.place, "en", { numeric: true });

export const chosen = (files, limits) =>
  files.flatMap((file) => located(file, file.webkitRelativePath ?? "", limits)).sort(byPlace);

async function under(entry, limits) {
  const place = entry.fullPath.slice(1);
  try {
    if (entry.isFile) return located(await new Promise((got, failed) => entry.file(got, failed)), place, limits);
    const [reader, found] = [entry.createReader(), []];
    // A reader gives a folder's entries a hundred at a time.
    for (let some; (some = await new Promise((got, failed) => reader.readEntries(got, failed))).length; ) {
      for (const one of some) if (!isClutter(one.name, limits)) found.push(await under(one, limits));
    }
    return found.flat();
  } catch {
    return [{ place, reason: UNOPENED }];
  }
}

/** Call it during the drop's event, after which the browser takes the items away. */
export async function dropped(transfer, limits) {
  const items = [...transfer.items].filter((item) => item.kind === "file");
  const found = items.map((item) => {
    const entry = item.webkitGetAsEntry();
    return entry?.isDirectory ? under(entry, limits) : located(item.getAsFile(), "", limits);
  });
  return (await Promise.all(found)).flat().sort(byPlace);
}

async function opened({ file, name, place, reason }, limits) {
  if (reason) return { place, reason };
  if (file.size > limits.file_bytes) {
    return { place, reason: `the file has ${number(file.size)} bytes; the limit is ${number(limits.file_bytes)}` };
  }
  try {
    return { name, place, bytes: await file.arrayBuffer() };
  } catch {
    return { place, reason: UNOPENED };
  }
}

/** What the first few of `files` hold: `{ items, files_read }`. An item is a text, or `{ place, reason }`. */
export async function readSome(files, limits, signal, onDelay) {
  const bundle = [];
  let size = 0;
  for (const source of files.slice(0, limits.bundled_files)) {
    if (bundle.length && (size + source.file?.size > BUNDLE_BYTES || source.reason)) break;
    const one = await opened(source, limits);
    if (one.reason && bundle.length) break;
    if (one.reason) return { items: [one], files_read: 1 };
    bundle.push(one);
    size += one.bytes.byteLength;
  }
  const listing = bundle.map(({ name, place, bytes }) => ({
    name: name.toWellFormed(),
    place: place.toWellFormed(),
    size: bytes.byteLength,
  }));
  const body = new Blob([JSON.stringify(listing), "\n", ...bundle.map((one) => one.bytes)]);
  const post = () => api.json("v1/console/bundles", { method: "POST", body, signal });
  try {
    return await api.patiently(post, signal, onDelay, (error) => error.status === 429);
  } catch (error) {
    if (!error.status || error.status === 401) throw error;
    // A proxy may refuse a size, or give up on a slow file. Alone, that file costs only itself.
    if (bundle.length > 1) return readSome(files.slice(0, 1), limits, signal, onDelay);
    return { items: [{ place: bundle[0].place, reason: error.message }], files_read: 1 };
  }
}
