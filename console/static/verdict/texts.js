// The texts that this tab has audited, by digest. The console keeps none, so the history's highlights come from here.

const MOST_CHARACTERS = 30_000_000;

const texts = new Map();
let characters = 0;

export const recall = (digest) => texts.get(digest);

export function remember(digest, text) {
  if (texts.has(digest)) return;
  texts.set(digest, text);
  characters += text.length;
  for (const [oldest, { length }] of texts) {
    if (characters <= MOST_CHARACTERS) break;
    texts.delete(oldest);
    characters -= length;
  }
}

export async function digestOf(text) {
  const bytes = new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text)));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

addEventListener("caller-changed", () => {
  texts.clear();
  characters = 0;
});
